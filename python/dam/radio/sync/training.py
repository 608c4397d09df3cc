# SPDX-License-Identifier: GPL-3.0-or-later
"""What is known of a pilot burst beforehand, and what is learnt from one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...basics.checks import Array, number, whole
from ...basics.methods import Method
from ...estimation.csi import Csi
from ...estimation.estimator import Estimator
from ...estimation.pilots import checked_pilot
from ...waveform.shaping import matched
from .ambiguity import look_alikes

MIN_PILOT_SYMBOLS = 16
MAX_SEARCHED_TAPS = 1024


@dataclass(frozen=True, eq=False)
class Training:
    """What is known of the pilot bursts in a stream.

    pilot: x[1-K] .. x[N-1]. max_offset: of the carrier, in cycles a symbol.
    phases: the symbol clock is placed to one part in this many of a symbol.
    skew: the symbols, beyond a half, by which one antenna may hear later than another; None fits no skews.
    panel: the array, as 4x8x2; empty for a line.
    """

    pilot: Array
    taps: int
    sps: int = 1
    rolloff: float = 0.5
    estimator: Method = "bomp"
    max_offset: float = 0.02
    phases: int = 1
    sparsity: int | None = None
    skew: int | None = None
    panel: str = ""

    def __post_init__(self) -> None:
        whole("taps", self.taps, 1, MAX_SEARCHED_TAPS)
        object.__setattr__(self, "pilot", checked_pilot(self.pilot, self.taps))
        whole("the pilot's length", len(self.pilot), MIN_PILOT_SYMBOLS, 2**15)
        whole("sps", self.sps, 1, 64)
        whole("phases", self.phases, 1, 64)
        whole("skew", self.skew or 0, 0, MAX_SEARCHED_TAPS)
        number("rolloff", self.rolloff, 0, 1)
        number("max_offset", self.max_offset, 0, 0.25)
        if 3 * self.max_offset * len(self.pilot) > 1000:
            raise ValueError(
                "a pilot this long allows a carrier offset of only "
                f"{333 / len(self.pilot):.2g} cycles a symbol; lower --max-offset"
            )

    def _make(self, pilot: Array) -> Estimator:
        return Estimator(
            pilot,
            self.taps,
            self.estimator,
            None,
            self.sparsity,
            rolloff=self.rolloff,
            panel=self.panel or None,
        )

    @cached_property
    def steady(self) -> Estimator:
        """The paper's: on the N samples in which every tap carries the pilot."""
        return self._make(self.pilot)

    @cached_property
    def whole_burst(self) -> Estimator:
        """With the rise and the fall of the burst as well, for one that has silence around it."""
        return self._make(np.pad(self.pilot, self.taps - 1))

    @cached_property
    def look_alikes(self) -> list[tuple[int, float]]:
        return look_alikes(self.pilot, self.max_offset)

    @cached_property
    def ambiguity(self) -> int:
        """By how many symbols a search may misplace this pilot."""
        return max((lag for lag, _ in self.look_alikes), default=0)

    def estimate(self, samples: Array, start: float | Array, whole_burst: bool) -> Csi:
        return (self.whole_burst if whole_burst else self.steady)(self.symbols(samples, start, whole_burst))

    def symbols(self, samples: Array, start: float | Array, whole_burst: bool) -> Array:
        """What an estimate is made of. `start` is the sample time of tap 0 of the pilot's first symbol, or
        one for each antenna."""
        edge = self.taps - 1
        skipped = 0 if whole_burst else edge
        return matched(
            samples, self.sps, self.rolloff, start + skipped * self.sps, len(self.pilot) + edge - 2 * skipped
        )


@dataclass(frozen=True)
class Burst:
    """start: where, in `samples`, tap 0 of the pilot's first symbol lies; `first` is their stream index.

    samples: (antennas, n), with no DC and no carrier offset. offset: in cycles a symbol.
    skews: how many symbols late each antenna hears. whole: whether the pilot's rise and fall can be used.
    rival: another start, in step with a second path that is as strong as the first.
    """

    training: Training
    samples: Array
    first: int
    start: float
    offset: float
    complete: bool
    clipped: bool
    whole: bool
    skews: Array
    rival: float | None = None

    def symbols(self, first: int, count: int) -> Array:
        """With each antenna read as late as its chain is."""
        training = self.training
        return matched(
            self.samples,
            training.sps,
            training.rolloff,
            self.start + (first + self.skews) * training.sps,
            count,
        )

    @cached_property
    def heard(self) -> Array:
        """What `aligned` is estimated from."""
        return self.training.symbols(self.samples, self.start + self.skews * self.training.sps, self.whole)

    @cached_property
    def aligned(self) -> Csi:
        """The channel without the skews, in which a path reaches all antennas at once."""
        return (self.training.whole_burst if self.whole else self.training.steady)(self.heard)

    def turned(self, offset: float) -> "Burst":
        """With a further carrier offset that is too small to matter to the estimate."""
        burst = replace(self, offset=self.offset + offset)
        vars(burst).update(heard=self.heard, aligned=self.aligned)
        return burst

    @property
    def csi_start(self) -> float:
        return self.start + math.ceil(float(self.skews.min())) * self.training.sps

    @cached_property
    def csi(self) -> Csi:
        """The channel as received, from `csi_start`."""
        return (
            self.training.estimate(self.samples, self.csi_start, self.whole)
            if self.skews.any()
            else self.aligned
        )
