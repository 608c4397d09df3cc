# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's estimators. Their input is already checked; see `Estimator`.

`pilot` is either the sequence behind a Toeplitz X, or any (K, N) matrix X, as OFDM needs.
"""

import math
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .. import _kernel
from .checks import MAX_ANTENNAS, Array, finite
from .csi import Csi, strongest_first
from .pilots import pilot_matrix
from .units import energy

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


class Bomp(Solver):
    """Algorithm 1, in the kernel. `floor` is the noise test's threshold, in noise powers."""

    def __init__(
        self,
        pilot: Array,
        num_taps: int,
        noise_power: float | None,
        sparsity: int | None = None,
        epsilon: float | None = None,
        floor: float | None = None,
    ) -> None:
        self._num_taps = num_taps
        self.kernel = _kernel.Bomp(
            pilot,
            num_taps,
            sparsity or 0,
            -1 if epsilon is None else epsilon,
            -1 if noise_power is None else noise_power,
            floor or 0,
            floor is None,
            MAX_ANTENNAS,
        )

    def __call__(self, received: Array) -> Csi:
        return self.many(np.ascontiguousarray(received)[None], 1)[0]

    def _room(self, frames: Array) -> tuple[Array, Array, Array]:
        # One large allocation gets huge pages; many small ones would spend their time in page faults.
        count, antennas, samples = frames.shape
        taps = np.empty((count, antennas, self._num_taps), frames.dtype)
        return taps, np.empty((count, min(samples, self._num_taps)), np.int64), np.empty((count, 4))

    def stacked(self, frames: Array) -> tuple[Array, Array, Array]:
        """Taps, padded supports, and rows of (steps, noise power, error power, detected)."""
        room = self._room(frames)
        self.kernel.many(frames, *room, 1, lambda *_: None)
        return room

    def many(self, frames: Array, threads: int) -> list[Csi]:
        taps, supports, figures = self._room(frames)
        results: list[Csi] = []

        def collect(first: int, end: int) -> None:
            rows = zip(taps[first:end], supports[first:end], figures[first:end].tolist(), strict=True)
            results.extend(
                [
                    Csi(found, support[: int(steps)], noise, error, detected > 0)
                    for found, support, (steps, noise, error, detected) in rows
                ]
            )

        self.kernel.many(frames, taps, supports, figures, threads, collect)
        return results


class Omp(Solver):
    """Single atoms of the Kronecker dictionary.

    Atoms of different antennas are orthogonal, so the pursuit splits into one for each antenna. Each
    stops by itself, at a threshold that noise alone passes on about one antenna in 14. On the reference
    scenario no other threshold gives OMP an NMSE that is 0.2 dB lower.
    """

    def __init__(self, pilot: Array, num_taps: int, noise_power: float | None, sparsity: int | None) -> None:
        self._pilot, self._num_taps, self._sparsity = pilot, num_taps, sparsity
        self._noise_power = noise_power
        # All antennas together tell the noise far better than one can.
        self._noise_finder = Bomp(pilot, num_taps, None) if noise_power is None else None

    def __call__(self, received: Array) -> Csi:
        noise = self._noise_finder(received).noise_power if self._noise_finder else self._noise_power
        floor = math.log(self._num_taps) + 2.6
        solver = Bomp(self._pilot, self._num_taps, noise, self._sparsity, floor=floor)
        rows, _, figures = solver.stacked(received[:, None])
        taps = rows[:, 0]
        detected = figures[:, 3].mean() > min(0.07 + 1 / math.sqrt(len(taps)), 0.9)
        return Csi(taps, strongest_first(taps), figures[0, 1], figures[:, 2].sum(), bool(detected))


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
