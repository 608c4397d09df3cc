# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings of a radio link, and the TDD frame that follows from them."""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..basics.methods import method_label
from ..basics.units import energy, from_db
from ..estimation.pilots import MAX_USERS, RANDOM_PILOTS
from ..link.pilots import frame_pilot
from ..settings.declare import like, settings_of
from ..settings.groups import MethodSettings
from ..settings.radio import RadioSettings
from ..settings.scenario import Scenario
from ..settings.unused import warn_unused
from ..settings.waveform import WaveformSettings
from ..waveform.frame import MARKER, PREAMBLE, Frame
from ..waveform.payload import Payload
from ..waveform.registry import WAVEFORMS, waveform_of
from ..waveform.sequences import sequence
from ..waveform.shaping import REACH
from ..waveform.waveform import Waveform
from .header import TRAILER, header_frame
from .mac.packets import ACK_BYTES, PACKET_BYTES, report_bytes

# Symbols: of each antenna's calibration sounding, and the longest skew between chains.
SOUNDING = 128
_MOST_SKEW = 100
_MOST_ANTENNAS = 64
_MOST_BODY = 1_000_000
# Taps on each side of the window in which a faster waveform's pulses rise and fall.
SPARE_TAPS = 4
SIMULATED_ONLY = "to the simulated link, not to radios"
# What the base station can change from one burst to the next. The UE needs no telling but the header's.
CHANGEABLE = (
    *("waveform", "modulation", "code", "code_rate", "equaliser"),
    *("beamformer", "threshold", "max_taps", "budget", "downlink_dbm"),
)
_OF_THE_DOWNLINK = (
    *("antennas", "panel", "pilots", "modulation", "code_rate", "known_every", "rolloff"),
    *settings_of(MethodSettings),
    *settings_of(WaveformSettings),
)


