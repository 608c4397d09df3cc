# SPDX-License-Identifier: GPL-3.0-or-later
"""The single-carrier transmitter, and what every transmitter offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from .. import _kernel
from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.units import power, ratio
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..precoding.renewal import Schedule
from ..precoding.taps import response_sinr
from ..propagation.channel import Channel, overlaid
from ..propagation.filters import low_rank
from .frame import Frame
from .operations import PRODUCT
from .shaping import shaping_filter, simulated_reach

# Samples for many antennas are made this many symbols at a time, always at the same places in the frame.
PIECE = 4096
# A moving channel's response is worked out each time that its fastest path has turned this far, in
# radians. Straight lines between those err by under -55 dB.
_TURN = 0.1
# The formula's SINR is averaged over at most this many steps through a frame.
_MOST_FORMULA_STEPS = 32
# SciPy transforms this many rows at once, in less time than it takes for one that is left over.
_FFT_ROWS = 4


class Transmitter(ABC):
    """Sends one UE's frames with one frame's beams, at `sps` samples a symbol.

    At 1 the pulse is left to the channel. `precoder` is the first one, or its like, for reports.
    """

    frame: Frame
    precoder: Precoder
    sps: int
    rolloff: float

    @abstractmethod
    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        """(samples, antennas) for symbols `first` to `end` of a built frame, as a new array.

        `project`, (antennas, streams), gives the samples times that, without making them all.
        """

    @abstractmethod
    def sinrs(self, truth: Csi, noise_power: float, others: Sequence["Transmitter"] = ()) -> Array:
        """What the formula gives for equal parts of the frame, such as its carriers. The channel is `truth`
        at its start, and the `others` serve other UEs."""

    @abstractmethod
    def oversampled(self, sps: int) -> "Transmitter":
        """The same beams, at another number of samples a symbol."""

    @property
    @abstractmethod
    def multiplications(self) -> float:
        """The real ones for each of a frame's symbol periods, from the modulator to every antenna's pulse."""

    def heard(self, built: Array, channel: Channel) -> Array | None:
        """A faster way to what a UE hears of this frame through ideal hardware, if it has one of its own."""
        return None

    def stream(self, built: Array) -> Callable[[Array], None] | None:
        """A faster way than `span` to fill (n, antennas) with the frame's next samples, if there is one."""
        return None


def antenna_pieces(
    senders: Sequence[Transmitter], built: Sequence[Array], project: Array | None = None
) -> Iterator[Array]:
    """The sum of all UEs' signals, piece by piece."""
    length = senders[0].frame.length
    for first in range(0, length, PIECE):
        parts = (
            sender.span(frame, first, min(first + PIECE, length), project)
            for sender, frame in zip(senders, built, strict=True)
        )
        total = np.ascontiguousarray(next(parts))
        for part in parts:
            total += part
        yield total


