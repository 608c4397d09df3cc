# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows a stream, and hands each detected pilot to the analysis."""

import math
from collections.abc import Iterator

import numpy as np

from ...basics.checks import Array
from ...waveform.detector import Detection, Detector
from .analysis import Analysis
from .follower import Follower
from .skew import NEGLIGIBLE_SKEW, burst_skews
from .training import Burst, Training

# Chain skews hold still, but a later channel may show them better.
_BURSTS_A_SKEW_FIT = 256
# Between two full analyses a path could grow outside the window that is being followed.
_BURSTS_AN_ANALYSIS = 64


class PilotListener:
    """Turns a stream into `Burst`s, each with its samples up to `length` symbols from its start.

    With a `period`, in symbols, it follows a UE that it has found and skips the time between its
    bursts; its first search then uses only the pilot's start and a few antennas, to keep up.
    `slack` is `Detector.expect`'s.
    """

    def __init__(self, training: Training, length: int = 0, period: int = 0, slack: int = 0) -> None:
        self._training, self._period, self._slack = training, period, slack
        self._skews: Array | None = None
        self._bursts = self._next_skew_fit = 0
        self._drift = 0.0
        self._follower = Follower(training) if period and training.skew is not None else None
        pilot, taps = training.pilot, training.taps
        self._length = max(length, len(pilot))
        sought = pilot[: max(128, 2 * taps)] if period and not training.ambiguity else pilot
        margin = 2 * taps + 16 + training.ambiguity + 2 * (training.skew or 0)
        self._detector = Detector(
            sought,
            training.sps,
            training.rolloff,
            training.max_offset,
            margin,
            self._length + margin,
            max(taps, len(sought) - taps),
            4 if period else None,
        )
        self._last = -np.inf
        self.cut_short = False
        training.steady  # noqa: B018 (refuses a bad method or size now, not at the first burst)

    def feed(self, samples: Array, index: int) -> Iterator[Burst]:
        return self._analysed(self._detector.feed(samples, index))

    def flush(self) -> Iterator[Burst]:
        return self._analysed(self._detector.flush())

    def _analysed(self, detections: Iterator[Detection]) -> Iterator[Burst]:
        sps = self._training.sps
        for detection in detections:
            if self._follower and math.isnan(detection.offset):
                if burst := self._follower.burst(detection):
                    self._expect(self._follower.arrival, True)
                    yield burst
                continue
            if self._training.look_alikes:
                detection = Analysis(self._training, detection).likeliest_detection()
            if abs(detection.start - self._last) < len(self._training.pilot) * sps / 2:
                continue
            if burst := self._burst(detection):
                if self._follower and burst.complete and not burst.clipped:
                    self._follower.learn(burst)
                    self._expect(self._follower.arrival, True)
                else:
                    self._expect(detection.start, False)
                yield burst
            # Only the last detection's answer stays: whether the stream ended inside a pilot.
            self.cut_short = (
                not burst and detection.valid.stop < detection.peak + len(self._training.pilot) * sps
            )

    def _expect(self, arrival: float, followed: bool) -> None:
        """The UE's clock has its own period, which the last two bursts show."""
        period = self._period * self._training.sps
        if abs(arrival - self._last - period) < 1e-4 * period:
            self._drift = arrival - self._last - period
        self._last, self._bursts = arrival, self._bursts + 1
        if period:
            self._detector.expect(
                round(arrival + self._drift),
                period,
                self._slack,
                followed and self._bursts % _BURSTS_AN_ANALYSIS > 0,
            )

    @property
    def expected(self) -> int | None:
        """The stream index of the UE's next pilot, while it is being followed."""
        return self._detector.expected

    def _burst(self, detection: Detection) -> Burst | None:
        burst = Analysis(self._training, detection, self._skews).burst(self._length)
        if burst is None or self._training.skew is None or not burst.complete or burst.clipped:
            return burst
        if self._bursts < self._next_skew_fit:
            return burst
        self._next_skew_fit = self._bursts + _BURSTS_A_SKEW_FIT
        if np.ptp((skews := burst_skews(burst)) - burst.skews) > NEGLIGIBLE_SKEW:
            self._skews = skews
            return Analysis(self._training, detection, skews).burst(self._length)
        return burst