@dataclass(frozen=True, kw_only=True)
class RadioLink(RadioSettings, Scenario):
    """A `Scenario` with a radio's defaults and settings. Both ends of a link need the same one.

    docs/reference/settings.md has each field. Channel, SNR and hardware matter only to the emulated radio.
    """

    antennas: int = like(Scenario, "antennas", default=4, most=_MOST_ANTENNAS)
    taps: int = like(Scenario, "taps", most=256)
    pilots: int = like(Scenario, "pilots", default=256, least=16, most=4096)
    frame_symbols: int | None = like(
        Scenario,
        "frame_symbols",
        help="symbols in a burst's body, known ones included",
        none="20,000, or what calibration needs",
    )
    known_every: int = like(Scenario, "known_every", default=16, least=2, most=256)
    symbol_rate: float = like(
        Scenario, "symbol_rate", default=1e6, above=False, least=1e3, most=1e9, main=True
    )
    rolloff: float = like(Scenario, "rolloff", least=0.2)
    frequency: float = like(Scenario, "frequency", default=3.5e9, main=True)
    snr_db: float | None = like(Scenario, "snr_db", default=25.0, main=False)

    def __post_init__(self) -> None:
        if whole("users", self.users, 1, MAX_USERS) > 1:
            raise ValueError(
                f"users is {self.users}, but a radio link serves one UE; simulate more with no radio"
            )
        for name in ("ue_antennas", "streams"):
            if whole(name, getattr(self, name), 1, MAX_USERS) > 1:
                raise ValueError(
                    f"{name} is {getattr(self, name)}, but a radio link sends one stream to one antenna; "
                    "simulate more with no radio"
                )
        if self.chains is not None:
            raise ValueError(
                f"chains is {self.chains}, but a radio has a chain for each antenna; simulate a hybrid array "
                "with no radio"
            )
        for name, declared in settings_of(RadioLink).items():
            if not declared.radio and declared.checked(name, getattr(self, name)) != declared.default:
                warn_unused(name, SIMULATED_ONLY)
                object.__setattr__(self, name, declared.default)
        super().__post_init__()
        whole("pilots", self.pilots, 16, 4096)
        whole("antennas", self.antennas, 1, _MOST_ANTENNAS)
        if self.estimator == "perfect":
            raise ValueError("a radio has no perfect CSI; choose another estimator")
        if self.max_offset > 0.1:
            raise ValueError(
                f"{self.max_offset_ppm:g} ppm of {self.frequency:g} Hz is over a tenth of the symbol rate; "
                "raise symbol_rate, or lock the clocks and lower max_offset_ppm"
            )
        if 0 < abs(self.lo_offset) < (edge := (1 + self.rolloff) / 2 * self.symbol_rate):
            raise ValueError(
                f"lo_offset is {self.lo_offset:g} Hz, inside the signal's band; give at least {edge:g}"
            )
        if not (self.sounding_symbols <= self.body <= _MOST_BODY and self.packets_a_frame):
            raise ValueError(
                f"frame_symbols is {self.body}, but must be from "
                f"{max(self.sounding_symbols, self._packet_symbols())} to {_MOST_BODY} to hold a packet "
                "and a calibration sounding"
            )
        if self.frame.length > self._room * self.rate_ratio:
            raise ValueError(
                f"frame_symbols is {self.body}, which is too short for one block of "
                f"{self.downlink.scheme.label}; raise it, or lower carriers"
            )
        least = self.busy_symbols + (2 * self.margin if self.burst_interval else 0)
        if self.period < least:
            raise ValueError(
                f"burst_interval is {self.burst_interval:g} s, but a frame takes "
                f"{least / self.symbol_rate:.3g} s; "
                "raise it or symbol_rate, or lower frame_symbols"
            )

    def _packet_symbols(self) -> int:
        """The shortest body that holds one packet, with the code's own CRC and the known symbols."""
        bits = 8 * PACKET_BYTES if self.code == "none" else 8 * (PACKET_BYTES + 4) / self.code_rate
        return math.ceil(bits / self.bits_a_symbol * self.known_every / (self.known_every - 1)) + 1

    def changed(self, **changes: Any) -> "RadioLink":
        """With settings that a running base station can change."""
        for name in changes:
            if name not in CHANGEABLE:
                raise ValueError(f"{name} cannot change while radios run; only {', '.join(CHANGEABLE)} can")
        return self.replace(**changes)

    def with_rivals(self) -> list["RadioLink"]:
        """This link, and as DAM and OFDM if its frame can hold them. A running link can change to those, so a
        setting of theirs is not given in vain."""
        links = [self]
        for waveform in ("dam", "ofdm"):
            with contextlib.suppress(ValueError):
                links.append(self.replace(waveform=waveform))
        return links

    @property
    def labels(self) -> dict[str, Any]:
        """What a frame's figures say of how it was sent."""
        waveform = method_label(self.waveform)
        return {
            "waveform": waveform,
            "modulation": self.modulation,
            "single_beam": waveform == "strongest-path",
        }

    @cached_property
    def scheme(self) -> Waveform:
        """Of the pilots and the header, which are on one carrier whatever the `downlink`'s waveform is."""
        return WAVEFORMS["dam"]

    @cached_property
    def rate_ratio(self) -> float:
        """The waveform's symbol rate over the link's. Each fills the band of the link's own pulse."""
        waveform = waveform_of(self.waveform)
        return self.scheme.bandwidth(self.rolloff) / waveform.bandwidth(waveform.rolloff(self.rolloff))

    @property
    def is_at_own_rate(self) -> bool:
        """Whether the waveform has another symbol rate than the pilot."""
        return self.rate_ratio != 1

    @cached_property
    def is_sent_as_header(self) -> bool:
        """Whether the frame's precoder is designed as the header's is, so that one design serves both."""
        return (self.waveform, self.beamformer, self.max_taps) == ("dam", "robust", None)

    @cached_property
    def downlink(self) -> Scenario:
        """The simulated link whose frame, precoder, transmitter and receiver carry the data."""
        taps = math.ceil((self.taps + 2 * SPARE_TAPS) * self.rate_ratio) if self.is_at_own_rate else self.taps
        plain = Scenario(
            **{name: getattr(self, name) for name in _OF_THE_DOWNLINK},
            symbol_rate=self.symbol_rate * self.rate_ratio,
            taps=taps,
            frame_symbols=1,
        )
        return plain.filling(plain.training_time + int(self._room * self.rate_ratio)).replace(code=self.code)

    @cached_property
    def frame(self) -> Frame:
        return self.downlink.frame

    @cached_property
    def payload(self) -> Payload:
        return self.downlink.payload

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
    # header, the waveform's frame, trailer, turnaround.

    @cached_property
    def skew(self) -> int:
        return min(int(self.max_skew_ns * 1e-9 * self.symbol_rate + 1e-6), _MOST_SKEW)

    @cached_property
    def quiet(self) -> int:
        """Long enough for every echo and filter tail to end."""
        return 2 * (self.taps + REACH + self.skew)

    @property
    def response_taps(self) -> int:
        """Of a calibration response, with room for chain delays and tails."""
        return self.taps + 16 + 2 * self.skew

    @property
    def feedback_start(self) -> int:
        return self.training_symbols + self.quiet

    def feedback_symbols(self, *sizes: int) -> int:
        """For messages of so many bytes. With a code they have one too, of rate 1/2."""
        return sum(8 * size if self.code == "none" else 16 * size + 128 for size in sizes)

    @cached_property
    def uplink_symbols(self) -> int:
        return self.feedback_start + self.feedback_symbols(ACK_BYTES, report_bytes(self.response_taps))

    @property
    def heard_symbols(self) -> int:
        """The uplink burst with its echoes."""
        return self.uplink_symbols + self.taps + self.skew

    @property
    def sounding_slot(self) -> int:
        return SOUNDING + self.quiet + self.response_taps

    @property
    def sounding_symbols(self) -> int:
        return (2 * self.antennas + 1) * self.sounding_slot

    @property
    def body(self) -> int:
        return self.frame_symbols or max(20_000, self.sounding_symbols)

    @cached_property
    def header(self) -> Frame:
        return header_frame(self.quiet)

    @property
    def _room(self) -> int:
        """The length of DAM's frame, which any other waveform's must fit."""
        return PREAMBLE + MARKER + self.body + 2 * self.taps

    @property
    def trailer_start(self) -> int:
        return self.header.length + PREAMBLE + MARKER + self.body + self.quiet

    @property
    def packets_a_frame(self) -> int:
        return self.payload.capacity // PACKET_BYTES

    @property
    def settle(self) -> int:
        usual = 20 if self.burst_interval else 0
        return math.ceil((usual if self.settle_us is None else self.settle_us) * 1e-6 * self.symbol_rate)

    @cached_property
    def turnaround(self) -> int:
        return 2 * self.quiet + max(math.ceil(100e-6 * self.symbol_rate), PREAMBLE, 2 * self.settle)

    @property
    def downlink_start(self) -> int:
        return self.uplink_symbols + self.turnaround

    @property
    def downlink_symbols(self) -> int:
        return self.trailer_start + TRAILER

    @property
    def busy_symbols(self) -> int:
        return self.downlink_start + self.downlink_symbols + self.turnaround

    @cached_property
    def period(self) -> int:
        return round(self.burst_interval * self.symbol_rate) if self.burst_interval else self.busy_symbols

    @property
    def drift(self) -> int:
        """How far the two clocks can part before a timed window is placed anew."""
        return math.ceil(self.max_offset_ppm * 1e-6 * (self.lead_time * self.symbol_rate + 6 * self.period))

    @property
    def margin(self) -> int:
        """On each side of a timed window: for that, echoes, and the radios' own filters."""
        return self.drift + self.quiet + 512

    @property
    def block_symbols(self) -> int:
        return self.period

    @property
    def duty_cycle(self) -> float:
        """The share of the time in which the downlink carries its bursts' bodies."""
        return self.body / self.period

    @property
    def round_trip(self) -> int:
        """Frames from sending a packet until its acknowledgement must have come."""
        return 2 * math.ceil(self.lead_time * self.symbol_rate / self.period) + 3
