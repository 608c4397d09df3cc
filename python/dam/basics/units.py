# SPDX-License-Identifier: GPL-3.0-or-later
"""Decibels and energies."""

import math

import numpy as np

from .checks import Array

DB_LIMIT = 300.0
# The real multiplications in a product of two complex numbers.
PRODUCT = 4


def db(ratio: float) -> float:
    """10 log10, held within +-300 dB so that zero and infinity can be averaged and stored as JSON."""
    return max(-DB_LIMIT, min(DB_LIMIT, 10 * math.log10(ratio))) if ratio > 0 else -DB_LIMIT


def from_db(decibels: float) -> float:
    return float(10 ** (decibels / 10))


def watts(dbm: float) -> float:
    return from_db(dbm - 30)


def power(values: Array) -> Array:
    """|values|^2, element by element."""
    return np.asarray(values.real**2 + values.imag**2)


def total_power(rows: Array) -> Array:
    """|rows|^2 summed down each column, for complex rows, with no array of squares in between."""
    parts = np.ascontiguousarray(rows).view(rows.real.dtype)
    sums = np.einsum("ij,ij->j", parts, parts)
    return np.asarray(sums[::2] + sums[1::2])


def energy(values: Array) -> float:
    """||values||^2, summed in double precision."""
    flat = values.astype(complex, copy=False).ravel()
    return float(np.vdot(flat, flat).real)


def rms(values: Array) -> float:
    return math.sqrt(energy(values) / max(values.size, 1))


def ratio(signal: float, rest: float) -> float:
    """signal / rest, where no signal gives 0 and nothing else gives infinity."""
    return signal / rest if rest > 0 else math.inf if signal > 0 else 0.0


def effective_sinr(sinrs: Array, spread: bool = False) -> float:
    """That of an even channel which carries as much: with one code over all these parts or, if each symbol is
    `spread` over them, after an MMSE equaliser."""
    if spread:
        return float(np.mean(sinrs / (1 + sinrs)) / np.mean(1 / (1 + sinrs)))
    return float(np.expm1(np.mean(np.log1p(sinrs, dtype=float))))


SPEED_OF_LIGHT = 299_792_458.0
