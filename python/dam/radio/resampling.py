# SPDX-License-Identifier: GPL-3.0-or-later
"""Reading an oversampled signal at other times."""

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..propagation.filters import delaying
from ..waveform.shaping import bank_times

# The interpolator reaches this many samples to each side.
HALF_WIDTH = 16
_INTERPOLATOR = delaying(bank_times(HALF_WIDTH), HALF_WIDTH).astype(np.float32)


def resampled(signal: Array, start: float, step: float, count: int) -> Array:
    """`count` values of a 1-D signal, the first at `start` and `step` samples apart."""
    return _kernel.resample(np.ascontiguousarray(signal), _INTERPOLATOR, start, step, count)
