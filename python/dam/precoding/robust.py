# SPDX-License-Identifier: GPL-3.0-or-later
"""The robust precoder: MMSE over every delay that helps, allowing for the CSI's error."""

from collections.abc import Sequence

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, power, total_power
from .delay_choice import MOST_CHOSEN, least_error_positions
from .error_covariance import ErrorCovariance
from .joint_mmse import JointMmse
from .mmse import mmse_weights
from .precoder import Precoder, aligning
from .request import Request
from .spectra import Spectra
from .taps import all_but_weakest, response, significant_taps

# The weakest delays are left out while what they could leak is under this share of the noise.
_LEAK = 0.02
# Noise counts there as at most this share of the signal, so that a poor link keeps its paths.
_POOR_LINK = 0.1
# Delays stand in for each other, so only one in so many is dropped at a time, and the rest adapt.
_DROP_ONE_IN = 5
# With several UEs each solution takes far longer, and the smaller steps gain nothing.
_DROP_FASTER = 2
# With an error above this share of the taps' energy, one beam may do better than aligning them.
_LARGE_ERROR = 0.05
# A few delays are sought at so many more places than there are delays.
_SPARE_PLACES = 24


def robust(request: Request) -> list[Precoder]:
    covariance = ErrorCovariance(request)
    shrunk = covariance.shrunk(request.taps.swapaxes(1, 2)).swapaxes(1, 2)
    found = whole_delays(
        shrunk, covariance.loading, covariance.even_errors, request.max_delay, request.max_taps
    )
    return [aligning(positions, covariance.restored(weights)) for positions, weights in found]


def whole_delays(
    taps: Array, loading: float, errors: Sequence[float], max_delay: int, budget: int
) -> list[tuple[Array, Array]]:
    """Each UE's rising positions, and their (beams, positions) weights.

    taps: (UEs, beams, K). errors: each UE's on one beam, which `loading` includes.
    """
    users, beams, num_taps = taps.shape
    positions, start = _useful_positions(taps, loading, max_delay)
    weights = mmse_weights(taps, positions, loading, start)
    chosen = _by_least_error(taps, loading, positions, weights, budget, max_delay)
    one_in = _DROP_ONE_IN if users == 1 else _DROP_FASTER
    while max(map(len, positions)) > budget:
        for user in range(users):
            count = max(budget, len(positions[user]) * (one_in - 1) // one_in)
            kept = np.sort(np.argsort(-total_power(weights[user]))[:count])
            positions[user], weights[user] = positions[user][kept], weights[user][:, kept]
        weights = mmse_weights(taps, positions, loading, weights)
    best = list(zip(positions, weights, strict=True))

    # Also try simply the strongest taps: under a limit, which may have left only delays that cancel
    # interference, and when the CSI is mostly error.
    counts = []
    if max(map(len, positions)) == budget or max_delay < num_taps:
        counts = [[len(one) for one in positions], [1] * users]
    elif any(error * beams > _LARGE_ERROR * energy(own) for error, own in zip(errors, taps, strict=True)):
        counts = [[1] * users]
    rivals = [[significant_taps(own, 0.0, n) for own, n in zip(taps, each, strict=True)] for each in counts]
    for places in rivals + [chosen] * bool(chosen):
        for user, rival in enumerate(zip(places, mmse_weights(taps, places, loading), strict=True)):
            if np.ptp(rival[0]) <= max_delay:
                merits = [_merit(taps, user, *one, loading, errors[user]) for one in (best[user], rival)]
                best[user] = rival if merits[1] > merits[0] else best[user]
    return best


def _by_least_error(
    taps: Array, loading: float, positions: list[Array], weights: list[Array], count: int, max_delay: int
) -> list[Array]:
    """`count` of each UE's positions or of its strongest taps; or nothing, if there are no more than that."""
    if max(map(len, positions)) <= count or count > MOST_CHOSEN:
        return []
    solver, chosen = JointMmse(Spectra.of_taps(taps, 2 * taps.shape[2] + max_delay // 2), loading), []
    for user, own in enumerate(taps):
        heaviest = positions[user][np.argsort(-total_power(weights[user]))[: _SPARE_PLACES + count]]
        places = np.union1d(heaviest, significant_taps(own, 0.0, count))
        chosen.append(least_error_positions(solver, user, places, count, max_delay))
    return chosen


def _merit(taps: Array, user: int, positions: Array, weights: Array, loading: float, error: float) -> float:
    """The expected SINR / (1 + SINR), with leakage to the others counted as the UE's own interference.

    The UE locks to whatever arrives strongest, so the unknown part of the channel offers it another
    arrival: at best all of that part's energy, through the strongest one of the delays.
    """
    if not weights.any():
        return 0.0
    arrivals = power(np.array([response(one, positions[-1] - positions, weights) for one in taps]))
    shares = total_power(weights)
    return float(max(arrivals[user].max(), error * shares.max()) / (arrivals.sum() + loading * shares.sum()))


def _useful_positions(taps: Array, loading: float, max_delay: int) -> tuple[list[Array], list[Array]]:
    """Where each UE's filter of unlimited length has its weight, and that filter's weights there."""
    num_taps = taps.shape[2]
    filters = JointMmse(Spectra.of_taps(taps, 2 * num_taps + max_delay // 2), loading).unlimited()
    before = (len(filters) - num_taps) // 2
    positions, weights = [], []
    for user, own in enumerate(taps):
        shares, strengths = np.roll(total_power(filters[:, user].T).astype(float), before), total_power(own)
        strength = strengths.sum() or 1
        # The window must be worth its signal as well as its weight, or a deep fade would draw it away.
        worth = shares / (shares.sum() or 1)
        worth[before : before + num_taps] += strengths / strength
        running = np.concatenate([[0], np.cumsum(worth)])
        start = int(np.argmax(running[max_delay + 1 :] - running[: -max_delay - 1]))
        window = worth[start : start + max_delay + 1]

        spare = _LEAK * min(loading / strength, _POOR_LINK) * window.sum()
        positions.append(all_but_weakest(window, spare) + start - before)
        weights.append(filters[positions[-1], user].T)
    return positions, weights
