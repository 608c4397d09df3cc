# SPDX-License-Identifier: GPL-3.0-or-later
"""One emulated radio: its clock, its front end, and the stream that it receives."""

import math
import threading
from fractions import Fraction

import numpy as np

from ...basics.checks import Array
from ...basics.units import from_db
from ...link.draws import Draw, generator
from ...propagation.front_end import FrontEnd
from ...propagation.hardware import Hardware
from ...propagation.noise import Noise
from ...settings.radio import Impairments
from ..radio_link import RadioLink
from .burst_impairments import saturated, settle
from .channel import PILOT_LEVEL

# An overflow in a stream loses up to this many seconds of it.
_LONGEST_GAP = 1e-3


class End:
    """`position` is its next sample; its clock read `epoch` seconds at sample 0.

    arrivals: the (index, samples) of bursts that are on their way to it, guarded by `lock`.
    settled: it has sent all that it will in answer to the samples before this one.
    luck: decides which of its bursts are late or cut short.
    """

    def __init__(
        self,
        link: RadioLink,
        faults: Impairments,
        hardware: Hardware,
        lock: threading.Condition,
        number: int,
        session: int,
        channels: int,
        epoch: Fraction,
    ) -> None:
        assert link.snr_db is not None
        self._link, self._faults, self._lock = link, faults, lock
        self.channels, self.epoch = channels, epoch
        self.position = self.busy_until = 0
        self.settled: float = 0
        self.stopped_at: float | None = None
        self.arrivals: list[tuple[int, Array]] = []
        noise, self._overflows, self.luck = (
            generator(link, Draw.RADIO, 4 * number + n, session) for n in (1, 2, 3)
        )
        seed = (link.seed, Draw.OSCILLATORS, number)
        self._front_end = FrontEnd(hardware, link.symbol_rate, link.sps, seed, 1.0)
        # The matched filter lowers the noise by sps.
        self._noise_power = PILOT_LEVEL**2 / from_db(link.snr_db)
        self._noise = Noise(noise, self._noise_power * link.sps)
        dc = 0 if link.lo_offset else faults.dc_offset
        self._dc = (dc * np.exp(2j * np.pi * self.luck.random(channels))).astype(np.complex64)
        self._next_overflow = self._draw_overflow()

    def emit(self, samples: Array, index: int, level: float) -> Array:
        """What the transmitter makes of a burst, (n, channels), whose mean channel has the RMS `level`."""
        samples = self._front_end.send(saturated(samples), index, level)
        settle(samples, int(self._faults.settling_us * 1e-6 * self._link.sample_rate))
        samples[max(len(samples) - self._faults.cut_samples, 0) :] = 0
        return samples

    def arrive(self, samples: Array, index: int) -> None:
        samples = self._front_end.mix_down(np.ascontiguousarray(samples), index)
        with self._lock:
            if self.settled < math.inf:
                self.arrivals.append((index, samples))

    def _draw_overflow(self) -> float:
        rate = self._faults.overflow_rate / self._link.sample_rate
        return self.position + 1 + math.floor(self._overflows.exponential(1 / rate)) if rate else math.inf

    def skip_to(self, window: range) -> None:
        """An overflow that was due between two windows strikes the later one."""
        self.position = window.start
        if self._next_overflow <= window.start:
            self._next_overflow = window.start + int(self._overflows.uniform(1, len(window)))

    @property
    def overflowing(self) -> bool:
        return self.position >= self._next_overflow

    def end_window(self, window: range) -> None:
        """An overflow loses the rest of a timed window."""
        self.position = window.stop
        self._next_overflow = self._draw_overflow()

    def receive(self, most: int, end: float = math.inf) -> tuple[int, Array]:
        """The index of the next sample, and up to `most` samples from it, (n, channels), all before `end`.

        An overflow skips some.
        """
        link = self._link
        if self.overflowing:
            longest = min(_LONGEST_GAP, link.lead_time / 8) * link.sample_rate
            self.position = int(min(self.position + int(self._overflows.uniform(1, 2 + longest)), end - 1))
            self._next_overflow = self._draw_overflow()
        first = self.position
        count = int(min(most, min(self._next_overflow, end) - first))
        samples = self._noise.add_to(np.tile(self._dc, (count, 1)))
        with self._lock:
            self.position += count
            arrivals = [(start, burst) for start, burst in self.arrivals if start < self.position]
            self.arrivals = [
                (start, burst) for start, burst in self.arrivals if start + len(burst) > self.position
            ]
        for start, burst in sorted(arrivals, key=lambda arrival: arrival[0]):
            low, high = max(start, first), min(start + len(burst), first + count)
            samples[low - first : max(high, low) - first] += burst[low - start : max(high, low) - start]
        self._front_end.digitise(self._front_end.interfere(samples, first, self._noise_power, link.sps))
        return first, saturated(samples)
