# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows a stream, and hands each sighted pilot to the analysis."""

from collections.abc import Iterator

import numpy as np

from ...basics.checks import Array
from .analysis import Analysis
from .finder import Finder, Sighting
from .skew import burst_skews
from .training import Burst, Training

# Chain skews hold still, but a later channel may show them better.
_BURSTS_A_SKEW_FIT = 256


class PilotListener:
    """Turns a stream into `Burst`s, each with its samples up to `length` symbols from its start.

    With a `period`, in symbols, it follows a UE that it has found and skips the time between its
    bursts; its first search then uses only the pilot's start and a few antennas, to keep up.
    `slack` is `Finder.expect`'s.
    """

    def __init__(self, training: Training, length: int = 0, period: int = 0, slack: int = 0) -> None:
        self._training, self._period, self._slack = training, period, slack
        self._skews: Array | None = None
        self._bursts = 0
        pilot, taps = training.pilot, training.taps
        self._length = max(length, len(pilot))
        sought = pilot[: max(128, 2 * taps)] if period and not training.doubt else pilot
        margin = 2 * taps + 16 + training.doubt + 2 * (training.skew or 0)
        self._finder = Finder(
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
        return self._analysed(self._finder.feed(samples, index))

    def flush(self) -> Iterator[Burst]:
        return self._analysed(self._finder.flush())

    def _analysed(self, sightings: Iterator[Sighting]) -> Iterator[Burst]:
        sps = self._training.sps
        for sighting in sightings:
            if self._training.look_alikes:
                sighting = Analysis(self._training, sighting).likeliest_sighting()
            if abs(sighting.first + sighting.peak - self._last) < len(self._training.pilot) * sps / 2:
                continue
            if burst := self._burst(sighting):
                self._last = sighting.first + sighting.peak
                if self._period:
                    self._finder.expect(sighting.first + sighting.peak, self._period * sps, self._slack)
                yield burst
            # Only the last sighting's answer stays: whether the stream ended inside a pilot.
            self.cut_short = (
                not burst and sighting.valid.stop < sighting.peak + len(self._training.pilot) * sps
            )

    @property
    def expected(self) -> int | None:
        """The stream index of the UE's next pilot, while it is being followed."""
        return self._finder.expected

    def _burst(self, sighting: Sighting) -> Burst | None:
        burst = Analysis(self._training, sighting, self._skews).burst(self._length)
        if burst is None or self._training.skew is None or not burst.complete or burst.clipped:
            return burst
        self._bursts += 1
        if (
            self._bursts % _BURSTS_A_SKEW_FIT == 1
            and np.ptp((skews := burst_skews(burst)) - burst.skews) > 0.01
        ):
            self._skews = skews
            return Analysis(self._training, sighting, skews).burst(self._length)
        return burst
