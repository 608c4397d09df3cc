# SPDX-License-Identifier: GPL-3.0-or-later
"""Least squares."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, power
from .bomp import Bomp
from .csi import Csi, strongest_first
from .solver import Solver, dense_matrix, split_users

# A pilot with a singular value under this share of its largest leaves part of the band empty, as OFDM's does.
# Inverting there would give only noise, so just the directions over the second share are kept.
_GAP, _SOUNDED = 1e-4, 0.1


class LeastSquares(Solver):
    """Y X^+: the least-squares fit, or with N < K the exact fit of least energy."""

    def __init__(self, pilot: Array, num_taps: int, noise_power: float | None) -> None:
        left, sizes, right = np.linalg.svd(dense_matrix(pilot, num_taps, "ls"), full_matrices=False)
        kept = sizes > (_SOUNDED if sizes[-1] < _GAP * sizes[0] else 0) * sizes[0]
        self._inverse = (right[kept].conj().T / sizes[kept]) @ left[:, kept].conj().T
        # BOMP leaves samples over even when N < K, from which to tell the noise and whether anyone sent.
        self._sparse = Bomp(pilot, num_taps, noise_power)

    def __call__(self, received: Array) -> Csi:
        return self._fit(received, self._sparse(received))

    def each_user(self, received: Array, users: int) -> list[Csi]:
        sparse = self._sparse(received)
        errors = sparse.noise_power * len(received) * power(self._inverse).sum(axis=0)
        return split_users(self._fit(received, sparse), errors, self._sparse.detected_users(sparse, users))

    def _fit(self, received: Array, sparse: Csi) -> Csi:
        taps = (received @ self._inverse).astype(received.dtype)
        error = sparse.noise_power * len(taps) * energy(self._inverse)
        return Csi(taps, strongest_first(taps), sparse.noise_power, error, sparse.detected)
