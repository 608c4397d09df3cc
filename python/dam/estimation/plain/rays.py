# SPDX-License-Identifier: GPL-3.0-or-later
"""Rays: plane waves on the declared panel, kept only where they explain more than a cluster would."""

import math

import numpy as np

from . import constants as c
from .scene import Array, Ray, Scene, delays_of, inner


def _polish(
    scene: Scene, whitener: Array, spatial_frequency: Array, delay: float
) -> tuple[Ray | None, float]:
    """Climbs to the ray that takes the most whitened energy, and returns that too."""
    panel, ray, best = scene.panel, None, 0.0
    whitened = panel.by_polarisation(scene.residual @ whitener)
    for _ in range(c.CLIMB_MOVES):
        wave = panel.steer(spatial_frequency)[0]
        atom, slope = scene.table.atoms(delay), scene.table.slopes(delay)
        heard = wave.conj() @ whitened  # (polarisations, N)
        s, match = inner(atom @ whitener, atom).real, inner(heard, atom)
        taken = inner(match, match).real / (panel.elements * s) if s * scene.noise > c.UNHEARD else 0
        if not (rise := taken - best) > 0:
            break
        variance = 1 / (panel.elements * s)
        ray, best = Ray(spatial_frequency, delay, match * variance, variance), taken
        if rise < c.RAY_SETTLED * taken:
            break
        steered = inner(np.conj(1j * panel.places * wave) @ whitened, atom)  # (polarisations, axes)
        angle_step = inner(steered.T, ray.gain).real / (ray.power * np.sum(panel.places**2, axis=1) * s)
        spatial_frequency = spatial_frequency + panel.bounded_step(angle_step)
        lean = inner(atom @ whitener, slope) / s
        fresh = inner(slope @ whitener, slope).real - abs(lean) ** 2 * s
        if fresh > 0:
            shift = inner(inner(heard, slope) - lean * match, ray.gain).real / (
                ray.power * panel.elements * fresh
            )
            delay = scene.bounded(delay + np.clip(shift, -c.DELAY_STEP, c.DELAY_STEP))
    return ray, best


def _summits(scene: Scene, taken: Array) -> Array:
    """Where (beams, delays) `taken` is at a local maximum that is no sidelobe."""
    counts, on_grid = scene.panel.beam_counts, len(scene.table.grid)
    summits: Array = (taken > 0) & (taken >= c.BEAM_SIDELOBE * taken.max(axis=0))
    by_axis = taken.reshape(*counts[::-1], -1)
    for side in (1, -1):
        for axis in range(len(counts)):
            summits &= taken >= np.roll(by_axis, side, axis).reshape(taken.shape)
        summits[:, :on_grid] &= (taken >= np.roll(taken, side, 1))[:, :on_grid]
    return summits


def add_rays(scene: Scene, against_white: bool) -> bool:
    """Searches every beam and delay, and adds the rays that earn their price."""
    antennas, panel, whitener = scene.antennas, scene.panel, scene.whitener()
    # Behind the whitener a cluster's rays show only at its exact delay, so those join the grid.
    delays = np.append(scene.table.grid, delays_of(scene.clusters))
    atoms, beams = scene.table.atoms(delays), panel.beams(panel.beam_counts)
    spatial_frequencies = 2 * np.pi * beams / panel.beam_counts
    s = inner(atoms @ whitener, atoms).real
    usable = np.append(scene.searchable(), np.ones(len(scene.clusters), bool)) & (s * scene.noise > c.UNHEARD)
    matches = panel.by_polarisation(scene.residual @ whitener @ atoms.conj().T)
    levels = np.sum(np.abs(panel.steer(spatial_frequencies).conj() @ matches) ** 2, axis=0)
    taken = np.divide(levels, panel.elements * s, out=np.zeros_like(levels), where=usable)
    rho = taken.mean(axis=0) / panel.polarisations
    variances = np.append(np.zeros(len(scene.table.grid)), [one.variance for one in scene.clusters])
    lift = 1 / np.maximum(1 - variances * s, 1e-12)

    def worth(energy: float, g: int) -> float:
        """The gain in log-likelihood from a ray that takes this much, once a cluster there has adapted."""
        before, after = lift[g] * rho[g], lift[g] * max(rho[g] - energy / antennas, 0)
        costs = [antennas * (1 + math.log(r) if r > 1 else r) for r in (before, after)]
        return energy if against_white else costs[0] - costs[1]

    peaks = [
        (taken[b, g], b, g)
        for b, g in np.argwhere(_summits(scene, taken))
        if worth(taken[b, g], g) > c.NEAR_PRICE * scene.ray_price
    ]
    peaks.sort(reverse=True)
    used: list[int] = []
    tries = c.RAYS_A_SEARCH + len(scene.rays) // 2
    # A ray needs a complex sample for each of its real unknowns.
    most = min(c.MOST_RAYS, scene.received.size // panel.unknowns)
    for height, beam, g in peaks:
        if len(scene.rays) >= most or not tries or (used and height < c.RAY_SIDELOBE * peaks[0][0]):
            break
        # Other peaks in a new ray's beam are likely its sidelobes.
        if any(np.all((beams[beam] - beams[other] + 1) % panel.beam_counts <= 2) for other in used):
            continue
        tries -= 1
        ray, energy = _polish(scene, whitener, spatial_frequencies[beam], delays[g])
        if ray and energy >= c.NEAR_PRICE * height and worth(energy, g) >= scene.ray_price:
            scene.set_rays([*scene.rays, ray])
            used.append(beam)
    return bool(used)
