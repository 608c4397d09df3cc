# SPDX-License-Identifier: GPL-3.0-or-later
"""Carrying many antennas' samples through a channel at its rank."""

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.units import energy


def low_rank(matrix: Array) -> tuple[Array, Array]:
    """Orthonormal columns (rows, r) and their coefficients (r, columns), which give `matrix` to -130 dB.

    Pivoted Gram-Schmidt stops after r steps, the number of paths; an SVD costs the same at any r.
    """
    left = matrix.astype(np.result_type(matrix, float))
    floor = 1e-13 * energy(left)
    basis, coefficients = [], []
    for _ in range(min(left.shape)):
        strength = np.einsum("ij,ij->j", left, left.conj()).real
        if strength.sum() <= floor:
            break
        best = strength.argmax()
        basis.append(left[:, best] / np.sqrt(strength[best]))
        coefficients.append(basis[-1].conj() @ left)
        left -= basis[-1][:, None] * coefficients[-1]
    if not basis:
        return np.eye(len(left), 1), left[:1]
    return np.array(basis).T, np.array(coefficients)


def combiner(taps: Array) -> _kernel.Combiner:
    """The filter from M streams to one. Pulses are real, so a real factor in time keeps the rank at L."""
    spatial, temporal = low_rank(np.concatenate([taps.real, taps.imag]))
    return _kernel.Combiner(spatial[: len(taps)] + 1j * spatial[len(taps) :], temporal)
