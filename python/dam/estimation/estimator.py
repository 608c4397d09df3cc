# SPDX-License-Identifier: GPL-3.0-or-later
"""The public face of channel estimation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, number, shaped, whole
from ..basics.methods import Method, checked_method, is_own
from .bomp import Bomp
from .csi import Csi
from .ls import LeastSquares
from .omp import Omp
from .own import OwnEstimator
from .pilots import checked_pilot
from .refined import Refined
from .solver import Solver

STEPWISE = ("bomp", "omp")


class Setup(NamedTuple):
    """What an estimator is made from. `pilot` is a sequence, or any (K, N) matrix X."""

    pilot: Array
    num_taps: int
    noise_power: float | None
    sparsity: int | None = None
    epsilon: float | None = None
    rolloff: float = 0.5


ESTIMATORS: dict[str, Callable[[Setup], Solver]] = {
    "bomp": lambda s: Bomp(s.pilot, s.num_taps, s.noise_power, s.sparsity, s.epsilon),
    "omp": lambda s: Omp(s.pilot, s.num_taps, s.noise_power, s.sparsity),
    "ls": lambda s: LeastSquares(s.pilot, s.num_taps, s.noise_power),
    "refined": lambda s: Refined(s.pilot, s.num_taps, s.noise_power, s.rolloff),
}


class Estimator:
    """Estimates H in Y = H X + Z. Make one for a pilot, then call it on each frame, from any thread.

    pilot: x[1-K] .. x[N-1], transmit amplitude included.
    method: "bomp" (the paper's Algorithm 1), "omp" (its benchmark), "ls" or "refined"; or your own
        function (received, pilot, num_taps, noise_power), as itself or as "module:name".
    noise_power: per received sample; None estimates it from each frame.
    sparsity: take exactly this many steps (for "omp", on each antenna).
    epsilon: the paper's rule for "bomp": go on while the residual norm falls by more than this.
        With neither, a step must remove more than noise would.
    rolloff: of the raised-cosine pulse that "refined" assumes.
    """

    def __init__(
        self,
        pilot: ArrayLike,
        num_taps: int,
        method: Method = "bomp",
        noise_power: float | None = None,
        sparsity: int | None = None,
        *,
        epsilon: float | None = None,
        rolloff: float = 0.5,
    ) -> None:
        num_taps = whole("num_taps", num_taps, 1, MAX_TAPS)
        symbols = checked_pilot(pilot, num_taps)
        self._samples = len(symbols) - num_taps + 1
        method = checked_method("method", method, ESTIMATORS)
        noise = None if noise_power is None else number("noise_power", noise_power)
        if sparsity is not None:
            if method not in STEPWISE or epsilon is not None:
                raise ValueError("sparsity applies only to bomp and omp, and not together with epsilon")
            sparsity = whole("sparsity", sparsity, 1, min(num_taps, self._samples))
        if epsilon is not None:
            if method != "bomp":
                raise ValueError(f"epsilon applies only to bomp, not to {method}")
            epsilon = number("epsilon", epsilon)

        setup = Setup(symbols, num_taps, noise, sparsity, epsilon, number("rolloff", rolloff, 0, 1))
        self._solver = (
            OwnEstimator(method, symbols, num_taps, noise)
            if is_own(method)
            else ESTIMATORS[str(method)](setup)
        )
        self._shortcut = self._solver.kernel.one if isinstance(self._solver, Bomp) else None

    def __call__(self, received: ArrayLike) -> Csi:
        """received: (antennas, N), in either memory order. complex64 gives complex64 taps."""
        if self._shortcut and (solved := self._shortcut(received)):
            return Csi(*solved)
        return self._solver(self._checked(shaped("received", received, antennas=MAX_ANTENNAS, samples=2**62)))

    def batch(self, frames: ArrayLike, threads: int = 1) -> list[Csi]:
        """The estimate of each of `frames`, (frames, antennas, N), worked on `threads` threads."""
        stack = self._checked(shaped("frames", frames, frames=2**62, antennas=MAX_ANTENNAS, samples=2**62))
        return self._solver.many(stack, min(whole("threads", threads, 1, 1024), len(stack)))

    def _checked(self, received: Array) -> Array:
        if received.shape[-1] != self._samples:
            raise ValueError(
                f"received has shape {received.shape}, but this pilot needs (antennas, {self._samples}): "
                "the N samples that follow its first K - 1 symbols"
            )
        single = received.dtype.newbyteorder("=") in (np.complex64, np.float32)
        return np.require(received, np.complex64 if single else np.complex128, ["C", "A"])
