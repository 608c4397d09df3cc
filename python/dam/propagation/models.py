# SPDX-License-Identifier: GPL-3.0-or-later
"""The random channel model."""

import numpy as np

from ..basics.checks import Array
from .paths import Paths


def steering(angles: Array, antennas: int) -> Array:
    """(angles, antennas) responses of a half-wavelength linear array; radians from broadside."""
    return np.asarray(np.exp(-1j * np.pi * np.outer(np.sin(angles), np.arange(antennas))))


def random_paths(rng: np.random.Generator, antennas: int, num_taps: int, paths: int, on_grid: bool) -> Paths:
    """Each path has a complex Gaussian gain and 1 to 3 equal rays, uniform in +-60 degrees."""
    rays = rng.integers(1, 4, (paths, 1))
    shares = (np.arange(3) < rays) * np.exp(2j * np.pi * rng.random((paths, 3))) / np.sqrt(rays)
    beams = steering(np.deg2rad(rng.uniform(-60, 60, 3 * paths)), antennas).reshape(paths, 3, antennas)
    gains = rng.standard_normal((paths, 2)).view(complex) * np.einsum("pr,prm->pm", shares, beams)
    delays = rng.choice(num_taps, paths, replace=False) if on_grid else rng.uniform(0, num_taps - 1, paths)
    return Paths(gains, delays.astype(float))
