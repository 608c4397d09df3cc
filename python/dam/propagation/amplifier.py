# SPDX-License-Identifier: GPL-3.0-or-later
"""IEEE 802.11ad's model of a CMOS power amplifier: Rapp's curve, with a phase that grows with the drive."""

from functools import cache

import numpy as np

from ..basics.checks import Array

_GAIN, _SATURATION, _SMOOTHNESS = 4.65, 0.58, 0.81
# Entries for each saturation amplitude, and how far past it the table goes: an error under -75 dB.
_STEPS, _REACH = 2048, 32


def rapp_gain(drive: Array) -> Array:
    """The complex gain over the small-signal gain. `drive` is the linear output over saturation."""
    amplitude = drive * _SATURATION / _GAIN
    degrees = 2560 * amplitude**2.4 / (1 + (amplitude / 0.114) ** 2.3)
    return np.asarray(
        (1 + drive ** (2 * _SMOOTHNESS)) ** (-0.5 / _SMOOTHNESS) * np.exp(1j * np.deg2rad(degrees))
    )


@cache
def _table() -> Array:
    return rapp_gain((np.arange(_STEPS * _REACH) + 0.5) / _STEPS).astype(np.complex64)


def amplify(samples: Array, saturation: float) -> None:
    """In place. `saturation` is the output amplitude that is never passed."""
    steps = np.abs(samples)
    steps *= np.float32(_STEPS / saturation)
    if (beyond := steps >= _STEPS * _REACH).any():
        samples[beyond] *= _STEPS * _REACH / steps[beyond]
    samples *= _table().take(steps.astype(np.intp), mode="clip")
