# SPDX-License-Identifier: GPL-3.0-or-later
"""Detects a preamble in a continuous stream, at unknown time, carrier offset, noise and DC."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import scipy.fft
from scipy.special import betaincinv

from ..basics.backlog import Backlog
from ..basics.checks import Array
from .correlator import Correlator
from .shaping import REACH, matched, peak

# Noise passes the search this often for each delay and offset; callers then check each detection.
_FALSE_ALARM = 1e-6
_FULL_SCALE = 0.999
_MISSES_BEFORE_SEARCHING = 4


@dataclass(frozen=True)
class Detection:
    """samples: (antennas, n) around the preamble, without DC; zeros stand in outside `valid`.

    first: the stream index of samples[:, 0]. peak: where, in `samples`, the strongest arrival begins.
    offset: a rough carrier offset in cycles a symbol.
    """

    samples: Array
    first: int
    peak: int
    offset: float
    valid: range
    clipped: bool

    @property
    def start(self) -> int:
        return self.first + self.peak


class Detector:
    """Correlates with `preamble` at a bank of carrier offsets and adds the antennas' powers.

    A detection holds `before` symbols ahead of the preamble and `after` from it on. No two lie within
    `apart`. `antennas`: the most that are searched. `block`: the symbols that one search waits for.
    Once told `expect`, it looks only there, until that has failed several times running.
    """

    def __init__(
        self,
        preamble: Array,
        sps: int,
        rolloff: float,
        max_offset: float,
        before: int,
        after: int,
        apart: int,
        antennas: int | None = None,
        block: int | None = None,
    ) -> None:
        self._sps, self._rolloff, self._apart = sps, rolloff, apart
        self._length, self._antennas = len(preamble), antennas
        self._before, self._after = (before + REACH) * sps, (after + REACH) * sps
        self._correlator = Correlator(preamble, max_offset)
        margins = len(preamble) + 2 * apart
        self._block = block or scipy.fft.next_fast_len(max(4096, 4 * margins)) - margins
        self._stream = Backlog()
        self._valid_from = self._wanted = 0
        self._cursor = -apart
        self.expected: int | None = None
        self._trusted = False
        self._period = self._misses = self._slack = 0

    def expect(self, index: int, period: int, slack: int = 0, trusted: bool = False) -> None:
        """The preamble was at this stream index, and will come again every `period` samples.

        With `slack`, the stream is timed windows, and it may come that many symbols early or late.
        If `trusted`, the next one is first offered unsearched, with an offset of NaN. A caller that takes it
        calls `expect` again.
        """
        self.expected, self._period, self._misses, self._slack = index + period, period, 0, slack
        self._trusted = trusted

    def feed(self, samples: Array, index: int) -> Iterator[Detection]:
        """samples: (n, antennas), starting at this stream index. A jump in the index is a gap."""
        if index != self._stream.end or self._stream.item_shape != samples.shape[1:]:
            yield from self.flush()
            if index < self._stream.end:
                self.expected = None
            self._stream.restart(index, samples.shape[1])
            self._valid_from = self._wanted = index
            self._cursor = index // self._sps - self._apart
        self._stream.add(samples)
        yield from self._advance(final=False)

    def flush(self) -> Iterator[Detection]:
        """Searches to the very end: nothing follows without a gap."""
        if self._stream.first < self._stream.end:
            yield from self._advance(final=True)
            self._stream.forget(self._stream.end)

    def _advance(self, final: bool) -> Iterator[Detection]:
        sps, end = self._sps, self._stream.end
        while True:
            start, count = self._cursor, self._block
            if self.expected is not None:
                start, count = (
                    self.expected // sps - self._apart - self._slack,
                    2 * (self._apart + self._slack),
                )
            self._stream.forget((start - self._apart) * sps - self._before)
            needed = (start + count + self._apart + self._length + REACH) * sps
            if start * sps >= end or (max(needed, self._wanted) > end and not final):
                return
            expected = self.expected
            if expected is not None and self._trusted:
                if expected + self._after > end and not final:
                    return
                self._trusted = False
                if expected >= self._valid_from:
                    yield self._detection(expected, math.nan)
                if self.expected != expected:
                    self._cursor = expected // sps + 1
                    continue
            heard = (start + count) * sps > self._valid_from
            found = self._search(start, count) if heard else []
            for symbol, offset in found:
                if symbol < self._cursor:
                    continue
                if symbol * sps + self._after > end and not final:
                    self._wanted = symbol * sps + self._after
                    return
                self._cursor = symbol + 1
                yield self._detection(symbol * sps, offset)
                if self.expected != expected:
                    break
            else:
                self._cursor = max(self._cursor, start + count)
                if self.expected is not None:
                    # A timed window that never came is no sign that the sender has gone.
                    if heard or not self._slack:
                        self._misses += 1
                    self.expected = (
                        self.expected + self._period if self._misses < _MISSES_BEFORE_SEARCHING else None
                    )

    def _extract(self, first: int, end: int, antennas: int | None = None) -> tuple[Array, range, bool]:
        """(antennas, end - first) less its mean, the part that the stream covers, and whether it clips."""
        out = self._stream.between(first, end)[:, :antennas].T.copy()
        valid = range(max(self._stream.first, first) - first, min(self._stream.end, end) - first)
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

    def _detection(self, index: int, offset: float) -> Detection:
        samples, valid, clipped = self._extract(index - self._before, index + self._after)
        return Detection(samples, index - self._before, self._before, offset, valid, clipped)

    def _search(self, start: int, count: int) -> list[tuple[int, float]]:
        """The symbol index and offset of each peak among `count` symbols from `start`."""
        sps, length, apart = self._sps, self._length, self._apart
        span, first = count + 2 * apart, (start - apart - REACH) * sps
        samples, _, _ = self._extract(first, first + (span + length + 2 * REACH) * sps, self._antennas)
        symbols = matched(samples, sps, self._rolloff, REACH * sps, span + length - 1)
        # On noise, the share of a window's energy that lies along the preamble is a beta variable.
        share = 1 - betaincinv(len(symbols) * max(length - 1, 1), len(symbols), _FALSE_ALARM)
        peaks = self._correlator(symbols).peaks(share, apart)
        return [(start - apart + place, offset) for place, offset in peaks if apart <= place < apart + count]
