# SPDX-License-Identifier: GPL-3.0-or-later
"""Several streams to each UE that has several antennas. See docs/streams.md.

Behind its combiner, a stream's channel is that of a UE with one antenna. So the streams are planned here, and
then any beamformer serves them as if each were a UE.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

from ..basics.checks import Array, number, one_of, positive, whole
from ..basics.methods import Method, checked_method, is_own, method_label
from ..basics.pulses import pulse_reach
from ..basics.units import energy, power
from ..estimation.common_pilot import as_one_array
from ..estimation.continuous import trusted_paths
from ..estimation.csi import Csi, strongest_first
from ..estimation.pilots import MAX_UE_ANTENNAS
from ..propagation.paths import Paths
from .design import BEAMFORMERS, _checked_csis, design_joint
from .estimate import Estimate
from .powers import POWERS
from .precoder import MAX_DELAYS, Precoder
from .spectra import Spectra
from .streams_combiners import LEAST_NOISE, Arrivals, best_combiners, principal_combiners
from .streams_zf import zf_streams

FRACTIONAL = ("fractional", "low-rank", "ddam")
# These leave the interference that the best combiners count on being cancelled, or cancel it at any cost.
_UNWEIGHTED = ("zf", "mrt")
# In bits a symbol: what a stream must add to the sum. A UE could hardly find a weaker one.
_LEAST_RATE = 0.25
# If the other streams' present beams can make up for all but so many bits of one, new beams may do better.
_DOUBTFUL_RATE = 1.0
# The combiners are fitted at about this many frequencies.
_FREQUENCIES = 64


@dataclass(frozen=True, eq=False)
class Streams:
    """owners: (streams,), each one's UE, rising. shares: (streams,), of the transmit power.

    combiners: (streams, UE antennas). A row's energy says how much leakage to its stream counts.
    """

    owners: Array
    combiners: Array
    shares: Array

    def channels(self, ues: Sequence[Csi]) -> list[Csi]:
        """Each stream's, from each UE's antennas `as_one_array`."""
        return [_behind(ues[owner], row) for owner, row in zip(self.owners, self.combiners, strict=True)]

    def only(self, kept: Array) -> "Streams":
        return Streams(self.owners[kept], self.combiners[kept], self.shares[kept] / self.shares[kept].sum())


def _behind(ue: Csi, combiner: Array) -> Csi:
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
    designer = StreamDesigner(scheme, tx_power, noise_power, powers, options)
    plan, precoders = designer.planned(designer.arrays(known, len(ues[0])), len(ues[0]), streams)
    by_ue = [[precoders[stream] for stream in np.flatnonzero(plan.owners == ue)] for ue in range(len(ues))]
    return by_ue if several else by_ue[0]


def _lists_ues(csis: Any) -> bool:
    """Whether a Csi, or a matrix, lies two levels down."""
    depth = 0
    while isinstance(csis, (list, tuple)) and csis:
        csis, depth = csis[0], depth + 1
    return depth + (2 if isinstance(csis, Csi) else np.ndim(csis)) == 4


class StreamDesigner:
    """The arguments are `design_streams`'s."""

    def __init__(
        self, scheme: Method, tx_power: float, noise_power: float, powers: str, options: dict[str, Any]
    ) -> None:
        self._scheme, self._powers = (
            checked_method("scheme", scheme, BEAMFORMERS),
            one_of("powers", powers, POWERS),
        )
        self._power, self._noise = positive("tx_power", tx_power), number("noise_power", noise_power)
        self._options = options

    def arrays(self, csis: Sequence[Csi], ue_antennas: int) -> list[Csi]:
        """Each UE's antennas as one array, with one set of paths if the beamformer needs them."""
        ues = [as_one_array(csis[first : first + ue_antennas]) for first in range(0, len(csis), ue_antennas)]
        if self._scheme not in FRACTIONAL or ue_antennas == 1:
            return ues
        return [ue if ue.model else replace(ue, model=trusted_paths(ue, ue_antennas)) for ue in ues]

    def precoders(self, plan: Streams, ues: Sequence[Csi]) -> list[Precoder]:
        """For streams that are already planned, as when the channel has moved on."""
        return _shared(self._beams(plan, ues), plan.shares)

    def planned(self, ues: Sequence[Csi], ue_antennas: int, streams: int) -> tuple[Streams, list[Precoder]]:
        """Each UE gets from one stream to `streams`, strongest first."""
        streams, antennas = whole("streams", streams, 1, ue_antennas), len(ues[0].taps) // ue_antennas
        chains = self._options.get("chains") or np.shape(self._options.get("analog", ()))[1:2] or antennas
        streams = min(streams, max(int(np.min(chains)) // len(ues), 1))
        channel = _Channel(
            ues, ue_antennas, self._scheme in FRACTIONAL or is_own(self._scheme), self._power, self._noise
        )
        plan = self._first_plan(channel, streams)
        best: tuple[float, Streams, list[Precoder]] | None = None
        while True:
            beams = self._beams(plan, ues)
            arrivals = channel.arrivals(beams, plan.owners)
            shares, rates = arrivals.shared(plan.owners, self._powers, plan.shares)
            plan, worth = replace(plan, shares=shares), self._worth(plan.owners, rates)
            if best is not None and worth < best[0]:
                break
            order = np.lexsort((-rates, plan.owners))
            best = worth, plan.only(order), _shared([beams[stream] for stream in order], shares[order])
            spare = np.bincount(plan.owners)[plan.owners] > 1
            if not spare.any():
                break
            kept = np.arange(len(rates)) != np.where(spare, rates, np.inf).argmin()
            plan = plan.only(kept)
            without = arrivals.only(kept).shared(plan.owners, self._powers, plan.shares)[1]
            if self._scheme not in _UNWEIGHTED and self._worth(plan.owners, without) < worth - _DOUBTFUL_RATE:
                break
        return best[1:]

    def _worth(self, owners: Array, rates: Array) -> float:
        each = np.bincount(owners, rates - _LEAST_RATE)
        return float(len(each) * each.min() + 1e-3 * each.sum() if self._powers == "worst" else each.sum())

    def _first_plan(self, channel: "_Channel", streams: int) -> Streams:
        owners = np.arange(channel.users).repeat(streams)
        combiners = principal_combiners(channel.grams, channel.ue_antennas, streams)
        even = np.full(len(owners), 1 / len(owners))
        if self._scheme in _UNWEIGHTED or channel.ue_antennas == 1:
            return Streams(owners, combiners, even)
        while True:
            combiners = best_combiners(channel.grams, owners, combiners, self._powers == "sum")
            shares = power(combiners).sum(axis=1)
            # Where even unlimited filters get next to nothing from a stream, no design need be tried.
            gains = shares * np.real(
                [channel.gain(owner, row) for owner, row in zip(owners, combiners, strict=True)]
            )
            faint = (gains < _LEAST_RATE) & (np.bincount(owners)[owners] > 1)
            if not faint.any():
                return Streams(owners, combiners, np.maximum(shares, LEAST_NOISE))
            kept = np.arange(len(owners)) != np.where(faint, gains, np.inf).argmin()
            owners, combiners = owners[kept], combiners[kept]

    def _beams(self, plan: Streams, ues: Sequence[Csi]) -> list[Precoder]:
        """Each at the whole power."""
        channels, options, scheme = plan.channels(ues), self._options, self._scheme
        heard = plan.owners[[bool(one.taps.any()) for one in channels]]
        if scheme == "zf" and len(set(heard.tolist())) < len(heard):
            scheme = _zero_forcing(heard, options)
        # Leakage counts by a channel's size, so the noise goes with the combiners' mean energy.
        noise = self._noise * energy(plan.combiners) / len(channels)
        found = design_joint(channels, scheme, self._power, noise, **options)
        return [one.scaled((self._power / (one.power or 1)) ** 0.5) for one in found]


def _zero_forcing(owners: Array, options: dict[str, Any]) -> Callable[..., list[Precoder]]:
    def zf(csis: list[Csi], tx_power: float, _: float) -> list[Precoder]:
        return zf_streams(
            csis, owners, tx_power, options.get("threshold", 0.01), options.get("max_taps") or MAX_DELAYS
        )

    return zf


def _shared(beams: Sequence[Precoder], shares: Array) -> list[Precoder]:
    """A stream with nowhere to send leaves its share to the others."""
    total = shares[[one.power > 0 for one in beams]].sum() or 1
    return [one.scaled((share / total) ** 0.5) for one, share in zip(beams, shares, strict=True)]


class _Channel:
    """All UE antennas' spectra, from their paths or only their taps."""

    def __init__(
        self, ues: Sequence[Csi], ue_antennas: int, by_paths: bool, tx_power: float, noise_power: float
    ) -> None:
        self.users, self.ue_antennas = len(ues), ue_antennas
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

    def gain(self, owner: int, combiner: Array) -> complex:
        """The matched filter's SNR behind this combiner, at the whole power."""
        own = slice(owner * self.ue_antennas, (owner + 1) * self.ue_antennas)
        return complex(
            combiner @ self.grams[:, own, own].mean(axis=0) @ combiner.conj() / (energy(combiner) or 1)
        )

    def arrivals(self, precoders: Sequence[Precoder], owners: Array) -> Arrivals:
        """As the CSI predicts them, with its error as noise."""
        filters = [Paths(one.weights.T, np.asarray(one.delays, float)) for one in precoders]
        sent = Spectra.of_paths(filters, self._rolloff, self._size).values
        responses = scipy.fft.ifft((sent @ self._shaped.swapaxes(2, 3)).sum(axis=0), axis=0)
        return Arrivals.of(responses.reshape(self._size, len(owners), self.users, -1), owners, self._noises)
