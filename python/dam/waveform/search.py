# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding downlink frames, and what was sent in them, in streams that say nothing of where they are."""

import math
from dataclasses import dataclass

import numpy as np

from ..basics.backlog import Backlog
from ..basics.checks import Array, finite
from ..basics.units import energy, power
from .correlator import SIGNIFICANT, Correlation, Correlator
from .frame import Frame
from .modulation import Constellation
from .receiver import Reception

# A preamble that explains this share of its samples needs no second opinion: a cyclic prefix's false peak
# explains at most a quarter.
_CERTAIN = 0.5
_SCAN = 16384
# Received symbols are placed by at most and at least so many of them.
_PROBE, _LEAST_PROBE = 1024, 64


@dataclass(frozen=True)
class Place:
    """A frame is taken to begin at `start`, and its strongest arrival comes `lag` samples later."""

    start: int
    lag: int


class FrameSearch:
    """Looks where a frame is due and, if none is there, everywhere since the last one's preamble.

    antennas: their number, if the samples are vectors.
    """

    def __init__(self, frame: Frame, max_offset: float, *antennas: int) -> None:
        self._frame = frame
        # The last tries every carrier offset. The first tries none, which is quicker.
        self._correlators = [Correlator(frame.preamble, reach) for reach in sorted({0.0, max_offset})]
        self.samples = Backlog(*antennas)
        self.due = self.scanned = 0
        # The energy and the number of the samples that were scanned after the last frame's end.
        self.skipped = np.zeros(2)

    def _correlate(self, correlator: Correlator, first: int, count: int) -> Correlation:
        samples = self.samples.between(first, first + count + correlator.length - 1)
        return correlator(finite(f"the stream near index {max(first, 0)}", samples).T)

    def find(self, hint: int | None) -> Place | None:
        """The next frame, or None until more samples have come. A `hint` is believed unless a preamble is
        found within half a frame of it."""
        frame, samples, preamble = self._frame, self.samples, self._frame.data_start
        due = self.due if hint is None else hint
        near = Place(due, frame.guard // 2)
        if self.scanned <= due + frame.length:
            if samples.end < due + preamble + frame.guard:
                return None
            for correlator in self._correlators:
                shares = self._correlate(correlator, due, frame.guard + 1).shares
                near = Place(due, int(shares.argmax()))
                if shares.max() > _CERTAIN:
                    return near
        limit = math.inf if hint is None else hint + max(frame.body // 2, frame.guard + 1)
        while self.scanned < limit:
            # A peak counts once a preamble's length after it has been seen, or else all of its frame.
            after = min(preamble, frame.body)
            count = int(min(samples.end - preamble - after + 1, limit, self.scanned + _SCAN)) - self.scanned
            if count <= 0:
                return None
            correlation = self._correlate(self._correlators[-1], self.scanned, count + after)
            peaks = correlation.peaks(SIGNIFICANT / preamble, after)
            if peaks and peaks[0][0] < count:
                self._skip(peaks[0][0])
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
    if len(probe) < _LEAST_PROBE or sent.end - sent.first < len(probe):
        return due
    there, least = sent.between(due, due + len(probe)), SIGNIFICANT / len(probe)
    if abs(np.vdot(there, probe)) ** 2 > least * energy(probe) * energy(there):
        return due
    shares = Correlator(probe)(sent.between(sent.first, sent.end)).shares
    if not shares.max() > least:
        return due
    # Data that repeat match in many places.
    best = sent.first + np.flatnonzero(shares > 0.99 * shares.max())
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
        if evidence.max() > SIGNIFICANT / 2 and count and misses[:count].mean() < 4 * variance
        else len(symbols)
    )
