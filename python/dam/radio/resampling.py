# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading a signal at other times than its samples'."""

from functools import lru_cache

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..propagation.filters import delaying
from ..waveform.shaping import bank_times, pulse

# The interpolator reaches this many samples to each side.
HALF_WIDTH = 16
_INTERPOLATOR = delaying(bank_times(HALF_WIDTH), HALF_WIDTH).astype(np.float32)


def resampled(signal: Array, start: float, step: float, count: int) -> Array:
    """`count` values of a 1-D signal, the first at `start` and `step` samples apart."""
    return _kernel.resample(np.ascontiguousarray(signal), _INTERPOLATOR, start, step, count)


@lru_cache(maxsize=8)
def _pulses(rolloff: float) -> Array:
    return pulse(bank_times(HALF_WIDTH), rolloff, HALF_WIDTH).astype(np.float32)


def shaped(symbols: Array, rolloff: float, start: float, step: float, count: int) -> Array:
    """The same for symbols through the pulse, which need not have a whole number of samples each."""
    return _kernel.resample(np.ascontiguousarray(symbols), _pulses(rolloff), start, step, count)
