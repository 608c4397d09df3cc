# SPDX-License-Identifier: GPL-3.0-or-later
"""The field: rays too crowded to tell apart, as a power map over DFT beams and delays."""

from dataclasses import replace

import numpy as np

from . import constants as c
from .refit import drop_weak
from .scene import Array, Estimate, Ray, Scene, delays_of, inner


def _vouched(scene: Scene) -> tuple[Array, Array]:
    """Each ray's power, and the part of it that its neighbours match."""
    lengths = scene.panel.lengths
    powers, delays = np.array([ray.power for ray in scene.rays]), delays_of(scene.rays)
    cycles = np.reshape([ray.spatial_frequency for ray in scene.rays], (-1, len(lengths))) / (2 * np.pi)
    beams_apart = np.linalg.norm(((cycles[:, None] - cycles + 0.5) % 1 - 0.5) * lengths, axis=2)
    reach = c.CROWD_BEAMS if len(lengths) == 1 else (2 * c.CROWD_BEAMS / np.pi) ** 0.5
    near = (beams_apart < reach) & (np.abs(delays[:, None] - delays) < 1) & ~np.eye(len(delays), dtype=bool)
    return powers, np.minimum(near @ powers, powers)


def crowded(scene: Scene) -> int:
    powers, vouched = _vouched(scene)
    return int(np.sum(vouched > c.CROWD_SHARE * powers))


def worth_a_field(scene: Scene) -> bool:
    """In a dense channel the finds go on down to the noise; a few strong rays close together are no field."""
    weak = len(scene.clusters) + len([ray for ray in scene.rays if scene.ray_snr(ray) < c.WEAK_RAY])
    return bool(crowded(scene) >= (c.CROWDED_FOR_FIELD if weak >= c.WEAK_FOR_FIELD else c.CROWDED_IS_DENSE))


def _smooth(scene: Scene, rows: Array) -> Array:
    """(any, beams), circularly along each axis with a two-sided exponential."""
    lengths, beams = scene.panel.lengths, scene.panel.beams(scene.panel.lengths)
    width = c.SMOOTHED_BEAMS ** (1 / len(lengths))
    keep, away = (width - 1) / (width + 1), np.abs(beams[:, None] - beams)
    return np.asarray(rows @ np.prod((keep**away + keep ** (lengths - away)) / width, axis=2))


def _first_map(scene: Scene, dft: Array) -> tuple[Array, Array]:
    delays, vouched = [cluster.delay for cluster in scene.clusters], _vouched(scene)[1]
    rows = [np.full(scene.panel.elements, cluster.variance) for cluster in scene.clusters]
    for r in np.argsort(-vouched, kind="stable")[: np.count_nonzero(vouched)]:
        ray = scene.rays[r]
        # A ray joins a delay of the map from which the noise cannot tell it.
        reach = min(c.DELAY_UNCERTAINTY * (ray.variance / vouched[r]) ** 0.5, c.WIDEST_BUNDLE)
        row = next((j for j, delay in enumerate(delays) if abs(delay - ray.delay) <= reach), len(delays))
        if row == len(delays):
            delays.append(ray.delay)
            rows.append(np.zeros(scene.panel.elements))
        rows[row] += vouched[r] / len(ray.gain) * np.abs(dft @ scene.unit_waves([ray])[0]) ** 2
    powers = _smooth(scene, np.array(rows))
    return np.array(delays), powers + c.FIELD_FLOOR * powers.mean(axis=1, keepdims=True)


def fit_field(scene: Scene) -> tuple[Estimate, float]:
    """The estimate, and its share of the mixture with the scene's own.

    Each beam has its own Wiener filter, which its polarisations share. In the sums below, p is a
    polarisation, b a beam, r and q rays, d a delay of the map, and n a sample.
    """
    panel = scene.panel
    dft = panel.steer(-2 * np.pi * panel.beams(panel.lengths) / panel.lengths) / panel.elements**0.5
    heard, (delays, powers) = dft @ panel.by_polarisation(scene.received), _first_map(scene, dft)
    atoms, pulses = scene.table.atoms(delays), scene.table.pulses(delays)
    rays: list[Ray] = list(scene.rays)
    for _ in range(c.FIELD_PASSES):
        whiteners = np.linalg.inv(
            atoms.conj().T * powers.T[:, None] @ atoms + scene.noise * np.eye(scene.samples)
        )
        # (beams, rays, samples): what each ray of unit gain puts into each beam.
        signals = (dft @ scene.unit_waves(rays).T)[..., None] * scene.table.atoms(delays_of(rays))
        whitened = signals @ whiteners
        gram = np.einsum("brn,bqn->rq", whitened, signals.conj()) + np.diag([ray.gain_prior for ray in rays])
        best = np.linalg.solve(gram.T, np.einsum("pbn,brn->rp", heard, whitened.conj()))
        rays = [replace(ray, gain=gain) for ray, gain in zip(rays, best, strict=True)]
        rays = drop_weak(rays, gram, c.RAY_OVER_FIELD + scene.further_unknowns_price)
        ray_gains = np.reshape([ray.gain for ray in rays], best.shape)
        rest = heard - np.einsum("rp,brn->pbn", ray_gains, signals)
        rays = [ray for ray in rays if ray.power]
        gains = powers * np.einsum("pbn,bdn->pdb", rest, (atoms @ whiteners).conj())

        misfit = np.einsum("pbn,bnm,pbm", rest, whiteners, rest.conj()).real
        log_det = -panel.polarisations * np.linalg.slogdet(whiteners)[1].sum()
        evidence = scene.spare_log_likelihood() - log_det - misfit - scene.rays_cost(rays)
        absorbed = len(scene.rays) - len(rays)
        lag = max(scene.evidence() - evidence, 0) / max(absorbed, 1)
        if lag > c.HOPELESS_FIELD:  # rays that are few and strong explain the data far better than any map
            return Estimate(np.empty(0), np.empty((0, scene.antennas))), 0

        cross = pulses.T * powers.T[:, None] @ atoms
        unexplained = inner(pulses, pulses) @ powers - inner(cross @ whiteners, cross).sum(axis=1).real
        # MacKay's update, pooled over neighbouring beams.
        found = _smooth(scene, np.mean(np.abs(gains) ** 2, axis=0))
        known = _smooth(scene, powers * inner(atoms @ whiteners, atoms).real.T)
        powers = found / np.maximum(known, 1e-100)
    error = panel.polarisations * np.maximum(unexplained, 0).sum() + sum(map(scene.ray_error, rays))
    out = Estimate(delays, np.hstack(gains @ dft.conj()), error)
    out.add(delays_of(rays), scene.waves(rays))
    return out, c.FIELD_WEIGHT * absorbed / (absorbed + c.HALF_ABSORBED) * np.exp(-lag / c.FIELD_LAG)
