# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings that radios add: of the link, of a USRP, and of the emulated pair."""

from dataclasses import dataclass
from typing import Any

from .declare import Group, setting, settings_of

# Estimates, not measurements. A B210 runs its filters closest to their edge.
_USUAL_DROOP_DB = 1.0
_DROOPS_DB = {"b210": 2.0}


@dataclass(frozen=True, kw_only=True)
class RadioSettings(Group):
    """Radio."""

    sps: int = setting(2, "Samples per symbol", "samples per symbol", least=2, most=16)
    amplitude: float = setting(
        0.25,
        "UE amplitude",
        "the UE's RMS, of full scale; the base station's total follows from the two dBm settings",
        least=1e-4,
        most=10,
    )
    burst_interval: float | None = setting(
        None,
        "Burst interval",
        "listen and send only in short timed windows, one frame this often",
        unit="s",
        least=1e-3,
        most=1,
        none="stream without a break",
        main=True,
    )
    lead_time: float = setting(
        0.05,
        "Lead time",
        "by which a burst must reach the radio early; raise it if bursts are late",
        unit="s",
        least=1e-4,
        most=10,
    )
    max_csi_age: float = setting(
        0.5, "Oldest usable CSI", "send nothing on CSI older than this", unit="s", above=True
    )
    max_offset_ppm: float = setting(
        6.0, "Largest offset", "between the two radios' references", unit="ppm", most=1e3
    )
    max_skew_ns: float = setting(
        400.0,
        "Largest skew",
        "between the base station's chains; 5 symbols are always allowed",
        unit="ns",
        most=1e6,
    )
    settle_us: float | None = setting(
        None,
        "Settling zeros",
        "sent before each burst, while the transmitter wakes",
        unit="us",
        most=1e4,
        none="20 in timed windows, else 0",
    )
    lo_offset: float = setting(
        0.0,
        "LO offset",
        "tune this far from the carrier, which puts leakage, DC and the IQ image outside the band",
        unit="Hz",
        least=-1e9,
        most=1e9,
    )
    retries: int = setting(16, "Retries", "how often a packet is sent again", most=1000)
    timeout: float = setting(
        30.0,
        "Timeout",
        "give up after this long with no progress; 0 never does. A few seconds when emulated by dam_loop",
        unit="s",
    )


@dataclass(frozen=True, kw_only=True)
class Impairments(Group):
    """Emulated radios."""

    carrier_ppm: float = setting(
        2.0, "Carrier offset", "the UE's carrier offset", unit="ppm", least=-1e3, most=1e3, main=True
    )
    clock_ppm: float = setting(
        2.0, "Clock offset", "the UE's sample-clock offset", unit="ppm", least=-1e3, most=1e3, main=True
    )
    chain_gain_db: float = setting(
        1.5, "Gain error", "each base station chain's gain is off by up to this", unit="dB", most=40
    )
    chain_phase_deg: float = setting(
        180.0, "Phase error", "each chain's phase is off by up to this", unit="degrees", most=1e3
    )
    chain_skew_ns: float = setting(200.0, "Skew", "each chain is late by up to this", unit="ns", most=1e6)
    drift_deg_s: float = setting(
        0.5, "Phase drift", "each chain's phase drifts by up to this", unit="degrees/s", most=1e3
    )
    dc_offset: float = setting(0.03, "DC offset", "at each receiver, of full scale", most=1)
    settling_us: float = setting(
        5.0, "Settling time", "a transmitter takes this long to reach its gain and phase", unit="us", most=1e4
    )
    downlink_gain_db: float = setting(
        0.0, "Downlink gain", "over the uplink's, as unequal radio gains give", unit="dB", least=-80, most=40
    )
    overflow_rate: float = setting(0.2, "Overflows a second", "overflows a second at each receiver", most=1e3)
    late_chance: float = setting(0.005, "Chance of a late burst", "the chance that a burst is late", most=1)
    underflow_chance: float = setting(
        0.005, "Chance of an underflow", "the chance that a burst is cut short", most=1
    )
    fading_rate: float = setting(0.0, "New channels a second", "new channels a second", most=1e3, main=True)
    outage_every: float = setting(
        0.0,
        "Outage every",
        "the UE vanishes for the last tenth of each such time; 0 never",
        unit="s",
        most=1e6,
    )

    cut_samples: int = setting(
        55, "Samples cut", "a transmitter loses this many samples from the end of each burst", most=10_000
    )
    window_late_samples: int = setting(
        7, "Late window start", "a timed window starts this many samples after it was asked to", most=64
    )
    droop_db: float | None = setting(
        None,
        "Filter droop",
        "the downlink's gain falls by this much at half the symbol rate; if negative, the uplink's does",
        unit="dB",
        least=-6,
        most=6,
        none="1, or the preset's",
    )
    phase_jump_every: float = setting(
        0.0,
        "Phase jump every",
        "the last transmit chain's phase jumps by 180 degrees this often; 0 never",
        unit="s",
        most=1e6,
    )
    slip_chance: float = setting(
        0.0,
        "Chance of a slip",
        "the chance that the first receive channel hears a burst 3 samples late",
        most=1,
    )
    separate_ports: bool = setting(
        False,
        "Separate ports",
        "the base station receives through other antennas than it transmits from, as on RX2",
    )

    @classmethod
    def ideal(cls, **kept: Any) -> "Impairments":
        off: dict[str, Any] = {"int": 0, "bool": False, "float": 0.0}
        return cls(**{name: off[declared.kind] for name, declared in settings_of(cls).items()} | kept)

    def droop_for(self, preset: str) -> float:
        return _DROOPS_DB.get(preset, _USUAL_DROOP_DB) if self.droop_db is None else self.droop_db


@dataclass(frozen=True, kw_only=True)
class Device(Group):
    """USRP."""

    device: str = setting("", "Device", "UHD device arguments, such as addr=192.168.10.2 or serial=31A3B2C")
    clock_source: str = setting("", "Clock source", "the 10 MHz reference, such as external or gpsdo")
    time_source: str = setting("", "Time source", "the PPS, such as external or gpsdo")
    subdev: str = setting("", "Subdevices", "the subdevice specification, such as 'A:0 B:0'")
    rx_gain: float | None = setting(
        None, "Receive gain", "on every channel", unit="dB", least=-200, most=200, none="the device's"
    )
    tx_gain: float | None = setting(
        None, "Transmit gain", "on every channel", unit="dB", least=-200, most=200, none="the device's"
    )
    rx_antenna: str = setting(
        "", "Receive port", "the port that receives; by default the one that transmits, such as TX/RX"
    )
    tx_antenna: str = setting("", "Transmit port", "the port that transmits")

    def __post_init__(self) -> None:
        super().__post_init__()
        # With no arguments UHD would broadcast on every network and take the first radio to answer.
        if "=" not in self.device:
            raise ValueError(
                f"--device is {self.device!r}, but must name a radio, as in addr=192.168.10.2 or "
                "serial=31A3B2C"
            )
