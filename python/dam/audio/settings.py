# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of the sound link, with defaults that suit a room."""

from dataclasses import dataclass
from functools import cached_property

from ..basics.methods import Method
from ..settings.declare import Group, When, like, setting
from ..settings.radio import Impairments, RadioSettings
from ..settings.scenario import Scenario
from ..waveform.frame import Frame
from ..waveform.payload import Payload
from .transfer import OVERHEAD_BYTES

# A burst also holds its precoder's delays, so the frame needs next to no guard of its own.
_GUARD = 16
# The band stays this share of its width clear of 0 Hz and of half the sample rate, where its image begins.
_CLEARANCE = 0.05
_MOST_SPS = 256
# The speakers' and the microphone's clocks are sought this far apart.
MOST_CLOCK = 1500e-6


def fitting_symbol_rate(audio_rate: int, wanted: float) -> float:
    """The nearest that divides the audio rate."""
    rates = [audio_rate / sps for sps in range(1, _MOST_SPS + 1) if not audio_rate % sps]
    return min(rates, key=lambda rate: abs(rate - wanted))


@dataclass(frozen=True, kw_only=True)
class CardSettings(Group):
    """Sound card."""

    microphone: str = setting(
        "",
        "Microphone",
        "the input device of --radio audio; the system's if not given. --device is the output",
    )
    audio_rate: int = setting(
        48_000, "Audio rate", "the sound card's samples a second", unit="Hz", least=8000, most=192_000
    )


@dataclass(frozen=True, kw_only=True)
class AudioSettings(Group):
    """Sound link."""

    antennas: int = like(Scenario, "antennas", default=2, most=16)
    taps: int = like(Scenario, "taps", default=512, least=32, most=1024)
    pilots: int | None = like(Scenario, "pilots", default=None, none="the taps", most=2048, applies=None)
    frame_symbols: int = like(Scenario, "frame_symbols", default=2000, none="", least=256, most=20_000)
    known_every: int = like(Scenario, "known_every", default=16, least=2, most=32, applies=None)
    modulation: str = like(Scenario, "modulation")
    code: str = like(Scenario, "code", default="ldpc")
    code_rate: float = like(Scenario, "code_rate", applies=When("code != 'none'", "with a code"))
    symbol_rate: float = like(Scenario, "symbol_rate", default=2000.0, applies=None)
    rolloff: float = like(Scenario, "rolloff", least=0.2, applies=None)
    frequency: float = like(Scenario, "frequency", default=4000.0, applies=None)
    # The other estimators look for a few plane waves, and a room has thousands.
    estimator: Method = like(Scenario, "estimator", choices=("bomp", "omp", "ls"), applies=None)
    beamformer: Method = like(Scenario, "beamformer", default="robust", applies=None)
    threshold: float = like(
        Scenario, "threshold", applies=When("beamformer in ('zf', 'mrt', 'mmse')", "to zf, mrt and mmse")
    )
    max_taps: int | None = like(
        Scenario, "max_taps", applies=When("beamformer != 'strongest'", "to beamformers other than strongest")
    )
    budget: int | None = like(Scenario, "budget", applies=When("beamformer == 'low-rank'", "to low-rank"))
    equaliser: int = like(Scenario, "equaliser", applies=None)
    seed: int = like(Scenario, "seed")
    amplitude: float = like(RadioSettings, "amplitude", most=1, applies=None)
    timeout: float = like(RadioSettings, "timeout", applies=None)
    audio_rate: int = like(CardSettings, "audio_rate")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.beamformer == "ddam":
            raise ValueError("ddam needs each path's Doppler shift, which a room's sounding does not give")
        sps = self.audio_rate / self.symbol_rate
        if not sps.is_integer() or sps > _MOST_SPS:
            raise ValueError(
                f"audio_rate over symbol_rate is {sps:g}, but must be a whole number of at most {_MOST_SPS}; "
                f"a symbol rate of {fitting_symbol_rate(self.audio_rate, self.symbol_rate):g} fits"
            )
        low, high = self.band
        width = high - low
        if low < _CLEARANCE * width or high > self.audio_rate / 2 - _CLEARANCE * width:
            raise ValueError(
                f"the band is {low:g} to {high:g} Hz, but must lie well inside 0 to {self.audio_rate / 2:g} "
                "Hz; change the carrier or the symbol rate"
            )
        if self.period < self.taps:
            raise ValueError(f"pilots is {self.pilots}, but a room's {self.taps} taps need at least as many")
        if self.payload.capacity <= OVERHEAD_BYTES:
            raise ValueError(
                f"a frame holds {self.payload.capacity} bytes, but needs more than {OVERHEAD_BYTES}; raise "
                "frame_symbols or code_rate"
            )

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest frequency that is played, in Hz."""
        width = self.symbol_rate * (1 + self.rolloff)
        return self.frequency - width / 2, self.frequency + width / 2

    @property
    def carrier(self) -> float:
        """In cycles a symbol."""
        return self.frequency / self.symbol_rate

    @property
    def sps(self) -> int:
        return round(self.audio_rate / self.symbol_rate)

    @property
    def period(self) -> int:
        """The paper's N: the length of the pilot's chirp."""
        return self.pilots or self.taps

    @cached_property
    def frame(self) -> Frame:
        return Frame.holding_data(self.frame_symbols, 0, _GUARD, self.known_every)

    @cached_property
    def payload(self) -> Payload:
        return Payload(self.frame_symbols, self.modulation, None if self.code == "none" else self.code_rate)


@dataclass(frozen=True, kw_only=True)
class RoomSettings(Group):
    """Simulated room."""

    snr_db: float = like(Scenario, "snr_db", default=25.0, none="", words={"inf": float("inf")}, applies=None)
    clock_ppm: float = like(Impairments, "clock_ppm", default=0.0, applies=None)
    overflow_rate: float = like(Impairments, "overflow_rate", default=0.0, applies=None)
