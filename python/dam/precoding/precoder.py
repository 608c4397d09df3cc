# SPDX-License-Identifier: GPL-3.0-or-later
"""Delays and weights."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, complex_array, number, shaped
from ..basics.pulses import overlaps
from ..basics.units import energy

MAX_DELAYS = 4 * MAX_TAPS


@dataclass(frozen=True, eq=False)
class Precoder:
    """x(t) = sum_l weights[:, l] s(t - delays[l]).

    delays: (L',) in symbols, from 0. weights: (antennas, L').
    dropped: the significant taps that zero forcing left out because they were not independent.
    rolloff: of the pulse that carries delays between whole symbols.
    analog: (antennas, chains), the phase shifters of a hybrid array. The weights are still those at the
        antennas: analog @ the chains' own.
    """

    delays: Array
    weights: Array
    dropped: tuple[int, ...] = ()
    rolloff: float = 0.5
    analog: Array | None = None

    @property
    def fractional(self) -> bool:
        delays = np.asarray(self.delays)
        return delays.dtype.kind == "f" and bool((delays % 1).any())

    @property
    def power(self) -> float:
        """What is sent for symbols of unit power. Pulses less than a symbol apart overlap."""
        delays, weights = np.asarray(self.delays), np.asarray(self.weights)
        listed = delays.tolist()
        if not any(delay % 1 for delay in listed) and len(set(listed)) == len(listed):
            return energy(weights)
        parts = np.concatenate([weights.real, weights.imag])
        return float(np.vdot(parts, parts @ overlaps(delays, delays, self.rolloff)))

    def scaled(self, factor: complex) -> "Precoder":
        return Precoder(self.delays, self.weights * factor, self.dropped, self.rolloff, self.analog)


def checked_precoder(precoder: Precoder) -> Precoder:
    """For a precoder that may be the user's own. Delays that are all whole become integers."""
    weights = complex_array("weights", precoder.weights, antennas=MAX_ANTENNAS, delays=MAX_DELAYS)
    delays = shaped("delays", precoder.delays, delays=MAX_DELAYS)
    if len(delays) != weights.shape[1]:
        raise ValueError(f"there are {len(delays)} delays, but weights has {weights.shape[1]} columns")
    if delays.dtype.kind == "c" or not np.all((delays >= 0) & (delays <= MAX_DELAYS)):
        raise ValueError(f"delays must be whole numbers or fractions from 0 to {MAX_DELAYS}")
    delays = delays.astype(float if np.any(delays % 1) else np.int64)
    rolloff = number("rolloff", getattr(precoder, "rolloff", 0.5), 0, 1)
    analog = getattr(precoder, "analog", None)
    if analog is not None:
        analog = checked_analog(analog, len(weights))
    return Precoder(delays, weights, getattr(precoder, "dropped", ()), rolloff, analog)


def checked_analog(analog: ArrayLike, antennas: int) -> Array:
    matrix = complex_array("analog", analog, antennas=MAX_ANTENNAS, chains=MAX_ANTENNAS)
    if len(matrix) != antennas or matrix.shape[1] > antennas:
        raise ValueError(
            f"analog has shape {matrix.shape}, but must be (antennas, chains), with {antennas} antennas "
            "and no more chains"
        )
    return matrix


def unaligned(precoder: Precoder) -> Precoder:
    """The same beams and power with no delays: plain beamforming, to show what alignment does."""
    beam = precoder.weights.sum(axis=1, keepdims=True)
    weights = beam * (precoder.power / (energy(beam) or 1)) ** 0.5
    return Precoder(np.zeros(1, np.int64), weights, analog=precoder.analog)


def with_power(precoder: Precoder, power: float) -> Precoder:
    """Scaled to send `power`, unless it sends nothing."""
    sent = precoder.power
    return precoder.scaled((power / sent) ** 0.5) if sent > 0 else precoder


def aligning(positions: Array, weights: Array, dropped: tuple[int, ...] = ()) -> Precoder:
    """The precoder that makes what lies at the rising `positions` arrive together."""
    return Precoder(positions[-1] - positions, weights, dropped)
