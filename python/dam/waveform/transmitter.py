# SPDX-License-Identifier: GPL-3.0-or-later
"""The single-carrier transmitter, and what every transmitter offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from .. import _kernel
from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import pulse_reach
from ..basics.units import power, ratio
from ..estimation.continuous import continuous_paths
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..precoding.renewal import Schedule
from ..precoding.taps import path_response, response, response_sinr
from ..propagation.filters import convolved, long_convolved
from .frame import Frame
from .shaping import shaping_filter, spread

# Samples for many antennas are made this many symbols at a time, always at the same places in the frame.
PIECE = 4096
# A moving channel's response is worked out each time that its fastest path has turned this far, in
# radians. Straight lines between those err by under -55 dB.
_TURN = 0.1
_MOST_KNOTS = 4096


class Transmitter(ABC):
    """Sends frames with one frame's beams, at `sps` samples a symbol.

    At 1 the pulse is left to the channel. `precoder` is the first one, or its like, for reports.
    """

    frame: Frame
    precoder: Precoder
    sps: int
    rolloff: float

    @abstractmethod
    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        """(samples, antennas) for symbols `first` to `end` of a built frame.

        `project`, (antennas, streams), gives the samples times that, without making them all.
        """

    @abstractmethod
    def sinr(self, truth: Csi, noise_power: float) -> float:
        """What the formula gives over the frame, for a channel that is `truth` at its start."""

    def pieces(self, built: Array, project: Array | None = None) -> Iterator[Array]:
        for first in range(0, self.frame.length, PIECE):
            yield self.span(built, first, min(first + PIECE, self.frame.length), project)

    def stream(self, built: Array) -> Callable[[Array], None]:
        """A function that fills (n, antennas) with the frame's next samples."""
        pieces, held = self.pieces(built), np.empty((0, 0), np.complex64)

        def fill(out: Array) -> None:
            nonlocal held
            while len(out):
                held = held if len(held) else next(pieces)
                count = min(len(out), len(held))
                out[:count] = held[:count]
                out, held = out[count:], held[count:]

        return fill


class SingleCarrier(Transmitter):
    """Eq. 2, with a schedule of precoders."""

    def __init__(self, frame: Frame, schedule: Schedule, sps: int, rolloff: float) -> None:
        self.frame, self.schedule, self.rolloff = frame, schedule, rolloff
        self.precoder = schedule.precoders[0]
        self.sps = max(sps, 1 + any(precoder.fractional for precoder in schedule.precoders))
        self._filters: dict[int, Array] = {}

    def _filter(self, index: int, project: Array | None) -> Array:
        if index not in self._filters:
            precoder = self.schedule.precoders[index]
            if self.sps > 1:
                filters = shaping_filter(precoder, self.sps, self.rolloff, pulse_reach(self.rolloff))
            else:
                filters = np.zeros((len(precoder.weights), int(precoder.delays.max()) + 1), complex)
                np.add.at(filters.T, precoder.delays.astype(int), precoder.weights.T)
            self._filters = {key: held for key, held in self._filters.items() if key >= index - 2} | {
                index: filters
            }
        filters = self._filters[index]
        if project is None:
            return filters
        return np.asarray(project.T @ filters.reshape(self.sps, len(project), -1)).reshape(
            -1, filters.shape[1]
        )

    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        ahead = pulse_reach(self.rolloff) if self.sps > 1 else 0
        memory = math.ceil(max(precoder.delays.max() for precoder in self.schedule.precoders)) + 2 * ahead
        symbols = excerpt(built, first + ahead - memory, end + ahead)
        times, total = np.arange(first + ahead - memory, end + ahead), None
        low, high = np.searchsorted(self.schedule.times, times[[0, -1]])
        for index in range(max(low - 1, 0), min(high + 1, len(self.schedule.times))):
            faded = symbols * self.schedule.shares(index, times).astype(np.float32)
            part = spread(faded, self._filter(index, project), self.sps)[memory * self.sps :]
            total = part if total is None else total + part
        assert total is not None
        return total

    def responses(self, truth: Csi, times: Array) -> tuple[Array, int]:
        """(times, lags): what the UE gets of one symbol sent at each time; and the first lag."""
        rows, first = [], 0
        shares = np.array([self.schedule.shares(index, times) for index in range(len(self.schedule.times))])
        for time, column in zip(times, shares.T, strict=True):
            parts = []
            for index in np.flatnonzero(column):
                precoder = self.schedule.precoders[index]
                if self.sps > 1:
                    part, first = path_response(continuous_paths(truth).at(time), precoder, self.rolloff)
                else:
                    part = response(truth.later(time).taps, precoder.delays.astype(int), precoder.weights)
                parts.append(part * column[index])
            rows.append(parts)
        table = np.zeros((len(rows), max(len(part) for parts in rows for part in parts)), complex)
        for row, parts in zip(table, rows, strict=True):
            for part in parts:
                row[: len(part)] += part
        return table, first

    def _knots(self, truth: Csi, most: int) -> Array:
        turn = 2 * np.pi * self.frame.length * (truth.model.top_doppler if truth.model else 0)
        between = len(self.schedule.times) - 1
        if not turn and not between:
            return np.zeros(1)
        steps = max(between, 1) * math.ceil(min(max(turn / _TURN, 2 * between), most) / max(between, 1))
        return np.linspace(0, self.frame.length, steps + 1)

    def heard(self, built: Array, truth: Csi) -> Array:
        """The UE's samples, without noise, through linear hardware: one filter in place of every
        antenna's."""
        knots, length = self._knots(truth, _MOST_KNOTS), self.frame.length
        table, first = self.responses(truth, knots)
        if len(knots) == 1:
            return long_convolved(built, table[0])[-first : length - first]
        out, step = np.zeros(length + table.shape[1], np.complex64), knots[1]
        for knot, row in zip(knots, table, strict=True):
            low, high = max(math.ceil(knot - step), 0), min(math.ceil(knot + step), length)
            faded = built[low:high] * (1 - np.abs(np.arange(low, high) - knot) / step).astype(np.float32)
            out[low : high + len(row) - 1] += convolved(faded, row.astype(np.complex64))
        return out[-first : length - first]

    def sinr(self, truth: Csi, noise_power: float) -> float:
        table = self.responses(truth, self._knots(truth, 32))[0]
        if len(table) == 1:
            return response_sinr(table[0], noise_power)
        table = table[:, np.argsort(power(table[0]))]
        gains, rest = table[:, -1], power(table[:, :-1]).sum(axis=1) + noise_power
        weights = np.r_[0.5, np.ones(len(table) - 2), 0.5]
        if self.frame.known_every:
            return ratio(1, float(np.average(rest / (power(gains) + 1e-300), weights=weights)))
        # With only its head to go by, the UE takes a changing gain for noise.
        mean = np.average(gains, weights=weights)
        return ratio(abs(mean) ** 2, float(np.average(rest + power(gains - mean), weights=weights)))

    def stream(self, built: Array) -> Callable[[Array], None]:
        if self.sps > 1 or len(self.schedule.times) > 1:
            return super().stream(built)
        spreader = _kernel.Spreader(self.precoder.weights, self.precoder.delays.astype(np.int64))

        def fill(out: Array) -> None:
            nonlocal built
            spreader.run(built[: len(out)], out)
            built = built[len(out) :]

        return fill
