# SPDX-License-Identifier: GPL-3.0-or-later
"""What one end's radio does to the samples that it sends and receives, in simulation and in the emulator.

    sending     converter -> IQ image -> carrier leakage -> [phase shifters] -> amplifier -> oscillator
    receiving   oscillator -> [matched filter, noise] -> interferer -> [phase shifters] -> converter

Samples are contiguous (n, chains or antennas) complex64, and are changed in place. `first` is the number of
the first one, counted from time 0.
"""

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import from_db, power
from .amplifier import amplify
from .converter import best_full_scale, convert
from .hardware import Hardware
from .oscillator import PhaseNoise

# In cycles a symbol: well inside the band, and off the carrier.
_INTERFERER = 0.1234
# Chain m leaks at the phase 2 pi m^2 times this, so that the leaks form no beam.
_GOLDEN_RATIO = 0.618
# Up to this many bits, rounding costs more than the clipping of a strong chain does.
_COARSE_BITS = 8
# A gain control measures so many samples at a time, and skips those under this share of the loudest.
_CONTROL_SAMPLES, _SILENT = 128, 0.25


class FrontEnd:
    """At `sps` samples a symbol. `seed` fixes its oscillator, which all its chains share in both directions.

    full_scale: of its converters' I and Q. None sets it to suit the signal, as a gain control would.
    """

    def __init__(
        self,
        hardware: Hardware,
        symbol_rate: float,
        sps: int,
        seed: tuple[int, ...],
        full_scale: float | None = None,
    ) -> None:
        self.hardware, self.sps, self._full_scale = hardware, sps, full_scale
        self.oscillator = None
        if not hardware.steady:
            degrees = hardware.phase_noise_deg or 0.0
            self.oscillator = PhaseNoise(hardware.phase_noise, degrees, hardware.frequency, symbol_rate, seed)

    def send(self, samples: Array, first: int, level: float) -> Array:
        """For a chain behind each antenna. `level` is the RMS that the mean antenna is meant to have."""
        return self.radiate(self.modulate(samples, level), first, level)

    def modulate(self, samples: Array, level: float) -> Array:
        """The chains' share of sending. `level` is the mean chain's RMS."""
        hardware = self.hardware
        if not level:
            return samples
        if (bits := hardware.converter_bits) is not None:
            # One chain may carry the power of all. Fine converters spend half of their spare bits on that.
            headroom = min(samples.shape[1], 2 ** max(bits - _COARSE_BITS, 0)) ** 0.5
            convert(samples, bits, self._full_scale or level * headroom * best_full_scale(bits))
        if hardware.iq_image_db is not None:
            # Unequal I and Q gains add a conjugate of the signal.
            samples += np.float32(from_db(hardware.iq_image_db / 2)) * samples.conj()
        if hardware.leakage_db is not None:
            phases = np.exp(2j * np.pi * _GOLDEN_RATIO * np.arange(samples.shape[1]) ** 2)
            samples += (level * from_db(hardware.leakage_db / 2) * phases).astype(np.complex64)
        return samples

    def radiate(self, samples: Array, first: int, level: float) -> Array:
        """The antennas' share of sending."""
        if self.hardware.amplifier != "none" and level:
            amplify(samples, level * from_db(self.hardware.backoff_db / 2))
        if self.oscillator and len(samples):
            samples *= self.oscillator.carrier(first, len(samples), self.sps)[:, None]
        return samples

    def mix_down(self, samples: Array, first: int) -> Array:
        """The receiver's oscillator, which makes no difference to white noise."""
        if self.oscillator and len(samples):
            samples *= self.oscillator.carrier(first, len(samples), self.sps).conj()[:, None]
        return samples

    def interfere(self, samples: Array, first: int, noise_power: float, sps: int) -> Array:
        """Adds the interferer, from broadside, to samples at `sps`."""
        if (level := self.hardware.interferer_db) is not None:
            size = np.float32((noise_power * from_db(level)) ** 0.5)
            samples += (size * tone(_INTERFERER / sps, first, len(samples)))[:, None]
        return samples

    def digitise(self, samples: Array) -> Array:
        """The receiver's converters. A gain control sets each chain's by all that it is given at once."""
        if (bits := self.hardware.converter_bits) is not None and len(samples):
            convert(samples, bits, self._full_scale or signal_levels(samples) * best_full_scale(bits))
        return samples


def signal_levels(samples: Array) -> Array:
    """(chains,): the RMS of (n, chains) samples, as a gain control finds it, which waits out any silence."""
    starts = np.arange(0, max(len(samples) - _CONTROL_SAMPLES, 0) + 1, _CONTROL_SAMPLES)
    powers = (
        np.add.reduceat(power(samples.astype(complex)), starts)
        / np.diff(starts, append=len(samples))[:, None]
    )
    totals = powers.sum(axis=1)
    return np.asarray(np.sqrt(powers[totals >= _SILENT * totals.max()].mean(axis=0)))
