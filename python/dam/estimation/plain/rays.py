# SPDX-License-Identifier: GPL-3.0-or-later
"""Rays: plane waves on a uniform line, kept only where they explain more than a cluster would."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from . import constants as c
from .scene import Array, Ray, Scene, delays_of, inner


def _polish(scene: Scene, whitener: Array, ray: Ray) -> tuple[Ray, float]:
    """Climbs to the ray that takes the most whitened energy, and returns that too."""
    antennas, trial, best = scene.antennas, ray, 0.0
    for _ in range(c.CLIMB_MOVES):
        wave = scene.waves([trial], False)[0]
        atom, slope = scene.table.atoms(trial.delay), scene.table.slopes(trial.delay)
        heard, turned = np.conj([wave, 1j * scene.places() * wave]) @ scene.residual @ whitener
        s, match = inner(atom @ whitener, atom).real, inner(heard, atom)
        taken = abs(match) ** 2 / (antennas * s) if s * scene.noise > c.UNHEARD else 0
        if not (rise := taken - best) > 0:
            break
        ray, best = replace(trial, gain=match / (antennas * s), variance=1 / (antennas * s)), taken
        if rise < c.RAY_SETTLED * taken:
            break
        lean = inner(atom @ whitener, slope) / s
        fresh = inner(slope @ whitener, slope).real - abs(lean) ** 2 * s
        turn = (inner(turned, atom) / ray.gain).real / (np.sum(scene.places() ** 2) * s)
        shift = (
            ((inner(heard, slope) - lean * match) / ray.gain).real / (antennas * fresh) if fresh > 0 else 0
        )
        trial = Ray(
            ray.frequency + np.clip(turn, -np.pi / antennas, np.pi / antennas),
            scene.bounded(ray.delay + np.clip(shift, -c.DELAY_STEP, c.DELAY_STEP)),
        )
    return ray, best


def add_rays(scene: Scene, against_white: bool) -> bool:
    """Searches every beam and delay, and adds the rays that earn their price."""
    antennas, whitener, on_grid = scene.antennas, scene.whitener(), len(scene.table.grid)
    # Behind the whitener a cluster's rays show only at its exact delay, so those join the grid.
    delays = np.append(scene.table.grid, delays_of(scene.clusters))
    atoms, beams = scene.table.atoms(delays), 1 << (2 * antennas - 1).bit_length()
    s = inner(atoms @ whitener, atoms).real
    usable = np.append(scene.searchable(), np.ones(len(scene.clusters), bool)) & (s * scene.noise > c.UNHEARD)
    taken = np.abs(np.fft.fft(scene.residual @ whitener @ atoms.conj().T, beams, axis=0)) ** 2
    taken *= usable / np.where(usable, antennas * s, 1)
    rho = taken.mean(axis=0)
    lift = 1 / np.maximum(
        1 - np.append(np.zeros(on_grid), [one.variance for one in scene.clusters]) * s, 1e-12
    )

    def worth(energy: float, g: int) -> float:
        """The gain in log-likelihood from a ray that takes this much, once a cluster there has adapted."""
        before, after = lift[g] * rho[g], lift[g] * max(rho[g] - energy / antennas, 0)
        costs = [antennas * (1 + math.log(r) if r > 1 else r) for r in (before, after)]
        return energy if against_white else costs[0] - costs[1]

    summits = usable & (taken >= c.BEAM_SIDELOBE * taken.max(axis=0))
    for side in (1, -1):
        summits &= taken >= np.roll(taken, side, 0)
        summits[:, :on_grid] &= (taken >= np.roll(taken, side, 1))[:, :on_grid]
    peaks = [
        (taken[b, g], b, g)
        for b, g in np.argwhere(summits)
        if worth(taken[b, g], g) > c.NEAR_PRICE * scene.ray_price
    ]
    peaks.sort(reverse=True)
    used: list[int] = []
    tries, most = (
        c.RAYS_A_SEARCH + len(scene.rays) // 2,
        min(c.MOST_RAYS, scene.received.size // c.SAMPLES_A_RAY),
    )
    for height, beam, g in peaks:
        if len(scene.rays) >= most or not tries or (used and height < c.RAY_SIDELOBE * peaks[0][0]):
            break
        # Other peaks in a new ray's beam are likely its sidelobes.
        if any((beam - other + 1) % beams <= 2 for other in used):
            continue
        tries -= 1
        ray, energy = _polish(scene, whitener, Ray(2 * np.pi * beam / beams, delays[g]))
        if energy >= c.NEAR_PRICE * height and worth(energy, g) >= scene.ray_price:
            scene.set_rays([*scene.rays, ray])
            used.append(beam)
    return bool(used)


def step_rays(scene: Scene) -> float:
    """One damped Gauss-Newton step on every ray's gain, angle and delay. Returns the fall in misfit."""
    if not (before := scene.rays):
        return 0
    antennas, whitener, gains = scene.antennas, scene.whitener(), np.array([ray.gain for ray in before])
    waves, atoms = scene.waves(before, False), scene.table.atoms(delays_of(before))
    sized = waves * gains[:, None]
    # A parameter's derivative is a vector across the antennas times a row in time.
    across = np.vstack([waves, 1j * waves, 1j * scene.places() * sized, sized])
    along = np.vstack([atoms, atoms, atoms, scene.table.slopes(delays_of(before))])
    normal = ((across @ across.conj().T) * (along @ whitener @ along.conj().T)).real
    gradient = inner(across.conj() @ scene.residual @ whitener, along).real
    # A Gaussian prior as wide as each gain stops close rays from growing to cancel each other.
    prior = 1 / (np.abs(gains) ** 2 + [ray.variance for ray in before])
    normal += np.diag(
        np.r_[prior, prior, np.repeat([c.ANGLE_PRIOR * antennas**2, c.DELAY_PRIOR], len(before))]
    )
    gradient[: 2 * len(before)] -= np.r_[prior * gains.real, prior * gains.imag]

    def cost() -> float:
        return scene.misfit() + float(prior @ [abs(ray.gain) ** 2 for ray in scene.rays])

    start = cost()
    for damping in c.DAMPINGS:
        steps = np.linalg.solve(normal + damping * np.diag(normal.diagonal()), gradient).reshape(4, -1).T
        scene.set_rays(
            Ray(
                ray.frequency + np.clip(turn, -np.pi / antennas, np.pi / antennas),
                scene.bounded(ray.delay + np.clip(shift, -c.JOINT_DELAY_STEP, c.JOINT_DELAY_STEP)),
                ray.gain + complex(real, imaginary),
                ray.variance,
            )
            for ray, (real, imaginary, turn, shift) in zip(before, steps, strict=True)
        )
        if (end := cost()) < start:
            return start - end
    scene.set_rays(before)
    return 0


