# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's estimators. Their input is already checked; see `Estimator`.

`pilot` is either the sequence behind a Toeplitz X, or any (K, N) matrix X, as OFDM needs.
"""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor

from ..basics.checks import Array
from .csi import Csi
from .pilots import pilot_matrix

MAX_DENSE_ENTRIES = 2**22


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
