# SPDX-License-Identifier: GPL-3.0-or-later
"""Phase noise. Spectra are in dBc/Hz, which is the phase's two-sided density in rad^2/Hz."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.units import from_db


class Oscillator(NamedTuple):
    """S(f) = level prod(1 + (f / zero)^a) / prod(1 + (f / pole)^b), measured at `carrier`."""

    carrier: float
    level_db: float
    zeros: tuple[tuple[float, float], ...]
    poles: tuple[tuple[float, float], ...]

    def density(self, offsets: Array, carrier: float) -> Array:
        """Multiplying a carrier multiplies its phase."""
        zeros, poles = (
            np.prod([1 + (offsets / at) ** order for at, order in part], axis=0)
            for part in (self.zeros, self.poles)
        )
        return np.asarray(from_db(self.level_db) * zeros / poles * (carrier / self.carrier) ** 2)


OSCILLATORS = {
    "tr38803": Oscillator(
        29.55e9, 32, ((3e3, 2.37), (550e3, 2.7), (280e6, 2.53)), ((1, 3.3), (1.6e6, 3.3), (30e6, 1))
    ),
    "r1-163984": Oscillator(
        30e9, -79.4, ((1.8e6, 2), (2.2e6, 2), (40e6, 2)), ((0.1e6, 2), (0.2e6, 2), (8e6, 2))
    ),
}
# A synthesiser's loop holds its noise flat up to about here, in Hz.
_LOOP_BANDWIDTH = 100e3


def loop_density(offsets: Array, degrees: float) -> Array:
    """Of a locked loop with this RMS phase."""
    return np.asarray(
        np.deg2rad(degrees) ** 2 / (np.pi * _LOOP_BANDWIDTH) / (1 + (offsets / _LOOP_BANDWIDTH) ** 2)
    )


def wander(rng: np.random.Generator, density: Callable[[Array], Array], count: int, rate: float) -> Array:
    """exp(j phase) at `count` samples, `rate` a second. What is slower than twice their length is
    constant."""
    size = scipy.fft.next_fast_len(2 * count, real=True)
    offsets = np.arange(1, size // 2 + 1) * (rate / size)
    lines = rng.standard_normal((len(offsets), 2), np.float32).view(np.complex64)[:, 0]
    lines *= np.sqrt(density(offsets) * rate * size / 2)
    phases = scipy.fft.irfft(np.concatenate([np.zeros(1, np.complex64), lines]), size)[:count]
    return np.asarray(np.cos(phases) + 1j * np.sin(phases), np.complex64)
