# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated link's front ends, and what is alike in its two directions."""

from abc import ABC, abstractmethod

import numpy as np

from ..basics.backlog import Backlog
from ..basics.checks import Array
from ..propagation.front_end import FrontEnd
from ..settings.scenario import Scenario
from ..waveform.shaping import matched, simulated_reach
from .draws import Draw


def base_front_end(scenario: Scenario, sps: int) -> FrontEnd:
    return FrontEnd(scenario.hardware, scenario.symbol_rate, sps, (scenario.seed, Draw.OSCILLATORS, 0))


def ue_front_end(scenario: Scenario, antenna: int, sps: int) -> FrontEnd:
    """antenna: its place among all the UEs'. A UE's share one oscillator."""
    seed = (scenario.seed, Draw.OSCILLATORS, 1 + antenna // scenario.ue_antennas)
    return FrontEnd(scenario.ue_hardware, scenario.symbol_rate, sps, seed)


class Sampler:
    """A receiver's oscillator and matched filter: from (n, antennas) samples to one value a symbol.

    The signal's symbol 0 is at time `start`, in symbols, and comes `latency` samples into the stream.
    """

    def __init__(self, front_end: FrontEnd, rolloff: float, antennas: int, start: int, latency: int) -> None:
        self._front_end, self._rolloff, self._sps = front_end, rolloff, front_end.sps
        self._reach = simulated_reach(rolloff) if self._sps > 1 else 0
        self._origin, self._next = start * self._sps - latency, latency
        self._samples = Backlog(antennas)
        self.latency = latency + self._reach * self._sps

    def __call__(self, samples: Array) -> Array:
        """The symbols that these samples complete."""
        if self._sps == 1:
            skipped = min(self._next, len(samples))
            self._next -= skipped
            return samples[skipped:]
        held, sps, margin = self._samples, self._sps, self._reach * self._sps
        held.add(self._front_end.mix_down(samples, self._origin + held.end))
        if (count := -(-(held.end - margin - self._next) // sps)) <= 0:
            return samples[:0]
        rows = np.ascontiguousarray(held.between(self._next - margin, held.end).T)
        self._next += count * sps
        held.forget(self._next - margin)
        return np.ascontiguousarray(matched(rows, sps, self._rolloff, margin, count, reach=self._reach).T)


class Direction(ABC):
    """One frame's way from one end to the other, starting from silence. Feed it in pieces of any size.

    `add` and `flush` give what the receiving antennas hold at each symbol, and `receive` makes of that what
    the receiver sees. `latency` is in input samples, of which there are `sps` a symbol.
    """

    sps: int
    latency: int
    inputs: int

    def __init__(self) -> None:
        self._taken = self._made = 0

    @abstractmethod
    def _carry(self, samples: Array) -> Array: ...

    @abstractmethod
    def receive(self, clean: Array) -> Array:
        """Adds the noise, and converts. Give it consecutive pieces, or whole frames if it has converters."""

    def add(self, samples: Array) -> Array:
        """The symbols that these (n, inputs) samples complete. It may change them."""
        self._taken += len(samples)
        self._made += len(clean := self._carry(samples))
        return clean

    @property
    def owed(self) -> int:
        """The symbols that have gone in and not yet come out."""
        return -(-self._taken // self.sps) - self._made

    def flush(self) -> Array:
        """Those symbols, if silence follows."""
        clean = self._carry(np.zeros((self.latency + self.sps, self.inputs), np.complex64))[: self.owed]
        self._made += len(clean)
        return clean


class Columns:
    """Joins streams that come at their own pace, side by side."""

    def __init__(self, widths: list[int]) -> None:
        self._held = [np.empty((0, width), np.complex64) for width in widths]

    def __call__(self, parts: list[Array]) -> list[Array]:
        """As much of each (n, width) stream as all have brought."""
        if len(parts) == 1:
            return parts
        held = [np.concatenate(pair) for pair in zip(self._held, parts, strict=True)]
        count = min(map(len, held))
        self._held = [part[count:] for part in held]
        return [part[:count] for part in held]
