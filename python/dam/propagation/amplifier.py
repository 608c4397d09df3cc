# SPDX-License-Identifier: GPL-3.0-or-later
"""IEEE 802.11ad's model of a CMOS power amplifier: Rapp's curve, with a phase that grows with the drive."""

from functools import cache

import numpy as np

from .. import _kernel
from ..basics.checks import Array

_GAIN, _SATURATION, _SMOOTHNESS = 4.65, 0.58, 0.81
# The gain is looked up by the top bits of a sample's power as a float, which makes 512 steps an octave and an
# error under -65 dB. Those powers run between these two, over saturation's.
_DROPPED_BITS = 14
_LEAST_POWER, _MOST_POWER = 2.0**-30, 2.0**40


def rapp_gain(drive: Array) -> Array:
    """The complex gain over the small-signal gain. `drive` is the linear output over saturation."""
    amplitude = drive * _SATURATION / _GAIN
    degrees = 2560 * amplitude**2.4 / (1 + (amplitude / 0.114) ** 2.3)
    return np.asarray(
        (1 + drive ** (2 * _SMOOTHNESS)) ** (-0.5 / _SMOOTHNESS) * np.exp(1j * np.deg2rad(degrees))
    )


@cache
def _table() -> tuple[Array, int]:
    """The gain in the middle of each step, and the first step's top bits."""
    first, end = np.array([_LEAST_POWER, _MOST_POWER], np.float32).view(np.int32) >> _DROPPED_BITS
    middles = (np.arange(first, end, dtype=np.int32) << _DROPPED_BITS) + (1 << _DROPPED_BITS) // 2
    powers = middles.astype(np.int32).view(np.float32).astype(float)
    return rapp_gain(np.sqrt(powers)).astype(np.complex64), int(first)


def amplify(samples: Array, saturation: float) -> None:
    """In place, on contiguous complex64. `saturation` is the output amplitude that is never passed."""
    _kernel.apply_gains(samples, *_table(), _DROPPED_BITS, saturation**-2)
