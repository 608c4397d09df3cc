# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated sound card and room, from a file of impulse responses."""

import math
import struct
import warnings
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.io.wavfile
import scipy.signal

from ..basics.backlog import Backlog
from ..basics.checks import Array
from ..basics.pulses import root_raised_cosine
from ..basics.units import from_db, power
from ..io.files import PathLike, file_head
from ..waveform.shaping import matched
from .carrier import data_power
from .link import AudioLink
from .settings import AudioSettings, RoomSettings

# The card takes and gives this many samples at a time, and an overflow loses as many.
BLOCK = 4096
_MOST_SECONDS, _MOST_BYTES, _MOST_RATE = 10, 2**28, 768_000
# Samples that the interpolation between the two clocks needs on each side.
_INTERPOLATION = 64
# The microphone's gain is set so that the mean speaker's data, at the amplitude, have this RMS; or the
# noise has, if that is louder.
_HEARD_RMS = 0.02


def read_responses(path: PathLike, audio_rate: int, highest: float = 0.0) -> Array:
    """(samples, speakers) at `audio_rate`, from a WAV file with a channel for each speaker.

    highest: the frequency in Hz that the file must reach.
    """
    if file_head(path, 4) not in (b"RIFF", b"RIFX", b"RF64"):
        raise ValueError(
            f"{path} is not a WAV file; a room has a channel for each speaker's impulse response"
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of chunks that only describe the file
            warnings.filterwarnings("error", "Reached EOF")
            with open(path, "rb") as file:
                if file.seek(0, 2) > _MOST_BYTES:
                    raise ValueError("it is over 256 MB")
            rate, values = scipy.io.wavfile.read(path)
    except (ValueError, Warning, struct.error, UnboundLocalError, ZeroDivisionError, TypeError) as error:
        raise ValueError(f"cannot read {path} as a WAV file: {error}") from None
    if not 0 < rate <= _MOST_RATE or not 0 < len(values) <= _MOST_SECONDS * rate:
        raise ValueError(
            f"{path} has {len(values)} samples at {rate} Hz, but needs some, and at most {_MOST_SECONDS} s"
        )
    if rate < 2 * highest:
        raise ValueError(
            f"{path} has {rate} samples a second, so it holds nothing over {rate / 2:g} Hz, but the band "
            f"reaches {highest:g} Hz; lower --freq or --symbol-rate, or record the room at a higher rate"
        )
    responses = values.reshape(len(values), -1).astype(float)
    if values.dtype == np.uint8:
        responses -= 128
    if not np.isfinite(responses).all():
        raise ValueError(f"{path} holds NaN or infinite values")
    return np.asarray(
        scipy.signal.resample_poly(responses / (np.abs(responses).max() or 1), audio_rate, rate)
    )


class SimulatedRoom:
    """Call it with (BLOCK, speakers) to play, for what the microphone gives meanwhile.

    responses: (samples, speakers), at any scale.
    The SNR is that of one speaker of the mean strength, playing all of the data's power at the amplitude.
    latency: in seconds.
    """

    def __init__(
        self, responses: Array, settings: AudioSettings, card: RoomSettings, latency: float = 0.2
    ) -> None:
        self._settings, self._card = settings, card
        self._rng = np.random.default_rng(settings.seed)
        # A silent room has no strength to scale by, and gives only the noise.
        received = data_power(settings.amplitude) * self._band_gain(responses)
        # The matched filter passes 2 / sps of real white noise.
        noise_over_data = math.sqrt(from_db(-card.snr_db) * settings.sps / 2)
        data_rms = _HEARD_RMS / max(noise_over_data, 1)
        self.gain = data_rms / math.sqrt(received) if received else 0.0
        self._noise_rms = data_rms * noise_over_data
        self._size = scipy.fft.next_fast_len(BLOCK + len(responses), real=True)
        self._echoes = np.zeros(self._size)
        self._air = Backlog()
        self._latency = max(round(latency * settings.audio_rate), _INTERPOLATION)
        self._read_until = float(-self._latency)
        self.move(responses)

    def _band_gain(self, responses: Array) -> float:
        settings, size = self._settings, max(2 * len(responses), 32 * self._settings.sps)
        times = np.arange(-8 * settings.sps, 8 * settings.sps + 1)
        carrier = np.cos(2 * np.pi * settings.frequency / settings.audio_rate * times)
        band = power(
            scipy.fft.rfft(root_raised_cosine(times / settings.sps, settings.rolloff) * carrier, size)
        )
        return float(np.average(power(scipy.fft.rfft(responses.T, size)).mean(axis=0), weights=band))

    def move(self, responses: Array) -> None:
        """To other responses of the same shape."""
        self._spectra = scipy.fft.rfft(responses.T, self._size)

    def __call__(self, played: Array) -> Array:
        spectrum = (scipy.fft.rfft(played.T, self._size) * self._spectra).sum(axis=0)
        self._echoes += scipy.fft.irfft(spectrum, self._size) * self.gain
        self._air.add(self._echoes[:BLOCK])
        self._echoes = np.concatenate([self._echoes[BLOCK:], np.zeros(BLOCK)])

        step = 1 / (1 + self._card.clock_ppm * 1e-6)
        count = max(int((self._air.end - self._latency - self._read_until) / step), 0)
        first = math.floor(self._read_until) - _INTERPOLATION
        air = self._air.between(first, self._air.end)
        heard = matched(air[None], 1, 0.0, self._read_until - first, count, step)[0].real
        self._read_until += count * step
        self._air.forget(first)
        heard += self._rng.normal(0, self._noise_rms, count)
        if self._rng.random() < self._card.overflow_rate * BLOCK / self._settings.audio_rate:
            return np.empty(0)
        return np.asarray(np.clip(heard, -1, 1))


def run_in_room(link: AudioLink, room: Callable[[Array], Array], until: Callable[[], bool]) -> None:
    """As fast as it can be worked out."""
    while not until():
        link.hear(room(link.play(BLOCK)))
