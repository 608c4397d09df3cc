# SPDX-License-Identifier: GPL-3.0-or-later
"""Filters and factorisations for many streams at once."""

import numpy as np
import scipy.fft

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


def long_convolved(signals: Array, responses: Array) -> Array:
    """(outputs, n + lags - 1): long (inputs, n) signals through (outputs, inputs, lags) short filters, by
    overlap-add, in complex64."""
    count, lags = signals.shape[1], responses.shape[2]
    length = count + lags - 1
    size = min(max(1024, 8 << lags.bit_length()), scipy.fft.next_fast_len(length + lags - 1))
    step = size - lags + 1
    blocks = np.zeros((len(signals), -(-length // step), size), np.complex64)
    whole_blocks, spare = divmod(count, step)
    blocks[:, :whole_blocks, :step] = signals[:, : whole_blocks * step].reshape(len(signals), -1, step)
    if spare:
        blocks[:, whole_blocks, :spare] = signals[:, -spare:]
    blocks = scipy.fft.fft(blocks, overwrite_x=True)
    out = np.empty((len(responses), blocks.shape[1], step), np.complex64)
    for output, filters in zip(out, responses, strict=True):
        spectra = scipy.fft.fft(filters.astype(np.complex64), size)
        total = blocks[0] * spectra[0]
        for block, spectrum in zip(blocks[1:], spectra[1:], strict=True):
            total += block * spectrum
        total = scipy.fft.ifft(total, overwrite_x=True)
        output[:] = total[:, :step]
        output[1:, : lags - 1] += total[:-1, step:]
    return out.reshape(len(out), -1)[:, :length]
