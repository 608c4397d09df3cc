# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds a known sequence in a continuous stream, at unknown time, carrier offset, noise and DC."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d
from scipy.special import betaincinv

from ...basics.checks import Array
from ...basics.units import total_power
from ...waveform.shaping import REACH, matched, peak

# Noise passes the search this often for each delay and offset; callers then check each sighting.
_FALSE_ALARM = 1e-6
_FULL_SCALE = 0.999
# A peak with a higher one nearby still counts if it explains this share of its window.
_CLEAR_SHARE = 0.1
_MISSES_BEFORE_SEARCHING = 4


@dataclass(frozen=True)
class Sighting:
    """samples: (antennas, n) around the find, without DC; zeros stand in outside `valid`.

    first: the stream index of samples[:, 0]. peak: where, in `samples`, the strongest arrival begins.
    offset: a rough carrier offset in cycles a symbol.
    """

    samples: Array
    first: int
    peak: int
    offset: float
    valid: range
    clipped: bool


class Finder:
    """Correlates with `sequence` at a bank of carrier offsets and adds the antennas' powers.

    A sighting holds `before` symbols ahead of the find and `after` from it on. No two lie within `apart`.
    Once told `expect`, it looks only there, until that has failed several times running.
    """

    def __init__(
        self,
        sequence: Array,
        sps: int,
        rolloff: float,
        max_offset: float,
        before: int,
        after: int,
        apart: int,
        antennas: int | None = None,
    ) -> None:
        self._sps, self._rolloff, self._apart = sps, rolloff, apart
        self._length, self._antennas = len(sequence), antennas
        self._before, self._after = (before + REACH) * sps, (after + REACH) * sps
        side = math.ceil(max_offset * 1.5 * len(sequence) - 0.5)
        self._offsets = np.arange(-side, side + 1) / (1.5 * len(sequence))
        turned = sequence * np.exp(2j * np.pi * np.outer(self._offsets, np.arange(len(sequence))))
        self._templates = (turned / np.linalg.norm(sequence)).astype(np.complex64)
        self._spectra: dict[int, Array] = {}
        self._block = (
            scipy.fft.next_fast_len(max(4096, 4 * (len(sequence) + 2 * apart))) - len(sequence) - 2 * apart
        )
        self._pieces: list[Array] = []
        self._first = self._end = self._valid_from = self._wanted = 0
        self._cursor = -apart
        self._expected: int | None = None
        self._trusted = False
        self._period = self._misses = self._channels = self._slack = 0

    @property
    def expected(self) -> int | None:
        return self._expected

    def expect(self, index: int, period: int, slack: int = 0, trusted: bool = False) -> None:
        """The sequence was at this stream index, and will come again every `period` samples.

        With `slack`, the stream is timed windows, and it may come that many symbols early or late.
        If `trusted`, the next one is first offered unsearched, with an offset of NaN. A caller that takes it
        calls `expect` again.
        """
        self._expected, self._period, self._misses, self._slack = index + period, period, 0, slack
        self._trusted = trusted

    def feed(self, samples: Array, index: int) -> Iterator[Sighting]:
        """samples: (n, antennas), starting at this stream index. A jump in the index is a gap."""
        if index != self._end:
            yield from self.flush()
            if index < self._end:
                self._expected = None
            self._pieces = []
            self._first = self._end = self._valid_from = self._wanted = index
            self._cursor = index // self._sps - self._apart
        self._pieces.append(samples)
        self._channels = samples.shape[1]
        self._end += len(samples)
        yield from self._advance(final=False)
        # The caller may reuse its buffer.
        if self._pieces and np.may_share_memory(self._pieces[-1], samples):
            self._pieces[-1] = self._pieces[-1].copy()

    def flush(self) -> Iterator[Sighting]:
        """Searches to the very end: nothing follows without a gap."""
        if self._pieces:
            yield from self._advance(final=True)
            self._pieces, self._first = [], self._end

    def _advance(self, final: bool) -> Iterator[Sighting]:
        sps = self._sps
        while True:
            start, count = self._cursor, self._block
            if self._expected is not None:
                start, count = (
                    self._expected // sps - self._apart - self._slack,
                    2 * (self._apart + self._slack),
                )
            self._forget((start - self._apart) * sps - self._before)
            needed = (start + count + self._apart + self._length + REACH) * sps
            if start * sps >= self._end or (max(needed, self._wanted) > self._end and not final):
                return
            expected = self._expected
            if expected is not None and self._trusted:
                if expected + self._after > self._end and not final:
                    return
                self._trusted = False
                if expected >= self._valid_from:
                    yield self._sighting(expected, math.nan)
                if self._expected != expected:
                    self._cursor = expected // sps + 1
                    continue
            heard = (start + count) * sps > self._valid_from
            found = self._search(start, count) if heard else []
            for symbol, offset in found:
                if symbol < self._cursor:
                    continue
                if symbol * sps + self._after > self._end and not final:
                    self._wanted = symbol * sps + self._after
                    return
                self._cursor = symbol + 1
                yield self._sighting(symbol * sps, offset)
                if self._expected != expected:
                    break
            else:
                self._cursor = max(self._cursor, start + count)
                if self._expected is not None:
                    # A timed window that never came is no sign that the sender has gone.
                    if heard or not self._slack:
                        self._misses += 1
                    self._expected = (
                        self._expected + self._period if self._misses < _MISSES_BEFORE_SEARCHING else None
                    )

    def _forget(self, index: int) -> None:
        while self._pieces and self._first < index:
            piece = self._pieces.pop(0)
            count = min(len(piece), index - self._first)
            self._first += count
            if count < len(piece):
                self._pieces.insert(0, piece[count:])

    def _extract(self, first: int, end: int, antennas: int | None = None) -> tuple[Array, range, bool]:
        """(antennas, end - first) less its mean, the part that the stream covers, and whether it clips."""
        out = np.zeros((min(self._channels, antennas or self._channels), end - first), np.complex64)
        place = self._first
        for piece in self._pieces:
            low, high = max(first, place), min(end, place + len(piece))
            if low < high:
                out[:, low - first : high - first] = piece[low - place : high - place, :antennas].T
            place += len(piece)
        valid = range(max(self._first, first) - first, min(self._end, end) - first)
        top = peak(out)
        if len(valid):
            covered = out[:, valid.start : valid.stop]
            # Squares must stay within float32. NaN fails here too.
            if not top < 1e15:
                raise ValueError(
                    f"the samples near index {max(first, 0)} hold NaN, infinite or absurdly large values"
                )
            covered -= covered.mean(axis=1, keepdims=True)
        return out, valid, top >= _FULL_SCALE

    def _sighting(self, index: int, offset: float) -> Sighting:
        samples, valid, clipped = self._extract(index - self._before, index + self._after)
        return Sighting(samples, index - self._before, self._before, offset, valid, clipped)

    def _search(self, start: int, count: int) -> list[tuple[int, float]]:
        """The symbol index and offset of each peak among `count` symbols from `start`."""
        sps, length, apart = self._sps, self._length, self._apart
        span, first = count + 2 * apart, (start - apart - REACH) * sps
        samples, _, _ = self._extract(first, first + (span + length + 2 * REACH) * sps, self._antennas)
        symbols = matched(samples, sps, self._rolloff, REACH * sps, span + length - 1)
        symbols /= peak(symbols) or 1
        size = scipy.fft.next_fast_len(symbols.shape[1])
        if size not in self._spectra:
            self._spectra[size] = scipy.fft.fft(self._templates, size).conj()
        spectrum = scipy.fft.fft(symbols, size)
        heights = np.array(
            [
                total_power(scipy.fft.ifft(spectrum * template, overwrite_x=True))[:span]
                for template in self._spectra[size]
            ]
        )
        best = heights.max(axis=0)
        running = np.concatenate([[0], np.cumsum(total_power(symbols), dtype=float)])
        # On noise, the share of a window's energy that lies along the sequence is a beta variable.
        share = 1 - betaincinv(len(symbols) * max(length - 1, 1), len(symbols), _FALSE_ALARM)
        windows = running[length:] - running[:span]
        peaks = (best > share * windows) & (best > 1e-9)
        highest = maximum_filter1d(best, 2 * apart + 1)
        # A weak burst lies under a strong neighbour's sidelobes, but fills a larger share of its own window.
        shares = best * peaks / np.maximum(windows, 1e-30)
        clearest = shares == maximum_filter1d(shares, 2 * apart + 1)
        peaks &= (best == highest) | (clearest & (shares > _CLEAR_SHARE))
        return [
            (start + int(n), float(self._offsets[heights[:, apart + n].argmax()]))
            for n in np.flatnonzero(peaks[apart : apart + count])
        ]
