# SPDX-License-Identifier: GPL-3.0-or-later
"""Clusters: sparse Bayesian learning over continuous delays, which assumes nothing about the array."""

import math

import numpy as np

from . import constants as c
from .scene import Array, Cluster, Scene, inner


def cluster_worth(rho: float, antennas: int) -> float:
    return antennas * (rho - 1 - math.log(rho)) if rho > 1 else 0


def _probe(scene: Scene, whitener: Array, delay: float) -> tuple[float, float, float]:
    """s and rho at this delay, and the step to where rho, a ratio of two quadratics, is highest."""
    atoms = np.array([scene.table.atoms(delay), scene.table.slopes(delay)])
    heard = scene.residual @ whitener @ atoms.conj().T
    (s0, s1), (_, s2) = (atoms @ whitener @ atoms.conj().T).real
    (q0, q1), (_, q2) = (heard.conj().T @ heard).real
    square, linear, constant = q2 * s1 - q1 * s2, q2 * s0 - q0 * s2, q1 * s0 - q0 * s1
    below = math.sqrt(max(linear**2 - 4 * square * constant, 0)) - linear
    step = 2 * constant / below if below > 0 else 1 if constant > 0 else -1
    rho = q0 / s0 / scene.antennas if s0 * scene.noise > c.UNHEARD else 0
    return s0, rho, float(np.clip(step, -c.DELAY_STEP, c.DELAY_STEP))


def _settle(scene: Scene, delay: float, price: float, moves: int) -> bool:
    """Moves uphill from `delay` and, if a cluster there earns `price`, adds it."""
    whitener = scene.whitener()
    s, rho, step = _probe(scene, whitener, delay)
    for _ in range(0 if scene.on_grid else moves):
        if abs(step) <= 1e-6:
            break
        there = scene.bounded(delay + step)
        found = _probe(scene, whitener, there)
        rise = cluster_worth(found[1], scene.antennas) - cluster_worth(rho, scene.antennas)
        delay, s, rho, step = (there, *found) if found[1] > rho else (delay, s, rho, step / 3)
        if abs(rise) < c.CLUSTER_SETTLED:
            break
    if (worth := cluster_worth(rho, scene.antennas)) > price:
        scene.clusters += (Cluster(delay, (rho - 1) / s, worth, rho),)
    return worth > price


def _sweep(scene: Scene) -> None:
    """Takes each cluster out in turn and fits it again, or drops it."""
    for old in scene.clusters:
        scene.clusters = scene.clusters[1:]
        _settle(scene, old.delay, c.CLUSTER_PRICE * c.STAYING_SHARE, c.REFIT_MOVES)
    renew_noise(scene)


def renew_noise(scene: Scene) -> None:
    for _ in range(0 if scene.noise_known else c.NOISE_PASSES):
        kept = scene.noise * scene.whitener()
        freedom = scene.antennas * np.trace(kept).real
        freedom = max(freedom + scene.spare[1] - len(scene.rays) * scene.panel.unknowns / 2, freedom / 2)
        noise = max(
            (np.sum(np.abs(scene.residual @ kept) ** 2) + scene.spare[0]) / freedom, scene.least_noise
        )
        if abs(noise - scene.noise) < c.NOISE_SETTLED * scene.noise:
            break
        scene.noise = noise


def search_clusters(scene: Scene) -> tuple[Array, Array]:
    """s and rho at every delay of the grid."""
    whitened = scene.table.grid_atoms @ scene.whitener()
    s = inner(whitened, scene.table.grid_atoms).real
    usable = scene.searchable() & (s * scene.noise > c.UNHEARD)
    heard = np.mean(np.abs(scene.residual @ whitened.conj().T) ** 2, axis=0)
    return s, np.divide(heard, s, out=np.zeros_like(s), where=usable)


def _add(scene: Scene) -> bool:
    rho = search_clusters(scene)[1]
    worths = [cluster_worth(value, scene.antennas) for value in rho]
    peaks = [
        g
        for g in range(1, len(rho) - 1)
        if rho[g - 1] < rho[g] >= rho[g + 1] and worths[g] > c.NEAR_PRICE * c.CLUSTER_PRICE
    ]
    added = False
    for tried, g in enumerate(sorted(peaks, key=lambda g: -rho[g])):
        if tried >= c.CLUSTERS_A_SEARCH + len(scene.clusters) // 2:
            break
        price = max(c.SIDELOBE_LOSS * worths[g], c.CLUSTER_PRICE) if added else c.CLUSTER_PRICE
        added |= _settle(scene, scene.table.grid[g], price, c.CLIMB_MOVES)
    return added


def fit_clusters(scene: Scene, searches: int | None = None) -> Scene:
    """Refits the clusters to the residual, and searches for new ones at most so many times."""
    _sweep(scene)
    for _ in range(2 * scene.table.taps if searches is None else searches):
        if len(scene.clusters) >= 2 * scene.table.taps or not _add(scene):
            break
        _sweep(scene)
    return scene
