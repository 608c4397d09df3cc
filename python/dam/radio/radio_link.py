# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of a radio link, and the TDD frame that follows from them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basics.checks import Array, number, positive, whole
from ..basics.units import energy, from_db
from ..estimation.pilots import RANDOM_PILOTS
from ..link.frames import frame_pilot
from ..settings.scenario import Scenario
from ..waveform.shaping import REACH
from .mac.packets import ACK_BYTES, PACKET_BYTES, report_bytes, whitening

MAX_RADIO_ANTENNAS = 64
MAX_RADIO_TAPS = 256
PREAMBLE = 256
MARKER = 128
SOUNDING = 128
KNOWN_EVERY = 16


def sequence(length: int, number: int, qpsk: bool = True) -> Array:
    """Fixed pseudo-random symbols, the same on every machine and in every release."""
    signs = 1.0 - 2 * np.unpackbits(whitening(length // 4 + 1, number))[: 2 * length].reshape(2, -1)
    return np.asarray((signs[0] + 1j * signs[1]) / np.sqrt(2) if qpsk else signs[0], np.complex64)


@dataclass(frozen=True, kw_only=True)
class RadioLink(Scenario):
    """A `Scenario` with a radio's defaults and settings. Both ends of a link need the same one.

    docs/radios.md describes the new fields. Channel and SNR fields matter only to the emulated radio.
    """

    antennas: int = 4
    symbol_rate: float = 1e6
    pilots: int = 256
    snr_db: float | None = 25.0
    frequency: float = 3.5e9
    sps: int = 2
    amplitude: float = 0.25
    lead_time: float = 0.05
    max_csi_age: float = 0.5
    max_offset_ppm: float = 6.0
    retries: int = 16
    timeout: float = 30.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("antennas", whole, 1, MAX_RADIO_ANTENNAS)
        self._check("taps", whole, 1, MAX_RADIO_TAPS)
        self._check("pilots", whole, 16, 4096)
        self._check("rolloff", number, 0.2, 1)
        self._check("symbol_rate", number, 1e3, 1e9)
        self._check("frequency", positive)
        self._check("sps", whole, 2, 16)
        self._check("amplitude", number, 1e-4, 10)
        self._check("lead_time", number, 1e-4, 10)
        self._check("max_csi_age", positive)
        self._check("max_offset_ppm", number, 0, 1e3)
        self._check("retries", whole, 0, 1000)
        self._check("timeout", number)
        if self.estimator == "perfect" or self.estimate_noise:
            raise ValueError("a radio has no perfect CSI, and always estimates its noise")
        if self.max_offset > 0.1:
            raise ValueError(
                f"{self.max_offset_ppm:g} ppm of {self.frequency:g} Hz is over a tenth of the symbol rate; "
                "raise symbol_rate, or lock the clocks and lower max_offset_ppm"
            )
        least = max(
            self.sounding_symbols,
            math.ceil(8 * PACKET_BYTES / self.bits_a_symbol * KNOWN_EVERY / (KNOWN_EVERY - 1)) + 1,
        )
        if not least <= self.body <= 1_000_000:
            raise ValueError(
                f"frame_symbols is {self.body}, but must be from {least} to "
                "1000000 to hold a packet and a calibration sounding"
            )

    @property
    def sample_rate(self) -> float:
        return self.symbol_rate * self.sps

    @property
    def max_offset(self) -> float:
        """Of the carrier, in cycles a symbol."""
        return self.max_offset_ppm * 1e-6 * self.frequency / self.symbol_rate

    @property
    def power_ratio(self) -> float:
        """The base station's total power over the UE's."""
        return from_db(self.downlink_dbm - self.uplink_dbm)

    @cached_property
    def pilot_symbols(self) -> Array:
        """The same in every frame, at unit power."""
        if self.pilot in RANDOM_PILOTS:
            return sequence(self.training_symbols, 100 + self.seed, self.pilot == "qpsk")
        symbols = frame_pilot(self, 0)
        return np.asarray(symbols * np.sqrt(len(symbols) / energy(symbols)), np.complex64)

    # The rest is in symbols. A frame is: pilot, quiet, acknowledgement, calibration report, turnaround,
    # preamble, marker, body, turnaround.

    @property
    def quiet(self) -> int:
        """Long enough for every echo and filter tail to end."""
        return 2 * self.taps + 2 * REACH

    @property
    def window(self) -> int:
        """The taps of a calibration response, with room for chain delays and tails."""
        return self.taps + 16

    @property
    def message_start(self) -> int:
        return self.training_symbols + self.quiet

    @property
    def uplink_symbols(self) -> int:
        return self.message_start + 8 * (ACK_BYTES + report_bytes(self.window))

    @property
    def heard_symbols(self) -> int:
        """The uplink burst with its echoes."""
        return self.uplink_symbols + self.taps

    @property
    def sounding_slot(self) -> int:
        return SOUNDING + self.quiet + self.window

    @property
    def sounding_symbols(self) -> int:
        return (2 * self.antennas + 1) * self.sounding_slot

    @property
    def body(self) -> int:
        return self.frame_symbols or max(20_000, self.sounding_symbols)

    @property
    def packets_a_frame(self) -> int:
        data = self.body - math.ceil(self.body / KNOWN_EVERY)
        return data * self.bits_a_symbol // (8 * PACKET_BYTES)

    @property
    def turnaround(self) -> int:
        return 2 * self.quiet + max(math.ceil(100e-6 * self.symbol_rate), PREAMBLE)

    @property
    def downlink_start(self) -> int:
        return self.uplink_symbols + self.turnaround

    @property
    def downlink_symbols(self) -> int:
        return PREAMBLE + MARKER + self.body

    @property
    def period(self) -> int:
        return self.downlink_start + self.downlink_symbols + self.turnaround

    @property
    def round_trip(self) -> int:
        """Frames from sending a packet until its acknowledgement must have come."""
        return 2 * math.ceil(self.lead_time * self.symbol_rate / self.period) + 3
