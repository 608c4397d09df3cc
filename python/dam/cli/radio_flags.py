# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop's flags for radios."""

import argparse
from dataclasses import fields
from typing import Any

from ..radio.air import Impairments
from ..radio.radio_link import RadioLink
from .flags import flag

LINK = {
    "sps": "samples a symbol",
    "amplitude": "the UE's RMS amplitude, of full scale",
    "lead_time": "seconds by which a burst must reach the radio early",
    "max_csi_age": "send nothing on CSI older than this many seconds",
    "max_offset_ppm": "the largest carrier offset between the radios",
    "retries": "how often a packet is sent again",
    "timeout": "give a file up after this many seconds with no progress; 0 never does",
}
DEVICE = {
    "device": "UHD device arguments, such as addr=192.168.10.2",
    "clock_source": "such as external or gpsdo",
    "time_source": "such as external or gpsdo",
    "subdev": "subdevice specification, such as 'A:0 B:0'",
    "rx_gain": "dB",
    "tx_gain": "dB",
    "rx_antenna": "port name; it must be the one that transmits, such as TX/RX",
    "tx_antenna": "port name",
}
IMPAIRMENTS = {
    "carrier_ppm": "the UE's carrier offset",
    "clock_ppm": "the UE's sample-clock offset",
    "chain_gain_db": "each chain's gain is off by up to this",
    "chain_phase_deg": "each chain's phase is off by up to this",
    "chain_skew_ns": "each chain is late by up to this",
    "drift_deg_s": "each chain's phase drifts by up to this a second",
    "dc_offset": "of full scale",
    "overflow_rate": "overflows a second at each receiver",
    "late_chance": "that a burst is late",
    "underflow_chance": "that a burst is cut short",
    "fading_rate": "new channels a second",
}
OTHERS = (
    "role",
    "frequency",
    "send",
    "receive",
    "calibration",
    "save_calibration",
    "calibration_interval",
    "ideal",
)


def add_radio_flags(parser: argparse.ArgumentParser) -> None:
    """A flag that is not given leaves no attribute."""
    defaults = {
        field.name: field.default for settings in (RadioLink, Impairments) for field in fields(settings)
    }
    changed = ", ".join(
        f"{flag(name)} {defaults[name]:g}" for name in ("antennas", "symbol_rate", "pilots", "snr_db")
    )
    radio = parser.add_argument_group(
        "radios", f"With --radio, some defaults change: {changed}.", argument_default=argparse.SUPPRESS
    )
    radio.add_argument("--radio", choices=("emulated", "usrp"), help="run a timed TDD link through radios")
    radio.add_argument(
        "--freq", dest="frequency", type=float, metavar="HZ", help="the carrier (emulated: 3.5e9)"
    )
    radio.add_argument("--send", metavar="FILE", help="the base station sends this file")
    radio.add_argument("--receive", metavar="FILE", help="the UE writes it here")
    radio.add_argument(
        "--calibration", metavar="FILE", help="load it, or 'auto' to measure it (the default), or 'none'"
    )
    radio.add_argument(
        "--no-calibration",
        dest="calibration",
        action="store_const",
        const="none",
        help="the same as --calibration none",
    )
    radio.add_argument("--save-calibration", metavar="FILE", help="write what is measured")
    radio.add_argument(
        "--calibration-interval", type=float, metavar="SECONDS", help="measure it again this often"
    )
    usrp = parser.add_argument_group("--radio usrp", argument_default=argparse.SUPPRESS)
    usrp.add_argument(
        "--role", choices=("bs", "ue", "sounder"), help="a sounder only receives: pilots in, CSI out"
    )
    emulated = parser.add_argument_group("--radio emulated", argument_default=argparse.SUPPRESS)
    emulated.add_argument("--ideal", action="store_true", help="only the impairments that are given as flags")
    for group, table in ((radio, LINK), (usrp, DEVICE), (emulated, IMPAIRMENTS)):
        for name, text in table.items():
            kind = type(defaults[name]) if name in defaults else float if name.endswith("gain") else str
            shown = f"{text} (default {defaults[name]:g})" if name in defaults else text
            group.add_argument(flag(name), type=kind, metavar="TEXT" if kind is str else "X", help=shown)


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if hasattr(options, name)}


def refuse_unused(options: argparse.Namespace, why: str, *names: str) -> None:
    for name, value in given(options, *names).items():
        if value is not None and value is not False:
            raise ValueError(f"{'--freq' if name == 'frequency' else flag(name)} {why}")
