# SPDX-License-Identifier: GPL-3.0-or-later
"""Correlation with a known preamble at an unknown time and carrier offset. Every search is built on it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d

from ..basics.checks import Array
from ..basics.units import total_power
from .shaping import peak

# Noise or data explain 1 / length of a window's energy on average, and this many times that once in 10^13.
SIGNIFICANT = 30
# Offsets are tried this many times as densely as a transform's bins, so one between them loses under 1.7 dB.
_OFFSET_DENSITY = 1.5
# A peak with a higher one nearby still counts if it explains this share of its window.
_CLEAR_SHARE = 0.1
# Windows are taken to hold at least this share of all the energy, or rounding would fill the silent ones.
_FLOOR = 1e-9


@dataclass(frozen=True)
class Correlation:
    """For each window that the samples hold whole. Energies are summed over the antennas, at any one scale.

    heights: (templates, starts), the energy along each template. energies: (starts,), all that is there.
    offsets: (templates,), in cycles a symbol.
    """

    heights: Array
    energies: Array
    offsets: Array

    @property
    def shares(self) -> Array:
        """(starts,): how much of each window's energy the best template explains."""
        return np.asarray(self.heights.max(axis=0) / self.energies)

    def strongest(self) -> tuple[int, float]:
        """The start and the carrier offset of the highest peak."""
        template, start = np.unravel_index(self.heights.argmax(), self.heights.shape)
        return int(start), float(self.offsets[template])

    def peaks(self, least_share: float, apart: int) -> list[tuple[int, float]]:
        """The start and offset of each peak over `least_share` that has no better one within `apart`."""
        heights = self.heights.max(axis=0)
        shares = heights / self.energies
        highest = heights == maximum_filter1d(heights, 2 * apart + 1)
        # A weak burst lies under a strong neighbour's sidelobes, but fills a larger share of its own window.
        clearest = (shares == maximum_filter1d(shares, 2 * apart + 1)) & (shares > _CLEAR_SHARE)
        starts = np.flatnonzero((shares > least_share) & (highest | clearest))
        return [(int(start), float(self.offsets[self.heights[:, start].argmax()])) for start in starts]


class Correlator:
    """preambles: (length,), or (candidates, length). Each gives a template for every carrier offset that is
    tried, up to `max_offset` cycles a symbol."""

    def __init__(self, preambles: Array, max_offset: float = 0.0) -> None:
        rows = np.atleast_2d(preambles).astype(complex)
        self.length = rows.shape[1]
        step = 1 / (_OFFSET_DENSITY * self.length)
        side = math.ceil(max_offset / step - 0.5)
        offsets = step * np.arange(-side, side + 1)
        turns = np.exp(2j * np.pi * np.outer(offsets, np.arange(self.length)))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        self._templates = (rows[:, None] * turns).reshape(-1, self.length).astype(np.complex64)
        self._offsets = np.tile(offsets, len(rows))
        self._spectra = np.empty((0, 0), np.complex64)

    def __call__(self, symbols: Array) -> Correlation:
        """symbols: (n,) or (antennas, n), at one sample a symbol."""
        streams = np.atleast_2d(symbols).astype(np.complex64, order="C")
        streams.view(np.float32)[:] /= peak(streams) or 1  # squares must stay within float32
        starts, size = streams.shape[1] - self.length + 1, scipy.fft.next_fast_len(streams.shape[1])
        if self._spectra.shape[1] != size:
            self._spectra = scipy.fft.fft(self._templates, size).conj()
        matches = scipy.fft.ifft(scipy.fft.fft(streams, size)[:, None] * self._spectra, overwrite_x=True)
        heights = total_power(matches.reshape(len(streams), -1)).reshape(-1, size)[:, :starts]
        running = np.concatenate([[0], np.cumsum(total_power(streams), dtype=float)])
        energies = running[self.length :] - running[:starts] + _FLOOR * (running[-1] or 1)
        return Correlation(heights, energies, self._offsets)
