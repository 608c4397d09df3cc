# SPDX-License-Identifier: GPL-3.0-or-later
"""One UE's channel. Every simulated signal, in either direction and at any sample rate, goes through here."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import pulse_reach, pulse_rows, tone
from .filters import convolved, delaying, low_rank
from .paths import Paths

# The half-width, in samples, of the filter that delays an oversampled signal. At 4 or more samples a symbol
# the signal fills at most half of the band, and a short one errs by under -70 dB.
_HALF_WIDTH, _SHORT_HALF_WIDTH = 24, 8
# Tails whose amplitude is under this share of their path's are not worth cancelling.
_FAINT_TAIL = 2e-5
# A moving channel's paths are followed this many values at a time, which bounds the memory.
_VALUES_AT_ONCE = 2**20
# Delays are mostly whole or halves, so few pulses are worth keeping.
_KEPT_PULSES = 4


@dataclass(frozen=True, eq=False)
class Channel:
    """`paths`, between a root-raised-cosine pulse of `rolloff` and its matched filter.

    num_taps: if given, the channel is the paper's eq. 1, which has only taps 0 to K - 1. What a path's pulse
    would put on other taps is cancelled by weak paths at those whole delays, so that the same K taps are met
    at any sample rate.
    """

    paths: Paths
    rolloff: float
    num_taps: int | None = None

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The distinct delays, rising, and each path's index among them."""
        delays = np.array(sorted(set(self.paths.delays.tolist())) or [0.0])
        return delays, delays.searchsorted(self.paths.delays)

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """The whole delays of the cancelled tails, and (distinct delays, tails): each pulse there."""
        delays, reach = self._distinct[0], 2 * pulse_reach(self.rolloff)
        if self.num_taps is None:
            return np.empty(0), np.empty((len(delays), 0))
        places = np.r_[-reach:0, self.num_taps : self.num_taps + reach]
        tails = np.hstack([pulse_rows(delays, first, reach, self.rolloff) for first in places[[0, reach]]])
        kept = np.abs(tails).max(axis=0) > _FAINT_TAIL
        return places[kept].astype(float), tails[:, kept]

    def _summed(self, values: Array) -> Array:
        """(distinct delays, ...) from (paths, ...)."""
        delays, groups = self._distinct
        return np.asarray((groups == np.arange(len(delays))[:, None]) @ values)

    def still_paths(self, time: float = 0.0) -> Paths:
        """The channel at one instant, with the paths that cancel its tails."""
        gains, (places, tails) = self.paths.at(time).gains, self._tails
        if not len(places):
            return Paths(gains, self.paths.delays)
        cancelling = -tails.T[:, self._distinct[1]] @ gains
        return Paths(np.concatenate([gains, cancelling]), np.concatenate([self.paths.delays, places]))

    def behind(self, beams: Array) -> "Channel":
        """As seen by streams that reach the antennas through (antennas, streams) `beams`."""
        return replace(self, paths=replace(self.paths, gains=self.paths.gains @ beams))

    def _filters(self, sps: int, shift: float = 0.0) -> tuple[Array, int]:
        """(distinct delays, samples): each one's response to an impulse at time `shift`; and the time of the
        first sample. At one sample a symbol it holds both ends' pulses."""
        delays = self._distinct[0]
        if sps == 1 and self.num_taps is not None and not shift:
            return pulse_rows(delays, 0, self.num_taps, self.rolloff), 0
        places, tails = self._tails
        every = (np.concatenate([delays, places]) + shift) * sps
        reach = pulse_reach(self.rolloff) if sps == 1 else _HALF_WIDTH if sps < 4 else _SHORT_HALF_WIDTH
        first = min(math.floor(every.min()) - reach, 0)
        away = np.arange(first, math.ceil(every.max()) + reach + 1) - every[:, None]
        rows = pulse_rows(every, first, away.shape[1], self.rolloff) if sps == 1 else delaying(away, reach)
        rows[(np.abs(away) > reach) | ((away % 1 == 0) & (away != 0))] = 0
        filters = rows[: len(delays)] - tails @ rows[len(delays) :]
        used = np.flatnonzero(filters.any(axis=0))
        early = min(int(used[0]), -first)
        return filters[:, early : max(int(used[-1]), -first) + 1], first + early

    @cached_property
    def _kept_pulses(self) -> dict[float, tuple[Array, int]]:
        return {}

    def _pulses(self, shift: float) -> tuple[Array, int]:
        """Each path's (paths, lags) response at one sample a symbol, and its first lag. Several UEs' streams
        ask for the same few."""
        if (known := self._kept_pulses.get(shift)) is None:
            filters, first = self._filters(1, shift)
            known = filters[self._distinct[1]], first
            if len(self._kept_pulses) < _KEPT_PULSES:
                self._kept_pulses[shift] = known
        return known

    def responses(self, delays: Array, weights: Array, times: Array) -> tuple[Array, int]:
        """(times, lags): the UE's samples for one symbol that is sent at each time, on these `delays` with
        (antennas, delays) `weights`; and the first lag, which is at most 0."""
        paths, whole = self.paths, np.floor(delays).astype(int)
        gains, fractions, longest, parts = paths.gains @ weights, delays - whole, int(whole.max()), []
        phases = None
        if paths.dopplers is not None and paths.top_doppler:
            phases = np.exp(2j * np.pi * np.outer(times, paths.dopplers))
            gains *= np.exp(
                2j * np.pi * np.outer(paths.dopplers, delays)
            )  # a delayed symbol meets them later
        for fraction in set(fractions.tolist()):
            alike, (pulses, first) = fractions == fraction, self._pulses(fraction)
            length = pulses.shape[1] + longest
            if phases is None:
                table = _shifted_sum(gains[:, alike], pulses, whole[alike], length)[None].repeat(
                    len(times), 0
                )
            else:
                impulses = np.zeros((len(gains), longest + 1), complex)
                np.add.at(impulses.T, whole[alike], gains[:, alike].T)
                table = phases @ convolved(impulses, pulses)
            parts.append((table, first))
        return overlaid(parts)

    def downlink(self, sps: int, time: float = 0.0) -> "Passage":
        """From (n, antennas) to the UE's (n, 1), for a signal that starts at `time`, in symbols."""
        paths, (filters, first) = self.paths.at(time), self._filters(sps)
        if not paths.top_doppler:
            spatial, temporal = self._summed(paths.gains).T, filters
            if len(temporal) > 2 * len(spatial):
                # Pulses are real, so a real factor in time is enough.
                taps = spatial @ temporal
                parts, temporal = low_rank(np.concatenate([taps.real, taps.imag]))
                spatial = parts[: len(taps)] + 1j * parts[len(taps) :]
            combiner = _kernel.Combiner(spatial, temporal)
            return Passage(lambda samples, _, out: combiner.run(samples, out), 1, -first, filters.shape[1])

        order = np.argsort(self._distinct[1], kind="stable")
        starts = np.searchsorted(self._distinct[1][order], np.arange(len(filters)))
        paths, combiner = paths.only(order), _kernel.Combiner(np.eye(len(filters)), filters)
        gains = paths.gains.astype(np.complex64)

        def carry(samples: Array, position: int, out: Array) -> None:
            streams = _shifted(gains @ samples.T, paths, sps, position)
            combiner.run(np.add.reduceat(streams, starts).T, out)

        return Passage(carry, 1, -first, filters.shape[1], _VALUES_AT_ONCE // len(gains))

    def uplink(self, sps: int, time: float = 0.0) -> "Passage":
        """From the UE's (n, 1) to (n, antennas), for a signal that starts at `time`, in symbols."""
        paths, (filters, first) = self.paths.at(time), self._filters(sps)
        used, antennas = np.flatnonzero(filters.any(axis=0)), paths.gains.shape[1]
        if not paths.top_doppler:
            spreader = _kernel.Spreader(self._summed(paths.gains).T @ filters[:, used], used)
            return Passage(
                lambda samples, _, out: spreader.run(samples, out), antennas, -first, filters.shape[1]
            )

        spreader, gains = _kernel.Spreader(filters[:, used], used), paths.gains.astype(np.complex64)

        def carry(samples: Array, position: int, out: Array) -> None:
            delayed = np.empty((len(samples), len(filters)), np.complex64)
            spreader.run(samples, delayed)
            out[:] = _shifted(delayed.T[self._distinct[1]], paths, sps, position + first).T @ gains

        return Passage(carry, antennas, -first, filters.shape[1], _VALUES_AT_ONCE // len(gains))


def _shifted_sum(gains: Array, pulses: Array, delays: Array, length: int) -> Array:
    """The sum of the (paths, lags) `pulses`, times their (paths, delays) `gains`, at these whole delays."""
    arrivals = pulses.T @ np.ascontiguousarray(gains, complex).view(float)  # (lags, delays' two parts)
    places = np.add.outer(2 * np.arange(pulses.shape[1]), (2 * delays[:, None] + [0, 1]).ravel())
    return np.bincount(places.ravel(), arrivals.ravel(), 2 * length).view(complex)


def _shifted(streams: Array, paths: Paths, sps: int, position: int) -> Array:
    """In place: each path's (paths, n) stream by its Doppler shift."""
    assert paths.dopplers is not None
    for stream, doppler in zip(streams, paths.dopplers, strict=True):
        stream *= tone(doppler / sps, position, len(stream))
    return streams


def overlaid(parts: list[tuple[Array, int]]) -> tuple[Array, int]:
    """The sum of (..., lags) arrays, each given with its first lag; and the sum's first lag."""
    if len(parts) == 1:
        return parts[0]
    first, end = min(start for _, start in parts), max(start + part.shape[-1] for part, start in parts)
    total = np.zeros((*parts[0][0].shape[:-1], end - first), complex)
    for part, start in parts:
        total[..., start - first :][..., : part.shape[-1]] += part
    return total, first


class Passage:
    """One signal's way through a channel, from silence. Call it on consecutive pieces of any size.

    A pulse rises before its peak, so what comes out is `latency` samples late. `length` is that of the
    impulse response, those samples included.
    """

    def __init__(
        self,
        carry: Callable[[Array, int, Array], None],
        outputs: int,
        latency: int,
        length: int,
        most: int = 2**62,
    ) -> None:
        self.latency, self.length = latency, length
        self._carry, self._outputs, self._most, self._position = carry, outputs, max(most, 1), 0

    def __call__(self, samples: Array) -> Array:
        """(n, inputs) to (n, outputs), in complex64."""
        out = np.empty((len(samples), self._outputs), np.complex64)
        for first in range(0, len(samples), self._most):
            piece = slice(first, first + self._most)
            self._carry(samples[piece], self._position + first, out[piece])
        self._position += len(samples)
        return out

    def whole(self, burst: Array) -> Array:
        """A whole burst with all its echoes, still `latency` samples late."""
        return np.concatenate([self(burst), self(np.zeros((self.length - 1, burst.shape[1]), np.complex64))])
