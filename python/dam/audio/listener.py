# SPDX-License-Identifier: GPL-3.0-or-later
"""The microphone's frames, by the ordinary detector and receiver."""

from collections.abc import Iterator

import numpy as np

from ..basics.checks import Array
from ..waveform.correlator import SIGNIFICANT, Correlator
from ..waveform.detector import Detector
from ..waveform.receiver import Lock, Receiver, Reception
from ..waveform.shaping import REACH
from .carrier import Microphone
from .settings import MOST_CLOCK, AudioSettings

# The fewest symbols that are searched at a time.
_LEAST_BLOCK = 64


class Listener:
    def __init__(self, settings: AudioSettings, microphone: Microphone) -> None:
        self._settings, self._microphone, frame = settings, microphone, settings.frame
        self._receiver = self._receiver_at(settings.sps)
        # What a precoder leaves of an early echo can look like a preamble, so the strongest near it counts.
        apart = min(2 * settings.taps, frame.body)
        # With these blocks a frame is detected by the time that its end is heard.
        block = max(frame.body - apart, _LEAST_BLOCK)
        after, offset = frame.length + REACH, MOST_CLOCK * settings.carrier
        self._detector = Detector(
            frame.preamble, settings.sps, settings.rolloff, offset, REACH, after, apart, block=block
        )
        self._searched = 0

    def _receiver_at(self, sps: int) -> Receiver:
        settings = self._settings
        return Receiver(settings.frame, sps, settings.rolloff, settings.equaliser, settings.payload.points)

    def new_frames(self, earliest: int, clock: float) -> Iterator[tuple[int, Reception]]:
        """Each frame that has come since the last call, and the sample at which it starts."""
        heard = self._microphone.samples
        first, self._searched = max(self._searched, earliest), heard.end
        for detection in self._detector.feed(heard.between(first, max(first, heard.end))[:, None], first):
            samples = self._microphone.retimed(detection.first, detection.samples.shape[1], clock)
            if lock := self._receiver.lock(samples, detection.peak, 0.0, ("data",)):
                yield detection.start, self._receiver.track(lock)

    def known_frame(self, built: Array, earliest: int, clock: float) -> Reception | None:
        """A frame whose preamble is lost among its echoes, found by all its symbols. Only for scoring."""
        sps = self._settings.sps
        count = (self._microphone.end - earliest) // sps
        if count < len(built):
            return None
        correlator = Correlator(built)
        phases = [self._microphone.symbols(earliest + step * sps / 4, count, clock) for step in range(4)]
        shares = np.array([correlator(heard).shares for heard in phases])
        if not shares.max() > SIGNIFICANT / len(built):
            return None
        phase, symbol = np.unravel_index(shares.argmax(), shares.shape)
        heard = phases[phase][None, symbol : symbol + len(built)].astype(np.complex64)
        return self._receiver_at(1).track(Lock(heard, 0.0, 0.0, "data"), clock=False)
