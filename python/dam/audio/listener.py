# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding frames in the microphone's samples, for the ordinary receiver."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..basics.checks import Array
from ..basics.units import power
from ..waveform.receiver import Lock, Receiver, Reception, head_correlation
from ..waveform.shaping import REACH
from .carrier import Recording
from .settings import AudioSettings

# Noise or data put this many times their mean power along a head once in 10^13.
_SIGNIFICANT = 30


class Listener:
    def __init__(self, settings: AudioSettings, recording: Recording) -> None:
        self._settings, self._recording, self._frame = settings, recording, settings.frame
        self._receiver = self._receiver_at(settings.sps)
        self._margin = 2 * REACH * settings.sps
        self.scanned = 0

    def _receiver_at(self, sps: int) -> Receiver:
        settings = self._settings
        return Receiver(settings.frame, sps, settings.rolloff, settings.equaliser, settings.payload.points)

    def _samples_from(self, start: int) -> Array:
        """(1, n): a frame that starts there, with a margin on both sides."""
        end = start + self._frame.length * self._settings.sps + self._margin
        return self._recording.samples.between(start - self._margin, end)[None]

    def next_frame(self, earliest: int) -> tuple[int, Reception] | None:
        """The sample at which the next whole frame starts, and what it holds."""
        frame, sps, head = self._frame, self._settings.sps, self._frame.preamble
        # What a precoder leaves of an early echo can look like a head, so the strongest one near it counts.
        reach = min(2 * self._settings.taps, frame.body)
        while True:
            self.scanned = max(self.scanned, earliest)
            heard = self._recording.symbols_since(self.scanned)
            if len(heard) < len(head):
                return None
            heights = head_correlation(heard, head, 0)[0]
            levels = sliding_window_view(power(heard), len(head)).mean(axis=1)
            sighted = np.flatnonzero(heights > _SIGNIFICANT * (levels + 1e-9 * levels.max()))
            if not len(sighted):
                self.scanned += len(heights) * sps
                return None
            first = int(sighted[0])
            peak = first + int(heights[first : first + reach].argmax())
            start = self.scanned + peak * sps
            self.scanned += first * sps
            if self._recording.end < start + frame.length * sps + self._margin:
                return None
            # Samples may be lost in this frame, so the next may start before its end.
            self.scanned = start + len(head) * sps
            if lock := self._receiver.lock(self._samples_from(start), self._margin, 0.0, ("data",)):
                return start, self._receiver.track(lock)

    def known_frame(self, built: Array, earliest: int, clock: float) -> Reception | None:
        """A frame whose head is lost among its echoes, found by all of its sent symbols. Only for scoring."""
        sps = self._settings.sps
        count = (self._recording.end - earliest) // sps
        if count < len(built):
            return None
        readings = earliest + np.arange(4) * sps / 4
        heards = [self._recording.symbols(first, count, clock) for first in readings]
        heights = np.array([head_correlation(heard, built, 0)[0] for heard in heards])
        phase, symbol = np.unravel_index(heights.argmax(), heights.shape)
        heard = heards[phase][symbol : symbol + len(built)]
        if not heights.max() > _SIGNIFICANT * np.mean(power(heard)):
            return None
        return self._receiver_at(1).track(
            Lock(heard[None].astype(np.complex64), 0.0, 0.0, "data"), clock=False
        )
