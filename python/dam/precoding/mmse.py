# SPDX-License-Identifier: GPL-3.0-or-later
"""Minimum mean square error: the paper's eq. 11. Weights are returned up to a positive factor."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from .. import _kernel
from ..basics.checks import Array
from ..basics.units import energy
from ..propagation.filters import low_rank
from .error_covariance import LEAST_LOADING
from .joint_mmse import JointMmse
from .precoder import Precoder, aligning
from .request import Request
from .spectra import Spectra
from .taps import significant_taps

# Above this many lags, it pays to look for a smaller system than the kernel's.
_MANY_LAGS = 400
# Above this many unknowns, a direct solution would take many seconds.
_LARGEST_SYSTEM = 1500


def mmse(request: Request) -> list[Precoder]:
    positions = [significant_taps(own, request.threshold, request.max_taps) for own in request.taps]
    weights = mmse_weights(request.taps, positions, request.loading, exact=True)
    return [aligning(*one) for one in zip(positions, weights, strict=True)]


def mmse_weights(
    taps: Array,
    positions: Sequence[Array],
    loading: float,
    start: Sequence[Array] | None = None,
    exact: bool = False,
) -> list[Array]:
    """Eq. 11 for each UE's taps at its rising `positions`, with what the others hear as interference.

    taps: (UEs, beams, K). loading: noise power over transmit power. See `JointMmse.weights` for the rest.
    """
    if len(taps) == 1:
        return [_for_one(taps[0], positions[0], loading)]
    size = taps.shape[2] + max(int(np.ptp(one)) for one in positions)
    solver = JointMmse(Spectra.of_taps(taps, size), max(loading, LEAST_LOADING))
    return solver.weights(positions, start, exact)


def _for_one(taps: Array, positions: Array, loading: float) -> Array:
    """With nobody else to spare there is one unknown for each lag, and a direct solution is faster."""
    lags = taps.shape[1] + positions[-1] - positions[0]
    if lags > _MANY_LAGS:
        # Beams outside the channel's few directions do nothing, so solve only inside them.
        spatial, temporal = low_rank(taps)
        unknowns = len(temporal) * len(positions)
        if unknowns < lags / 2 or lags > _LARGEST_SYSTEM:
            solve = _solve_directly if unknowns <= _LARGEST_SYSTEM else _solve_iteratively
            return np.asarray(spatial.conj() @ solve(temporal, positions, max(loading, 1e-13 * energy(taps))))
    return _kernel.mmse_weights(taps, positions, loading)


def _solve_directly(taps: Array, positions: Array, loading: float) -> Array:
    last, delays = positions[-1], positions[-1] - positions
    rank, num_taps = taps.shape
    arrivals = np.zeros((num_taps + delays[0], len(delays), rank), complex)
    for column, delay in enumerate(delays):
        arrivals[delay : delay + num_taps, column] = taps.T
    flat = arrivals.reshape(len(arrivals), -1)
    system = flat.conj().T @ flat + loading * np.eye(flat.shape[1])
    return np.linalg.solve(system, flat[last].conj()).reshape(-1, rank).T


def _solve_iteratively(taps: Array, positions: Array, loading: float) -> Array:
    """The same system by conjugate gradients, with FFTs for its convolutions."""
    from scipy.sparse.linalg import LinearOperator, cg

    delays = positions[-1] - positions
    size = scipy.fft.next_fast_len(int(taps.shape[1] + delays[0]))
    spectrum = scipy.fft.fft(taps, size)

    def correlate(response: Array) -> Array:
        return np.asarray(scipy.fft.ifft(spectrum.conj() * response)[:, delays].ravel())

    def apply(weights: Array) -> Array:
        filters = np.zeros_like(spectrum)
        filters[:, delays] = weights.reshape(len(taps), -1)
        return np.asarray(correlate(np.sum(spectrum * scipy.fft.fft(filters), axis=0)) + loading * weights)

    wanted = correlate(np.exp(-2j * np.pi * positions[-1] * np.arange(size) / size))
    solution, _ = cg(LinearOperator((len(wanted),) * 2, apply, dtype=complex), wanted, atol=0, maxiter=300)
    return np.asarray(solution.reshape(len(taps), -1))
