# SPDX-License-Identifier: GPL-3.0-or-later
"""What a transmitter's signal costs: its peaks, its width and its leakage."""

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..basics.checks import Array
from ..basics.units import DB_LIMIT, db, power

# The PAPR is the level that this share of samples passes.
_PEAK_CHANCE = 1e-3
OCCUPIED = 0.99
# Channels are spaced as 5G NR's are: 95 MHz occupied in every 100.
_FILL = 0.95
_SEGMENT = 4096


class SignalFigures(NamedTuple):
    """bandwidth: that which holds 99% of the power, over the symbol rate. leakage_db: the power in the
    worse next channel, against that in its own."""

    papr_db: float
    bandwidth: float
    leakage_db: float


def papr_db(samples: Array) -> float:
    """Of (n, antennas). Each antenna's peaks count against its own mean."""
    levels = power(samples)
    return db(float(np.quantile(levels / np.maximum(levels.mean(axis=0), 1e-30), 1 - _PEAK_CHANCE)))


def signal_figures(samples: Array, sps: int) -> SignalFigures:
    """Of (n, antennas) at 4 or more samples a symbol."""
    samples = samples[:, samples.any(axis=0)]
    if not samples.size:
        return SignalFigures(0.0, 0.0, -DB_LIMIT)
    size = min(_SEGMENT, len(samples))
    segments = sliding_window_view(samples, size, axis=0)[:: max(size // 2, 1)] * np.blackman(size + 2)[
        1:-1
    ].astype(np.float32)
    density = np.fft.fftshift(power(scipy.fft.fft(segments, _SEGMENT)).sum(axis=(0, 1), dtype=float))
    edges = (np.arange(_SEGMENT + 1) - _SEGMENT / 2 - 0.5) * sps / _SEGMENT
    below = np.concatenate([[0], np.cumsum(density)]) / density.sum()
    low, high = np.interp([(1 - OCCUPIED) / 2, (1 + OCCUPIED) / 2], below, edges)
    centres = np.array([-1, 0, 1]) * (high - low) / _FILL
    lower, own, upper = np.interp(centres + high, edges, below) - np.interp(centres + low, edges, below)
    return SignalFigures(papr_db(samples), float(high - low), db(max(lower, upper) / own))
