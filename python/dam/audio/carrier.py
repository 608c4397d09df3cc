# SPDX-License-Identifier: GPL-3.0-or-later
"""Between complex symbols and the real samples of a sound card. Both ways keep the power."""

import math

import numpy as np

from ..basics.backlog import Backlog
from ..basics.checks import Array
from ..precoding.precoder import Precoder
from ..waveform.shaping import REACH, matched, shape
from .settings import AudioSettings

# Data's peaks over their RMS. A precoded signal is close to Gaussian, and cutting it here errs by -38 dB.
CREST = 3.3
# A microphone clips when this share of its samples lies at their largest size, or at full scale.
_CLIPPED_SHARE, _FLAT, _FULL_SCALE = 0.002, 0.9999, 0.999
# Samples under 100 steps of a 16-bit converter repeat their largest size by rounding alone.
_LEAST_CLIPPED = 0.003


def _carrier(settings: AudioSettings, first: int, count: int) -> Array:
    cycles = settings.frequency / settings.audio_rate * np.arange(first, first + count)
    return np.asarray(math.sqrt(2) * np.exp(2j * np.pi * (cycles % 1)), np.complex64)


def data_power(level: float) -> float:
    """That of all the speakers together, so that none passes `level` even if it gets it all."""
    return (level / CREST) ** 2


def modulated(settings: AudioSettings, symbols: Array, precoder: Precoder) -> Array:
    """(samples, speakers), real: the symbols through the precoder and the pulse, on the carrier."""
    baseband = shape(symbols.astype(np.complex64), precoder, settings.sps, settings.rolloff)
    return np.asarray((baseband * _carrier(settings, 0, len(baseband))[:, None]).real)


class Microphone:
    """What the microphone has lately heard, moved down from the carrier. Times are its sample numbers."""

    def __init__(self, settings: AudioSettings) -> None:
        self._settings = settings
        self.samples = Backlog()

    @property
    def end(self) -> int:
        return self.samples.end

    def add(self, heard: Array) -> None:
        if not np.isfinite(heard).all():
            raise ValueError("the microphone's samples hold NaN or infinite values")
        self.samples.add(heard * _carrier(self._settings, self.end, len(heard)).conj())

    def symbols(self, start: float, count: int, clock: float = 0.0) -> Array:
        """The matched filter's output at each symbol from `start`, for a microphone whose clock is faster
        than the speakers' by the share `clock`."""
        settings = self._settings
        step, margin = settings.sps * (1 + clock), (REACH + 1) * settings.sps
        first = math.floor(start) - margin
        near = self.samples.between(first, math.ceil(start + count * step) + margin)
        heard = matched(near[None], settings.sps, settings.rolloff, start - first, count, step)[0]
        carrier_offset = clock * settings.frequency / settings.symbol_rate
        return np.asarray(heard * np.exp(2j * np.pi * carrier_offset * np.arange(count)))

    def symbols_since(self, first: int) -> Array:
        """All that lie whole between `first` and the end."""
        sps = self._settings.sps
        count = (self.end - first) // sps - REACH
        return self.symbols(first, count) if count > 0 else np.empty(0, complex)

    def clips(self, first: int, end: int) -> bool:
        sizes = np.abs(self.samples.between(first, end)) / math.sqrt(2)
        if sizes.max(initial=0) < _LEAST_CLIPPED:
            return False
        return bool(np.mean(sizes >= min(_FLAT * sizes.max(), _FULL_SCALE)) > _CLIPPED_SHARE)
