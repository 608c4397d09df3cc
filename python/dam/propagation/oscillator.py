# SPDX-License-Identifier: GPL-3.0-or-later
"""Phase noise. Spectra are in dBc/Hz, which is the phase's two-sided density in rad^2/Hz."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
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


# The phase is a sum of bands, each `_RATIO` times slower than the last. A band is made of blocks that overlap
# by half, so that any stretch of time can be made by itself. The fastest band's blocks start `_HOP` symbols
# apart, and the slowest band reaches down to 1e-9 of the symbol rate.
_BANDS, _RATIO, _HOP = 4, 64, 2048
# A block holds no line of fewer cycles than this, which its window would smear; the next band has those.
_LOWEST_LINE = 8
# The slower bands have this many values in a hop, and are added up on a grid this many symbols apart.
_SLOW_VALUES, _SLOW_STEP = 4096, 32


@dataclass(frozen=True)
class PhaseNoise:
    """One oscillator's phase, as a function of the time and the `seed` alone, up to the symbol rate from
    the carrier. It has the spectrum of the named `model` at `frequency`, plus a loop's with RMS `degrees`."""

    model: str
    degrees: float
    frequency: float
    symbol_rate: float
    seed: tuple[int, ...]

    def density(self, offsets: Array) -> Array:
        density = loop_density(offsets, self.degrees)
        if self.model != "none":
            density += OSCILLATORS[self.model].density(offsets, self.frequency)
        return density

    def carrier(self, first: int, count: int, sps: int) -> Array:
        """exp(j phase) at `count` samples from number `first`, at 2 or more a symbol."""
        step = _SLOW_STEP * sps
        grid = np.arange(first // step, (first + count) // step + 2)
        slow = np.zeros(len(grid))
        for band in range(1, _BANDS):
            places = grid * (_SLOW_STEP * _SLOW_VALUES / (_HOP * _RATIO**band))
            low, end = math.floor(places[0]), math.ceil(places[-1]) + 1
            slow += np.interp(places, np.arange(low, end), self._band(band, low, end, _SLOW_VALUES))
        slow = (slow - 2 * np.pi * np.round(slow[0] / (2 * np.pi))).astype(np.float32)
        ramps = slow[:-1, None] + np.diff(slow)[:, None] * (np.arange(step, dtype=np.float32) / step)
        phases = ramps.ravel()[first % step :][:count] + self._band(0, first, first + count, _HOP * sps)
        out = np.empty(count, np.complex64)
        out.real, out.imag = np.cos(phases), np.sin(phases)
        return out

    def _band(self, band: int, first: int, end: int, hop: int) -> Array:
        """Its values `first` to `end`, with `hop` of them from one block to the next."""
        blocks = [_block(self, band, index, hop) for index in range(first // hop, (end - 1) // hop + 2)]
        hops = [early[hop:] + late[:hop] for early, late in pairwise(blocks)]
        return np.asarray(np.concatenate(hops)[first % hop :][: end - first])


@lru_cache(maxsize=32)
def _amplitudes(noise: PhaseNoise, band: int) -> Array:
    """The deviation of each line's real part, from line 0."""
    spacing = noise.symbol_rate / (2 * _HOP * _RATIO**band)
    lowest = _LOWEST_LINE if band < _BANDS - 1 else 1
    lines = np.arange(lowest, int((_LOWEST_LINE - 0.5) * _RATIO) if band else 2 * _HOP)
    return np.pad(np.sqrt(noise.density(lines * spacing) * spacing / 2), (lowest, 0))


@lru_cache(maxsize=8)
def _window(hop: int) -> Array:
    """Its squares add up to 1 where two overlap."""
    return np.asarray(np.sin(np.pi * np.arange(2 * hop) / (2 * hop)))


@lru_cache(maxsize=512)
def _block(noise: PhaseNoise, band: int, index: int, hop: int) -> Array:
    amplitudes = _amplitudes(replace(noise, seed=()), band)
    rng = np.random.Generator(np.random.SFC64([*noise.seed, band, index % 2**63]))
    lines = rng.standard_normal((len(amplitudes), 2), np.float32).view(np.complex64)[:, 0] * amplitudes
    # The slow bands wander by many radians, which single precision would turn into steps.
    values = scipy.fft.irfft(lines if band else lines.astype(np.complex64), 2 * hop, norm="forward")
    values *= _window(hop)
    return np.asarray(values)
