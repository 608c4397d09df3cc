# SPDX-License-Identifier: GPL-3.0-or-later
"""The short way from a pilot that comes on time to its burst, once a full analysis has shown what to
expect."""

import math
from dataclasses import replace

import numpy as np

from ...basics.checks import Array
from ...basics.pulses import tone
from ...basics.units import energy, total_power
from ...estimation.pilots import pilot_matrix
from ...propagation.filters import delaying
from ...waveform.detector import Detection
from ...waveform.shaping import REACH, matched
from .training import Burst, Training

# The strongest arrival is sought this many symbols to each side, in samples half a symbol apart, between
# which a windowed sinc of this half-width interpolates.
_REACH, _HALF_WIDTH = 2, 8
# The strongest arrival must keep this share of its power, and the fit may leave this many times more.
_STILL_THERE, _AS_GOOD = 0.7, 1.3
# The most that the carrier offset may have changed, in cycles over the pilot.
_SMALL_TURN = 0.01


class Follower:
    """Assumes the channel's window, skews and carrier offset, and corrects only the timing, DC and offset.

    It gives up, for a full analysis to take over, as soon as the burst is explained less well than before.
    """

    def __init__(self, training: Training) -> None:
        self._training = training
        side = 2 * _REACH + _HALF_WIDTH
        self._shifts = np.arange(-_REACH * training.phases, _REACH * training.phases + 1) / training.phases
        self._between = delaying(2 * self._shifts - np.arange(-side, side + 1)[:, None], _HALF_WIDTH).astype(
            np.complex64
        )
        head = training.pilot[:128]
        self._probes = np.zeros((2 * len(head) + 2 * side, 2 * side + 1), np.complex64)
        for lag in range(2 * side + 1):
            self._probes[lag : lag + 2 * len(head) : 2, lag] = head.conj()
        self._matrices = {
            False: np.array(pilot_matrix(training.pilot, training.taps), np.complex64),
            True: np.array(
                pilot_matrix(np.pad(training.pilot, training.taps - 1), training.taps), np.complex64
            ),
        }
        self._last: Burst | None = None
        self._tap = 0
        self._height = self._left = 0.0

    @property
    def arrival(self) -> float:
        """The stream index of the last burst's strongest arrival."""
        assert self._last is not None
        return self._last.first + self._last.start + self._tap * self._training.sps

    def learn(self, burst: Burst) -> None:
        self._last, self._tap = burst, int(total_power(burst.aligned.taps).argmax())
        self._height = self._peak(burst.samples, burst.start + self._tap * self._training.sps, burst.skews)[1]
        self._left = self._residual(burst)[0]

    def _peak(self, samples: Array, near: float, skews: Array) -> tuple[float, float]:
        """Where the arrival that is `near` this sample lies, and its power: 0 if it is out of reach."""
        training, sps = self._training, self._training.sps
        start = near + (skews - _REACH - _HALF_WIDTH / 2) * sps
        heights = total_power(
            matched(samples, sps, training.rolloff, start, len(self._probes), sps / 2)
            @ self._probes
            @ self._between
        )
        best = int(heights.argmax())
        inside = 0 < best < len(heights) - 1
        return near + self._shifts[best] * sps, float(heights[best]) if inside else 0.0

    def _residual(self, burst: Burst) -> tuple[float, float]:
        """The energy that the estimate leaves, and the carrier offset that is left."""
        support = burst.aligned.support
        explained = burst.aligned.taps[:, support] @ self._matrices[burst.whole][support]
        left, levels = burst.heard - explained, total_power(explained)
        times = np.arange(len(levels)) - np.arange(len(levels)) @ levels / (levels.sum() or 1)
        turn = np.vdot(explained * times, left).imag / (2 * np.pi * (times**2 @ levels) or 1)
        return energy(left), float(turn)

    def burst(self, detection: Detection) -> Burst | None:
        training, last, sps = self._training, self._last, self._training.sps
        assert last is not None
        quiet = detection.peak - (self._tap + REACH + _REACH + math.ceil(np.abs(last.skews).max())) * sps
        if len(detection.valid) < detection.samples.shape[1] or detection.clipped or quiet < 32 * sps:
            return None
        samples = detection.samples - detection.samples[:, :quiet].mean(axis=1, keepdims=True)
        samples *= tone(-last.offset / sps, -detection.peak - len(training.pilot) * sps / 2, samples.shape[1])
        arrival, height = self._peak(samples, detection.peak, last.skews)
        if not height > _STILL_THERE * self._height:
            return None
        start = arrival - self._tap * sps
        rival = None if last.rival is None else start + last.rival - last.start
        burst = replace(last, samples=samples, first=detection.first, start=start, rival=rival)
        left, turn = self._residual(burst)
        if not left < _AS_GOOD * self._left or abs(turn) * len(training.pilot) > _SMALL_TURN:
            return None
        self._last = burst = burst.turned(turn)
        return burst
