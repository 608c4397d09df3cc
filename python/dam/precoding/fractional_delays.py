# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing the continuous delays of `fractional`. docs/theory/paths.md has the equations."""

import math
from collections.abc import Sequence

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import overlaps
from ..basics.units import total_power
from ..propagation.paths import Paths
from .delay_choice import MOST_CHOSEN, least_error_positions
from .fractional_weights import TAIL, PathProblem, best_weights
from .joint_mmse import JointMmse
from .request import Request
from .robust import whole_delays
from .taps import all_but_weakest

# The weakest delays are left out while what they could leak is under this share of the noise.
_LEAK = 0.01
# So are those that hold under this share of the CSI's error: they follow its noise more than the channel.
_ERROR_SHARE = 0.05
# Noise counts there as at most this share of the signal, so that a poor link keeps its paths.
POOR_LINK = 0.1
# A filter is solved again if cutting it has lost this many times what its weakest delays may.
_TOLERATED_CUT = 3
# Past this many delays times lags, an exact solution would take seconds.
_LARGEST_SOLVE = 400_000
# With several UEs and few delays, so many are tried at a time for cancelling leakage, so many times.
_TRIED_AT_ONCE, _TRIES = 2, 2
# A few delays are sought at so many paths' own, and at so many more half symbols than there are delays.
_OWN_DELAYS, _HALVES = 12, 24

Choice = tuple[list[Array], list[Array]]  # each UE's positions, and its (coordinates, positions) weights


def _solver(request: Request, problem: PathProblem) -> tuple[int, JointMmse]:
    """The earliest position that a filter may have, and a solver with room for the longest delay."""
    margin = TAIL + request.max_delay // 2
    first = math.floor(problem.earliest) - margin
    return first, problem.solver(math.ceil(problem.latest) - first + margin)


def with_any_delays(request: Request, problem: PathProblem) -> Choice | None:
    """The filters of unlimited length, cut to the longest delay. None if one needs more than the budget.

    Their delays lie half a symbol apart, which aliases at no roll-off.
    """
    first, solver = _solver(request, problem)
    filters = np.roll(solver.unlimited(), -2 * first, axis=0)
    size, width = len(filters) // 2, min(2 * request.max_delay - 1, len(filters))
    positions, weights, solve_again = [], [], False
    for user, (channel, estimate) in enumerate(zip(problem.channels, request.estimates, strict=True)):
        shares = total_power(filters[:, user].T).astype(float)
        shares /= shares.sum() or 1
        # The window must be worth its signal as well as its weight, or a deep fade would draw it away.
        worth, strength = shares.copy(), request.strength(user)
        places = np.round((channel.delays - first) * 2).astype(int)
        np.add.at(worth, places, total_power(channel.gains.T) / strength)
        # The main arrival comes at the last position, and must fall within a guard of 2 K.
        worth = worth[: max(2 * (2 * request.taps.shape[2] - first) + 1, width)]
        start = int(np.argmax(np.convolve(worth, np.ones(width), "valid")))

        spare = _LEAK * min(problem.loading / strength, POOR_LINK)
        noisy = _ERROR_SHARE * estimate.noise_share
        dropped = spare if width * size >= _LARGEST_SOLVE else max(spare, noisy)
        kept = start + all_but_weakest(shares[start : start + width], dropped)
        if len(kept) > request.max_taps:
            return None
        if 1 - shares[kept].sum() >= _TOLERATED_CUT * spare and len(kept) * size <= _LARGEST_SOLVE:
            solve_again = True
        positions.append(first + kept / 2)
        weights.append(filters[kept, user].T.astype(complex))
    return positions, solver.weights(positions, weights) if solve_again else weights


