# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling a radio's source when to listen."""

import itertools
import math
import threading
from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Protocol

import numpy as np

from ..basics.checks import Array
from .clock import Clock
from .station import Station

# Seconds: the least notice that a radio gets of a window.
_NOTICE = 0.002
# An overflow ends a window, and nothing says so. This long after its end, or a quarter of the interval if
# that is less, the next one is asked for.
_OVERDUE = 0.005
# That wait grows by the first factor when it proves too short, and shrinks by the second when it does not.
_MORE_PATIENT, _LESS_PATIENT = 4.0, 0.9
# A window that has not come is given up this long after its end.
_GIVEN_UP = 0.1
# A window may start this many samples from where it was asked for: a B210's is about 7 ticks late.
_START_SLACK = 64
_LOST = "lost_windows", "a window came late or not at all; the host may be too busy"


class Radio(Protocol):
    """A USRP or an emulated radio. Times are its clock's, in seconds."""

    first_notice: float

    def time_now(self) -> Fraction: ...

    def time_estimate(self) -> Fraction:
        """Without asking the radio, which may be slow."""

    def notice(self) -> float:
        """How long a command takes to reach it."""

    def utc_of(self, time: Fraction) -> Fraction:
        """In seconds since 1970."""

    def halt(self) -> None: ...

    def listen_at(self, time: Fraction, count: int | None) -> None:
        """For `count` samples, or for ever."""


@dataclass
class _Window:
    """One that has been asked for, and the (index, samples) that have come of it.

    placed: `span` has been moved to where the radio really started it. tagged: the radio said where that
    was, so it is not a guess.
    """

    span: range
    placed: bool = False
    tagged: bool = True
    pieces: list[tuple[int, Array]] = field(default_factory=list)

    def add(self, samples: Array, index: int) -> None:
        span = self.span
        if span.start < index + len(samples) and index < span.stop:
            first = max(index, span.start)
            self.pieces.append((first, samples[first - index : span.stop - index].copy()))

    @property
    def ended(self) -> bool:
        return bool(self.pieces) and self.pieces[-1][0] + len(self.pieces[-1][1]) == self.span.stop

    @property
    def whole(self) -> bool:
        return sum(len(samples) for _, samples in self.pieces) == len(self.span)

    def stretches(self) -> list[tuple[int, Array]]:
        """The pieces, joined where no samples are missing between them."""
        pieces = self.pieces
        breaks = [
            n for n in range(1, len(pieces)) if pieces[n][0] != pieces[n - 1][0] + len(pieces[n - 1][1])
        ]
        return [
            (pieces[low][0], np.concatenate([part for _, part in pieces[low:high]]))
            for low, high in itertools.pairwise([0, *breaks, len(pieces)])
        ]


class Control:
    """Starts the radio, keeps one command outstanding, and gathers its window.

    clock: the one in use before a restart. `window` is the last one asked for.
    """

    def __init__(self, station: Station, radio: Radio, clock: Clock | None = None) -> None:
        self._station, self.radio = station, radio
        self._lock = threading.Lock()
        # Oldest first. All but the last are overdue, but their samples may only be slow in coming.
        self._open: deque[_Window] = deque()
        # Of the last window: the index after its end, and by how many samples it started late.
        self._ended_at: int | None = None
        self._lateness = 0
        self._patience = 1.0
        self.window = range(0)
        radio.halt()
        link, rate = station.link, Fraction(station.link.sample_rate)
        start = radio.time_now() + Fraction(radio.first_notice)
        if radio.first_notice:
            start = math.ceil(start * rate) / rate
        self.clock = clock or Clock(start, link.sample_rate)
        station.start_utc = radio.utc_of(self.clock.time(0))
        if link.burst_interval:
            self._ask(self.clock.index(start))
        else:
            radio.listen_at(start, None)

    def _ask(self, earliest: int) -> None:
        now = self.radio.time_now()
        self._station.radio_time = self.clock.index(now)
        soonest = self.clock.index(now + Fraction(_NOTICE + self.radio.notice()))
        self.window = self._station.next_window(max(earliest, soonest))
        self._open.append(_Window(self.window))
        self.radio.listen_at(self.clock.time(self.window.start), len(self.window))

    def place(self, index: int, count: int) -> tuple[int, int]:
        """For `count` samples that the tags put at `index`: where they belong, and how many to `take`.

        gr-uhd tags the first samples that come after a command. If those were still the last window's, the
        next one has no tag, and seems to follow without a gap.
        """
        with self._lock:
            if self._open and index == self._ended_at:
                index = self._open[0].span.start + self._lateness
                self._open[0].tagged = False
            while len(self._open) > 1 and index >= self._open[1].span.start - _START_SLACK:
                # What came of it is too old to answer by now.
                self._note_loss(self._open.popleft())
            if not self._open:
                return index, count
            window = self._open[0]
            if not window.placed and abs(late := index - window.span.start) <= _START_SLACK:
                # It moves by whole symbols, so that a recording, which counts from its first sample,
                # replays exactly.
                window.span = range(index + -late % self._station.link.sps, index + len(window.span))
                self._lateness, window.placed = late, True
            return index, min(count, window.span.stop - index) if index < window.span.stop else count

    def take(self, samples: Array, index: int) -> list[tuple[int, Array]]:
        """Once a window is over: its unbroken stretches, with their indices. The next is then asked for."""
        with self._lock:
            if not self._open:
                return []
            window = self._open[0]
            window.add(samples, index)
            if not window.ended:
                return []
            self._ended_at = self._open.popleft().span.stop
            if self._open:
                # It was only slow, so the host is behind, and more windows would put it further behind.
                self._patience = min(_MORE_PATIENT * self._patience, _GIVEN_UP / _OVERDUE)
            else:
                self._patience = max(_LESS_PATIENT * self._patience, 1.0)
                self._ask(window.span.stop)
        if not window.whole:
            self._note_loss(window)
        return window.stretches()

    def _note_loss(self, window: _Window) -> None:
        # A host that falls behind muddles the tags, and loses the start of a window rather than its end.
        if window.pieces and window.placed and window.tagged:
            self._station.count(
                "overflows",
                "samples were lost in a window; if that is frequent, enlarge the radio's buffers, as "
                "num_recv_frames=256 does for a B210",
            )
        else:
            self._station.count(*_LOST)

    def check(self) -> bool:
        """Asks for the next window if the last is overdue, and says whether it did.

        A command that came late gives no samples, and an overflow ends its window early.
        """
        with self._lock:
            link = self._station.link
            wait = self._patience * min(_OVERDUE, link.period / link.symbol_rate / 4)
            overdue = self.clock.time(self.window.stop) + Fraction(wait)
            if not self._open or self.radio.time_estimate() <= overdue:
                return False
            if (now := self.radio.time_now()) <= overdue:
                return False
            self._ask(self.window.stop)
            while now - self.clock.time(self._open[0].span.stop) > _GIVEN_UP:
                self._open.popleft()
                self._station.count(*_LOST)
            return True
