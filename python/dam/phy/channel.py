# SPDX-License-Identifier: GPL-3.0-or-later
"""The multipath channel: paths, the random model and the taps that they give."""

from dataclasses import dataclass

import numpy as np

from .. import _kernel
from .checks import Array
from .pulses import raised_cosine
from .units import energy


@dataclass(frozen=True)
class Paths:
    """gains: (paths, antennas), the paper's conjugated h_l. delays: (paths,), in taps."""

    gains: Array
    delays: Array

    def taps(self, num_taps: int, rolloff: float) -> Array:
        """The (antennas, taps) matrix of the paper's eq. 1."""
        return np.asarray(self.gains.T @ raised_cosine(np.arange(num_taps) - self.delays[:, None], rolloff))


def steering(angles: Array, antennas: int) -> Array:
    """(angles, antennas) responses of a half-wavelength linear array; radians from broadside."""
    return np.asarray(np.exp(-1j * np.pi * np.outer(np.sin(angles), np.arange(antennas))))


class Noise:
    """White Gaussian noise, the same whether it is added in pieces or at once."""

    def __init__(self, rng: np.random.Generator, noise_power: float) -> None:
        self._key, self._deviation, self._position = int(rng.bit_generator.random_raw()), noise_power**0.5, 0

    def add_to(self, samples: Array) -> Array:
        """In place, for contiguous complex64."""
        if self._deviation:
            _kernel.add_noise(samples, self._deviation, self._key, self._position)
        self._position += samples.size
        return samples


def random_paths(rng: np.random.Generator, antennas: int, num_taps: int, paths: int, on_grid: bool) -> Paths:
    """Each path has a complex Gaussian gain and 1 to 3 equal rays, uniform in +-60 degrees."""
    rays = rng.integers(1, 4, (paths, 1))
    shares = (np.arange(3) < rays) * np.exp(2j * np.pi * rng.random((paths, 3))) / np.sqrt(rays)
    beams = steering(np.deg2rad(rng.uniform(-60, 60, 3 * paths)), antennas).reshape(paths, 3, antennas)
    gains = rng.standard_normal((paths, 2)).view(complex) * np.einsum("pr,prm->pm", shares, beams)
    delays = rng.choice(num_taps, paths, replace=False) if on_grid else rng.uniform(0, num_taps - 1, paths)
    return Paths(gains, delays.astype(float))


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
