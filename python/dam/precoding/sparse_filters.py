# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing the few taps of several beams' filters. docs/theory/paths.md has the equations."""

import numpy as np
import scipy.fft
import scipy.linalg

from ..basics.checks import Array
from ..basics.units import power
from .beam_problem import BeamProblem

# A tap must gain this share of the SINR, which is 0.001 dB.
_LEAST_GAIN = 2.5e-4
# A tap that differs from those so far by under this share would need huge, cancelling values.
_LEAST_FRESH = 1e-10
# Taps are sought at no more than so many places.
_CANDIDATES = 1536
_ROTATIONS = 12


def rotated(beams: Array, filters: Array) -> Array:
    """Mixtures of the beams whose filters have their energy in the fewest taps: varimax."""
    turn = np.eye(len(filters))
    for _ in range(_ROTATIONS if len(filters) > 1 else 0):
        mixed = turn.conj().T @ filters
        left, _, right = np.linalg.svd(filters @ (mixed * power(mixed)).conj().T)
        turn = left @ right
    return np.asarray(beams @ turn)


class TapProblem:
    """The normal equations of the taps behind given beams. Tap (beam, position) is numbered as in a flat
    (beams, positions) array, whose positions go round."""

    def __init__(self, problem: BeamProblem, beams: Array) -> None:
        matrix, right = problem.normal_equations(beams)
        self._shape = right.T.shape
        self._right = scipy.fft.fft(right.T, norm="forward").ravel()
        # Twice round, so that a difference of positions needs no wrapping.
        lagged = scipy.fft.ifft(matrix.transpose(1, 2, 0))
        self._lagged = np.concatenate([lagged, lagged], axis=2).ravel()

    def _offsets(self, taps: Array) -> tuple[Array, Array]:
        """The matrix's entry for two taps is `_lagged` at one's first offset plus the other's second."""
        rank, size = self._shape
        beam, position = np.divmod(taps, size)
        return beam * rank * 2 * size + size - position, beam * 2 * size + position

    def chosen(self, window: Array, count: int, max_delays: int) -> Array:
        """Orthogonal least squares: up to `count` taps, one by one, each removing the most error.

        They lie at up to `max_delays` of the positions in `window`.
        """
        rank, size = self._shape
        taps = (np.arange(rank)[:, None] * size + window % size).ravel()
        if len(taps) > _CANDIDATES:
            taps = taps[np.argsort(-power(self._right[taps]))[:_CANDIDATES]]
        firsts, seconds = self._offsets(taps)
        left, fresh = self._right[taps].conj(), self._lagged[firsts + seconds].real
        factor = np.empty((min(count, len(taps)), len(taps)), complex)
        least, error, picks, delays = _LEAST_FRESH * fresh, 1.0, [], set()
        for step, row in enumerate(factor):
            worth = power(left) / fresh
            best = int(worth.argmax())
            if step and worth[best] <= _LEAST_GAIN * error * (1 - error):
                break
            row[:] = self._lagged[firsts[best] + seconds] - factor[:step, best].conj() @ factor[:step]
            row *= fresh[best] ** -0.5
            left -= row * (left[best] * fresh[best] ** -0.5)
            fresh -= power(row)
            fresh[fresh <= least] = np.inf
            error = max(error - worth[best], 0)
            picks.append(best)
            delays.add(taps[best] % size)
            if len(delays) == max_delays:
                fresh[~np.isin(taps % size, list(delays))] = np.inf
        return np.asarray(taps[picks])

    def solved(self, taps: Array) -> tuple[Array, float]:
        """The best (beams, positions) filters that have only these taps, and the error that they leave."""
        firsts, seconds = self._offsets(taps)
        matrix, filters = self._lagged[firsts[:, None] + seconds], np.zeros(self._shape, complex)
        try:
            values = np.linalg.solve(matrix, self._right[taps])
        except np.linalg.LinAlgError:  # with no noise, one tap may stand in for others
            values = np.linalg.lstsq(matrix, self._right[taps], rcond=None)[0]
        filters.flat[taps] = values
        return filters, 1 - float(np.vdot(self._right[taps], values).real)
