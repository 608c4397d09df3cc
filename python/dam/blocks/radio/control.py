# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling a radio's source when to listen."""

import contextlib
import itertools
import math
import threading
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from ...basics.checks import Array
from ...radio.clock import Clock
from ...radio.station import Station

# Seconds: the least notice that a radio gets of a window; how long after its end a window is given up;
# and the notice for the first one, or for a stream.
_NOTICE, _GRACE, _FIRST_NOTICE = 0.002, 0.1, 0.2


class Radio(Protocol):
    first_notice: float

    def time_now(self) -> Fraction: ...

    def halt(self) -> None: ...

    def listen_at(self, time: Fraction, count: int | None) -> None:
        """For `count` samples, or for ever."""


class UsrpRadio:
    """A `uhd.usrp_source`, once its flowgraph has started. Making its streamer may take a while and change
    the master clock, so a start time that was fixed earlier would have passed."""

    first_notice = _FIRST_NOTICE

    def __init__(self, source: Any) -> None:
        from gnuradio import uhd

        if not hasattr(source, "issue_stream_cmd"):
            raise ValueError(f"radio is {source!r}, but must be a USRP source or an emulated source")
        self._source, self._uhd = source, uhd
        source.set_blkd_input_timer_value(1)
        source.set_recv_timeout(0.002, True)

    def time_now(self) -> Fraction:
        now = self._source.get_time_now()
        return int(now.get_full_secs()) + Fraction(now.get_frac_secs())

    def halt(self) -> None:
        self._source.issue_stream_cmd(
            self._uhd.stream_cmd_t(self._uhd.stream_mode_t.STREAM_MODE_STOP_CONTINUOUS)
        )

    def listen_at(self, time: Fraction, count: int | None) -> None:
        modes = self._uhd.stream_mode_t
        command = self._uhd.stream_cmd_t(
            modes.STREAM_MODE_NUM_SAMPS_AND_DONE if count else modes.STREAM_MODE_START_CONTINUOUS
        )
        command.num_samps, command.stream_now = count or 0, False
        command.time_spec = self._uhd.time_spec(math.floor(time), float(time % 1))
        self._source.issue_stream_cmd(command)


class Control:
    """Keeps one command outstanding, and gathers its window. `source` is the block, or a function that
    gives it."""

    def __init__(self, station: Station, source: Any) -> None:
        self._station, self._source = station, source
        self._radio: Radio | None = None
        self._lock = threading.Lock()
        self._pieces: list[tuple[int, Array]] = []
        self.window = range(0)
        self.clock: Clock | None = None

    def begin(self) -> None:
        source, link = self._source() if callable(self._source) else self._source, self._station.link
        self._radio = radio = source if hasattr(source, "listen_at") else UsrpRadio(source)
        radio.halt()
        rate = Fraction(link.sample_rate)
        start = radio.time_now() + Fraction(radio.first_notice)
        if radio.first_notice:
            start = math.ceil(start * rate) / rate
        self.clock = self.clock or Clock(start, link.sample_rate)
        if link.burst_interval:
            with self._lock:
                self._ask(self.clock.index(start))
        else:
            radio.listen_at(start, None)

    def _ask(self, earliest: int) -> None:
        assert self._radio and self.clock
        now = self.clock.index(self._radio.time_now() + Fraction(_NOTICE))
        self.window, self._pieces = self._station.next_window(max(earliest, now)), []
        self._radio.listen_at(self.clock.time(self.window.start), len(self.window))

    def take(self, samples: Array, index: int) -> list[tuple[int, Array]]:
        """Once the window is over: its unbroken stretches, with their indices. The next is then asked for."""
        with self._lock:
            window, pieces = self.window, self._pieces
            if window.start < index + len(samples) and index < window.stop:
                first = max(index, window.start)
                pieces.append((first, samples[first - index : window.stop - index].copy()))
            if not pieces or index + len(samples) < window.stop:
                return []
            self._ask(window.stop)
        breaks = [
            n
            for n, (first, _) in enumerate(pieces)
            if not n or first != pieces[n - 1][0] + len(pieces[n - 1][1])
        ]
        if len(breaks) > 1 or pieces[0][0] != window.start:
            self._station.count("overflows", "samples were lost in a window")
        return [
            (pieces[low][0], np.concatenate([part for _, part in pieces[low:high]]))
            for low, high in itertools.pairwise([*breaks, len(pieces)])
        ]

    def check(self) -> None:
        """A command that came late gives no samples, and an overflow ends its window early."""
        with self._lock:
            if (
                self.window
                and self._radio
                and self.clock
                and self._radio.time_now() > self.clock.time(self.window.stop) + Fraction(_GRACE)
            ):
                self._station.count(
                    "lost_windows", "a window came late or not at all; the host may be too busy"
                )
                self._ask(self.window.stop)

    def release(self) -> None:
        """A source learns that its reader has ended only once its buffer is full, so let it stream."""
        if self.window and isinstance(radio := self._radio, UsrpRadio):
            with contextlib.suppress(RuntimeError):
                radio.listen_at(radio.time_now() + Fraction(_FIRST_NOTICE), None)
