# SPDX-License-Identifier: GPL-3.0-or-later
"""Receiver noise."""

import numpy as np

from .. import _kernel
from ..basics.checks import Array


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
