# SPDX-License-Identifier: GPL-3.0-or-later
"""The field: rays too crowded to tell apart, as a power map over DFT beams and delays."""

from dataclasses import replace

import numpy as np

from . import constants as c
from .rays import drop_weak
from .scene import Array, Estimate, Ray, Scene, delays_of, inner


def _vouched(scene: Scene) -> tuple[Array, Array]:
    """Each ray's power, and the part of it that its neighbours match."""
    powers, delays = np.array([abs(ray.gain) ** 2 for ray in scene.rays]), delays_of(scene.rays)
    turns = np.array([ray.frequency for ray in scene.rays]) / (2 * np.pi)
    beams = np.abs((turns[:, None] - turns + 0.5) % 1 - 0.5) * scene.antennas
    near = (beams < c.CROWD_BEAMS) & (np.abs(delays[:, None] - delays) < 1) & ~np.eye(len(delays), dtype=bool)
    return powers, np.minimum(near @ powers, powers)


def crowded(scene: Scene) -> int:
    powers, vouched = _vouched(scene)
    return int(np.sum(vouched > c.CROWD_SHARE * powers))


def _smooth(rows: Array) -> Array:
    """Circularly across the beams, with a two-sided exponential."""
    size, keep = rows.shape[-1], c.BEAM_MEMORY
    away = np.abs(np.arange(size)[:, None] - np.arange(size))
    return np.asarray(rows @ (keep**away + keep ** (size - away)) * (1 - keep) / (1 + keep))


def _first_map(scene: Scene, dft: Array) -> tuple[Array, Array]:
    delays, vouched = [cluster.delay for cluster in scene.clusters], _vouched(scene)[1]
    rows = [np.full(scene.antennas, cluster.variance) for cluster in scene.clusters]
    for r in np.argsort(-vouched, kind="stable")[: np.count_nonzero(vouched)]:
        ray = scene.rays[r]
        # A ray joins a delay of the map from which the noise cannot tell it.
        reach = min(c.DELAY_DOUBT * (ray.variance / vouched[r]) ** 0.5, c.WIDEST_BUNDLE)
        row = next((j for j, delay in enumerate(delays) if abs(delay - ray.delay) <= reach), len(delays))
        if row == len(delays):
            delays.append(ray.delay)
            rows.append(np.zeros(scene.antennas))
        rows[row] += vouched[r] * np.abs(dft @ scene.waves([ray], False)[0]) ** 2
    powers = _smooth(np.array(rows))
    return np.array(delays), powers + c.FIELD_FLOOR * powers.mean(axis=1, keepdims=True)


def fit_field(scene: Scene) -> tuple[Estimate, int]:
    """The estimate, and how many rays the map has absorbed. Each beam has its own Wiener filter."""
    dft = (
        np.exp(-2j * np.pi * np.outer(np.arange(scene.antennas), scene.places()) / scene.antennas)
        / scene.antennas**0.5
    )
    heard, (delays, powers) = dft @ scene.received, _first_map(scene, dft)
    atoms, pulses = scene.table.atoms(delays), scene.table.pulses(delays)
    rays: list[Ray] = list(scene.rays)
    for _ in range(c.FIELD_PASSES):
        whiteners = np.linalg.inv(
            atoms.conj().T * powers.T[:, None] @ atoms + scene.noise * np.eye(scene.samples)
        )
        # (beams, rays, samples): what each ray of unit gain puts into each beam.
        signals = (dft @ scene.waves(rays, False).T)[..., None] * scene.table.atoms(delays_of(rays))
        gram = np.einsum("brn,bqn->rq", signals @ whiteners, signals.conj())
        gram += np.diag([1 / (abs(ray.gain) ** 2 + ray.variance) for ray in rays])
        best = np.linalg.solve(gram.T, inner(heard[:, None] @ whiteners, signals).sum(axis=0))
        rays = drop_weak(
            [replace(ray, gain=gain) for ray, gain in zip(rays, best, strict=True)], gram, c.RAY_OVER_FIELD
        )
        rest = heard - np.array([ray.gain for ray in rays]) @ signals
        rays = [ray for ray in rays if ray.gain]
        gains = powers * inner(rest[:, None] @ whiteners, atoms).T

        cross = pulses.T * powers.T[:, None] @ atoms
        unexplained = inner(pulses, pulses) @ powers - inner(cross @ whiteners, cross).sum(axis=1).real
        # MacKay's update, pooled over neighbouring beams.
        powers = _smooth(np.abs(gains) ** 2) / np.maximum(
            _smooth(powers * inner(atoms @ whiteners, atoms).real.T), 1e-100
        )
    out = Estimate(
        delays, gains @ dft.conj(), np.maximum(unexplained, 0).sum() + sum(map(scene.ray_error, rays))
    )
    out.add(delays_of(rays), scene.waves(rays))
    return out, len(scene.rays) - len(rays)
