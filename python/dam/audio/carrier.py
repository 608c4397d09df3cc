# SPDX-License-Identifier: GPL-3.0-or-later
"""Between complex symbols and the real samples of a sound card. Both ways keep the power."""

import math

import numpy as np

from ..basics.backlog import Backlog
from ..basics.checks import Array
from ..basics.pulses import tone
from ..precoding.precoder import Precoder
from ..waveform.shaping import REACH, matched
from ..waveform.transmitter import Transmitter
from .settings import AudioSettings

# Data's peaks over their RMS. A precoded signal is close to Gaussian, and cutting it here errs by -38 dB.
CREST = 3.3
# A microphone clips when this share of its samples lies at their largest size, or at full scale.
_CLIPPED_SHARE, _FLAT, _FULL_SCALE = 0.002, 0.9999, 0.999
# Samples under 100 steps of a 16-bit converter repeat their largest size by rounding alone.
_LEAST_CLIPPED = 0.003


def data_power(level: float) -> float:
    """That of all the speakers together, so that none passes `level` even if it gets it all."""
    return (level / CREST) ** 2


def modulated(settings: AudioSettings, symbols: Array, precoder: Precoder) -> Array:
    """(samples, speakers), real: the symbols through the precoder and the pulse, on the carrier."""
    transmitter = Transmitter(precoder, settings.sps, settings.rolloff)
    samples, _ = transmitter.burst(symbols.astype(np.complex64), offset=settings.carrier)
    return np.asarray(math.sqrt(2) * samples.real)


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
        turns = tone(-self._settings.carrier / self._settings.sps, self.end, len(heard))
        self.samples.add(math.sqrt(2) * heard * turns)

    def symbols(self, start: float, count: int, clock: float = 0.0) -> Array:
        """The matched filter's output at each symbol from `start`, for a microphone whose clock is faster
        than the speakers' by the share `clock`."""
        settings = self._settings
        step, margin = settings.sps * (1 + clock), (REACH + 1) * settings.sps
        first = math.floor(start) - margin
        near = self.samples.between(first, math.ceil(start + count * step) + margin)
        heard = matched(near[None], settings.sps, settings.rolloff, start - first, count, step)[0]
        return np.asarray(heard * np.exp(2j * np.pi * clock * settings.carrier * np.arange(count)))

    def retimed(self, first: int, count: int, clock: float) -> Array:
        """(1, count): the samples from `first`, as a microphone on the speakers' clock would have them."""
        near = self.samples.between(first, first + math.ceil(count * (1 + clock)))
        turns = tone(clock * self._settings.carrier / self._settings.sps, 0, count)
        return np.asarray(matched(near[None], 1, 0.0, 0.0, count, 1 + clock) * turns)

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
