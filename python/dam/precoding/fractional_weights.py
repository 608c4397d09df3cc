# SPDX-License-Identifier: GPL-3.0-or-later
"""The MMSE weights for given continuous delays. docs/paths.md has the equations."""

import math

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import overlaps, pulse_reach, pulse_rows
from ..propagation.paths import Paths

# A pulse's tail is followed for this many symbols.
TAIL = 8
# Half-symbol delays can make signals that the pulse does not pass; this much power is charged for them.
_RIDGE = 1e-6
# Directions of the channel that hold under this share of the loading get no beam.
_FAINT = 1e-4
# The kernel solves for up to this many delays times paths. Past that, most beams are faint or BLAS is faster.
_FEW_UNKNOWNS = 160
# So many steps of LSQR come within 0.1 dB of the solution. Each spends this many of the solution's
# multiplications on one value of a pulse.
_STEPS, _STEP_COST = 40, 30
# Signals that the pulse does not pass would feed on its cut ends, so LSQR follows it this many times further.
_TAILS = 3


def best_weights(
    paths: Paths, rolloff: float, loading: float, positions: Array, aliased: tuple[Array, float] | None
) -> Array:
    """Minimises ||response - one clean arrival||^2 + loading times the power sent.

    aliased: a beam whose response between the taps is in doubt, and the energy of that doubt.
    """
    delays, places = paths.delays.tolist(), positions.tolist()
    first = min(math.floor(min(delays) - max(places)), 0) - TAIL
    lags = range(first, max(math.ceil(max(delays) - min(places)), 0) + TAIL + 1)
    if not aliased and len(delays) * len(places) <= _FEW_UNKNOWNS:
        return _kernel.fractional_weights(
            paths.gains, paths.delays, rolloff, positions, first, len(lags), loading, _RIDGE
        )

    directions = paths.gains.T
    if len(paths.delays) > 2 * TAIL:
        strengths, directions = np.linalg.eigh(directions @ directions.conj().T)
        directions = directions[:, strengths >= min(_FAINT * loading, strengths[-1])]
    basis = np.linalg.qr(np.column_stack([aliased[0], directions]) if aliased else directions)[0]
    gains, arrivals = basis.conj().T @ paths.gains.T, paths.delays - positions[:, None]

    # In whitened coordinates the pulses do not overlap, so the penalty is a plain sum of squares.
    penalty = overlaps(positions, positions, rolloff) + _RIDGE * np.eye(len(positions))
    usual = doubted = np.linalg.inv(np.linalg.cholesky(penalty))
    if aliased:
        # The doubt is zero on every tap and varies slowly: sin(pi t) times a signal as wide as the roll-off.
        between = np.sin(np.pi * positions)
        doubt = np.outer(between, between) * np.sinc(rolloff / 2 * (positions[:, None] - positions)) ** 2
        doubted = np.linalg.inv(np.linalg.cholesky(penalty + aliased[1] / loading * doubt))
    unknowns = len(gains) * len(positions)
    stepping = _STEPS * _STEP_COST * arrivals.size * 2 * _TAILS * pulse_reach(rolloff)
    solve = _iterated if stepping < unknowns * len(lags) * min(unknowns, len(lags)) else _solved
    found = solve(gains, arrivals, lags, rolloff, loading, (doubted, usual))
    return np.asarray(basis.conj() @ _mixed(found, (doubted.T, usual.T)))


def _mixed(values: Array, matrices: tuple[Array, Array]) -> Array:
    """Each beam's values, (beams, positions, ...), by a real matrix. The first beam has its own."""
    parts = np.ascontiguousarray(values).view(float).reshape(*values.shape[:2], -1)
    out = np.concatenate([matrices[0] @ parts[:1], matrices[1] @ parts[1:]])
    return np.asarray(out.view(complex).reshape(values.shape))


def _solved(
    gains: Array, arrivals: Array, lags: range, rolloff: float, loading: float, whiten: tuple[Array, Array]
) -> Array:
    """gains: (beams, paths). arrivals: (positions, paths). Returns the whitened (beams, positions)."""
    pulses = pulse_rows(arrivals.ravel(), lags[0], len(lags), rolloff).reshape(*arrivals.shape, -1)
    system = _mixed((gains @ pulses).transpose(1, 0, 2), whiten).reshape(-1, len(lags))
    adjoint = system.conj()
    if len(system) < len(lags):
        solution = np.linalg.solve(adjoint @ system.T + loading * np.eye(len(system)), adjoint[:, -lags[0]])
    else:
        ones = np.eye(len(lags))
        solution = adjoint @ np.linalg.solve(system.T @ adjoint + loading * ones, ones[-lags[0]])
    return np.asarray(solution.reshape(len(gains), -1))


def _iterated(
    gains: Array, arrivals: Array, lags: range, rolloff: float, loading: float, whiten: tuple[Array, Array]
) -> Array:
    """The same, without the matrix: each arrival touches only the lags near it."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator, lsqr

    reach, whole = _TAILS * pulse_reach(rolloff), np.round(arrivals.ravel())
    values = pulse_rows(arrivals.ravel() - whole, -reach, 2 * reach + 1, rolloff)
    places = whole.astype(int)[:, None] - lags[0] + np.arange(2 * reach + 1)
    starts = np.arange(len(values) + 1) * values.shape[1]
    pulses = csr_array((values.ravel() + 0j, places.ravel(), starts), (len(values), len(lags) + 2 * reach))
    spreading, unwhiten = pulses.T, (whiten[0].T, whiten[1].T)

    def response(weights: Array) -> Array:
        return np.asarray(spreading @ (_mixed(weights.reshape(len(gains), -1), unwhiten).T @ gains).ravel())

    def matched(heard: Array) -> Array:
        return _mixed(gains.conj() @ (pulses @ heard).reshape(arrivals.shape).T, whiten).ravel()

    link = LinearOperator((pulses.shape[1], len(gains) * len(arrivals)), response, matched, dtype=complex)
    wanted = (np.arange(pulses.shape[1]) == reach - lags[0]) + 0j
    found = lsqr(link, wanted, loading**0.5, atol=1e-6, btol=0, conlim=0, iter_lim=_STEPS)[0]
    return np.asarray(found.reshape(len(gains), -1))
