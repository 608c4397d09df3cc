# SPDX-License-Identifier: GPL-3.0-or-later
"""How well symbols arrived."""

from dataclasses import dataclass

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, effective_sinr, energy, power, ratio
from .modulation import Constellation

# The noise is measured on about this many symbols, until a step raises it by under this factor.
_PROBED, _MOST_STEPS, _SETTLED = 8192, 30, 1.002
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True)
class Quality:
    """evm is RMS, as a fraction. bits is 0 where errors could not be counted."""

    sinr_db: float
    evm: float
    bits: int
    bit_errors: int


def measure(symbols: Array, sent: Array | None, points: Constellation) -> Quality:
    """SINR is at the best complex gain. Without `sent` the nearest points stand in, and flatter it."""
    scale = None if sent is None else points.scale_of(sent)
    if sent is None:
        sent = points.nearest(symbols)
    elif scale not in (None, 1):
        symbols, sent = symbols / scale, sent / scale
    size, miss, cross, bit_errors = points.compare(symbols, sent)
    # A gain fitted to a handful of symbols would explain their noise away.
    bias = cross / size if size and len(sent) >= 32 else 0
    rest = miss - abs(bias) ** 2 * size
    if rest < 0.01 * miss:  # too few digits survive that subtraction
        exact = sent.astype(complex)
        bias = complex(np.vdot(exact, symbols)) / energy(exact) - 1
        rest = energy(symbols - (1 + bias) * exact)
    counted = (len(sent) * points.bits, bit_errors) if scale else (0, 0)
    return Quality(
        db(ratio(abs(1 + bias) ** 2 * size, rest)), (miss / size) ** 0.5 if size else 1.0, *counted
    )


def measured_effective_sinr(symbols: Array, sent: Array, variance: float | Array) -> float:
    """Each symbol counts by how sure the receiver is of it, as it does for a decoder. The receiver's
    `variance` gives the noise's shape, and the errors its size."""
    size = float(np.mean(power(symbols - sent) / variance))
    return effective_sinr(ratio(energy(sent) / len(sent), size) / np.asarray(variance, float))


def blind_variance(symbols: Array, points: Constellation) -> float:
    """The noise power in symbols at unit gain that makes them likeliest, by expectation-maximisation."""
    probe = symbols[:: len(symbols) // _PROBED + 1]
    variance = energy(probe - points.nearest(probe)) / len(probe)
    for _ in range(_MOST_STEPS):
        means, doubts = points.expected(probe, max(variance, _LEAST_VARIANCE))
        before, variance = variance, float(np.mean(power(probe - means) + doubts))
        if variance < _SETTLED * before:
            break
    return max(variance, _LEAST_VARIANCE)
