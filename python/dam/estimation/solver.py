# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's estimators. Their input is already checked; see `Estimator`.

`pilot` is either the sequence behind a Toeplitz X, or any (K, N) matrix X, as OFDM needs.
"""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..propagation.panel import Panel
from .csi import Csi
from .pilots import MAX_DENSE_ENTRIES, pilot_matrix


class Setup(NamedTuple):
    """What an estimator is made from. `pilot` is a sequence, or any (K, N) matrix X."""

    pilot: Array
    num_taps: int
    noise_power: float | None
    sparsity: int | None = None
    epsilon: float | None = None
    rolloff: float = 0.5
    panel: Panel | None = None


def dense_matrix(pilot: Array, num_taps: int, method: str) -> Array:
    matrix = pilot if pilot.ndim == 2 else pilot_matrix(pilot, num_taps)
    if matrix.size > MAX_DENSE_ENTRIES:
        raise ValueError(
            f"taps times pilots is {matrix.size}, but the limit for {method} is {MAX_DENSE_ENTRIES}; use bomp"
        )
    return matrix


class Solver(ABC):
    @abstractmethod
    def __call__(self, received: Array) -> Csi: ...

    def many(self, frames: Array, threads: int) -> list[Csi]:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(self, frames))

    def each_user(self, received: Array, users: int) -> list[Csi]:
        """For a pilot matrix that is several UEs' stacked: the estimate of each."""
        raise NotImplementedError


def split_users(joined: Csi, tap_errors: Array, detected: Array) -> list[Csi]:
    """Cuts an estimate of several UEs' taps, end to end, into a Csi for each.

    tap_errors: (UEs times K,), each tap's expected squared error. detected: (UEs,).
    """
    num_taps = len(tap_errors) // len(detected)
    owners, own_taps = np.divmod(joined.support, num_taps)
    taps, errors = np.split(joined.taps, len(detected), axis=1), tap_errors.reshape(-1, num_taps).sum(axis=1)
    return [
        Csi(taps[user].copy(), own_taps[owners == user], joined.noise_power, float(errors[user]), bool(heard))
        for user, heard in enumerate(detected)
    ]


def noise_gains(matrix: Array, support: Array) -> Array:
    """(taps,): each tap's error for unit noise on one antenna, in a least-squares fit of these rows of X."""
    gains = np.zeros(len(matrix))
    rows = matrix[support]
    gains[support] = np.abs(np.linalg.inv(rows @ rows.conj().T).diagonal())
    return gains
