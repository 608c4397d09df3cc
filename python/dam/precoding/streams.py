# SPDX-License-Identifier: GPL-3.0-or-later
"""Several streams to each UE that has several antennas. See docs/theory/streams.md.

Behind its combiner, a stream's channel is that of a UE with one antenna. So the streams are planned here, and
then any beamformer serves them as if each were a UE.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..basics.checks import MAX_ANTENNAS, Array, number, one_of, positive, whole
from ..basics.methods import Method, checked_method, is_own, method_label
from ..basics.pulses import pulse_reach
from ..basics.units import energy, power
from ..estimation.common_pilot import as_one_array
from ..estimation.continuous import trusted_paths
from ..estimation.csi import Csi, strongest_first
from ..estimation.pilots import MAX_UE_ANTENNAS
from ..propagation.paths import Paths
from .design import BEAMFORMERS, FRACTIONAL, _checked_csis, design_joint
from .estimate import Estimate
from .hybrid import phase_shifters
from .powers import POWERS, Coupling
from .precoder import MAX_DELAYS, Precoder, with_power
from .spectra import Spectra
from .streams_combiners import LEAST_NOISE, Arrivals, best_combiners, best_shares, principal_combiners
from .streams_paper import mmse_streams, zf_streams

# These leave the interference that the best combiners count on being cancelled, or cancel it at any cost.
_UNWEIGHTED = ("zf", "mrt")
# In bits a symbol: what a stream must add to the sum. A UE could hardly find a weaker one.
_LEAST_RATE = 0.25
# If the other streams' present beams can make up for all but so many bits of one, new beams may do better.
_DOUBTFUL_RATE = 1.0
# Likewise new combiners, for a stream that would carry under so many bits with filters of unlimited length.
_WEAK_RATE = 2.0
# Where the worst UE's rate is the goal, the sum counts this much beside it.
_TIE_BREAK = 1e-3
# The combiners are fitted at about this many frequencies.
_FREQUENCIES = 48

# From each stream's channel, and the beamformer for them, to their precoders at any power.
Design = Callable[[list[Csi], Any], list[Precoder]]


def behind(ue: Csi, combiner: Array) -> Csi:
    """The channel of a UE's antennas, `as_one_array`, behind a combiner."""
    count, model = len(combiner), ue.model
    antennas = len(ue.taps) // count
    taps = np.tensordot(combiner, ue.taps.reshape(count, antennas, -1), 1)
    return replace(
        ue,
        taps=taps,
        support=strongest_first(taps),
        error_power=ue.error_power * energy(combiner) / count,
        model=model and replace(model, gains=combiner @ model.gains.reshape(-1, count, antennas)),
    )


def design_streams(
    csis: Sequence[Any] | Array,
    streams: int,
    scheme: Method = "mmse",
    tx_power: float = 1.0,
    noise_power: float | None = None,
    *,
    powers: str = "equal",
    **options: Any,
) -> list[Any]:
    """At most `streams` precoders for one UE, strongest first; together they send `tx_power`.

    csis: a Csi or (antennas, taps) for each of the UE's antennas. For several UEs give a list of such lists,
        and get a list of precoders for each.
    scheme: any of `design`'s. Your own function sees each stream as a UE, behind its combiner.
    powers: how several UEs share the power, as in `design_joint`. A UE's streams share theirs for the
        greatest sum rate, and one that does not pay is dropped.
    options: those of `design_joint`; `max_taps` and `budget` are for each stream.

    One combination of the UE's antennas, at one instant, separates each stream.
    """
    several = _lists_ues(csis)
    ues: list[Any] = list(csis) if several else [csis]
    if not isinstance(ues[0], (Sequence, np.ndarray)):
        raise ValueError(f"csis is a {type(csis).__name__}, but must list a Csi or taps for each UE antenna")
    if len(counts := {len(ue) for ue in ues}) > 1 or not 1 <= len(ues[0]) <= MAX_UE_ANTENNAS:
        raise ValueError(
            f"a UE has {sorted(counts)} antennas, but all must have one number, from 1 to {MAX_UE_ANTENNAS}"
        )
    given = [csi for ue in ues for csi in ue]
    known = _checked_csis(given, True, options.pop("rolloff", None))
    if noise_power is None:
        if not all(isinstance(csi, Csi) for csi in given):
            raise ValueError(
                f"streams by {method_label(scheme)} need noise_power when they are given bare taps"
            )
        noise_power = sum(number("noise_power", csi.noise_power) for csi in known) / len(known)
    scheme, tx_power = checked_method("scheme", scheme, BEAMFORMERS), positive("tx_power", tx_power)
    noise_power, ue_antennas = number("noise_power", noise_power), len(ues[0])
    chains, phase_bits = options.pop("chains", None), options.pop("phase_bits", None)
    planner = StreamPlanner(known, ue_antennas, scheme, tx_power, noise_power)
    streams = whole("streams", streams, 1, ue_antennas)
    if chains is not None and options.get("analog") is None:
        options["analog"] = planner.phase_shifters(streams, chains, phase_bits)
    else:
        options |= {"chains": chains, "phase_bits": phase_bits}
    by_ue = planner.precoders(
        streams,
        lambda channels, scheme: design_joint(channels, scheme, tx_power, noise_power, **options),
        one_of("powers", powers, POWERS),
        **{name: options[name] for name in ("analog", "threshold", "max_taps") if name in options},
    )
    return by_ue if several else by_ue[0]