def with_few_delays(request: Request, problem: PathProblem) -> Choice:
    """Those that remove the most error or, if they are too many for that search, gather the most energy.
    Whole ones are tried too, if what lies between the taps is in doubt."""
    least = _LEAK * min(problem.loading, POOR_LINK) / request.max_taps
    gathering = [
        _kernel.fractional_positions(
            one.gains, one.delays, problem.rolloff, request.max_taps, request.max_delay, least
        )
        for one in problem.channels
    ]
    few = request.max_taps <= MOST_CHOSEN
    tried = [_by_least_error(request, problem, gathering) if few else gathering]
    if problem.worst_alias_error > problem.loading:
        taps = np.array([one.taps(request.taps.shape[2], problem.rolloff) for one in problem.channels])
        reach = min(request.max_delay, taps.shape[2])
        found = whole_delays(taps, problem.loading, [0.0] * len(taps), reach, request.max_taps)
        tried.append([positions.astype(float) for positions, _ in found])
    choices = [(positions, best_weights(problem, positions)) for positions in tried]
    if len(problem.channels) > 1:
        choices.append(_with_cancelling_delays(request, problem, _best_of(problem, choices)))
    return _best_of(problem, choices)


def _by_least_error(request: Request, problem: PathProblem, gathering: Sequence[Array]) -> list[Array]:
    """Among those that gather the most, the strongest paths' own, and the unlimited filter's strongest."""
    first, solver = _solver(request, problem)
    filters, positions = np.roll(solver.unlimited(), -2 * first, axis=0), []
    filters = filters[: 2 * (2 * request.taps.shape[2] - first) + 1]
    for user, channel in enumerate(problem.channels):
        halves = np.argsort(-total_power(filters[:, user].T))[: _HALVES + request.max_taps]
        own = channel.delays[np.argsort(-total_power(channel.gains.T))[:_OWN_DELAYS]]
        places = np.unique(np.concatenate([first + halves / 2, own, gathering[user]]))
        positions.append(least_error_positions(solver, user, places, request.max_taps, request.max_delay - 1))
    return positions


def _with_cancelling_delays(request: Request, problem: PathProblem, choice: Choice) -> Choice:
    """A delay with no path of its own can cancel what the others leak to another UE, which frees their beams.
    Adds the most promising, and then keeps to the budget by dropping the weakest."""
    first, solver = _solver(request, problem)
    positions, weights = (list(part) for part in choice)
    for _ in range(_TRIES):
        worths = np.roll(solver.worth_of_more(positions, weights), -2 * first, axis=0)
        grid = first + np.arange(len(worths)) / 2
        for user, worth in enumerate(worths.T):
            for _ in range(_TRIED_AT_ONCE):
                apart = np.abs(grid[:, None] - positions[user])
                allowed = (apart.min(axis=1) >= 1 / 2) & (apart.max(axis=1) <= request.max_delay - 1)
                allowed &= grid <= 2 * request.taps.shape[2]
                if allowed.any():
                    place = grid[allowed][worth[allowed].argmax()]
                    worth[np.abs(grid - place) < 1] = 0  # its neighbours promise the same thing
                    positions[user] = np.append(positions[user], place)
                    weights[user] = np.pad(weights[user], ((0, 0), (0, 1)))
        weights = solver.weights(positions, weights)
        if max(map(len, positions)) > request.max_taps:
            for user in range(len(positions)):
                kept = np.argsort(-total_power(weights[user]))[: request.max_taps]
                positions[user], weights[user] = positions[user][kept], weights[user][:, kept]
            weights = solver.weights(positions, weights)
    orders = [np.argsort(one) for one in positions]
    return (
        [one[order] for one, order in zip(positions, orders, strict=True)],
        [one[:, order] for one, order in zip(weights, orders, strict=True)],
    )


def _best_of(problem: PathProblem, choices: Sequence[Choice]) -> Choice:
    """Each UE's error depends on its own filter alone, so each takes the one that suits it."""
    if len(choices) == 1:
        return choices[0]
    positions, weights = [], []
    for user, channel in enumerate(problem.channels):
        arrivals = [_main_arrival(channel, one[0][user], one[1][user], problem.rolloff) for one in choices]
        best = choices[int(np.argmax(arrivals))]
        positions.append(best[0][user])
        weights.append(best[1][user])
    return positions, weights


def _main_arrival(channel: Paths, positions: Array, weights: Array, rolloff: float) -> float:
    """For MMSE weights this is 1 less the mean square error."""
    return float(np.sum((channel.gains @ weights).real * overlaps(channel.delays, positions, rolloff)))
