# SPDX-License-Identifier: GPL-3.0-or-later
"""How well symbols arrived."""

from dataclasses import dataclass

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, energy, power, ratio
from .modulation import Constellation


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


def effective_sinr(sinrs: Array) -> float:
    """The one SINR at which Shannon's rate is the mean of theirs."""
    return float(np.expm1(np.mean(np.log1p(sinrs, dtype=float))))


def measured_effective_sinr(symbols: Array, sent: Array, variances: Array) -> float:
    """Under uneven noise. The receiver's `variances` give its shape, and the errors its size."""
    size = float(np.mean(power(symbols - sent) / variances))
    return effective_sinr(ratio(energy(sent) / len(sent), size) / variances.astype(float))
