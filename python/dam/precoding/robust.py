# SPDX-License-Identifier: GPL-3.0-or-later
"""The robust precoder: MMSE over every delay that helps, allowing for the CSI's error."""

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.units import energy, power
from .doubt import Doubt
from .mmse import mmse_weights
from .precoder import Precoder, Request, aligning
from .taps import response, significant_taps


def robust(request: Request) -> Precoder:
    doubt = Doubt(request)
    shrunk = doubt.shrunk(request.taps.T).T
    left = energy(shrunk)
    positions, weights = _for_even_error(
        shrunk / left**0.5, request.loading / left, doubt.even_error / left, request.max_delay, request.budget
    )
    return aligning(positions, doubt.restored(weights))


def _for_even_error(
    taps: Array, loading: float, error: float, max_delay: int, budget: int
) -> tuple[Array, Array]:
    # An error with no preferred direction leaks error / M of the transmit power as interference.
    loading = max(loading + error / len(taps), 1e-12)
    positions = _useful_positions(taps, loading, max_delay)
    weights = mmse_weights(taps, positions, loading)

    # Delays stand in for each other, so drop a few at a time and let the rest adapt.
    while len(positions) > budget:
        keep = max(budget, len(positions) * 4 // 5)
        positions = np.sort(positions[np.argsort(-power(weights).sum(axis=0))[:keep]])
        weights = mmse_weights(taps, positions, loading)
    choices = [(positions, weights)]
    # Also try simply the strongest taps: under a limit, which may have left only delays that cancel
    # interference, and when the CSI is mostly error.
    limited = len(positions) == budget or max_delay < taps.shape[1]
    counts = [len(positions), 1] if limited else [1] if error > 0.05 else []
    for count in counts:
        strongest = significant_taps(taps, 0.0, count)
        if strongest[-1] - strongest[0] <= max_delay:
            choices.append((strongest, mmse_weights(taps, strongest, loading)))
    return (
        max(choices, key=lambda choice: _merit(taps, choice[0], choice[1], loading, error))
        if counts
        else choices[0]
    )


def _merit(taps: Array, positions: Array, weights: Array, loading: float, error: float) -> float:
    """The expected SINR / (1 + SINR).

    The UE locks to whatever arrives strongest, so the unknown part of the channel offers it another
    arrival: at best all of that part's energy, through the strongest one of the delays.
    """
    if not weights.any():
        return 0.0
    arrivals = power(response(taps, positions[-1] - positions, weights))
    shares = power(weights).sum(axis=0)
    unknown = error / len(taps) * shares.max()
    return float(max(arrivals.max(), unknown) / (arrivals.sum() + loading * shares.sum()))


def _useful_positions(taps: Array, loading: float, max_delay: int) -> Array:
    """Where the filter of unlimited length, conj(H(f)) / (||H(f)||^2 + loading), has its weight."""
    num_taps = taps.shape[1]
    size = scipy.fft.next_fast_len(2 * num_taps + max_delay // 2)
    spectrum = scipy.fft.fft(taps.astype(np.complex64), size)
    spectrum *= (1 + loading) / (power(spectrum).sum(axis=0) + np.float32(loading))
    before = (size - num_taps) // 2
    share = np.roll(power(scipy.fft.ifft(spectrum, overwrite_x=True)).sum(axis=0).astype(float), before)

    # The window must be worth its signal as well as its weight, or a deep fade would draw it away.
    worth = share / share.sum()
    worth[before : before + num_taps] += power(taps).sum(axis=0)
    running = np.concatenate([[0], np.cumsum(worth)])
    start = int(np.argmax(running[max_delay + 1 :] - running[: -max_delay - 1]))
    window = worth[start : start + max_delay + 1]

    # Leave out the weakest delays while what they could leak stays far under the noise.
    order = np.argsort(window)
    useful = np.cumsum(window[order]) > 0.02 * min(loading, 0.1) * window.sum()
    return np.asarray(np.sort(order[useful]) + start - before)
