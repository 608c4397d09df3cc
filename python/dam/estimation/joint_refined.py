# SPDX-License-Identifier: GPL-3.0-or-later
"""`refined` for several UEs: each in turn, with the others cancelled. See docs/theory/refined.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np

from .. import _kernel
from ..basics.checks import Array, finite
from ..basics.pulses import pulse_rows
from ..basics.units import energy
from ..propagation.panel import Panel
from .common_pilot import each_antenna, with_common_pilot
from .csi import Csi
from .refined import Refined, check_taps, product, real_if_possible
from .shared_clusters import SharedClusters

# The first fit needs more samples than the UEs have distinct delays, and costs their square. It is given
# this many for each tap of each UE, or `_LEAST_START_SAMPLES`.
_START_SAMPLES_A_TAP = 0.25
_LEAST_START_SAMPLES = 64
# A UE is fitted again once the others' estimates have moved its matched filters by this share of their noise,
# which is worth about 0.6 dB of its error.
_STALE_SHARE = 0.15
# Likewise once an unknown noise power has changed by this factor. Too low a one makes false clusters.
_STALE_NOISE = 1.05
# Two passes are usual; four serve where the UEs have more paths than there are pilots.
_MOST_PASSES = 4
# Pilots are scarce if the first fit's clusters take this share of them. A UE's antennas then start from
# shared delays, and are fitted one by one first: fitted at once, they could overshoot from a poor start.
_SCARCE = 0.35
# A fit of them at once has overshot if it leaves this many times the energy that the last one left.
_OVERSHOT = 1.25
_NOISE_FLOOR = cast(float, _kernel.refined_constants()["noise_floor_share"])


class Interferer(NamedTuple):
    """What is known of one UE's signal, for cancelling it.

    taps: (antennas, K), its estimate, which is subtracted.
    clusters: (clusters, N), each cluster's pilot as heard, times the root of its variance. A cluster's gains
        are known only as well as the noise allows, so what is left along these rows is coloured noise.
    rays: how many plane waves the estimate has besides.
    """

    taps: Array
    clusters: Array
    rays: int = 0

    @classmethod
    def from_csi(cls, csi: Csi, matrix: Array) -> "Interferer":
        """From an estimate that lists its paths, and the UE's (K, N) pilot matrix."""
        assert csi.paths is not None
        diffuse = np.isnan(csi.paths.angles_deg)
        variances = csi.paths.powers[diffuse] / len(csi.taps)
        pulses = pulse_rows(csi.paths.delays[diffuse], 0, len(matrix), csi.rolloff)
        return cls(csi.taps, np.sqrt(variances)[:, None] * pulses @ matrix, np.count_nonzero(~diffuse))


class Whitener:
    """Makes the noise and these UEs' clusters white, at the noise's own power.

    With A for their rows over the noise's amplitude, and L L^H = I + A A^H, it multiplies from the right by
    W = I - A^H L^-H (L + I)^-1 A, for which W W^H = (I + A^H A)^-1.
    """

    def __init__(self, others: Sequence[Interferer], noise_power: float) -> None:
        rows = np.concatenate([other.clusters for other in others]) / math.sqrt(noise_power)
        identity = np.eye(len(rows))
        root = np.linalg.cholesky(identity + rows @ rows.conj().T)
        self._adjoint = rows.conj().T
        self._shadow = np.linalg.solve((root + identity) @ root.conj().T, rows)

    def __call__(self, signals: Array) -> Array:
        """signals: (any, N), as samples or a pilot matrix."""
        return np.asarray(signals - product(product(signals, self._adjoint), self._shadow))


class _Fit(NamedTuple):
    """A sender's estimate, and the (antennas, N) residual of all senders just after it was made."""

    csi: Csi
    residual: Array

    def stale(self, residual: Array, noise_power: float, matrix: Array) -> bool:
        if not 1 / _STALE_NOISE < noise_power / self.csi.noise_power < _STALE_NOISE:
            return True
        moved = energy(product(residual - self.residual, matrix.conj().T))
        return moved > _STALE_SHARE * len(residual) * noise_power * energy(matrix)


@lru_cache(maxsize=1)
def _projection(samples: int, fewer: int) -> Array:
    return np.asarray(np.linalg.qr(np.random.default_rng(0).standard_normal((samples, fewer)))[0])