def _lists_ues(csis: Any) -> bool:
    """Whether a Csi, or a matrix, lies two levels down."""
    depth = 0
    while isinstance(csis, (list, tuple)) and csis:
        csis, depth = csis[0], depth + 1
    return depth + (2 if isinstance(csis, Csi) else np.ndim(csis)) == 4


class _Plan(NamedTuple):
    """owners: (streams,), each one's UE, rising. shares: (streams,), of the transmit power.

    combiners: (streams, UE antennas). A row's energy says how much leakage to its stream counts.
    rates: (streams,), as far as they are known.
    """

    owners: Array
    combiners: Array
    shares: Array
    rates: Array

    def only(self, kept: Array) -> "_Plan":
        plan = _Plan(*(field[kept] for field in self))
        return plan._replace(shares=plan.shares / plan.shares.sum())

    def weakest(self) -> int | None:
        """Of the streams that are not their UE's only one."""
        spare = np.bincount(self.owners)[self.owners] > 1
        return int(np.where(spare, self.rates, np.inf).argmin()) if spare.any() else None

    def worth(self, powers: str) -> float:
        each = np.bincount(self.owners, self.rates - _LEAST_RATE)
        return float(len(each) * each.min() + _TIE_BREAK * each.sum() if powers == "worst" else each.sum())


