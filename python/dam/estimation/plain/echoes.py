# SPDX-License-Identifier: GPL-3.0-or-later
"""Echoes on a strong beam, where an error leaks M times more than in a random direction."""

import math

import numpy as np

from . import constants as c
from .scene import Array, Estimate, Scene, inner


def _gains(scene: Scene, profile: Array, heard: Array) -> Array:
    """The posterior mean at each delay of the grid: each level of echo power weighed by its evidence."""
    atoms, noise, typical = scene.table.grid_atoms, scene.noise, scene.table.typical
    if profile @ np.abs(inner(heard, atoms)) ** 2 < noise * typical:
        return np.zeros(len(profile))
    heights, means = [], []
    for level in (0, *c.ECHO_LEVELS):
        variances = profile * level * noise / typical
        covariance = atoms.conj().T * variances @ atoms + noise * np.eye(scene.samples)
        whitened = heard @ np.linalg.inv(covariance)
        prior = math.log(len(c.ECHO_LEVELS)) if level else 0
        heights.append(-np.linalg.slogdet(covariance)[1] - inner(whitened, heard).real - prior)
        means.append(variances * inner(whitened, atoms))
    return np.asarray(np.average(means, axis=0, weights=np.exp(np.array(heights) - max(heights))))


def add_echoes(scene: Scene, out: Estimate) -> None:
    grid, rest = scene.table.grid, out.gains
    left: Array = scene.received - rest.T @ scene.table.atoms(out.delays)
    least = max(
        c.STRONG_BEAM * inner(rest, rest).real.sum(),
        c.KNOWN_BEAM * scene.antennas * scene.noise / scene.table.typical,
    )
    echoes = np.zeros((len(grid), scene.antennas), complex)
    for _ in range(c.MOST_ECHO_BEAMS):
        sizes = inner(rest, rest).real
        if not sizes.max(initial=0) > least:
            break
        beam = rest[sizes.argmax()] / sizes.max() ** 0.5
        along = inner(rest, beam)
        rest = rest - np.outer(along, beam)
        nearness = np.exp(-np.abs(grid[:, None] - np.round(2 * out.delays) / 2) / c.ECHO_REACH)
        profile = np.average(nearness, axis=1, weights=np.abs(along) ** 2) + c.ECHO_FLOOR
        profile[~scene.searchable()] = 0
        echoes += np.outer(_gains(scene, profile / profile.sum(), beam.conj() @ left), beam)
    listed = inner(echoes, echoes).real * scene.table.typical > c.LEAST_ECHO * scene.noise
    out.add(grid[listed], echoes[listed])
