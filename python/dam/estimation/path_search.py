# SPDX-License-Identifier: GPL-3.0-or-later
"""Looks for new paths in what a fit leaves, over Doppler, delay and beam. See docs/theory/motion.md."""

import math

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import pulse_reach, pulse_rows
from ..propagation.panel import Panel
from .moving_fit import MOST_PATHS, Guess, MovingFit

# Fewer antennas than this say too little of a plane wave for rays to pay.
_ANTENNAS_FOR_RAYS = 12
# A vector is taken for plane waves if an eighth of its beams hold this share; a random one gives 0.4.
_SPARSE_SHARE = 0.62
# That tells nothing of a vector with less than this many times the noise's power.
_CLEAR_OF_NOISE = 3
# One ray is preferred to a cluster if it has this share of the cluster's worth.
_RAY_SHARE = 0.8
# In one round, peaks under these shares of the highest may be its sidelobes, and wait.
_BEAM_SIDELOBES, _DELAY_SIDELOBES = 0.15, 0.5
# So do peaks within this many cells of a higher one: a cell is half a beam, or half a tap.
_MAIN_LOBE = 3
# These keep a search's time in bounds, and can still fill a fit.
_PATHS_A_ROUND, _ROUNDS, _MOST_DOPPLER_BINS = 12, 8, 65
# Gauss-Newton steps that take new paths from the grid to their own places.
_STEPS = 3
# From this many bursts on, the known paths say how fast any other can be.
_BURSTS_FOR_SPEED = 4
# A search of only five Dopplers keeps to this share of their range, whose two ends are each other's alias.
_COARSE_RANGE = 0.8
# A delay that the pilot hardly reaches is given this share of the best one's energy, not 0.
_LEAST_ENERGY = 1e-6


def with_new_paths(fit: MovingFit) -> MovingFit:
    """Grown round by round, while each round pays at least half the price of a path."""
    for _ in range(_ROUNDS):
        if (found := new_paths(fit)) is None:
            break
        grown = fit.refitted(fit.settled.joined(found)).polished(_STEPS).pruned()
        if grown.cost > fit.cost - fit.noise * fit.price / 2:
            break
        fit = grown
    return fit


def new_paths(fit: MovingFit) -> Guess | None:
    """The rays, or else the clusters, that stand out of the residual. None if nothing does."""
    window, panel = fit.window, fit.window.panel
    room = min(MOST_PATHS - len(fit.vectors), _PATHS_A_ROUND)
    if room <= 0:
        return None
    delays, dopplers = np.arange(-1, 2 * window.num_taps) / 2, _searched_dopplers(fit)
    pulses = pulse_rows(delays, 0, window.num_taps, fit.rolloff)
    energies = np.einsum("dk,dk->d", pulses, pulses @ window.total_gram.real.copy())
    energies = np.maximum(energies, _LEAST_ENERGY * energies.max())
    # Noise alone gives each beam a mean height of 1, and one antenna's gain these errors.
    weights, errors = 1 / (energies * fit.noise * window.antennas), fit.noise / energies
    ratios, top_beams, heights, cells = _kernel.search_residual(
        window.for_kernel,
        fit.guess,
        fit.noise,
        fit.rolloff,
        fit.vectors,
        dopplers.tolist(),
        weights.tolist(),
        pulse_reach(fit.rolloff),
    )
    top = max(ratios.max(), 1)
    cluster_worth = window.antennas * (top - 1 - math.log(top)) + math.log(window.antennas)
    # Minus the log of the chance that noise gives a ray's gains this power.
    powers, series = window.polarisations * heights, np.ones(len(heights))
    for gains in range(window.polarisations - 1, 0, -1):
        series = 1 + series * powers / gains
    ray_worths = powers - np.log(series)
    best_ray = ray_worths.max()
    if (
        window.antennas >= _ANTENNAS_FOR_RAYS
        and best_ray > fit.price
        and (best_ray > _RAY_SHARE * cluster_worth or (top > _CLEAR_OF_NOISE and _is_sparse(top_beams)))
    ):
        grid = beam_grid(panel)
        least = max(fit.price, _BEAM_SIDELOBES * best_ray)
        beams = _peaks(ray_worths.reshape(grid), least, room, axes=(0, 1))
        doppler, delay = np.divmod(cells.reshape(grid)[beams], len(delays))
        spatial_frequencies = 2 * np.pi * (np.transpose(beams) / grid)[:, ::-1]
        variances = heights.reshape(grid)[beams] * errors[delay] / panel.elements
        return Guess(delays[delay], dopplers[doppler], spatial_frequencies, variances)
    if cluster_worth < fit.price:
        return None
    doppler, delay = _peaks(ratios, 1 + _DELAY_SIDELOBES * (top - 1), room, axes=(1,))
    variances = (ratios[doppler, delay] - 1) * errors[delay]
    return Guess(delays[delay], dopplers[doppler], np.empty((0, 2)), variances)


def beam_grid(panel: Panel) -> tuple[int, int]:
    """The kernel's beams, by row and column: a power of two, at least twice the elements."""
    rows, columns = (2 << (size - 1).bit_length() for size in (panel.rows, panel.columns))
    return rows if panel.rows > 1 else 1, 1 if panel.columns == 1 < panel.rows else columns


def _is_sparse(heights: Array) -> bool:
    """Whether a few of these beams hold most of the power that is not noise."""
    signal = np.sort(heights) - 1
    return bool(signal[-len(signal) // 8 :].sum() > _SPARSE_SHARE * signal.sum())


def _searched_dopplers(fit: MovingFit) -> Array:
    """Half a resolution cell apart: up to where the bursts' spacing aliases, or well past the known paths."""
    window = fit.window
    if len(window) == 1:
        return np.zeros(1)
    step, most = np.pi / window.span, np.pi / window.least_gap
    if len(window) >= _BURSTS_FOR_SPEED and len(fit.vectors):
        most = min(most, 2 * np.abs(fit.guess.dopplers).max() + step)
    side = min(math.ceil(most / step + 0.01), _MOST_DOPPLER_BINS // 2)
    if side <= 2:
        return np.asarray(_COARSE_RANGE * np.linspace(-most, most, 5))
    return np.asarray(np.linspace(-most, most, 2 * side + 1)[1:])


def _peaks(heights: Array, least: float, most: int, axes: tuple[int, ...]) -> tuple[Array, Array]:
    """The rows and columns of the highest cells over `least`, no two of them close along all of `axes`."""
    cells = np.argwhere(heights >= least)
    cells, taken = cells[np.argsort(-heights[heights >= least])], list[Array]()
    while len(cells) and len(taken) < most:
        taken.append(cells[0])
        apart = (cells - cells[0] + _MAIN_LOBE) % heights.shape > 2 * _MAIN_LOBE
        cells = cells[apart[:, axes].any(axis=1)]
    rows, columns = np.transpose(taken)
    return rows, columns
