# SPDX-License-Identifier: GPL-3.0-or-later
"""An emulated radio as its host sees it: a clock, timed commands, samples and events."""

import math
from fractions import Fraction

from ...basics.checks import Array, one_of
from ..air import Air
from ..clock import Clock

# The samples in one packet to the radio, as on a B210's USB.
_PACKET_SAMPLES = 2044


class EmulatedRadio:
    """One end of `air`. With a burst interval it delivers only the windows that it is asked for."""

    first_notice = 0.0

    def __init__(self, air: Air, role: str) -> None:
        if not isinstance(air, Air):
            raise ValueError(f"air is {air!r}, but must be a dam.Air")
        self._air, self._role, self.end = air, role, air.ends[one_of("role", role, air.ends)]
        self.clock = Clock(self.end.epoch, air.link.sample_rate)
        self._idle_until = 0
        self._window = range(0 if air.link.burst_interval else 2**62)

    def time_now(self) -> Fraction:
        windowed = self._air.link.burst_interval
        return self.clock.time(max(self.end.position, self._idle_until) if windowed else 0)

    def time_estimate(self) -> Fraction:
        return self.time_now()

    def notice(self) -> float:
        return 0.0

    def utc_of(self, time: Fraction) -> Fraction:
        """Emulated time starts on the same day in every run, so that a seed fixes every figure."""
        return time - self.end.epoch + self._air.ends["bs"].epoch

    def halt(self) -> None:
        """An emulated radio streams only if its link does."""

    def listen_at(self, time: Fraction, count: int | None) -> None:
        if count:
            with self._air.changed:
                first = self.clock.index(time) + self._air.impairments.window_late_samples
                self._window = range(first, first + count)
                self._air.changed.notify_all()

    def available(self) -> int:
        """How many samples can be read before the other end has to run."""
        window = self._window
        end = min(self._air.horizon(self._role), window.stop)
        return max(math.floor(end - max(self.end.position, window.start)), 0)

    def read(self, most: int) -> tuple[int, Array] | None:
        """The first one's index, and (n, channels) samples; None if an overflow has ended the window."""
        end, link = self.end, self._air.link
        with self._air.changed:
            most, window = min(most, self.available()), self._window
        if end.position < window.start:
            end.skip_to(window)
        if link.burst_interval and end.overflowing:
            end.end_window(window)
            # The radio's clock runs on, which is all that shows the station that no more will come.
            self._idle_until = window.stop + link.period * link.sps // 3
            return None
        return end.receive(most, window.stop)

    def send(self, index: int, burst: Array) -> list[tuple[str, int]]:
        """Sends (n, channels) from this sample on. Returns UHD's events, each with its time as an index."""
        end, faults = self.end, self._air.impairments
        late, starved, cut = end.luck.random(3)
        if index < max(end.position, end.busy_until) or late < faults.late_chance:
            # A radio drops each late packet of each channel, and says so each time.
            packets = -(-len(burst) // _PACKET_SAMPLES) * end.channels
            return [("time_error", max(index, end.position) + packet) for packet in range(packets)]
        end.busy_until = index + len(burst)
        if starved < faults.underflow_chance:
            self._air.transmit(self._role, index, burst[: (count := 1 + int(cut * len(burst)))])
            return [("underflow", index + count)] * end.channels
        self._air.transmit(self._role, index, burst)
        return [("burst_ack", index)]
