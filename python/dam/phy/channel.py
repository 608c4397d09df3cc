# SPDX-License-Identifier: GPL-3.0-or-later
"""The multipath channel: paths, the random model and the taps that they give."""

from dataclasses import dataclass

import numpy as np

from .checks import Array
from .pulses import raised_cosine
from .units import energy, power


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


def complex_noise(rng: np.random.Generator, *shape: int) -> Array:
    """Unit-power complex64 noise. Drawn in pieces along the first axis, it is the same as at once."""
    pairs = rng.standard_normal((*shape, 2), dtype=np.float32)
    pairs *= np.float32(0.5**0.5)
    return pairs.view(np.complex64)[..., 0]


def random_paths(rng: np.random.Generator, antennas: int, num_taps: int, paths: int, on_grid: bool) -> Paths:
    """Each path has a complex Gaussian gain and 1 to 3 equal rays, uniform in +-60 degrees."""
    rays = rng.integers(1, 4, (paths, 1))
    shares = (np.arange(3) < rays) * np.exp(2j * np.pi * rng.random((paths, 3))) / np.sqrt(rays)
    beams = steering(np.deg2rad(rng.uniform(-60, 60, 3 * paths)), antennas).reshape(paths, 3, antennas)
    gains = complex_noise(rng, paths, 1) * np.einsum("pr,prm->pm", shares, beams)
    delays = rng.choice(num_taps, paths, replace=False) if on_grid else rng.uniform(0, num_taps - 1, paths)
    return Paths(gains, delays.astype(float))


def low_rank(taps: Array) -> tuple[Array, Array]:
    """Orthonormal `spatial` (M, r) and `temporal` (r, K) whose product is `taps` to -130 dB.

    Pivoted Gram-Schmidt stops after r steps, the number of paths; an SVD costs the same at any r.
    """
    left = taps.astype(complex)
    floor = 1e-13 * energy(left)
    spatial, temporal = [], []
    for _ in range(min(left.shape)):
        strength = power(left).sum(axis=0)
        if strength.sum() <= floor:
            break
        best = strength.argmax()
        spatial.append(left[:, best] / np.sqrt(strength[best]))
        temporal.append(spatial[-1].conj() @ left)
        left -= np.outer(spatial[-1], temporal[-1])
    if not spatial:
        return np.eye(len(left), 1, dtype=complex), left[:1]
    return np.array(spatial).T, np.array(temporal)
