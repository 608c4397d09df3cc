# SPDX-License-Identifier: GPL-3.0-or-later
"""Block orthogonal matching pursuit: the paper's Algorithm 1."""

import numpy as np

from .. import _kernel
from ..basics.checks import MAX_ANTENNAS, Array
from .csi import Csi
from .solver import Solver, noise_gains, split_users


class Bomp(Solver):
    """Algorithm 1, in the kernel. `floor` is the noise test's threshold, in noise powers.

    With `ue_antennas`, the pilot's rows are those of `users` UEs with so many antennas each, and a step takes
    one tap of all a UE's antennas.
    """

    def __init__(
        self,
        pilot: Array,
        num_taps: int,
        noise_power: float | None,
        sparsity: int | None = None,
        epsilon: float | None = None,
        floor: float | None = None,
        ue_antennas: int = 1,
        users: int = 1,
    ) -> None:
        self._pilot, self._num_taps = pilot, num_taps
        self.kernel = _kernel.Bomp(
            pilot,
            num_taps,
            sparsity or 0,
            -1 if epsilon is None else epsilon,
            -1 if noise_power is None else noise_power,
            floor or 0,
            floor is None,
            MAX_ANTENNAS,
            ue_antennas,
            users,
        )

    def __call__(self, received: Array) -> Csi:
        return self.many(np.ascontiguousarray(received)[None], 1)[0]

    def each_user(self, received: Array, users: int) -> list[Csi]:
        csi = self(received)
        errors = csi.noise_power * len(received) * noise_gains(self._pilot, csi.support)
        return split_users(csi, errors, self.detected_users(csi, users))

    def detected_users(self, joined: Csi, users: int) -> Array:
        """(UEs,): whether anything stood out from the noise, and a step was taken among that UE's taps."""
        steps = np.bincount(joined.support // (self._num_taps // users), minlength=users)
        return np.asarray((steps > 0) & joined.detected)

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
