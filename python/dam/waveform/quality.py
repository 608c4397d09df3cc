# SPDX-License-Identifier: GPL-3.0-or-later
"""How well symbols arrived."""

import math
from dataclasses import dataclass

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, effective_sinr, energy, from_db, power, ratio
from .modulation import Constellation

# The noise is measured on this many distances between symbols and points. The nearest points can hide up to
# so many dB of it.
_MOST_DISTANCES, _MOST_HIDDEN_DB = 2**19, 20
_LEAST_EXPONENT = -50
# So many symbols show whether they were decided on: half are then within this share of their mean distance.
_LEAST_PROBED, _PROBED, _DECIDED, _ROUNDING = 100, 4096, 0.1, 1e-13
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


def are_decided(symbols: Array, points: Constellation) -> bool:
    """Whether they have been pulled onto the points. Noise puts half beyond 0.69 of its power."""
    misses = power(symbols[:_PROBED] - points.nearest(symbols[:_PROBED]))
    return len(misses) >= _LEAST_PROBED and bool(np.median(misses) <= _DECIDED * misses.mean() + _ROUNDING)


def blind_variance(symbols: Array, points: Constellation) -> float:
    """The noise power at which these symbols, at unit gain, are likeliest."""
    from scipy.optimize import minimize_scalar  # which is slow to import

    probe = symbols[:: len(symbols) * len(points.points) // _MOST_DISTANCES + 1]
    distances = power(probe[:, None] - points.points)
    nearest = distances.min(axis=1)
    least, farther = max(float(nearest.mean()), _LEAST_VARIANCE), distances - nearest[:, None]

    def surprise(factor_db: float) -> float:
        variance = least * from_db(factor_db)
        others = np.exp(np.maximum(farther / -variance, _LEAST_EXPONENT)).sum(axis=1)
        return math.log(variance) + least / variance - float(np.log(others).mean())

    found = minimize_scalar(surprise, bounds=(0, _MOST_HIDDEN_DB), method="bounded", options={"xatol": 0.02})
    return least * from_db(found.x)
