# SPDX-License-Identifier: GPL-3.0-or-later
"""A beam and a power for each OFDM carrier and each UE. docs/theory/waveforms.md has the equations."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, effective_sinr, power, total_power
from ..estimation.csi import Csi
from .powers import GOALS, Coupling

# Every carrier holds data, so none gets under this share of the mean power.
_LEAST_POWER = 0.25
# The channel is made flat where that costs less than this. The UE then has one gain to learn, and one
# modulation suits every carrier.
_FLAT_COST_DB = 0.2
# Directions that hold under this share of the strongest one's amplitude get no beam.
_FAINT = 1e-4
# No link counts as cleaner than this ratio of noise to signal, so that no noise at all can be asked for.
_LEAST_NOISE = 1e-12
# Powers and beams are fitted to each other this many times, and no UE counts for less than this share.
_POWER_ROUNDS, _LEAST_SHARE = 3, 1e-6
# Delays and carriers are paired by outer products of this many carriers.
_STRIDE = 32
# A channel whose fastest path turns by over this many radians is looked at so many times, to choose the beams
# and the rule for the powers. A few beams are fitted in so many rounds.
_STILL, _LOOKS, _BEAM_ROUNDS = 0.01, 4, 6

# From the carriers' SINRs at a power of 1 to their powers.
Rule = Callable[[Array], Array]


def water_filling(gains: Array, mean_power: float) -> Array:
    """The powers, of that mean, that maximise sum log(1 + power * gain)."""
    usable = gains > 1e-13 * gains.max()
    if not usable.any():
        return np.zeros(len(gains))
    depth = np.where(usable, 1 / np.where(usable, gains, 1), np.inf)
    depth -= depth.min()
    floors = np.sort(depth[usable])
    levels = (mean_power * len(gains) + np.cumsum(floors)) / np.arange(1, len(floors) + 1)
    return np.asarray(np.maximum(levels[levels > floors][-1] - depth, 0))


def least_error_powers(gains: Array) -> Array:
    """The powers, of mean 1, that minimise sum 1 / (1 + power * gain)."""
    roots = np.maximum(gains, 1e-13 * gains.max()) ** -0.5
    rising = np.sort(roots)
    levels = (len(gains) + np.cumsum(rising**2)) / np.cumsum(rising)
    return np.asarray(np.maximum(levels[levels >= rising][-1] - roots, 0) * roots)


def carrier_powers(sinrs: Array, spread: bool) -> Array:
    """Powers of mean 1, for carriers that have these `sinrs` at a power of 1."""
    if not sinrs.any():
        return np.zeros(len(sinrs))
    best = np.maximum(least_error_powers(sinrs) if spread else water_filling(sinrs, 1), _LEAST_POWER)
    flat = 1 / np.maximum(sinrs, 1e-13 * sinrs.max())
    best, flat = best / best.mean(), flat / flat.mean()
    cost = db(effective_sinr(best * sinrs, spread)) - db(effective_sinr(flat * sinrs, spread))
    return np.asarray(flat if cost < _FLAT_COST_DB else best)


def steady_powers(sinrs: Array) -> Array:
    """Powers of mean 1 that bring every carrier to one gain, as far as the noise makes that worth it."""
    powers = sinrs / (1 + sinrs) ** 2
    return np.asarray(powers / (powers.mean() or 1))


def _followed_sinr(sinrs: Array, rule: Rule, spread: bool) -> float:
    """The effective SINR of (times, carriers) `sinrs` under this rule, at a UE that learns each carrier's
    gain at the first time, and afterwards only their common gain."""
    gains = np.sqrt([rule(row) * row for row in sinrs])
    believed = np.outer(gains @ gains[0] / (gains[0] @ gains[0] or 1), gains[0])
    return effective_sinr((believed**2 / (1 + (gains - believed) ** 2)).ravel(), spread)


def delay_responses(delays: Array, used: Array, size: int) -> Array:
    """(delays, used): exp(-2 pi j delay carrier / size), for consecutive `used` carriers."""
    angles = -2j * np.pi / size * delays[:, None]
    coarse = np.exp(angles * used[::_STRIDE]).astype(np.complex64)
    fine = np.exp(angles * np.arange(_STRIDE)).astype(np.complex64)
    products = coarse[:, :, None] * fine[:, None]
    return np.asarray(products.reshape(len(delays), coarse.shape[1] * _STRIDE)[:, : len(used)])


class CarrierBeams:
    """Regularised zero forcing on each carrier, which for one UE is the matched beam.

    csis: for time 0; their models' Doppler shifts turn the beams. used, size: the carriers, and the FFT's
    length. spread: each symbol is spread over all carriers. analog: phase shifters, (antennas, chains).
    most_beams: for each UE. unlearnt: the symbols for which a UE goes without learning each carrier's gain.
    A UE's weights are its `beams`, (antennas, R), times the filters that `at` gives.
    """

    def __init__(
        self,
        csis: Sequence[Csi],
        used: Array,
        size: int,
        tx_power: float,
        spread: bool = False,
        powers: str = "equal",
        analog: Array | None = None,
        most_beams: int | None = None,
        unlearnt: float = 0.0,
    ) -> None:
        self._power, self._goal = tx_power, GOALS.get(powers)
        channels = [csi.channel for csi in csis]
        basis = _basis([channel.paths.gains for channel in channels], analog)
        self._channels = [channel.behind(basis) for channel in channels]
        self._slopes = [delay_responses(one.still_paths().delays, used, size) for one in self._channels]
        self.top_doppler = max(channel.paths.top_doppler for channel in channels)
        # A carrier hears the noise of only the used share of the band, and an estimate's error as more of it.
        self._noise = float(np.mean([csi.noise_power for csi in csis])) * len(used) / size / tx_power
        self._errors = np.array([csi.error_power / len(csi.taps) for csi in csis])

        moves = 2 * np.pi * self.top_doppler * unlearnt > _STILL
        times = np.linspace(0, unlearnt, _LOOKS if moves else 1)
        # (UEs, rank, R): the few beams that each UE may use, on the basis.
        self._few: Array | None = None
        if most_beams is not None and most_beams < basis.shape[1]:
            free = np.concatenate([self._directions(time)[0] for time in times], axis=2)
            self._few = np.array([_main_beams(own, most_beams) for own in free])
        self.beams = [basis] * len(csis) if self._few is None else list(basis @ self._few)

        self._rules: list[Rule] = [partial(carrier_powers, spread=spread)] * len(csis)
        if moves:  # the best powers for each instant would change the gains faster than the UE can follow
            for user, sinrs in enumerate(np.stack([self._directions(time)[2] for time in times], axis=1)):
                rules = (self._rules[user], steady_powers)
                self._rules[user] = max(rules, key=partial(_followed_sinr, sinrs, spread=spread))

    def at(self, time: float) -> Array:
        """(UEs, R, used carriers). Each UE hears its own at zero phase, and the mean carrier sends the
        transmit power."""
        directions, shares, sinrs = self._directions(time)
        powers = np.array([rule(own) for rule, own in zip(self._rules, sinrs, strict=True)]) * shares[:, None]
        if self._few is not None:
            directions = self._few.conj().transpose(0, 2, 1).astype(np.complex64) @ directions
        return np.asarray(directions * np.sqrt(powers * self._power).astype(np.float32)[:, None])

    def _directions(self, time: float) -> tuple[Array, Array, Array]:
        """(UEs, rank, used carriers) weights of unit power, each UE's share of the power, and the (UEs, used
        carriers) SINRs that those give."""
        responses = np.array(
            [
                channel.still_paths(time).gains.T.astype(np.complex64) @ slopes
                for channel, slopes in zip(self._channels, self._slopes, strict=True)
            ]
        )
        served, shares = np.flatnonzero(responses.any(axis=(1, 2))), np.zeros(len(responses))
        directions, sinrs = np.zeros_like(responses), np.zeros(responses.shape[::2])
        if len(served):
            scale = float(np.abs(responses.view(np.float32)).max())
            directions[served], shares[served], sinrs[served] = self._designed(
                responses[served] / np.float32(scale),
                None if self._few is None else self._few[served],
                self._errors[served] / scale**2,
                max(self._noise / scale**2, _LEAST_NOISE),
            )
        return directions, shares, sinrs

    def _designed(
        self, responses: Array, few: Array | None, errors: Array, noise: float
    ) -> tuple[Array, Array, Array]:
        """The same, for the UEs that can be served."""
        if len(responses) == 1 and few is None:
            strength = total_power(responses[0])
            directions = responses.conj() / np.sqrt(np.maximum(strength, np.float32(1e-30)))
            return directions, np.ones(1), strength.astype(float) / noise
        shares, beams, heard = self._shared(responses.transpose(2, 0, 1).astype(complex), few, errors, noise)
        wanted = np.diagonal(heard, axis1=1, axis2=2)
        sinrs = wanted * shares / (heard @ shares - wanted * shares + errors * (1 - shares) + noise)
        return beams.transpose(2, 1, 0), shares, sinrs.T

    def _shared(
        self, rows: Array, few: Array | None, errors: Array, noise: float
    ) -> tuple[Array, Array, Array]:
        """Each UE's share of the power, and what `_zero_forcing` gives for them.

        For a goal, powers are fitted to the beams, and beams to the equivalent uplink's powers, in turn.
        """
        uplink, tried = np.full(len(errors), 1 / len(errors)), []
        for _ in range(_POWER_ROUNDS):
            beams, heard = _zero_forcing(rows, few, uplink, noise + float(uplink @ errors))
            if self._goal is None:
                return uplink, beams, heard
            wanted = np.exp(np.log(np.diagonal(heard, axis1=1, axis2=2) + _LEAST_NOISE * noise).mean(axis=0))
            unwanted = np.where(np.eye(len(errors)), 0, heard.mean(axis=0) + errors[:, None])
            coupling = Coupling(wanted / noise, unwanted / noise)
            shares = self._goal.shares(coupling)
            tried.append((self._goal.score(coupling.sinrs(shares)), (shares, beams, heard)))
            uplink = np.maximum(coupling.uplink_shares(shares), _LEAST_SHARE)
        return max(tried, key=lambda one: one[0])[1]


def _zero_forcing(rows: Array, few: Array | None, shares: Array, loading: float) -> tuple[Array, Array]:
    """The MMSE receivers of the uplink in which the UEs send these `shares`, as beams of unit power.

    rows: (carriers, UEs, rank), each carrier's H. few: (UEs, rank, R), each one's beams, if it has only few.
    Returns the (carriers, rank, UEs) beams, and the power that each UE (row) hears of each.
    """

    def receivers(seen: Array) -> Array:
        adjoint = seen.conj().transpose(0, 2, 1)
        return np.asarray(adjoint @ np.linalg.inv(seen @ adjoint + np.diag(loading / shares)))

    if few is None:
        beams = receivers(rows)
    else:
        beams = np.stack([receivers(rows @ own)[..., user] @ own.T for user, own in enumerate(few)], axis=2)
    beams /= np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), 1e-150)
    return beams, power(rows @ beams)


def _main_beams(directions: Array, count: int) -> Array:
    """(rank, count) orthonormal beams that keep the most of these (rank, any) unit directions, in dB."""
    kept = np.ones(directions.shape[1])
    for _ in range(_BEAM_ROUNDS):
        beams = np.linalg.eigh(directions / kept @ directions.conj().T)[1][:, : -count - 1 : -1]
        kept = (kept + total_power(beams.conj().T @ directions)) / 2
    return np.asarray(beams)


def _basis(gains: Sequence[Array], analog: Array | None) -> Array:
    """(antennas, rank): orthonormal beams that reach every path, as far as the phase shifters can."""
    rows = np.concatenate([one / (np.linalg.norm(one) or 1) for one in gains])
    if not rows.any():
        return np.eye(rows.shape[1], 1, dtype=complex) if analog is None else _span(analog[:, :1])
    if analog is None:
        return _span(rows.conj().T)
    possible = _span(analog)
    return np.asarray(possible @ _span((rows @ possible).conj().T))


def _span(columns: Array) -> Array:
    beams, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(beams[:, sizes >= _FAINT * sizes[0]])
