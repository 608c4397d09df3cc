# SPDX-License-Identifier: GPL-3.0-or-later
"""What both ends of a radio link share. A station takes samples and gives timed bursts."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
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


class Station(ABC):
    """Time is the index of a received sample. `bursts` holds (index, samples) for the radio to send."""

    name: str
    has_file = False

    def __init__(self, link: RadioLink) -> None:
        self.link = link
        self.counts: Counter[str] = Counter()
        self.bursts: list[tuple[int, Array]] = []
        self.finished = False
        # The end of the samples fed so far; and the least that the radio's clock can read by now.
        self.now = self.radio_time = 0
        self.watchers: list[Callable[..., None]] = []
        self._last_progress = 0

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

    def on_event(self, event: str, *details: Any) -> None:
        for watcher in self.watchers:
            watcher(event, *details)

    def count(self, what: str, warning: str = "", *values: Any) -> None:
        """Warns the 1st, 10th, 100th time and so on."""
        self.counts[what] += 1
        if warning and str(self.counts[what]).rstrip("0") == "1":
            log.warning(f"%s: {warning} (%d so far)", self.name, *values, self.counts[what])

    def send(self, index: int, samples: Array) -> float:
        """Scales the burst down if it would pass full scale, where a radio saturates silently, and returns
        that factor. Zeros go first while the transmitter settles, and last to flush its filters."""
        if (scale := min(_HEADROOM / (peak(samples) or 1), 1.0)) < 1:
            samples *= scale
            self.count("bursts_scaled_down")
        zeros = self.link.settle * self.link.sps
        self.bursts.append((index - zeros, excerpt(samples, -zeros, len(samples) + TAIL_SAMPLES)))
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