class StreamPlanner:
    """Chooses each UE's streams, their combiners and their powers, for CSI of all the UEs' antennas.

    scheme: the beamformer that will serve them; None for OFDM's beam on each carrier.
    """

    def __init__(
        self,
        csis: Sequence[Csi],
        ue_antennas: int,
        scheme: Method | None,
        tx_power: float,
        noise_power: float,
    ) -> None:
        self._scheme, self._power, self._ue_antennas = scheme, tx_power, ue_antennas
        ues = [as_one_array(csis[first : first + ue_antennas]) for first in range(0, len(csis), ue_antennas)]
        if scheme in FRACTIONAL and ue_antennas > 1:  # so that the streams are designed for the same paths
            ues = [ue if ue.model else replace(ue, model=trusted_paths(ue, ue_antennas)) for ue in ues]
        by_paths = scheme is None or scheme in FRACTIONAL or is_own(scheme)
        self._ues, self._channel = ues, _Channel(ues, ue_antennas, by_paths, tx_power, noise_power)

    def phase_shifters(self, streams: int, chains: int, phase_bits: int | None) -> Array:
        """For the UEs' strongest directions, as many as the chains can serve."""
        plan = self._principal(streams, whole("chains", chains, 1, MAX_ANTENNAS))
        return phase_shifters(self._channels(plan), chains, phase_bits)

    def precoders(
        self,
        streams: int,
        design: Design,
        powers: str,
        analog: Array | None = None,
        threshold: float = 0.01,
        max_taps: int | None = None,
    ) -> list[list[Precoder]]:
        """Each UE's, from one to `streams` of them, strongest first."""
        plan = self._principal(
            streams, len(self._ues[0].taps) // self._ue_antennas if analog is None else np.shape(analog)[-1]
        )
        if self._scheme not in _UNWEIGHTED and self._ue_antennas > 1:
            plan = self._fitted(plan, powers)
        best: tuple[_Plan, list[Precoder]] | None = None
        while True:
            beams = self._beams(plan, design, threshold, max_taps)
            if self._scheme is None:
                apart = Coupling(
                    np.maximum(2**plan.rates - 1, LEAST_NOISE) / plan.shares, 0 * np.diag(plan.shares)
                )
                best = plan._replace(shares=best_shares(apart, plan.owners, powers)), beams
                break
            arrivals = self._channel.arrivals(beams, plan.owners)
            plan = _Plan(*plan[:2], *arrivals.shared(plan.owners, powers, plan.shares))
            if best is not None and plan.worth(powers) < best[0].worth(powers):
                if len(best[1]) > len(beams):
                    break
                (plan, beams), arrivals = best, self._channel.arrivals(best[1], plan.owners)
            best = plan, beams
            if (weakest := plan.weakest()) is None:
                break
            kept = np.arange(len(beams)) != weakest
            plan = plan.only(kept)
            held = _Plan(*plan[:2], *arrivals.only(kept).shared(plan.owners, powers, plan.shares))
            loss = best[0].worth(powers) - held.worth(powers)
            if loss < 0:  # it stays dropped even if new beams do worse
                best = held, list(compress(beams, kept))
            if self._scheme not in _UNWEIGHTED and loss > _DOUBTFUL_RATE:
                break
        plan, sent = best[0], _shared(best[1], best[0].shares)
        order = np.argsort(-plan.rates, kind="stable")
        return [[sent[stream] for stream in order[plan.owners[order] == ue]] for ue in range(len(self._ues))]

    def _principal(self, streams: int, chains: int) -> _Plan:
        streams = min(streams, max(chains // len(self._ues), 1))
        owners = np.arange(len(self._ues)).repeat(streams)
        even = np.full(len(owners), 1 / len(owners))
        return _Plan(owners, principal_combiners(self._channel.grams, self._ue_antennas, streams), even, even)

    def _fitted(self, plan: _Plan, powers: str) -> _Plan:
        """With the best combiners, and without the streams that even unlimited filters would not make pay."""
        best = None
        while True:
            combiners, rates = best_combiners(
                self._channel.grams, plan.owners, plan.combiners, powers == "sum", self._scheme is None
            )
            plan = _Plan(plan.owners, combiners, np.maximum(power(combiners).sum(axis=1), LEAST_NOISE), rates)
            if best is not None and plan.worth(powers) < best.worth(powers):
                return best
            if (weakest := plan.weakest()) is None or rates[weakest] > _WEAK_RATE:
                return plan
            best, plan = plan, plan.only(np.arange(len(rates)) != weakest)

    def _channels(self, plan: _Plan) -> list[Csi]:
        """Leakage counts by a channel's size. Combiners of unit mean energy leave the noise as it is."""
        rows = plan.combiners * (len(plan.owners) / energy(plan.combiners)) ** 0.5
        return [behind(self._ues[owner], row) for owner, row in zip(plan.owners, rows, strict=True)]

    def _beams(self, plan: _Plan, design: Design, threshold: float, max_taps: int | None) -> list[Precoder]:
        """Each at the whole power."""
        channels = self._channels(plan)
        heard = plan.owners[[bool(one.taps.any()) for one in channels]]

        def zf(csis: list[Csi], tx_power: float, _: float) -> list[Precoder]:
            return zf_streams(csis, heard, tx_power, threshold, max_taps or MAX_DELAYS)

        def mmse(csis: list[Csi], tx_power: float, noise_power: float) -> list[Precoder]:
            return mmse_streams(csis, tx_power, noise_power, threshold, max_taps or MAX_DELAYS)

        scheme = self._scheme
        if len(set(heard.tolist())) < len(heard):
            scheme = zf if scheme == "zf" else mmse if scheme == "mmse" else scheme
        return [with_power(one, self._power) for one in design(channels, scheme)]


def _shared(beams: Sequence[Precoder], shares: Array) -> list[Precoder]:
    """A stream with nowhere to send leaves its share to the others."""
    total = shares[[one.power > 0 for one in beams]].sum() or 1
    return [one.scaled((share / total) ** 0.5) for one, share in zip(beams, shares, strict=True)]


class _Channel:
    """All UE antennas' spectra, from their paths or only their taps."""

    def __init__(
        self, ues: Sequence[Csi], ue_antennas: int, by_paths: bool, tx_power: float, noise_power: float
    ) -> None:
        self._users = len(ues)
        num_taps, self._rolloff = ues[0].taps.shape[1], ues[0].rolloff
        paths = [Estimate(ue).paths if by_paths and ue.model else Paths.from_taps(ue.taps) for ue in ues]
        span = np.ptp(np.concatenate([[0], *(one.delays for one in paths)]))
        self._size = scipy.fft.next_fast_len(math.ceil(span) + 2 * num_taps + pulse_reach(self._rolloff))
        spectra = Spectra.of_paths(paths, self._rolloff, self._size)
        values = spectra.values.reshape(2, self._size, len(ues) * ue_antennas, -1)
        self._shaped = spectra.pulse * values
        strongest = max(energy(ue.taps) for ue in ues) * tx_power
        leaks = np.array([tx_power * number("error_power", ue.error_power) / len(ue.taps) for ue in ues])
        self._noises = np.maximum(noise_power + leaks, LEAST_NOISE * strongest or 1.0)
        some = slice(None, None, max(self._size // _FREQUENCIES, 1))
        scales = np.sqrt(tx_power / self._noises).repeat(ue_antennas)
        products = self._shaped[:, some] @ values[:, some].conj().swapaxes(2, 3)
        self.grams = products.sum(axis=0) * np.outer(scales, scales)

    def arrivals(self, precoders: Sequence[Precoder], owners: Array) -> Arrivals:
        """As the CSI predicts them, with its error as noise."""
        filters = [Paths(one.weights.T, np.asarray(one.delays, float)) for one in precoders]
        sent = Spectra.of_paths(filters, self._rolloff, self._size).values
        responses = scipy.fft.ifft((sent @ self._shaped.swapaxes(2, 3)).sum(axis=0), axis=0)
        return Arrivals.of(responses.reshape(self._size, len(owners), self._users, -1), owners, self._noises)
