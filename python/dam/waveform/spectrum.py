# SPDX-License-Identifier: GPL-3.0-or-later
"""What a transmitter's signal costs: its peaks, its width and its leakage."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..basics.units import DB_LIMIT, db, power, total_power

# The PAPR is the level that this share of samples passes.
_PEAK_CHANCE = 1e-3
OCCUPIED = 0.99
# Channels are spaced as 5G NR's are: 95 MHz occupied in every 100.
_FILL = 0.95
# The symbols in each of the segments whose spectra are averaged.
_SEGMENT = 1024


class SignalFigures(NamedTuple):
    """bandwidth: that which holds 99% of the power, over the symbol rate. leakage_db: the power in the
    worse next channel, against that in its own."""

    papr_db: float
    bandwidth: float
    leakage_db: float


@lru_cache(maxsize=8)
def pulse_bandwidth(rolloff: float) -> float:
    """The band that holds 99% of the pulse's power, over the symbol rate."""
    edges = np.linspace(0, 1, 4001)
    held = np.cumsum(raised_cosine_spectrum((edges[:-1] + edges[1:]) / 2, rolloff))
    return 2 * float(np.interp(OCCUPIED * held[-1], held, edges[1:]))


def papr_db(samples: Array) -> float:
    """Of (n, antennas). Each antenna's peaks count against its own mean."""
    levels = power(np.ascontiguousarray(samples.T))
    levels /= np.maximum(levels.mean(axis=1, keepdims=True), 1e-30)
    # NumPy's quantile, in a third of its time.
    rank, share = divmod((levels.size - 1) * (1 - _PEAK_CHANCE), 1)
    highest = np.sort(np.partition(levels.ravel(), int(rank))[int(rank) :])
    return db(float(np.interp(share, np.arange(len(highest)), highest)))


def _power_below(samples: Array, sps: int) -> tuple[Array, Array]:
    """Frequencies, in cycles a symbol, and the share of the power that lies below each."""
    bins = _SEGMENT * sps
    size = min(bins, len(samples))
    window = np.blackman(size + 2)[1:-1].astype(np.float32)
    segments = sliding_window_view(np.ascontiguousarray(samples.T), size, axis=1)[:, :: max(size // 2, 1)]
    spectra = scipy.fft.fft(segments * window, bins, overwrite_x=True)
    density = np.fft.fftshift(total_power(spectra.reshape(-1, bins)).astype(float))
    edges = (np.arange(bins + 1) - bins / 2 - 0.5) / _SEGMENT
    return edges, np.concatenate([[0], np.cumsum(density)]) / density.sum()


def _band(edges: Array, below: Array) -> Array:
    return np.asarray(np.interp([(1 - OCCUPIED) / 2, (1 + OCCUPIED) / 2], below, edges))


def occupied_bandwidth(samples: Array, sps: int) -> float:
    """`signal_figures`' bandwidth alone, for which 2 samples a symbol do if nothing widens the signal."""
    return float(np.ptp(_band(*_power_below(samples, sps)))) if samples.any() else 0.0


def signal_figures(samples: Array, sps: int) -> SignalFigures:
    """Of (n, antennas) at 4 or more samples a symbol."""
    samples = samples[:, samples.any(axis=0)]
    if not samples.size:
        return SignalFigures(0.0, 0.0, -DB_LIMIT)
    edges, below = _power_below(samples, sps)
    low, high = _band(edges, below)
    centres = np.array([-1, 0, 1]) * (high - low) / _FILL
    lower, own, upper = np.interp(centres + high, edges, below) - np.interp(centres + low, edges, below)
    return SignalFigures(papr_db(samples), float(high - low), db(max(lower, upper) / own))
