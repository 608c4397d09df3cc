# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends of a radio link share. A station takes samples and gives timed bursts."""

import logging
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..waveform.shaping import peak
from .radio_link import RadioLink

log = logging.getLogger("gnuradio.dam")

# The largest I or Q that is sent, of full scale.
_HEADROOM = 0.95
# A radio turns its transmitter off as a burst's last sample enters its filters, and loses what is still
# inside: about 55 samples on a B210, whose longest filter has 128 taps. These zeros push the signal through.
# They fit in the shortest turnaround.
TAIL_SAMPLES = 256
# UHD's events, each with its counter and its warning.
_FAULTS = {
    "time_error": ("late_bursts", "a burst reached the radio late; raise lead_time"),
    "underflow": ("underflows", "the radio ran out of samples in a burst"),
    "underflow_in_packet": ("underflows", "the radio ran out of samples in a burst"),
    "seq_error": ("sequence_errors", "packets were lost on the way to the radio"),
    "seq_error_in_burst": ("sequence_errors", "packets were lost on the way to the radio"),
}


class Station(ABC):
    """Time is the index of a received sample. `bursts` holds (index, samples) for the radio to send."""

    name: str
    has_file = False
    transmits = True

    def __init__(self, link: RadioLink) -> None:
        self.link = link
        self.counts: Counter[str] = Counter()
        self.bursts: list[tuple[int, Array]] = []
        self.finished = False
        # The end of the samples fed so far; and the least that the radio's clock can read by now.
        self.now = self.radio_time = 0
        self.watchers: list[Callable[..., None]] = []
        # Of sample 0, in seconds since 1970.
        self.start_utc = Fraction(0)
        self._last_progress = 0
        self._burst_starts: deque[int] = deque(maxlen=4 * link.round_trip)
        self._last_spoilt: dict[str, int] = {}

    @property
    def channels(self) -> int:
        return self.link.antennas

    @abstractmethod
    def feed(self, samples: Array, index: int) -> None:
        """samples: (n, antennas), from this index on. A jump in the index is a gap."""

    @abstractmethod
    def next_window(self, earliest: int) -> range:
        """With a burst interval: the next samples to listen to, from this index or later."""

    @abstractmethod
    def pause(self) -> None:
        """A window has ended, so nothing follows without a gap."""

    @abstractmethod
    def close(self, failed: bool) -> None:
        """The stream has ended, or `feed` has raised."""

    def hear(self, stretches: Sequence[tuple[int, Array]]) -> None:
        """The (index, samples) that have come of a stream, or all that came of one timed window."""
        for index, samples in stretches:
            self.on_event("samples", samples, index)
            self.feed(samples, index)
        if stretches and self.link.burst_interval:
            self.pause()

    def utc(self, index: int) -> float:
        """In seconds since 1970."""
        return float(self.start_utc) + index / self.link.sample_rate

    def note_gap(self, samples: int) -> None:
        self.count("overflows", "%d samples were lost", samples)

    def note_event(self, code: str, index: int | None) -> None:
        """One of UHD's, with its time if it has one. A radio reports a fault for each packet of each
        channel, so all that come before the next burst's time count as one."""
        if fault := _FAULTS.get(code):
            time = self.now if index is None else index
            burst = max((start for start in self._burst_starts if start <= time), default=time)
            if self._last_spoilt.get(fault[0]) != burst:
                self._last_spoilt[fault[0]] = burst
                self.count(*fault)

    def counters(self) -> dict[str, int]:
        """What has happened so far, by name."""
        return dict.fromkeys(("overflows", "late_bursts", "underflows", "clipped"), 0) | dict(self.counts)

    def on_event(self, event: str, *details: Any) -> None:
        for watcher in self.watchers:
            watcher(event, *details)

    def count(self, what: str, warning: str = "", *values: Any) -> None:
        """Warns the 1st, 10th, 100th time and so on."""
        self.counts[what] += 1
        if warning and str(self.counts[what]).rstrip("0") == "1":
            log.warning(f"%s: {warning} (%d so far)", self.name, *values, self.counts[what])

    def send(self, index: int, samples: Array, most: float = 1.0) -> float:
        """Scales the burst down if it would pass full scale, where a radio saturates silently, and returns
        that factor, which is at `most` this. Zeros go first while the transmitter settles, and last to flush
        its filters."""
        if (scale := min(_HEADROOM / (peak(samples) or 1), most)) < 1:
            samples *= scale
            self.count("bursts_scaled_down")
        zeros = self.link.settle * self.link.sps
        self.bursts.append((index - zeros, excerpt(samples, -zeros, len(samples) + TAIL_SAMPLES)))
        self._burst_starts.append(index - zeros)
        self.count("bursts_sent")
        return scale

    def progressed(self) -> None:
        self._last_progress = self.now

    def advice(self) -> str:
        """Why the link may not be working, and what to change; empty if this end cannot tell."""
        return ""

    def explained(self, failure: str) -> str:
        advice = self.advice()
        return f"{failure}: {advice}" if advice else failure

    def check_timeout(self, waiting_for: str) -> None:
        if 0 < self.link.timeout < (self.now - self._last_progress) / self.link.sample_rate:
            raise ValueError(self.explained(f"gave up after {self.link.timeout:g} s without {waiting_for}"))
