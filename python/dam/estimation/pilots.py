# SPDX-License-Identifier: GPL-3.0-or-later
"""Training sequences, and the matrix X that they make."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..basics.checks import MAX_PILOTS, MAX_TAPS, Array, complex_array, one_of, whole

RANDOM_PILOTS = ("bpsk", "qpsk")
PILOT_KINDS = (*RANDOM_PILOTS, "zadoff-chu")


def zadoff_chu(length: int, root: int = 1) -> Array:
    """A constant-amplitude sequence whose cyclic shifts are orthogonal, for a root coprime to length."""
    n = np.arange(length)
    return np.asarray(np.exp(-1j * np.pi * (root * n * (n + length % 2) % (2 * length)) / length))


def make_pilot(pilots: int, num_taps: int, kind: str = "bpsk", seed: int | np.random.Generator = 0) -> Array:
    """The N + K - 1 unit-power symbols x[1-K] .. x[N-1], for N `pilots` and K `num_taps`."""
    pilots, num_taps = whole("pilots", pilots, 1, MAX_PILOTS), whole("num_taps", num_taps, 1, MAX_TAPS)
    length = pilots + num_taps - 1
    if one_of("pilot", kind, PILOT_KINDS) == "zadoff-chu":
        return _zadoff_chu_pilot(pilots, num_taps)
    signs = 1.0 - 2 * np.random.default_rng(seed).integers(0, 2, (2, length))
    return np.asarray(signs[0] + 0j if kind == "bpsk" else (signs[0] + 1j * signs[1]) / np.sqrt(2))


def _zadoff_chu_pilot(pilots: int, num_taps: int) -> Array:
    """With N >= K, a period of N makes the taps orthogonal. A shorter period would make taps N apart
    identical, so the period is then K or a little more, with the root that best separates neighbours."""
    period = max(pilots, num_taps)
    root = 1
    if pilots < num_taps:
        lags = np.arange(1, num_taps)

        def likeness(candidate: int) -> float:
            angle = np.pi * candidate * lags / period
            return float(np.sum((np.sin(pilots * angle) / np.sin(angle)) ** 2 / lags))

        root = min((r for r in range(1, period) if math.gcd(r, period) == 1), key=likeness)
    return zadoff_chu(period, root)[np.arange(1 - num_taps, pilots) % period]


def checked_pilot(pilot: ArrayLike, num_taps: int) -> Array:
    symbols = complex_array("pilot", pilot, symbols=MAX_PILOTS + num_taps - 1)
    if len(symbols) < num_taps:
        raise ValueError(
            f"pilot has {len(symbols)} symbols, but {num_taps} taps need at least {num_taps} (N + K - 1); "
            f"include the {num_taps - 1} symbols before the window"
        )
    if not symbols.any():
        raise ValueError("pilot is all zeros")
    return symbols


def pilot_matrix(pilot: Array, num_taps: int) -> Array:
    """The paper's (K, N) Toeplitz X, as a read-only view of `pilot`."""
    return sliding_window_view(pilot, len(pilot) - num_taps + 1)[::-1]
