# SPDX-License-Identifier: GPL-3.0-or-later
"""Uniform converters."""

import numpy as np

from ..basics.checks import Array

# The step that gives a Gaussian of unit deviation the least squared error, by bits (Max, 1960).
_BEST_STEPS = {2: 0.9957, 3: 0.5860, 4: 0.3352, 5: 0.1881, 6: 0.1041, 7: 0.0569, 8: 0.0308}
# Past the table, the best full scale grows by about this many deviations a bit.
_GROWTH = 0.25


def best_full_scale(bits: int) -> float:
    """For I or Q, over the RMS of a complex Gaussian signal."""
    listed = min(bits, max(_BEST_STEPS))
    deviations = _BEST_STEPS[listed] * 2 ** (listed - 1) + _GROWTH * (bits - listed)
    return float(deviations / 2**0.5)


def rounding_power(bits: int) -> float:
    """Against a Gaussian signal's. Clipping adds to it."""
    return float((best_full_scale(bits) / 2 ** (bits - 1)) ** 2 / 6)


def convert(samples: Array, bits: int, full_scale: float | Array) -> None:
    """In place, on contiguous (n, chains) complex64; `full_scale` is one for all chains, or one each.

    The levels are odd multiples of half a step, so even two bits keep every sign. Silence stays silent.
    """
    parts, steps = samples.view(np.float32).reshape(*samples.shape, 2), 2 ** (bits - 1)
    step = np.maximum(np.asarray(full_scale, np.float32) / steps, np.float32(1e-30))[..., None]
    sizes = np.minimum(np.floor(np.abs(parts) / step), steps - 1)
    sizes += 0.5
    sizes *= step
    np.multiply(np.sign(parts), sizes, out=parts)
