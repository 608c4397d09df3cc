# SPDX-License-Identifier: GPL-3.0-or-later
"""Carrying many antennas' samples through a channel at its rank."""

import numpy as np
import scipy.fft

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


def delaying(away: Array, half_width: int) -> Array:
    """A windowed sinc at these distances, in samples: a fractional delay for an oversampled signal."""
    return np.asarray(np.sinc(away) * np.cos(np.pi / 2 * np.clip(away / half_width, -1, 1)) ** 3)


def convolved(signals: Array, filters: Array, summed: bool = False) -> Array:
    """Each row with its filter, in full; or the sum of those."""
    length = signals.shape[-1] + filters.shape[-1] - 1
    size = scipy.fft.next_fast_len(length)
    product = scipy.fft.fft(signals, size) * scipy.fft.fft(filters, size)
    return np.asarray(
        scipy.fft.ifft(product.sum(axis=0) if summed else product, overwrite_x=True)[..., :length]
    )


def long_convolved(signal: Array, response: Array) -> Array:
    """A long complex64 signal through a short filter, in full, by overlap-add."""
    size = max(1024, 8 << len(response).bit_length())
    step, length = size - len(response) + 1, len(signal) + len(response) - 1
    rows = np.zeros((-(-length // step), size), np.complex64)
    whole_rows, spare = divmod(len(signal), step)
    rows[:whole_rows, :step] = signal[: whole_rows * step].reshape(-1, step)
    if spare:
        rows[whole_rows, :spare] = signal[-spare:]
    rows = scipy.fft.fft(rows, overwrite_x=True)
    rows *= scipy.fft.fft(response.astype(np.complex64), size)
    rows = scipy.fft.ifft(rows, overwrite_x=True)
    rows[1:, : size - step] += rows[:-1, step:]
    return np.asarray(rows[:, :step].ravel()[:length])
