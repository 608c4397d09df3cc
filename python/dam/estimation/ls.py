# SPDX-License-Identifier: GPL-3.0-or-later
"""Least squares."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, power
from .bomp import Bomp
from .csi import Csi, strongest_first
from .solver import Solver, dense_matrix, split_users


class LeastSquares(Solver):
    """Y X^+: the least-squares fit, or with N < K the exact fit of least energy."""

    def __init__(self, pilot: Array, num_taps: int, noise_power: float | None) -> None:
        self._inverse = np.linalg.pinv(dense_matrix(pilot, num_taps, "ls"), rcond=1e-10)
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
