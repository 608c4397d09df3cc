# SPDX-License-Identifier: GPL-3.0-or-later
"""The random channel model."""

import numpy as np

from ..basics.checks import Array
from .paths import Paths


def steering(angles: Array, antennas: int) -> Array:
    """(angles, antennas) responses of a half-wavelength linear array; radians from broadside."""
    return np.asarray(np.exp(-1j * np.pi * np.outer(np.sin(angles), np.arange(antennas))))


def random_paths(
    rng: np.random.Generator, antennas: int, span: float, paths: int, on_grid: bool, by_ray: bool = False
) -> Paths:
    """Each path has a complex Gaussian gain, a delay from 0 to `span`, and 1 to 3 equal rays, uniform in
    +-60 degrees. `by_ray` lists the same channel's rays one by one, so that each can move by itself."""
    rays = rng.integers(1, 4, (paths, 1))
    shares = (np.arange(3) < rays) * np.exp(2j * np.pi * rng.random((paths, 3))) / np.sqrt(rays)
    beams = steering(np.deg2rad(rng.uniform(-60, 60, 3 * paths)), antennas).reshape(paths, 3, antennas)
    gains, places = rng.standard_normal((paths, 2)).view(complex), int(span) + 1
    delays = rng.choice(places, paths, replace=paths > places) if on_grid else rng.uniform(0, span, paths)
    if by_ray:
        return Paths(
            ((gains * shares)[..., None] * beams)[shares != 0], np.repeat(delays, rays[:, 0]).astype(float)
        )
    return Paths(gains * np.einsum("pr,prm->pm", shares, beams), delays.astype(float))


def random_headings(rng: np.random.Generator, count: int) -> Array:
    """Each path's Doppler shift as a share of the greatest, if it reaches the UE from any side alike."""
    return np.asarray(np.cos(rng.uniform(0, 2 * np.pi, count)))
