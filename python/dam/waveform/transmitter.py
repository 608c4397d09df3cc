# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter: a precoder's filters, the pulse, and then its beams."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from .. import _kernel
from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import PRODUCT
from ..precoding.precoder import Precoder
from ..propagation.channel import Channel, overlaid
from .shaping import BARE, Shaper, shape, simulated_reach

# Samples for many antennas are made this many symbols at a time, always at the same places in the frame.
PIECE = 4096
# A moving channel's response is worked out each time that its fastest path has turned this far, in
# radians. Straight lines between those err by under -55 dB.
_TURN = 0.1
# At one sample a symbol, one pass by the weights is faster than two by filters and beams up to this many
# delays, or this many times the multiplications.
_FEW_DELAYS, _ONE_PASS = 16, 2


class Transmitter:
    """Sends one UE's frames through a precoder of delays, at `sps` samples a symbol.

    At 1 the pulse is left to the channel. Delays between symbols need at least 2.
    """

    def __init__(self, precoder: Precoder, sps: int, rolloff: float) -> None:
        self.precoder, self.rolloff = precoder, rolloff
        self.sps = max(sps, least_sps(precoder))
        self._reach = simulated_reach(rolloff) if self.sps > 1 else 0
        self._shapers: dict[int, Shaper] = {}
        self._still_responses: dict[tuple[Channel, float], tuple[Array, int]] = {}
        self._projected: tuple[Array, Transmitter] | None = None

    @cached_property
    def _designs(self) -> list[Precoder]:
        return [self.precoder, *self.precoder.updates]

    @cached_property
    def _memory(self) -> int:
        """The symbols before a sample on which it depends."""
        return math.ceil(max(float(one.delays.max()) for one in self._designs)) + 2 * self._reach

    @property
    def multiplications(self) -> float:
        """What a budget limits: a design's real ones for each symbol period, without any pulse. They are
        those of each chain's weights or, if that is fewer, of the filters and then the beams."""
        precoder, chains = self.precoder, self.precoder.chains
        if precoder.top_doppler:
            return PRODUCT * (chains + 1) * len(precoder.delays)
        rate = min(len(precoder.fractions), 2)
        by_beams = int(np.count_nonzero(precoder.filters)) + rate * chains * len(precoder.filters)
        return PRODUCT * min(chains * len(precoder.delays), by_beams)

    def _shares(self, index: int, times: Array) -> Array:
        """Of the design with this index, in what is sent at these times."""
        steps = np.arange(len(self._designs))
        return np.asarray(np.interp(times, steps * self.precoder.span, steps == index))

    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        """(samples, antennas) for symbols `first` to `end` of a built frame, as a new array.

        `project`, (antennas, streams), gives the samples times that, without making them all.
        """
        if project is not None:
            if self._projected is None or self._projected[0] is not project:
                self._projected = (
                    project,
                    Transmitter(self.precoder.through(project.T), self.sps, self.rolloff),
                )
            return self._projected[1].span(built, first, end)
        times = np.arange(first + self._reach - self._memory, end + self._reach)
        symbols = excerpt(built, times[0], times[-1] + 1).astype(np.complex64, copy=False)
        if len(self._designs) == 1:
            return self._through(0, symbols, first)
        low, high = np.clip(times[[0, -1]] / self.precoder.span, 0, len(self._designs) - 1)
        parts = (
            self._through(index, symbols * self._shares(index, times).astype(np.float32), first)
            for index in range(math.floor(low), math.ceil(high) + 1)
        )
        return _added(parts)

    def _through(self, index: int, symbols: Array, first: int) -> Array:
        """(samples, antennas) from one design, less what the first `_memory` symbols give."""
        design, sps = self._designs[index], self.sps
        if self._is_one_pass(design):
            return _delayed(symbols, design.weights, design.delays)[self._memory :]
        # Columns that turn are mixed only afterwards, so each is a stream.
        turning = bool(design.top_doppler)
        beams, filters = (
            (design.weights, np.eye(len(design.delays))) if turning else (design.beams, design.filters)
        )
        fraction, *others = design.fractions
        if sps == 1 or (design.factored and not others and not turning):
            # The filters run at the symbol rate, and one pulse gives them all their common fraction.
            streams = _filtered(symbols, filters, np.round(design.delays - fraction))
            if sps > 1:
                streams = self._shaper(index, np.array([fraction]), BARE.weights)(streams)
        else:
            streams = self._shaper(index, design.delays, filters)(symbols[None])
        if turning and design.dopplers is not None:
            for stream, doppler in zip(streams, design.dopplers, strict=True):
                stream *= tone(doppler / sps, (first - self._memory) * sps, len(stream))
        return _kernel.mix_streams(streams, beams.T, self._memory * sps, len(symbols) * sps)

    def _shaper(self, index: int, delays: Array, filters: Array) -> Shaper:
        """The last few designs' are kept."""
        if index not in self._shapers:
            self._shapers = {key: held for key, held in self._shapers.items() if key >= index - 2}
            self._shapers[index] = Shaper(Precoder(delays, filters), self.sps, self.rolloff)
        return self._shapers[index]

    def _is_one_pass(self, design: Precoder) -> bool:
        if self.sps > 1 or design.top_doppler or design.factored:
            return False
        if len(design.delays) <= _FEW_DELAYS:
            return True
        return design.antennas * len(design.delays) <= _ONE_PASS * (design.beams.size + design.filters.size)

    def stream(self, built: Array) -> Callable[[Array], None] | None:
        """A faster way than `span` to fill (n, antennas) with the frame's next samples, if there is one."""
        if self.precoder.updates or not self._is_one_pass(self.precoder):
            return None
        spreader = _kernel.Spreader(self.precoder.weights, self.precoder.delays.astype(np.int64))

        def fill(out: Array) -> None:
            nonlocal built
            spreader.run(built[: len(out)], out)
            built = built[len(out) :]

        return fill

    def _parts(self, times: Array) -> Iterator[tuple[Precoder, Array]]:
        """Fixed precoders whose sum is this one, each with its factor for symbols sent at these times."""
        for index, design in enumerate(self._designs):
            shares = self._shares(index, times) if self.precoder.updates else np.ones(len(times))
            if design.dopplers is None:
                yield design, shares
                continue
            for doppler in np.unique(design.dopplers):
                delays, weights = (
                    one[..., design.dopplers == doppler] for one in (design.delays, design.weights)
                )
                turned = Precoder(delays, weights * np.exp(2j * np.pi * doppler * delays))
                yield turned, shares * np.exp(2j * np.pi * doppler * times)

    def responses(self, channel: Channel, times: Array) -> tuple[Array, int]:
        """(times, lags): what a UE gets of one symbol sent at each time; and the first lag.

        A still channel's are kept, since the link and then the prediction ask for them.
        """
        if len(times) > 1:
            return self._responses(channel, times)
        if (key := (channel, float(times[0]))) not in self._still_responses:
            self._still_responses[key] = self._responses(channel, times)
        return self._still_responses[key]

    def _responses(self, channel: Channel, times: Array) -> tuple[Array, int]:
        if not self.precoder.updates and self.precoder.dopplers is None:
            return channel.responses(self.precoder.delays, self.precoder.weights, times)
        parts = []
        for design, factors in self._parts(times):
            if len(used := np.flatnonzero(factors)):
                some, first = channel.responses(design.delays, design.weights, times[used])
                table = np.zeros((len(times), some.shape[1]), complex)
                table[used] = some * factors[used, None]
                parts.append((table, first))
        return overlaid(parts)

    def steps(self, length: int, doppler: float) -> int:
        """Into how many equal steps a frame must be cut, for its response to be straight within each."""
        turn, fades = 2 * np.pi * length * max(doppler, self.precoder.top_doppler), len(self.precoder.updates)
        if not fades:
            return math.ceil(turn / _TURN)
        return fades * max(math.ceil(turn / _TURN / fades), 2)

    def burst(
        self, built: Array, advance: Array | float = 0.0, filters: Array | None = None, offset: float = 0.0
    ) -> tuple[Array, int]:
        """A radio's (samples, antennas); and by how many symbols, beyond `shaping.REACH`, they start early.

        advance: (antennas,), how many symbols early each antenna sends. filters: (antennas, taps) at the
        sample rate, centred, and a whole number of symbols to each side. offset: of the carrier, in cycles a
        symbol. A station has a few milliseconds for a burst, so all are folded into the precoder and the
        pulse. A test holds the result to `span` followed by each step in turn.
        """
        sps, parts = self.sps, []
        lead = math.ceil(np.abs(advance).max()) + (0 if filters is None else 1)
        is_fixed = not self.precoder.updates and self.precoder.dopplers is None
        for design, factors in self._parts(np.arange(0 if is_fixed else len(built))):
            symbols = built if is_fixed else built * factors
            for phase in range(1 if filters is None else sps):
                filtered = design if filters is None else _followed_by(design, filters[:, phase::sps])
                parts.append(shape(symbols, filtered, sps, self.rolloff, advance - phase / sps, offset, lead))
        total = _added(iter(sorted(parts, key=len, reverse=True)))
        return total, lead + (0 if filters is None else filters.shape[1] // 2 // sps)


def least_sps(precoder: Precoder) -> int:
    if precoder.carriers is not None:
        return 1
    return 2 if any(one.fractional for one in (precoder, *precoder.updates)) else 1


def antenna_pieces(
    senders: Sequence[Transmitter],
    built: Sequence[Array],
    project: Array | None = None,
    starts: range | None = None,
) -> Iterator[Array]:
    """The sum of all UEs' signals, piece by piece: the whole frame, or the symbols that `starts` spans."""
    starts = starts or range(0, len(built[0]), PIECE)
    for first in starts:
        yield _added(
            sender.span(frame, first, min(first + starts.step, starts.stop), project)
            for sender, frame in zip(senders, built, strict=True)
        )


def _added(parts: Iterator[Array]) -> Array:
    """In the first one's place. None may be longer."""
    total = np.ascontiguousarray(next(parts))
    for part in parts:
        total[: len(part)] += part
    return total


def _delayed(symbols: Array, filters: Array, delays: Array) -> Array:
    """(n, rows): the symbols through each row of `filters`, whose taps are at these whole `delays`."""
    out = np.empty((len(symbols), len(filters)), np.complex64)
    _kernel.Spreader(filters, delays.astype(np.int64)).run(symbols, out)
    return out


def _filtered(symbols: Array, filters: Array, delays: Array) -> Array:
    """The same as (rows, n). A sparse filter multiplies only by the taps that it has."""
    if filters.all():
        return np.ascontiguousarray(_delayed(symbols, filters, delays).T)
    out = np.zeros((len(filters), len(symbols)), np.complex64)
    for stream, taps in zip(out, filters, strict=True):
        if len(used := np.flatnonzero(taps)):
            stream[:] = _delayed(symbols, taps[None, used], delays[used])[:, 0]
    return out


def _followed_by(precoder: Precoder, taps: Array) -> Precoder:
    """The precoder and then each antenna's (antennas, n) `taps`, which are a symbol apart."""
    every = np.add.outer(precoder.delays, np.arange(taps.shape[1])).ravel()
    order = np.argsort(every)
    starts = np.flatnonzero(np.diff(every[order], prepend=-1))
    products = (precoder.weights[:, :, None] * taps[:, None]).reshape(len(taps), -1)
    return Precoder(every[order[starts]], np.add.reduceat(products[:, order], starts, axis=1, dtype=complex))
