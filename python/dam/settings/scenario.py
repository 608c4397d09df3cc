# SPDX-License-Identifier: GPL-3.0-or-later
"""A link's settings as one frozen object, and what follows from them."""

import dataclasses
import math
import os
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, TypeVar, cast

from ..basics.checks import MAX_FRAME_SYMBOLS, MAX_TAPS, number, whole
from ..basics.methods import Method, is_own, is_reference, load_method
from ..basics.units import SPEED_OF_LIGHT, db, from_db, watts
from ..estimation.estimator import STEPWISE
from ..estimation.pilots import MAX_USERS, checked_pilot
from ..precoding.design import FRACTIONAL
from ..precoding.hybrid import check_chains
from ..precoding.low_rank import check_budget
from ..propagation.cdl import CDL_MODELS, cdl_span
from ..propagation.combiners import Combiners, training_combiners
from ..propagation.hardware import PRESETS, Hardware
from ..propagation.panel import Panel, checked_panel
from ..waveform.frame import Frame
from ..waveform.modulation import MODULATIONS, Constellation
from ..waveform.payload import Payload
from ..waveform.registry import waveform_of
from ..waveform.waveform import Demodulator, Waveform
from .declare import Unstated, settings_of
from .files import FileSettings
from .groups import (
    REFERENCE_SNR_DB,
    ChannelSettings,
    HardwareSettings,
    LinkSettings,
    MethodSettings,
)
from .waveform import WaveformSettings

COHERENCE_SYMBOLS = 100_000
# With a bandwidth, the window has so many more taps at each end, in which the paths' pulses rise and fall.
ROOM = 6
# TR 38.901's short delay spread, which fits the paper's window.
_CDL_SPREAD_NS = 30.0
# The window must hold this share of a CDL's power. Its last clusters may lie outside, and are still heard.
_HELD_SHARE = 0.99
SCENARIO_GROUPS = (
    LinkSettings,
    MethodSettings,
    WaveformSettings,
    ChannelSettings,
    FileSettings,
    HardwareSettings,
)

Settings = TypeVar("Settings", bound="Scenario")


