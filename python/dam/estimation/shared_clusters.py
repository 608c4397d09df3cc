# SPDX-License-Identifier: GPL-3.0-or-later
"""A start for `refined` where pilots are scarce: clusters whose delays a UE's antennas share.

Sought for each antenna by itself, the delays of U antennas' L paths are U L unknowns, which few more samples
than that cannot fix. It is sparse Bayesian learning, as in docs/theory/refined.md, on blocks of U rows.
"""

from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import pulse_rows

# Delays lie on a grid of so many to a tap, and a search first tries every so many of them.
_FINE, _STRIDE = 32, 8
# The log-likelihood that a cluster must earn: about the log of the number of delays.
_PRICE = 8
# After each new cluster the others climb to their peaks again; at the end they are sought afresh so often.
_SWEEPS = 2
# Keeps the systems regular where the pilots hardly sound a delay.
_RIDGE = 1e-9


class _Cluster(NamedTuple):
    ue: int
    place: int
    variance: float
    worth: float


class SharedClusters:
    """matrices: (UEs, UE antennas, K, N), each one's pilot matrix X."""

    def __init__(self, matrices: Array, rolloff: float) -> None:
        num_taps = matrices.shape[2]
        self._delays = np.arange(-_FINE // 2, num_taps * _FINE - _FINE // 2 + 1) / _FINE
        self._matrices, self._pulses = matrices, pulse_rows(self._delays, 0, num_taps, rolloff)
        self._coarse = [self._atoms(ue, slice(None, None, _STRIDE)) for ue in range(len(matrices))]

    def _atoms(self, ue: int, places: slice | int) -> Array:
        """(places, UE antennas, N), or the last two for one place."""
        return np.asarray(np.moveaxis(self._pulses[places] @ self._matrices[ue], 0, -2))

    def __call__(self, received: Array, noise_power: float) -> tuple[Array, Array, Array]:
        """Each sender's clusters: their senders, delays and variances. The noise power must be positive."""
        _, ue_antennas, _, samples = self._matrices.shape
        scatter = received.conj().T @ received / len(received)
        scatter = scatter if np.iscomplexobj(self._matrices) else scatter.real
        # At first all that is unexplained counts as noise, so that the strongest paths are placed first.
        clusters: list[_Cluster] = []
        level = max(np.trace(scatter).real / samples, noise_power)
        while (len(clusters) + 1) * ue_antennas <= samples:
            new = self._best(scatter, clusters, level)
            if len(received) * new.worth < _PRICE:
                break
            clusters = self._swept(scatter, [*clusters, new], level, afresh=False)
            whitener = self._whitener(clusters, level) * level
            level = max(np.trace(whitener @ scatter @ whitener).real / np.trace(whitener).real, noise_power)
        for _ in range(_SWEEPS):
            clusters = self._swept(scatter, clusters, level, afresh=True)
        kept = [one for one in clusters if len(received) * one.worth >= _PRICE]
        ues, places, variances, _ = np.repeat(np.reshape(kept, (-1, 4)), ue_antennas, axis=0).T
        senders = ues.astype(int) * ue_antennas + np.arange(len(ues)) % ue_antennas
        return senders, self._delays[places.astype(int)], variances

    def _swept(self, scatter: Array, clusters: list[_Cluster], level: float, afresh: bool) -> list[_Cluster]:
        for old in list(clusters):
            others = clusters[1:]
            clusters = [*others, self._best(scatter, others, level, None if afresh else old)]
        return clusters

    def _whitener(self, clusters: list[_Cluster], level: float) -> Array:
        """C^-1."""
        covariance = level * np.eye(self._matrices.shape[3], dtype=self._matrices.dtype)
        for one in clusters:
            rows = self._atoms(one.ue, one.place)
            covariance += one.variance * rows.conj().T @ rows
        return np.linalg.inv(covariance)

    def _best(
        self, scatter: Array, others: list[_Cluster], level: float, near: _Cluster | None = None
    ) -> _Cluster:
        """The cluster that adds most to the `others`: anywhere, or `near` an old one."""
        whitener = self._whitener(others, level)
        if near is None:
            ratios = np.array([_ratios(atoms, whitener, scatter)[0] for atoms in self._coarse])
            ue, place = divmod(int(ratios.argmax()), ratios.shape[1])
            near = _Cluster(ue, place * _STRIDE, 0, 0)
        first = max(near.place - _STRIDE, 0)
        atoms = self._atoms(near.ue, slice(first, near.place + _STRIDE + 1))
        ratios, errors = _ratios(atoms, whitener, scatter)
        peak = int(ratios.argmax())
        ratio = max(ratios[peak], 1)
        worth = atoms.shape[1] * (ratio - 1 - np.log(ratio))
        return _Cluster(near.ue, first + peak, (ratio - 1) * errors[peak], worth)


def _ratios(atoms: Array, whitener: Array, scatter: Array) -> tuple[Array, Array]:
    """For each block of `atoms`: its whitened energy over that of noise, and the error of one gain."""
    _, block, samples = atoms.shape
    whitened = (atoms.reshape(-1, samples) @ whitener).reshape(atoms.shape)
    gram = whitened @ atoms.conj().swapaxes(1, 2)
    inverse = np.linalg.inv(gram + _RIDGE * np.abs(gram).max() * np.eye(block))
    heard = (whitened.reshape(-1, samples) @ scatter).reshape(atoms.shape) @ whitened.conj().swapaxes(1, 2)
    return np.einsum("pab,pba->p", inverse, heard).real / block, np.einsum("paa->p", inverse).real / block
