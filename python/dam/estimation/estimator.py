# SPDX-License-Identifier: GPL-3.0-or-later
"""The public face of channel estimation."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, number, shaped, whole
from ..basics.methods import Method, checked_method, is_own
from ..propagation.panel import Panel, checked_panel, panel_of
from .bomp import Bomp
from .csi import Csi
from .ls import LeastSquares
from .omp import Omp
from .own import OwnEstimator
from .pilots import checked_pilot
from .refined import Refined
from .solver import Setup as Setup
from .solver import Solver

STEPWISE = ("bomp", "omp")


ESTIMATORS: dict[str, Callable[[Setup], Solver]] = {
    "bomp": lambda s: Bomp(s.pilot, s.num_taps, s.noise_power, s.sparsity, s.epsilon),
    "omp": lambda s: Omp(s.pilot, s.num_taps, s.noise_power, s.sparsity),
    "ls": lambda s: LeastSquares(s.pilot, s.num_taps, s.noise_power),
    "refined": lambda s: Refined(s.pilot, s.num_taps, s.noise_power, s.rolloff, panel=s.panel),
}


def checked_options(method: Method, given: Setup, most_steps: int) -> tuple[Method, Setup]:
    """The method's own name, and `given` with everything but its pilot and taps checked."""
    method = checked_method("method", method, ESTIMATORS)
    noise = None if given.noise_power is None else number("noise_power", given.noise_power)
    sparsity, epsilon = given.sparsity, given.epsilon
    if sparsity is not None:
        if method not in STEPWISE or epsilon is not None:
            raise ValueError("sparsity applies only to bomp and omp, and not together with epsilon")
        sparsity = whole("sparsity", sparsity, 1, most_steps)
    if epsilon is not None:
        if method != "bomp":
            raise ValueError(f"epsilon applies only to bomp, not to {method}")
        epsilon = number("epsilon", epsilon)
    rolloff = number("rolloff", given.rolloff, 0, 1)
    return method, given._replace(noise_power=noise, sparsity=sparsity, epsilon=epsilon, rolloff=rolloff)


def checked_samples(
    name: str, value: ArrayLike, samples: int, panel: Panel | None, **outer_axes: int
) -> Array:
    """(..., antennas, samples), row-major, in complex64 if it came in single precision."""
    received = shaped(name, value, **outer_axes, antennas=MAX_ANTENNAS, samples=2**62)
    if received.shape[-1] != samples:
        raise ValueError(
            f"received has shape {received.shape}, but this pilot needs (antennas, {samples}): "
            "the N samples that follow its first K - 1 symbols"
        )
    if panel:
        panel_of(panel, received.shape[-2])
    single = received.dtype.newbyteorder("=") in (np.complex64, np.float32)
    return np.require(received, np.complex64 if single else np.complex128, ["C", "A"])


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
    panel: the array, on which "refined" seeks plane waves; None is a line. The others need no geometry.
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
        panel: Panel | str | None = None,
    ) -> None:
        num_taps = whole("num_taps", num_taps, 1, MAX_TAPS)
        symbols = checked_pilot(pilot, num_taps)
        self._samples = len(symbols) - num_taps + 1
        method, setup = checked_options(
            method,
            Setup(symbols, num_taps, noise_power, sparsity, epsilon, rolloff, checked_panel(panel)),
            min(num_taps, self._samples),
        )
        self._solver = OwnEstimator(method, setup) if is_own(method) else ESTIMATORS[str(method)](setup)
        self._panel = setup.panel
        self._shortcut = self._solver.kernel.one if isinstance(self._solver, Bomp) else None

    def __call__(self, received: ArrayLike) -> Csi:
        """received: (antennas, N), in either memory order. complex64 gives complex64 taps."""
        if self._shortcut and (solved := self._shortcut(received)):
            if self._panel:
                panel_of(self._panel, len(solved[0]))
            return Csi(*solved)
        return self._solver(checked_samples("received", received, self._samples, self._panel))

    def batch(self, frames: ArrayLike, threads: int = 1) -> list[Csi]:
        """The estimate of each of `frames`, (frames, antennas, N), worked on `threads` threads."""
        stack = checked_samples("frames", frames, self._samples, self._panel, frames=2**62)
        return self._solver.many(stack, min(whole("threads", threads, 1, 1024), len(stack)))
