# SPDX-License-Identifier: GPL-3.0-or-later
"""One UE's channel. Every simulated signal, in either direction and at any sample rate, goes through here."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import pulse_reach, pulse_rows, tone
from .filters import delaying, low_rank
from .paths import Paths

# The half-width, in samples, of the filter that delays an oversampled signal. At 4 or more samples a symbol
# the signal fills at most half of the band, and a short one errs by under -70 dB.
_HALF_WIDTH, _SHORT_HALF_WIDTH = 24, 8
# Tails whose amplitude is under this share of their path's are not worth cancelling.
_FAINT_TAIL = 2e-5
# A moving channel's paths are followed this many values at a time, which bounds the memory.
_VALUES_AT_ONCE = 2**20
# Delays are mostly whole or halves, so few spectra are worth keeping.
_KEPT_SPECTRA = 4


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
        delays, groups = np.unique(self.paths.delays, return_inverse=True)
        return (delays, groups) if len(delays) else (np.zeros(1), groups)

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
        delays, (places, tails) = self._distinct[0], self._tails
        if sps == 1 and self.num_taps is not None and not shift:
            return pulse_rows(delays, 0, self.num_taps, self.rolloff), 0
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
    def _spectra(self) -> dict[tuple[float, int], tuple[Array, int, int]]:
        return {}

    def _spectrum(self, shift: float, longest: int) -> tuple[Array, int, int]:
        """Each path's (paths, size) transform at one sample a symbol, with room for a further delay of
        `longest`; its first lag; and its number of lags. Several UEs' streams ask for the same few."""
        key = shift, longest.bit_length()
        if (known := self._spectra.get(key)) is None:
            filters, first = self._filters(1, shift)
            size = scipy.fft.next_fast_len(filters.shape[1] + 2 ** key[1])
            known = scipy.fft.fft(filters, size)[self._distinct[1]], first, filters.shape[1]
            if len(self._spectra) < _KEPT_SPECTRA:
                self._spectra[key] = known
        return known

    def responses(self, delays: Array, weights: Array, times: Array) -> tuple[Array, int]:
        """(times, lags): the UE's samples for one symbol that is sent at each time, on these `delays` with
        (antennas, delays) `weights`; and the first lag, which is at most 0."""
        paths, whole = self.paths, np.floor(delays).astype(int)
        gains, fractions, longest, parts = paths.gains @ weights, delays - whole, int(whole.max()), []
        dopplers = np.zeros(len(gains)) if paths.dopplers is None else paths.dopplers
        phases = np.exp(2j * np.pi * np.outer(times, dopplers))
        if paths.top_doppler:  # a delayed symbol meets the paths that much later
            gains *= np.exp(2j * np.pi * np.outer(dopplers, delays))
        for fraction in set(fractions.tolist()):
            alike, (spectra, first, lags) = fractions == fraction, self._spectrum(fraction, longest)
            impulses = np.zeros((len(gains), spectra.shape[1]), complex)
            places = whole[alike]
            if len(set(places.tolist())) == len(places):
                impulses[:, places] = gains[:, alike]
            else:
                np.add.at(impulses.T, places, gains[:, alike].T)
            each = scipy.fft.fft(impulses, overwrite_x=True) * spectra
            parts.append((scipy.fft.ifft(phases @ each)[:, : lags + longest], first))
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


def _shifted(streams: Array, paths: Paths, sps: int, position: int) -> Array:
    """In place: each path's (paths, n) stream by its Doppler shift."""
    assert paths.dopplers is not None
    for stream, doppler in zip(streams, paths.dopplers, strict=True):
        stream *= tone(doppler / sps, position, len(stream))
    return streams


def overlaid(parts: list[tuple[Array, int]]) -> tuple[Array, int]:
    """The sum of (..., lags) arrays, each given with its first lag; and the sum's first lag."""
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
