# SPDX-License-Identifier: GPL-3.0-or-later
"""Root-raised-cosine shaping and matched filtering, at any fractional time.

A stream of unit-power symbols has unit-power samples. Times and offsets are in samples and in cycles
a symbol.
"""

from functools import lru_cache

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import root_raised_cosine
from ..precoding.precoder import Precoder

# The pulse is cut this many symbols from its centre.
REACH = 10
_PHASES = 512


def pulse(time: Array, rolloff: float) -> Array:
    return np.where(np.abs(time) <= REACH, root_raised_cosine(time, rolloff), 0)


def bank_times(half_width: int) -> Array:
    """For `_kernel.resample`: how far each weight's sample lies from the wanted time."""
    return np.asarray(np.arange(1 - half_width, half_width + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES)


@lru_cache(maxsize=8)
def _matched_bank(sps: int, rolloff: float) -> Array:
    half_width = -(-REACH * sps // 8) * 8  # whole vectors are faster than a shorter filter
    return (pulse(bank_times(half_width) / sps, rolloff) / sps).astype(np.float32)


def tone(cycles: float, first: float, count: int) -> Array:
    """exp(2 pi j cycles n) for n from `first`, as an outer product: far cheaper than `count` exponentials."""
    coarse = np.exp(2j * np.pi * cycles * (first + np.arange(0, count, 128))).astype(np.complex64)
    fine = np.exp(2j * np.pi * cycles * np.arange(128)).astype(np.complex64)
    return np.asarray((coarse[:, None] * fine).ravel()[:count])


def matched(
    samples: Array, sps: int, rolloff: float, start: float | Array, count: int, step: float | None = None
) -> Array:
    """(antennas, count) symbols from (antennas, n) samples, the first at `start`, `step` samples apart.

    Each antenna may have its own `start`. One sample a symbol is taken to be filtered already.
    """
    bank = np.array([[1, 0], [0, 1]], np.float32) if sps == 1 else _matched_bank(sps, rolloff)
    starts = np.full(len(samples), start).tolist()
    return np.array(
        [
            _kernel.resample(row, bank, first, step or sps, count)
            for row, first in zip(samples, starts, strict=True)
        ]
    )


def shape(
    symbols: Array,
    precoder: Precoder,
    sps: int,
    rolloff: float,
    advance: Array | float = 0.0,
    offset: float = 0.0,
) -> Array:
    """(samples, antennas): the precoded, shaped burst, with symbol 0 of delay 0 at sample REACH * sps.

    Each antenna's signal is sent `advance` symbols early, and the whole is moved up by `offset`.
    All of that folds into one filter with an output for each antenna and sample phase.
    """
    antennas, length = len(precoder.weights), precoder.delays.max() + 2 * REACH + 1
    times = np.arange(length * sps) / sps
    near = times[: (2 * REACH + 1) * sps, None] - REACH + np.broadcast_to(advance, antennas)
    shaped = pulse(near, rolloff)
    filters = np.zeros((len(times), antennas), complex)
    for delay, weights in zip(precoder.delays, precoder.weights.T, strict=True):
        filters[delay * sps : delay * sps + len(shaped)] += shaped * weights
    filters *= np.exp(2j * np.pi * offset * times)[:, None]
    padded = np.concatenate([symbols * tone(offset, 0, len(symbols)), np.zeros(length - 1, np.complex64)])
    out = np.empty((len(padded) * sps, antennas), np.complex64)
    _kernel.Spreader(filters.reshape(length, -1).T, np.arange(length)).run(padded, out)
    return out


def peak(samples: Array) -> float:
    """The largest I or Q, where a radio's full scale is 1."""
    parts = samples.view(np.float32)
    return float(max(parts.max(), -parts.min()))
