# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding downlink frames, and what was sent in them, in streams that say nothing of where they are."""

import math
from dataclasses import dataclass

import numpy as np

from ..basics.backlog import Backlog
from ..basics.checks import Array
from ..basics.units import energy, power
from .frame import Frame
from .modulation import Constellation
from .receiver import Reception, head_correlation

# A head that explains this share of its samples needs no second opinion: a cyclic prefix's false peak
# explains at most a quarter.
_CERTAIN = 0.5
# Noise or data explain 1 / length of a head's samples on average, and this many times that once in 10^13.
_SIGNIFICANT = 30
_SCAN = 16384
_PROBE = 1024


@dataclass(frozen=True)
class Place:
    """A frame is taken to begin at `start`, and its strongest arrival comes `lag` samples later."""

    start: int
    lag: int


class FrameSearch:
    """Looks where a frame is due and, if none is there, everywhere since the last one's head."""

    def __init__(self, frame: Frame, max_offset: float) -> None:
        self._frame, self._max_offset = frame, max_offset
        self.samples = Backlog()
        self.due = self.scanned = 0
        # The energy and the number of the samples that were scanned after the last frame's end.
        self.skipped = np.zeros(2)

    def _shares(self, first: int, count: int, max_offset: float) -> Array:
        """For each of these starts, the share of the samples there that a head explains."""
        head = self._frame.preamble
        samples = self.samples.between(first, first + count + len(head) - 1).astype(complex)
        running = np.concatenate([[0], np.cumsum(power(samples))])
        if not np.isfinite(running[-1]):
            raise ValueError(f"the samples near index {max(first, 0)} hold NaN or infinite values")
        windows = running[len(head) :] - running[:count]
        return np.asarray(
            head_correlation(samples, head, max_offset)[0] / (windows + 1e-9 * running[-1] + 1e-300)
        )

    def find(self, hint: int | None) -> Place | None:
        """The next frame, or None until more samples have come. A `hint` is believed unless a head is found
        within half a frame of it."""
        frame, samples, head = self._frame, self.samples, self._frame.data_start
        due = self.due if hint is None else hint
        near = Place(due, frame.guard // 2)
        if self.scanned <= due + frame.length:
            if samples.end < due + head + frame.guard:
                return None
            for max_offset in {0.0: 0, self._max_offset: 0}:
                shares = self._shares(due, frame.guard + 1, max_offset)
                near = Place(due, int(shares.argmax()))
                if shares.max() > _CERTAIN:
                    return near
        limit = math.inf if hint is None else hint + max(frame.body // 2, frame.guard + 1)
        while self.scanned < limit:
            # A peak counts once a head's length after it has been seen, or else all of its frame.
            after = min(head, frame.body)
            count = int(min(samples.end - head - after + 1, limit, self.scanned + _SCAN)) - self.scanned
            if count <= 0:
                return None
            shares = self._shares(self.scanned, count + after, self._max_offset)
            if len(clear := np.flatnonzero(shares[:count] * head > _SIGNIFICANT)):
                first = int(clear[0])
                if best := int(shares[first : first + after + 1].argmax()):
                    self._skip(first + best)
                    continue
                self._skip(first)
                lag = self.scanned - due
                return (
                    Place(due, lag)
                    if 0 <= lag <= frame.guard
                    else Place(self.scanned - frame.guard // 2, frame.guard // 2)
                )
            self._skip(count)
            samples.forget(min(self.scanned - frame.guard, samples.end if hint is None else hint))
        return near

    def _skip(self, count: int) -> None:
        first, self.scanned = max(self.scanned, self.due), self.scanned + count
        if first < self.scanned:
            self.skipped += energy(self.samples.between(first, self.scanned)), self.scanned - first

    def passed(self, place: Place) -> None:
        """That frame is done. Samples may have been lost in it, so the next may start before its end."""
        self.due, self.scanned = (
            place.start + self._frame.length,
            place.start + place.lag + self._frame.data_start,
        )
        self.skipped[:] = 0
        self.samples.forget(self.scanned - self._frame.guard)


def sent_place(sent: Backlog, due: int, symbols: Array) -> int:
    """Where in the stream of `sent` symbols the received ones begin: at `due`, unless they clearly do not."""
    probe = symbols[:_PROBE].astype(complex)
    there, least = sent.between(due, due + len(probe)), min(_SIGNIFICANT / len(probe), 0.9) * energy(probe)
    if (
        len(probe) < 64
        or abs(np.vdot(there, probe)) ** 2 > least * energy(there)
        or sent.end - sent.first < len(probe)
    ):
        return due
    held = sent.between(sent.first, sent.end)
    running = np.concatenate([[0], np.cumsum(power(held), dtype=float)])
    windows = running[len(probe) :] - running[: -len(probe)]
    heights = (
        head_correlation(held, probe, 0)[0] * energy(probe) / (windows + 1e-9 * running[-1] + 1e-300)
        if least
        else windows * 0
    )
    if not heights.max() > least:
        return due
    # Data that repeat match in many places.
    best = sent.first + np.flatnonzero(heights > 0.99 * heights.max())
    return int(best[np.abs(best - due).argmin()])


def unpadded(reception: Reception, points: Constellation) -> int:
    """How many of the symbols come before the silence that pads a last frame, if they are these points."""
    symbols, variance = reception.symbols, max(float(np.mean(reception.variance)), 1e-4)
    if power(symbols[-1]) > 12 * variance:
        return len(symbols)
    misses = power(symbols - points.nearest(symbols))
    evidence = np.cumsum((misses - power(symbols))[::-1]) / variance
    count = len(symbols) - 1 - int(evidence.argmax())
    return (
        count
        if evidence.max() > _SIGNIFICANT / 2 and count and misses[:count].mean() < 4 * variance
        else len(symbols)
    )
