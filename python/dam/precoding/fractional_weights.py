# SPDX-License-Identifier: GPL-3.0-or-later
"""The MMSE weights for given continuous delays. docs/theory/paths.md has the equations."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import overlaps, pulse_reach, pulse_rows
from ..propagation.paths import Paths
from .joint_mmse import RIDGE, JointMmse
from .spectra import Spectra

# A pulse's tail is followed for this many symbols.
TAIL = 8
# The kernel solves for up to this many delays times beams. Past that, BLAS is faster.
_FEW_UNKNOWNS = 160
# Conjugate gradients take about as long as this many multiplications for each beam and lag.
_ITERATION_COST = 10_000


class PathProblem(NamedTuple):
    """channels: each UE's paths. alias_errors: (beams,), the further loading on what the taps do not show."""

    channels: Sequence[Paths]
    rolloff: float
    loading: float
    alias_errors: Array | None = None

    @property
    def earliest(self) -> float:
        return min(float(one.delays.min()) for one in self.channels)

    @property
    def latest(self) -> float:
        return max(float(one.delays.max()) for one in self.channels)

    @property
    def worst_alias_error(self) -> float:
        return 0.0 if self.alias_errors is None else float(self.alias_errors.max())

    def solver(self, lags: int) -> JointMmse:
        """For responses that are at most `lags` symbols long."""
        return JointMmse(Spectra.of_paths(self.channels, self.rolloff, lags), self.loading, self.alias_errors)


def best_weights(problem: PathProblem, positions: Sequence[Array]) -> list[Array]:
    """As `JointMmse.weights`. One UE's system is often small enough to solve directly, which is faster."""
    first = min(math.floor(problem.earliest - max(one.max() for one in positions)), 0) - TAIL
    last = max(math.ceil(problem.latest - min(one.min() for one in positions)), 0) + TAIL
    lags, paths = range(first, last + 1), problem.channels[0]
    count, (num_paths, beams) = len(positions[0]), paths.gains.shape
    if len(positions) == 1:
        if problem.alias_errors is None and num_paths * count <= _FEW_UNKNOWNS:
            found = _kernel.fractional_weights(
                paths.gains,
                paths.delays,
                problem.rolloff,
                positions[0],
                first,
                len(lags),
                problem.loading,
                RIDGE,
            )
            return [found]
        if count * min(beams * count, len(lags)) < _ITERATION_COST:
            return [_solved(problem, positions[0], lags)]
    return problem.solver(len(lags)).weights(positions)


def _solved(problem: PathProblem, positions: Array, lags: range) -> Array:
    """One UE's (beams, positions) weights, from the response at `lags` to each of them."""
    paths, loading = problem.channels[0], problem.loading
    # Positions a whole number of symbols apart see the same samples of the channel.
    wholes = np.floor(positions).astype(int)
    parts, part_of = np.unique(positions - wholes, return_inverse=True)
    length = len(lags) + np.ptp(wholes)
    pulses = pulse_rows(
        (paths.delays - parts[:, None]).ravel(), lags[0] + wholes.min(), length, problem.rolloff
    )
    sampled = paths.gains.T @ pulses.reshape(len(parts), -1, length)
    windows = np.lib.stride_tricks.sliding_window_view(sampled, len(lags), axis=2)
    responses = windows[part_of, :, wholes - wholes.min()]  # (positions, beams, lags)

    modes, scales = _independent_modes(problem, positions)
    mixed = (modes.T @ responses.reshape(len(positions), -1).view(float)).view(complex)
    system = (mixed.reshape(responses.shape) * scales[:, :, None]).reshape(-1, len(lags))
    adjoint = system.conj()
    if len(system) < len(lags):
        solution = np.linalg.solve(adjoint @ system.T + loading * np.eye(len(system)), adjoint[:, -lags[0]])
    else:
        ones = np.eye(len(lags))
        solution = adjoint @ np.linalg.solve(system.T @ adjoint + loading * ones, ones[-lags[0]])
    return np.asarray((modes @ (solution.reshape(len(positions), -1) * scales)).T)


def _independent_modes(problem: PathProblem, positions: Array) -> tuple[Array, Array]:
    """(positions, modes) mixtures of the delays that do not overlap, and (modes, beams) sizes at which each
    costs one unit of loading. In those the penalty is a plain sum of squares."""
    sent = overlaps(positions, positions, problem.rolloff)
    charged = sent + RIDGE * np.eye(len(positions))
    if problem.alias_errors is None:
        return np.linalg.inv(np.linalg.cholesky(charged)).T, np.ones((1, 1))
    reach = pulse_reach(problem.rolloff)
    on_taps = pulse_rows(
        positions,
        math.floor(positions.min()) - reach,
        math.ceil(np.ptp(positions)) + 2 * reach + 2,
        problem.rolloff,
    )
    between, modes = scipy.linalg.eigh(sent - on_taps @ on_taps.T, charged)
    return modes, (1 + np.outer(np.clip(between, 0, 1), problem.alias_errors / problem.loading)) ** -0.5