def drop_weak(rays: Sequence[Ray], gram: Array, price: float) -> list[Ray]:
    """Zeroes, weakest first, the gains that the other rays can stand in for, and sets each variance."""
    covariance, gains = np.linalg.inv(gram), np.array([ray.gain for ray in rays], complex)
    kept = np.ones(len(rays), bool)
    while kept.any():
        worths = np.where(kept, np.abs(gains) ** 2 / covariance.diagonal().real, np.inf)
        if worths[weakest := worths.argmin()] >= price:
            break
        kept[weakest] = False
        shares = kept * covariance[:, weakest] / covariance[weakest, weakest].real
        gains = (gains - gains[weakest] * shares.conj()) * kept
        covariance = covariance - np.outer(shares, covariance[weakest])
    return [replace(ray, gain=gains[r], variance=covariance[r, r].real) for r, ray in enumerate(rays)]


def converge_rays(scene: Scene) -> None:
    """Refits the rays together, and drops those that no longer earn their price."""
    for _ in range(c.JOINT_STEPS):
        if step_rays(scene) <= c.JOINT_SETTLED:
            break
    waves, atoms = scene.waves(scene.rays, False), scene.table.atoms(delays_of(scene.rays))
    gram = (waves @ waves.conj().T) * (atoms @ scene.whitener() @ atoms.conj().T)
    rays = drop_weak(scene.rays, gram + 1e-9 * np.diag(gram.diagonal()), scene.ray_price - 1)
    scene.set_rays(ray for ray in rays if ray.gain)
