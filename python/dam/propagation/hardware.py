# SPDX-License-Identifier: GPL-3.0-or-later
"""Which faults one end's hardware has. `FrontEnd` applies them."""

from dataclasses import dataclass
from typing import Any

# From Ettus Research's B200/B210 specification sheet; the phase noise is that at 3.5 GHz.
PRESETS: dict[str, dict[str, Any]] = {
    "b210": {"phase_noise_deg": 1.0, "iq_image_db": -35.0, "leakage_db": -50.0, "converter_bits": 12}
}
# Less phase jitter than this many degrees, at both ends, is an error under -42 dB between two bursts.
_COHERENT_DEG = 0.2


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
    def clean_chains(self) -> bool:
        """Whether every transmit chain passes its samples unchanged, up to the amplifier."""
        return self.iq_image_db is None and self.leakage_db is None and self.converter_bits is None

    @property
    def linear(self) -> bool:
        return self.amplifier == "none" and self.clean_chains

    @property
    def coherent(self) -> bool:
        """Whether the carrier's phase holds from one pilot to the next."""
        return self.phase_noise == "none" and (self.phase_noise_deg or 0) < _COHERENT_DEG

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
