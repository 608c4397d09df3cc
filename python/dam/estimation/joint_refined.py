# SPDX-License-Identifier: GPL-3.0-or-later
"""`refined` for several UEs: each in turn, with the others cancelled. See docs/refined.md."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .. import _kernel
from ..basics.checks import Array, finite
from ..basics.pulses import pulse_rows
from ..basics.units import energy
from ..propagation.panel import Panel
from .csi import Csi
from .refined import Refined, check_taps, product, real_if_possible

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
    """A UE's estimate, and the (antennas, N) residual of all UEs just after it was made."""

    csi: Csi
    residual: Array

    def stale(self, residual: Array, noise_power: float, matrix: Array) -> bool:
        if not 1 / _STALE_NOISE < noise_power / self.csi.noise_power < _STALE_NOISE:
            return True
        moved = energy(product(residual - self.residual, matrix.conj().T))
        return moved > _STALE_SHARE * len(residual) * noise_power * energy(matrix)


class JointRefined:
    """matrices: (UEs, K, N), each UE's pilot matrix X. There are at least two UEs."""

    def __init__(
        self, matrices: Array, noise_power: float | None, rolloff: float, panel: Panel | None = None
    ) -> None:
        users, num_taps, samples = matrices.shape
        check_taps(num_taps)
        self._matrices, self._noise_power, self._rolloff = real_if_possible(matrices), noise_power, rolloff
        self._panel = panel
        # A fixed random projection shortens any pilots alike; cutting them short might leave a UE out.
        self._shortener = None
        enough = max(math.ceil(_START_SAMPLES_A_TAP * users * num_taps), _LEAST_START_SAMPLES)
        if samples > enough:
            self._shortener = np.linalg.qr(np.random.default_rng(0).standard_normal((samples, enough)))[0]
        self._finder = _kernel.ClusterFinder(self._shortened(self._matrices), rolloff)

    def _shortened(self, signals: Array) -> Array:
        return signals if self._shortener is None else np.asarray(signals @ self._shortener)

    def _start(self, received: Array) -> tuple[list[Interferer], float]:
        """Every UE as clusters alone, and the noise power."""
        told = -1 if self._noise_power is None else self._noise_power
        owners, delays, variances, noise = self._finder.solve(self._shortened(received), told)
        pulses = np.sqrt(variances)[:, None] * pulse_rows(delays, 0, self._matrices.shape[1], self._rolloff)
        rows = np.empty((len(owners), received.shape[1]), self._matrices.dtype)
        for user, matrix in enumerate(self._matrices):
            rows[owners == user] = pulses[owners == user] @ matrix
        gains = received @ np.linalg.solve(rows @ rows.conj().T + noise * np.eye(len(rows)), rows).conj().T
        each = (owners == user for user in range(len(self._matrices)))
        return [Interferer(gains[:, own] @ pulses[own], rows[own]) for own in each], noise

    def __call__(self, received: Array) -> list[Csi]:
        samples = finite("received", received).astype(complex)
        known, noise = self._start(samples)
        # With no signal at all there are no clusters either, and any noise power whitens them.
        least_noise = _NOISE_FLOOR * energy(samples) / len(samples) or 1.0
        residual = samples - sum(
            product(one.taps, matrix) for one, matrix in zip(known, self._matrices, strict=True)
        )
        if self._noise_power is None and noise:  # the start saw fewer samples, and tends to overfit them
            noise = max(noise, _noise_from_residual(residual, known, noise))
        # The strongest go first, so that the weakest are fitted against the best knowledge of the others.
        order = np.argsort([-energy(one.clusters) for one in known], kind="stable").tolist()
        fits: dict[int, _Fit] = {}
        for _ in range(_MOST_PASSES):
            settled, level = True, max(noise, least_noise)
            for user in order:
                matrix = self._matrices[user]
                if user in fits and not fits[user].stale(residual, level, matrix):
                    continue
                whiten = Whitener(known[:user] + known[user + 1 :], level)
                alone = residual + product(known[user].taps, matrix)
                csi = Refined(whiten(matrix), len(matrix), level, self._rolloff, panel=self._panel)(
                    whiten(alone)
                )
                known[user], residual = Interferer.from_csi(csi, matrix), alone - product(csi.taps, matrix)
                fits[user], settled = _Fit(csi, residual), False
            if self._noise_power is None:
                noise = _noise_from_residual(residual, known, level)
            if settled:
                break
        noise = noise if self._noise_power is None else self._noise_power
        csis = (fits[user].csi for user in range(len(known)))
        return [replace(csi, taps=csi.taps.astype(received.dtype), noise_power=noise) for csi in csis]


def _noise_from_residual(residual: Array, known: Sequence[Interferer], noise_power: float) -> float:
    """The residual's energy, over the number of values that the clusters and the rays have left free."""
    rows = np.concatenate([one.clusters for one in known])
    strengths = np.linalg.eigvalsh(rows @ rows.conj().T).clip(0)
    free = residual.size - len(residual) * np.sum(strengths / (strengths + noise_power))
    # A ray has two complex unknowns.
    return float(energy(residual) / max(free - 2 * sum(one.rays for one in known), free / 2, 1))