class SingleCarrier(Transmitter):
    """Eq. 2, with a schedule of precoders. Delays between symbols need at least 2 samples a symbol."""

    def __init__(self, frame: Frame, schedule: Schedule, sps: int, rolloff: float) -> None:
        self.frame, self.schedule, self.rolloff = frame, schedule, rolloff
        self.precoder = schedule.precoders[0]
        self.sps = max(sps, 2) if any(precoder.fractional for precoder in schedule.precoders) else sps
        self._reach = simulated_reach(rolloff) if self.sps > 1 else 0
        self._memory = math.ceil(max(one.delays.max() for one in schedule.precoders)) + 2 * self._reach
        self._size = scipy.fft.next_fast_len(min(PIECE, frame.length) + self._memory)
        self._spectra: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._still_responses: dict[tuple[Channel, float], tuple[Array, int]] = {}

    def oversampled(self, sps: int) -> Transmitter:
        return self if sps == self.sps else SingleCarrier(self.frame, self.schedule, sps, self.rolloff)

    @property
    def multiplications(self) -> float:
        """By each antenna's weights or, if that is fewer, by those of a few beams which are then mixed."""
        antennas, delays = self.precoder.weights.shape
        rank, rate = low_rank(self.precoder.weights)[0].shape[1], 2 if self.precoder.fractional else 1
        return self.frame.multiplications + PRODUCT * min(
            antennas * delays, rank * (delays + rate * antennas)
        )

    def _shaping(self, index: int, size: int) -> tuple[Array, Array]:
        """A precoder's few (antennas, rank) beams, and the (rows, sps, size) spectra of their filters.

        The rows beyond the rank are zero.
        """
        if (index, size) not in self._spectra:
            precoder = self.schedule.precoders[index]
            beams, weights = low_rank(precoder.weights)
            filters = shaping_filter(replace(precoder, weights=weights), self.sps, self.rolloff, self._reach)
            rows = filters.T.reshape(-1, len(weights)).T.astype(np.complex64)
            spectra = scipy.fft.fft(np.pad(rows, ((0, -len(rows) % _FFT_ROWS), (0, 0))), size * self.sps)
            self._spectra = {key: held for key, held in self._spectra.items() if key[0] >= index - 2}
            self._spectra[index, size] = beams, spectra.reshape(-1, self.sps, size)
        return self._spectra[index, size]

    def _through(self, index: int, symbols: Array, project: Array | None) -> Array:
        """(samples, streams) from one precoder, less what the first `_memory` symbols give."""
        if self.sps == 1:
            precoder = self.schedule.precoders[index]
            weights = precoder.weights if project is None else project.T @ precoder.weights
            out = np.empty((len(symbols), len(weights)), np.complex64)
            _kernel.Spreader(weights, precoder.delays.astype(np.int64)).run(symbols, out)
            return out[self._memory :]
        size = max(self._size, scipy.fft.next_fast_len(len(symbols)))
        beams, spectra = self._shaping(index, size)
        shaped = (spectra * scipy.fft.fft(symbols, size)).reshape(len(spectra), -1)
        streams = scipy.fft.ifft(shaped, overwrite_x=True)[: beams.shape[1]]
        mix = beams.T if project is None else beams.T @ project
        return _kernel.mix_streams(streams, mix, self._memory * self.sps, len(symbols) * self.sps)

    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        times = np.arange(first + self._reach - self._memory, end + self._reach)
        symbols = excerpt(built, times[0], times[-1] + 1).astype(np.complex64, copy=False)
        if len(self.schedule.times) == 1:
            return self._through(0, symbols, project)
        low, high = np.searchsorted(self.schedule.times, times[[0, -1]])
        parts = (
            self._through(index, symbols * self.schedule.shares(index, times).astype(np.float32), project)
            for index in range(max(low - 1, 0), min(high + 1, len(self.schedule.times)))
        )
        total = next(parts)
        for part in parts:
            total += part
        return total

    def responses(self, channel: Channel, times: Array) -> tuple[Array, int]:
        """(times, lags): what a UE gets of one symbol sent at each time; and the first lag.

        A still channel's are kept, since the link and then the formula ask for them.
        """
        if len(times) > 1:
            return self._responses(channel, times)
        if (key := (channel, float(times[0]))) not in self._still_responses:
            self._still_responses[key] = self._responses(channel, times)
        return self._still_responses[key]

    def _responses(self, channel: Channel, times: Array) -> tuple[Array, int]:
        parts = []
        for index, precoder in enumerate(self.schedule.precoders):
            table, first = channel.responses(precoder.delays, precoder.weights, times)
            parts.append((table * self.schedule.shares(index, times)[:, None], first))
        return overlaid(parts)

    def steps(self, doppler: float) -> int:
        """Into how many equal steps the frame must be cut, for its response to be straight within each."""
        turn, fades = 2 * np.pi * self.frame.length * doppler, len(self.schedule.times) - 1
        if not fades:
            return math.ceil(turn / _TURN)
        return fades * max(math.ceil(turn / _TURN / fades), 2)

    def sinrs(self, truth: Csi, noise_power: float, others: Sequence[Transmitter] = ()) -> Array:
        return np.array([self._sinr(truth, noise_power, others)])

    def _sinr(self, truth: Csi, noise_power: float, others: Sequence[Transmitter]) -> float:
        channel = truth.channel
        steps = min(self.steps(channel.paths.top_doppler), _MOST_FORMULA_STEPS)
        times = np.linspace(0, self.frame.length, steps + 1)
        table, rest = self.responses(channel, times)[0], np.full(len(times), noise_power)
        for other in others:
            assert isinstance(other, SingleCarrier)
            rest += power(other.responses(channel, times)[0]).sum(axis=1)
        if not steps:
            return response_sinr(table[0], rest[0])
        table = table[:, np.argsort(power(table[0]))]
        gains, rest = table[:, -1], rest + power(table[:, :-1]).sum(axis=1)
        weights = np.r_[0.5, np.ones(len(table) - 2), 0.5]
        if self.frame.known_every:
            return ratio(1, float(np.average(rest / (power(gains) + 1e-300), weights=weights)))
        # With only its head to go by, the UE takes a changing gain for noise.
        mean = np.average(gains, weights=weights)
        return ratio(abs(mean) ** 2, float(np.average(rest + power(gains - mean), weights=weights)))

    def stream(self, built: Array) -> Callable[[Array], None] | None:
        if self.sps > 1 or len(self.schedule.times) > 1:
            return None
        spreader = _kernel.Spreader(self.precoder.weights, self.precoder.delays.astype(np.int64))

        def fill(out: Array) -> None:
            nonlocal built
            spreader.run(built[: len(out)], out)
            built = built[len(out) :]

        return fill