class JointRefined:
    """matrices: (senders, K, N), the pilot matrix X of each of at least two UEs or UE antennas."""

    def __init__(
        self,
        matrices: Array,
        noise_power: float | None,
        rolloff: float,
        panel: Panel | None = None,
        ue_antennas: int = 1,
    ) -> None:
        users, num_taps, samples = matrices.shape
        check_taps(num_taps)
        self._matrices, self._noise_power, self._rolloff = real_if_possible(matrices), noise_power, rolloff
        self._panel, self._ue_antennas = panel, ue_antennas
        # A fixed random projection shortens any pilots alike; cutting them short might leave a UE out.
        self._shortener = None
        enough = max(math.ceil(_START_SAMPLES_A_TAP * users * num_taps), _LEAST_START_SAMPLES)
        if samples > enough:
            self._shortener = _projection(samples, enough)
        self._finder = _kernel.ClusterFinder(self._shortened(self._matrices), rolloff)

    def _shortened(self, signals: Array) -> Array:
        return signals if self._shortener is None else np.asarray(signals @ self._shortener)

    @cached_property
    def _shared_finder(self) -> SharedClusters:
        matrices = self._shortened(self._matrices)
        return SharedClusters(matrices.reshape(-1, self._ue_antennas, *matrices.shape[1:]), self._rolloff)

    def _start(self, received: Array) -> tuple[list[Interferer], float, bool]:
        """Every sender as clusters alone; the noise power; and whether a UE's antennas have scarce pilots."""
        told, shortened = -1 if self._noise_power is None else self._noise_power, self._shortened(received)
        owners, delays, variances, noise = self._finder.solve(shortened, told)
        if scarce := self._ue_antennas > 1 and len(owners) > _SCARCE * received.shape[1]:
            owners, delays, variances = self._shared_finder(shortened, noise)
        pulses = np.sqrt(variances)[:, None] * pulse_rows(delays, 0, self._matrices.shape[1], self._rolloff)
        rows = np.empty((len(owners), received.shape[1]), self._matrices.dtype)
        for user, matrix in enumerate(self._matrices):
            rows[owners == user] = pulses[owners == user] @ matrix
        gains = received @ np.linalg.solve(rows @ rows.conj().T + noise * np.eye(len(rows)), rows).conj().T
        each = (owners == user for user in range(len(self._matrices)))
        return [Interferer(gains[:, own] @ pulses[own], rows[own]) for own in each], noise, scarce

    def _fitted(self, senders: range, known: list[Interferer], residual: Array, noise: float) -> list[Csi]:
        """One UE's antennas. Each is heard with all other senders cancelled."""
        whiteners = [Whitener(known[:sender] + known[sender + 1 :], noise) for sender in senders]
        matrices = [whiten(self._matrices[s]) for whiten, s in zip(whiteners, senders, strict=True)]
        taps, residuals = [known[s].taps for s in senders], [whiten(residual) for whiten in whiteners]
        if len(senders) == 1:
            samples, matrix = residuals[0] + product(taps[0], matrices[0]), matrices[0]
        else:
            samples, matrix = with_common_pilot(taps, residuals, matrices)
        fit = Refined(matrix, len(matrix), noise, self._rolloff, panel=self._panel, ue_antennas=len(senders))
        return each_antenna(fit(samples), len(senders))

    def __call__(self, received: Array) -> list[Csi]:
        samples = finite("received", received).astype(complex)
        known, noise, scarce = self._start(samples)
        residual = samples - sum(
            product(one.taps, matrix) for one, matrix in zip(known, self._matrices, strict=True)
        )
        if self._noise_power is None and noise:  # the start saw fewer samples, and tends to overfit them
            noise = max(noise, _noise_from_residual(residual, known, noise))
        # With no signal at all there are no clusters either, and any noise power whitens them.
        state = _State(known, residual, noise, _NOISE_FLOOR * energy(samples) / len(samples) or 1.0, {})
        for together in (1, self._ue_antennas) if scarce else (self._ue_antennas,):
            self._settle(state, together)
        noise = state.noise if self._noise_power is None else self._noise_power
        csis = (state.csis[sender] for sender in range(len(known)))
        return [replace(csi, taps=csi.taps.astype(received.dtype), noise_power=noise) for csi in csis]

    def _settle(self, state: "_State", together: int) -> None:
        """Fits so many senders at a time, pass by pass, until no fit is stale."""
        # The strongest go first, so that the weakest are fitted against the best knowledge of the others.
        strengths = np.reshape([energy(one.clusters) for one in state.known], (-1, together)).sum(axis=1)
        groups = [
            range(first, first + together) for first in together * np.argsort(-strengths, kind="stable")
        ]
        fits: dict[int, _Fit] = {}
        for _ in range(_MOST_PASSES):
            settled, level = True, max(state.noise, state.least_noise)
            for senders in groups:
                before, matrices = state.residual, self._matrices[senders.start : senders.stop]
                if all(s in fits and not fits[s].stale(before, level, self._matrices[s]) for s in senders):
                    continue
                csis = self._fitted(senders, state.known, before, level)
                fitted = list(zip(senders, csis, matrices, strict=True))
                changes = [product(state.known[s].taps - csi.taps, matrix) for s, csi, matrix in fitted]
                after = before + sum(changes)
                if together > 1 and senders[0] in state.csis and energy(after) > _OVERSHOT * energy(before):
                    continue
                state.residual, settled = after, False
                for (sender, csi, matrix), change in zip(fitted, changes, strict=True):
                    state.known[sender], state.csis[sender] = Interferer.from_csi(csi, matrix), csi
                    # None has seen the new estimates of those that were fitted with it.
                    fits[sender] = _Fit(csi, before + change)
            if self._noise_power is None:
                state.noise = _noise_from_residual(state.residual, state.known, level)
            if settled:
                break


@dataclass
class _State:
    """What is known of each sender, what they all leave of the samples, and the estimates made so far."""

    known: list[Interferer]
    residual: Array
    noise: float
    least_noise: float
    csis: dict[int, Csi]


def _noise_from_residual(residual: Array, known: Sequence[Interferer], noise_power: float) -> float:
    """The residual's energy, over the number of values that the clusters and the rays have left free."""
    rows = np.concatenate([one.clusters for one in known])
    strengths = np.linalg.eigvalsh(rows @ rows.conj().T).clip(0)
    free = residual.size - len(residual) * np.sum(strengths / (strengths + noise_power))
    # A ray has two complex unknowns.
    return float(energy(residual) / max(free - 2 * sum(one.rays for one in known), free / 2, 1))
