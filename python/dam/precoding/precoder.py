# SPDX-License-Identifier: GPL-3.0-or-later
"""Delay pre-compensation and tap-based beamforming."""

from dataclasses import dataclass

import numpy as np

from ..basics.checks import (
    MAX_ANTENNAS,
    MAX_TAPS,
    Array,
    complex_array,
    shaped,
)
from ..basics.units import energy


@dataclass(frozen=True, eq=False)
class Precoder:
    """x[:, n] = sum_l weights[:, l] s[n - delays[l]].

    delays: (L',) whole numbers from 0. weights: (antennas, L').
    dropped: the significant taps that zero forcing left out because they were not independent.
    """

    delays: Array
    weights: Array
    dropped: tuple[int, ...] = ()


def checked_precoder(precoder: Precoder) -> Precoder:
    """For a precoder that may be the user's own."""
    weights = complex_array("weights", precoder.weights, antennas=MAX_ANTENNAS, delays=4 * MAX_TAPS)
    delays = shaped("delays", precoder.delays, delays=4 * MAX_TAPS)
    if len(delays) != weights.shape[1]:
        raise ValueError(f"there are {len(delays)} delays, but weights has {weights.shape[1]} columns")
    if delays.dtype.kind == "c" or not np.all(
        (delays >= 0) & (delays <= 4 * MAX_TAPS) & (delays == np.round(delays))
    ):
        raise ValueError(f"delays must be whole numbers from 0 to {4 * MAX_TAPS}")
    return Precoder(delays.astype(np.int64), weights, getattr(precoder, "dropped", ()))


def unaligned(precoder: Precoder) -> Precoder:
    """The same beams and power with no delays: plain beamforming, to show what alignment does."""
    beam = precoder.weights.sum(axis=1, keepdims=True)
    return Precoder(np.zeros(1, np.int64), beam * (energy(precoder.weights) / (energy(beam) or 1)) ** 0.5)
