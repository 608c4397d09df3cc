# SPDX-License-Identifier: GPL-3.0-or-later
"""Pulse shapes. Time is in symbols."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernel
from .checks import Array


def raised_cosine(time: ArrayLike, rolloff: float) -> Array:
    """The paper's p(t), written with a sinc so that it has no singular point."""
    t = np.asarray(time, float)
    near = rolloff * np.abs(t)
    taper = np.pi / 2 * np.sinc(0.5 - near) / (1 + 2 * near)
    return np.where(t == np.round(t), t == 0, np.sinc(t) * taper)


def raised_cosine_spectrum(frequency: Array, rolloff: float) -> Array:
    """The transform of `raised_cosine`, at frequencies in cycles a symbol."""
    edge = np.clip((np.abs(frequency) - 0.5) / max(rolloff, 1e-9), -0.5, 0.5)
    return np.asarray((1 - np.sin(np.pi * edge)) / 2)


def root_raised_cosine(time: ArrayLike, rolloff: float) -> Array:
    """The unit-energy pulse whose autocorrelation is `raised_cosine`."""
    t = np.asarray(time, float)
    sides = np.cos(np.pi * (t + 0.25)) * np.sinc(rolloff * t + 0.25)
    sides += np.cos(np.pi * (t - 0.25)) * np.sinc(rolloff * t - 0.25)
    return np.asarray((1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * sides)


def pulse_rows(delays: Array, first: int, length: int, rolloff: float) -> Array:
    """(delays, length): raised_cosine(first + k - delay), many times faster."""
    return _kernel.raised_cosines(delays, first, length, rolloff, False)


def overlaps(places: Array, others: Array, rolloff: float) -> Array:
    """(places, others): raised_cosine(place - other), many times faster."""
    return _kernel.pulse_overlaps(places, others, rolloff)


def pulse_reach(rolloff: float) -> int:
    """The symbols on either side of its centre at which a pulse is cut, leaving errors near -55 dB."""
    return min(max(10, math.ceil(3 / max(rolloff, 1e-3))), 100)


def tone(cycles: float, first: float, count: int) -> Array:
    """exp(2 pi j cycles n) for n from `first`, as an outer product: far cheaper than `count` exponentials."""
    coarse = np.exp(2j * np.pi * cycles * (first + np.arange(0, count, 128))).astype(np.complex64)
    fine = np.exp(2j * np.pi * cycles * np.arange(128)).astype(np.complex64)
    return np.asarray((coarse[:, None] * fine).ravel()[:count])
