# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimating several UEs' channels from one burst, in which all send their pilots at once."""

import warnings
from collections.abc import Callable

from numpy.typing import ArrayLike

from ..basics.checks import MAX_TAPS, Array, whole
from ..basics.methods import Method, is_own
from ..propagation.panel import Panel, checked_panel
from .bomp import Bomp
from .csi import Csi
from .estimator import ESTIMATORS, Estimator, checked_options, checked_samples
from .joint_refined import JointRefined
from .own import OwnJointEstimator
from .pilots import checked_pilots, checked_ue_antennas, joined_matrix, twins
from .solver import Setup, Solver


class JointEstimator:
    """Estimates each H_u in Y = sum_u H_u X_u + Z. Make one for the pilots, then call it on each burst.

    pilots: (UEs, N + K - 1), each UE's x[1-K] .. x[N-1], transmit amplitude included.
    method: "bomp", "omp" or "ls", which take the UEs for one with UEs times K taps; "refined"; or your own
        function (received, pilots, num_taps, noise_power), which returns a Csi or taps for each UE.
    sparsity: take exactly this many steps, for all UEs together.
    ue_antennas: so many pilots in a row are one UE's, and each gets its own Csi. They share their paths:
        a step of "bomp" takes a tap of them all, and "refined" fits one delay and direction to each path.
    The other arguments are `Estimator`'s, and with one UE so is the result.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        num_taps: int,
        method: Method = "bomp",
        noise_power: float | None = None,
        sparsity: int | None = None,
        *,
        epsilon: float | None = None,
        rolloff: float = 0.5,
        panel: Panel | str | None = None,
        ue_antennas: int = 1,
    ) -> None:
        num_taps = whole("num_taps", num_taps, 1, MAX_TAPS)
        symbols = checked_pilots(pilots, num_taps)
        users, samples = len(symbols), symbols.shape[1] - num_taps + 1
        ue_antennas = checked_ue_antennas(ue_antennas, users)
        most_steps = max(min(users * num_taps, samples) // (ue_antennas if method == "bomp" else 1), 1)
        method, setup = checked_options(
            method,
            Setup(symbols, num_taps, noise_power, sparsity, epsilon, rolloff, checked_panel(panel)),
            most_steps,
        )
        if pair := twins(symbols):
            warnings.warn(
                f"UEs {pair[0]} and {pair[1]} send the same pilot, so their channels cannot be told apart",
                stacklevel=2,
            )
        self._solve: Callable[[ArrayLike], list[Csi]]
        if users == 1 and not is_own(method):
            alone = Estimator(
                symbols[0],
                num_taps,
                method,
                noise_power,
                sparsity,
                epsilon=epsilon,
                rolloff=rolloff,
                panel=panel,
            )
            self._solve = lambda received: [alone(received)]
        else:
            own = is_own(method)
            solve = OwnJointEstimator(method, setup) if own else _built_in(str(method), setup, ue_antennas)
            self._solve = lambda received: solve(checked_samples("received", received, samples, setup.panel))

    def __call__(self, received: ArrayLike) -> list[Csi]:
        """received: (antennas, N). Gives a Csi for each UE antenna, in the order of the pilots."""
        return self._solve(received)


def _built_in(method: str, setup: Setup, ue_antennas: int) -> Callable[[Array], list[Csi]]:
    senders, noise = len(setup.pilot), setup.noise_power
    joined = joined_matrix(setup.pilot, setup.num_taps)
    if method == "refined":
        matrices = joined.reshape(senders, setup.num_taps, -1)
        return JointRefined(matrices, noise, setup.rolloff, setup.panel, ue_antennas)
    solver: Solver
    if method == "bomp":
        users = senders // ue_antennas
        solver = Bomp(joined, len(joined), noise, setup.sparsity, setup.epsilon, None, ue_antennas, users)
    else:
        solver = ESTIMATORS[method](setup._replace(pilot=joined, num_taps=len(joined)))
    return lambda received: solver.each_user(received, senders)
