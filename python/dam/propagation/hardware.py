# SPDX-License-Identifier: GPL-3.0-or-later
"""What real transmitters and receivers do to samples, for the simulated link and the emulated radios
alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import from_db
from .amplifier import amplify
from .oscillator import OSCILLATORS, loop_density, wander

# From Ettus Research's B200/B210 specification sheet; the phase noise is that at 3.5 GHz.
PRESETS: dict[str, dict[str, Any]] = {
    "b210": {"phase_noise_deg": 1.0, "iq_image_db": -35.0, "leakage_db": -50.0, "converter_bits": 12}
}
# Where nothing else sets a converter's full scale, it is this many times the signal's RMS.
_HEADROOM = 4.0
# In cycles a symbol: well inside the band, and off the carrier.
_INTERFERER = 0.1234


@dataclass(frozen=True, kw_only=True)
class Hardware:
    """The fields are the settings of the same names."""

    amplifier: str
    backoff_db: float
    phase_noise: str
    phase_noise_deg: float | None
    iq_image_db: float | None
    leakage_db: float | None
    converter_bits: int | None
    interferer_db: float | None
    frequency: float

    @property
    def linear(self) -> bool:
        """Whether every transmit chain passes its samples unchanged."""
        return self.amplifier == "none" and self.iq_image_db is self.leakage_db is self.converter_bits is None

    @property
    def steady(self) -> bool:
        return self.phase_noise == "none" and not self.phase_noise_deg

    @property
    def ideal(self) -> bool:
        return self.linear and self.steady and self.interferer_db is None

    @property
    def oversampling(self) -> int:
        """The samples a symbol that it needs: an amplifier's products are three times as wide as the
        signal."""
        return 4 if not self.linear else 1 if self.steady else 2

    def transmit(
        self, samples: Array, level: float, full_scale: float | None = None, leaks: bool = True
    ) -> Array:
        """In place, on (n, antennas) complex64 whose mean antenna has the RMS `level`."""
        if self.linear or not level:
            return samples
        self.convert(samples, full_scale or _HEADROOM * level)
        self.mirror(samples)
        if self.leakage_db is not None and leaks:
            # Each chain leaks at a phase of its own.
            phases = np.exp(2j * np.pi * 0.618 * np.arange(samples.shape[1]) ** 2)
            samples += (level * from_db(self.leakage_db / 2) * phases).astype(np.complex64)
        if self.amplifier != "none":
            amplify(samples, level * from_db(self.backoff_db / 2))
        return samples

    def mirror(self, samples: Array) -> None:
        """Unequal I and Q gains add a conjugate of the signal."""
        if self.iq_image_db is not None:
            samples += np.float32(from_db(self.iq_image_db / 2)) * samples.conj()

    def convert(self, samples: Array, full_scale: float) -> None:
        if self.converter_bits is not None:
            parts, steps = samples.view(np.float32), 2 ** (self.converter_bits - 1)
            parts *= np.float32(steps / full_scale)
            np.clip(np.rint(parts, out=parts), -steps, steps - 1, out=parts)
            parts *= np.float32(full_scale / steps)

    def phase_density(self, offsets: Array) -> Array:
        density = loop_density(offsets, self.phase_noise_deg or 0)
        if self.phase_noise != "none":
            density += OSCILLATORS[self.phase_noise].density(offsets, self.frequency)
        return density

    def oscillator(self, rng: np.random.Generator, count: int, rate: float) -> Array | None:
        return None if self.steady else wander(rng, self.phase_density, count, rate)

    def interference(self, noise_power: float, first: int, count: int, sps: int) -> Array | None:
        if self.interferer_db is None:
            return None
        return tone(_INTERFERER / sps, first, count) * np.float32(
            (noise_power * from_db(self.interferer_db)) ** 0.5
        )