@dataclass(frozen=True, kw_only=True)
class Scenario(
    HardwareSettings, FileSettings, ChannelSettings, WaveformSettings, MethodSettings, LinkSettings
):
    """A link's sizes, powers and methods. The defaults are the paper's. See docs/reference/settings.md."""

    def __post_init__(self) -> None:
        if panel := checked_panel(self.panel or None):
            object.__setattr__(self, "panel", str(panel))
            if self.antennas not in (panel.antennas, type(self).antennas):
                raise ValueError(f"antennas is {self.antennas}, but panel {panel} has {panel.antennas}")
            object.__setattr__(self, "antennas", panel.antennas)
        antennas = self.antennas
        super().__post_init__()
        if antennas is type(self).antennas and isinstance(antennas, Unstated) and self.channel_file:
            from ..io.channels import file_antennas  # which imports this module

            antennas = Unstated(file_antennas(self) or antennas)
        if isinstance(antennas, Unstated):
            object.__setattr__(self, "antennas", antennas)
        if self.cdl:
            object.__setattr__(self, "channel", self.cdl)
        if self.chains is not None:
            whole("chains", self.chains, 1, self.antennas)
            check_chains(self.users, self.chains)
        if self.delay_beamformer == "low-rank":
            check_budget(self.budget, self.chains or self.antennas)
        if self.streams > self.ue_antennas:
            raise ValueError(
                f"streams is {self.streams}, but a UE needs an antenna for each, and ue_antennas is "
                f"{self.ue_antennas}"
            )
        whole("users times ue_antennas", self.all_ue_antennas, 1, MAX_USERS)
        if not isinstance(self.pilot, str):
            if self.all_ue_antennas > 1:
                raise ValueError(
                    "a pilot of your own serves one UE antenna; with several, name a kind of pilot"
                )
            object.__setattr__(self, "pilot", tuple(checked_pilot(self.pilot, self.taps).tolist()))
            object.__setattr__(self, "pilots", len(self.pilot) - self.taps + 1)
        if self.delays == "on-grid" and not self.channel:
            whole("paths", self.paths, 1, self.taps)
        if self.sparsity is not None:
            whole(
                "sparsity",
                self.sparsity,
                1,
                min(self.users * self.taps, max(self.pilots // self.ue_antennas, 1)),
            )
        if self.lead is not None:
            number("lead", self.lead, 0, self.taps - 1)
        if self.known_every == 1:
            raise ValueError("known_every is 1, which leaves no room for data; give 2 or more, or 0")
        if self.snr_db is None and not (self.channel_file or self.own_channel):
            raise ValueError("a model has no path loss of its own: give snr_db, or a channel file")
        if self.prefix is not None:
            whole("prefix", self.prefix, 0, self.carriers)
        if (span := self.delay_span) is not None and span > self.free_taps:
            raise ValueError(
                f"delay_spread_ns is {self.delay_spread_ns or _CDL_SPREAD_NS:g}, so paths span "
                f"{span:.0f} taps at this symbol rate; "
                f"raise taps to {math.ceil(span - self.free_taps) + self.taps}"
            )
        if self.bandwidth is not None:
            self._fill_band(self.bandwidth)
        if (
            self.frame_symbols is None
            and self.chains is not None
            and self.training_time > COHERENCE_SYMBOLS // 2
        ):
            raise ValueError(
                f"with {self.chains} chains the training takes {self.training_time} symbols, over half of "
                f"the usual block of {COHERENCE_SYMBOLS}; give frame_symbols, more chains or fewer pilots"
            )
        if (
            self.channel_file
            and self.series_step
            and self.series_step * self.symbol_rate < self.block_symbols * (1 - 1e-9)
        ):
            raise ValueError(
                f"series_step is {self.series_step:g} s, but a frame takes "
                f"{self.block_symbols / self.symbol_rate:g} s; raise it, or lower frame_symbols"
            )
        if self.code != "none":
            self.payload  # noqa: B018 (refuses a frame too short for a block now)

    def _fill_band(self, bandwidth: float) -> None:
        """Takes the symbol rate that fills it, with the taps and the noise that go with that rate."""
        speedup = bandwidth / self.scheme.bandwidth(self.pulse_rolloff) / self.symbol_rate
        if not speedup < MAX_TAPS or (taps := math.ceil(self.taps * speedup) + 2 * ROOM) > MAX_TAPS:
            raise ValueError(
                f"at a bandwidth of {bandwidth:g} Hz the window has over {MAX_TAPS} taps, the limit; "
                "lower taps, or raise symbol_rate"
            )
        if not isinstance(self.pilot, str):
            raise ValueError("a pilot of your own is for one symbol rate, so it does not work with bandwidth")
        taken = {
            "symbol_rate": self.symbol_rate * speedup,
            "taps": taps,
            "noise_dbm": self.noise_dbm + db(number("bandwidth over the symbol rate", speedup, 1e-6)),
        }
        vars(self).update(taken, _given={name: getattr(self, name) for name in taken})

    @property
    def given(self) -> dict[str, Any]:
        """The settings that `bandwidth` has changed, as they were given."""
        return dict(vars(self).get("_given", {}))

    @property
    def reference(self: Settings) -> Settings:
        """Without `bandwidth`: the scenario in whose symbols and taps the channel is drawn or read."""
        if self.bandwidth is not None and "_reference" not in vars(self):
            vars(self)["_reference"] = self.replace(bandwidth=None)
        return cast(Settings, vars(self).get("_reference", self))

    @property
    def speedup(self) -> float:
        """The symbol rate, over the reference's."""
        return self.symbol_rate / float(self.given.get("symbol_rate", self.symbol_rate))

    def replace(self: Settings, **changes: Any) -> Settings:
        another_array = changes.keys() & {"channel", "ue_antennas", *settings_of(FileSettings)}
        if changes.get("panel") or (another_array and isinstance(self.antennas, Unstated)):
            changes = {"antennas": type(self).antennas} | changes
        return dataclasses.replace(self, **self.given | changes) if changes else self

    @property
    def all_ue_antennas(self) -> int:
        return self.users * self.ue_antennas

    @property
    def all_streams(self) -> int:
        return self.users * self.streams

    @cached_property
    def geometry(self) -> Panel:
        return Panel.parse(self.panel) if self.panel else Panel.line(self.antennas)

    @property
    def cdl(self) -> str | None:
        """The name of the channel, if it is one of 3GPP's models."""
        return name if (name := str(self.channel).lower()) in CDL_MODELS else None

    @cached_property
    def own_channel(self) -> bool:
        """Whether the channel is a user's function. A file whose name reads as `module:name` is a file."""
        return callable(self.channel) or (is_reference(self.channel) and not os.path.exists(self.channel))

    @property
    def channel_file(self) -> str:
        """Empty for a model."""
        return "" if self.cdl or self.own_channel else str(self.channel)

    @property
    def own_methods(self) -> dict[str, Any]:
        """The settings that hold a user's own code."""
        named = {name: getattr(self, name) for name in ("estimator", "beamformer", "receiver", "waveform")}
        own = {name: method for name, method in named.items() if is_own(method)}
        return own | {"channel": self.channel} if self.own_channel else own

    def load_own_methods(self) -> None:
        """Refuses now any that cannot be imported."""
        for name, method in self.own_methods.items():
            (waveform_of if name == "waveform" else load_method)(method)

    @property
    def lasting(self) -> bool:
        """Whether one channel lasts from frame to frame."""
        return self.speed is not None or bool(self.series_step and self.channel_file)

    @property
    def confined(self) -> bool:
        """Whether the channel is the paper's, which has exactly K taps (eq. 1)."""
        return not self.channel and self.delay_spread_ns is None and self.bandwidth is None

    @property
    def antenna_level(self) -> float:
        """The RMS of the base station's mean antenna."""
        return math.sqrt(self.downlink_power / self.antennas)

    @property
    def uplink_power(self) -> float:
        return watts(self.uplink_dbm)

    @property
    def pilot_power(self) -> float:
        """Of one UE antenna."""
        return self.uplink_power / self.ue_antennas

    @property
    def downlink_power(self) -> float:
        return watts(self.downlink_dbm)

    @property
    def noise_power(self) -> float:
        return 0.0 if self.snr_db == math.inf else watts(self.noise_dbm)

    @property
    def told_noise(self) -> float | None:
        """What an estimator is told of the noise."""
        if self.estimate_noise:
            return None
        combiners = self.training_combiners
        return self.noise_power * combiners.noise_gain if combiners else self.noise_power

    @property
    def steps(self) -> int | None:
        """`sparsity`, for the estimators that it applies to."""
        return self.sparsity if self.estimator in STEPWISE else None

    @property
    def path_gain(self) -> float | None:
        """||taps||^2 / M that gives snr_db; None keeps a file's own."""
        if self.snr_db is None:
            return None
        snr_db = REFERENCE_SNR_DB if self.snr_db == math.inf else self.snr_db
        return from_db(snr_db + self.given.get("noise_dbm", self.noise_dbm) - self.uplink_dbm)

    @property
    def delay_spread(self) -> float | None:
        """The RMS spread that a model's delays are to have, in taps."""
        spread_ns = _CDL_SPREAD_NS if self.cdl and self.delay_spread_ns is None else self.delay_spread_ns
        return (
            None
            if spread_ns is None or (self.channel and not self.cdl)
            else spread_ns * 1e-9 * self.symbol_rate
        )

    @property
    def delay_span(self) -> float | None:
        """The taps that such delays need: uniform ones, or those that hold nearly all of a CDL's power."""
        if (spread := self.delay_spread) is None:
            return None
        return spread * (cdl_span(self.cdl, _HELD_SHARE) if self.cdl else 12**0.5)

    @property
    def free_taps(self) -> int:
        """The span that random delays may have, once their pulses have room to rise and fall."""
        return max(self.taps - 8, 1)

    @property
    def doppler(self) -> float:
        """Of a path straight ahead of the UE, in cycles a symbol."""
        return (self.speed or 0.0) * self.frequency / SPEED_OF_LIGHT / self.symbol_rate

    @property
    def bits_a_symbol(self) -> int:
        return MODULATIONS[self.modulation]

    @cached_property
    def scheme(self) -> Waveform:
        """The `Waveform` that the setting `waveform` names."""
        return waveform_of(self.waveform)

    def demodulator(self, user: int = 0, points: Constellation | None = None) -> Demodulator:
        """points: the data's constellation, if not the scenario's modulation."""
        return self.scheme.receiver(self, self.frames[user], points or self.payload.points)

    @property
    def delay_beamformer(self) -> Method | None:
        """What makes the delays and weights; None where each carrier has a beam."""
        return self.beamformer if "beamformer" in self.scheme.uses else self.scheme.beamformer

    @property
    def pulse_rolloff(self) -> float:
        return self.scheme.rolloff(self.rolloff)

    @property
    def window(self) -> int:
        """The received samples of a pilot burst."""
        return self.scheme.window(self.pilots, self.taps) if isinstance(self.pilot, str) else self.pilots

    @property
    def training_symbols(self) -> int:
        return self.window + self.taps - 1

    @property
    def training_combiners(self) -> Combiners | None:
        """None if every antenna has a chain."""
        if self.chains is None:
            return None
        return training_combiners(self.antennas, self.chains, self.phase_bits)

    @property
    def training_time(self) -> int:
        """In symbols. A hybrid array needs the pilot several times."""
        combiners = self.training_combiners
        return self.training_symbols * (len(combiners.bursts) if combiners else 1)

    @property
    def csi_age(self) -> int:
        """Symbols from the middle of the pilots that are used, which is the CSI's time, to the downlink."""
        return (self.training_time - self.taps + 1) // 2

    @property
    def oversampling(self) -> int:
        """The samples a symbol at the base station's antennas."""
        return max(self.hardware.oversampling, 2 if self.delay_beamformer in FRACTIONAL else 1)

    @cached_property
    def ue_hardware(self) -> Hardware:
        bits = self.ue_converter_bits
        return self.hardware if bits is None else dataclasses.replace(self.hardware, converter_bits=bits)

    @cached_property
    def hardware(self) -> Hardware:
        given = {one.name: getattr(self, one.name) for one in fields(Hardware)}
        return Hardware(
            **given
            | {name: value for name, value in PRESETS.get(self.preset, {}).items() if given[name] is None}
        )

    @cached_property
    def frame(self) -> Frame:
        """Unless frame_symbols is set, data fills the paper's coherence block."""
        return self._frame(
            self.frame_symbols, min(round(COHERENCE_SYMBOLS * self.speedup), MAX_FRAME_SYMBOLS)
        )

    @cached_property
    def frames(self) -> list[Frame]:
        """Each stream's, which differ only in their known symbols."""
        return [
            self.frame,
            *(dataclasses.replace(self.frame, user=user) for user in range(1, self.all_streams)),
        ]

    def filling(self: Settings, block: int) -> Settings:
        """With as many data symbols as fit in a block of this length."""
        return self.replace(frame_symbols=self._frame(None, block).data)

    def _frame(self, data: int | None, block: int) -> Frame:
        return self.scheme.frame(self, data, block - self.training_time)

    @cached_property
    def payload(self) -> Payload:
        return Payload(self.frame.data, self.modulation, None if self.code == "none" else self.code_rate)

    @property
    def block_symbols(self) -> int:
        """The coherence block: the training and one downlink frame."""
        return self.training_time + self.frame.length

    @property
    def data_share(self) -> float:
        """The share of the block that really carries data."""
        return self.frame.data / self.block_symbols

    @property
    def symbols_per_hz(self) -> float:
        """Data symbols a second, over `bandwidth` or else the symbol rate. Every rate is reckoned by it."""
        return self.data_share * self.symbol_rate / (self.bandwidth or self.symbol_rate)

    @property
    def paper_data_share(self) -> float:
        """The paper's (n_c - n_g - N) / n_c, which charges neither the K - 1 early pilots nor a preamble."""
        spent = self.block_symbols - self.frame.length - self.training_symbols + self.frame.known_count
        return (self.block_symbols - self.frame.guard - self.pilots - spent) / self.block_symbols


def simulated(scenario: Scenario | None) -> Scenario:
    """What a user gave for the simulated link; None is the paper's."""
    if scenario is not None and type(scenario) is not Scenario:
        raise ValueError(f"scenario is a {type(scenario).__name__}, but must be a dam.Scenario")
    return scenario or Scenario()
