# SPDX-License-Identifier: GPL-3.0-or-later
"""Least squares."""

import numpy as np

from ..basics.checks import Array, finite
from ..basics.units import energy
from .bomp import Bomp
from .csi import Csi, strongest_first
from .solver import Solver, dense_matrix


class LeastSquares(Solver):
    """Y X^+: the least-squares fit, or with N < K the exact fit of least energy."""

    def __init__(self, pilot: Array, num_taps: int, noise_power: float | None) -> None:
        self._inverse = np.linalg.pinv(dense_matrix(pilot, num_taps, "ls"), rcond=1e-10)
        self._judge = Bomp(pilot, num_taps, noise_power)

    def __call__(self, received: Array) -> Csi:
        taps = (finite("received", received) @ self._inverse).astype(received.dtype)
        sparse = self._judge(received)
        error = sparse.noise_power * len(taps) * energy(self._inverse)
        return Csi(taps, strongest_first(taps), sparse.noise_power, error, sparse.detected)
