# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that set a `Scenario`, shared by the commands."""

import argparse
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from ..estimation.estimator import ESTIMATORS
from ..estimation.pilots import PILOT_KINDS
from ..io.arrays import read_vector
from ..io.channels import scenario_links
from ..precoding.design import BEAMFORMERS
from ..settings.scenario import DELAY_KINDS, Scenario, Settings
from ..waveform.modulation import MODULATIONS


def decibels(text: str) -> float | None:
    return None if text == "file" else float(text)


def boolean(text: str) -> bool:
    if text not in ("true", "false"):
        raise ValueError(text)
    return text == "true"


# field: (group, parser, metavar, help)
FLAGS: dict[str, tuple[str, Callable[[str], Any], str, str]] = {
    "antennas": ("link", int, "M", "base station antennas; with --channel, the file's unless given"),
    "taps": ("link", int, "K", "taps in the channel window"),
    "pilots": ("link", int, "N", "pilot symbols in the window; K - 1 more are sent before them"),
    "pilot": ("link", str, "KIND", f"{', '.join(PILOT_KINDS)}, or a .npy file of N + K - 1 symbols"),
    "frame_symbols": ("link", int, "COUNT", "data symbols a frame (default: what fills a block of 100,000)"),
    "modulation": ("link", str.lower, "NAME", ", ".join(MODULATIONS)),
    "snr_db": (
        "link",
        decibels,
        "DB",
        "uplink SNR per antenna; inf for no noise; 'file' keeps a file's path loss",
    ),
    "uplink_dbm": ("link", float, "DBM", "the UE's power"),
    "downlink_dbm": ("link", float, "DBM", "the base station's total power"),
    "noise_dbm": ("link", float, "DBM", "noise power at each receiver"),
    "symbol_rate": ("link", float, "HZ", "symbols a second"),
    "rolloff": ("link", float, "BETA", "of the raised-cosine pulse"),
    "seed": ("link", int, "SEED", "fixes channels, pilots, data and noise"),
    "estimator": ("methods", str, "NAME", ", ".join(ESTIMATORS)),
    "estimate_noise": ("methods", boolean, "", "do not tell the estimator the noise power"),
    "sparsity": ("methods", int, "STEPS", "take exactly this many BOMP or OMP steps"),
    "beamformer": ("methods", str, "NAME", ", ".join(BEAMFORMERS)),
    "threshold": (
        "methods",
        float,
        "C",
        "a tap is significant within this share of the strongest one's power",
    ),
    "max_taps": ("methods", int, "COUNT", "transmit on at most this many delays"),
    "paths": ("channel", int, "L", "paths in the random model"),
    "delays": ("channel", str, "KIND", f"{' or '.join(DELAY_KINDS)}, in the random model"),
    "channel": (
        "channel",
        str,
        "FILE",
        "paths, taps or frequency responses; 'munich' is the shipped excerpt",
    ),
    "lead": ("channel", float, "TAPS", "the tap on which a file's first path lands (default 3)"),
    "variable": ("channel", str, "NAME", "the array to read from the file"),
    "axes": ("channel", str, "LIST", "its axes, such as link,antenna,tap or link,antenna,frequency"),
    "frequency_step": ("channel", float, "HZ", "the spacing of a frequency response"),
}


def flag(field: str) -> str:
    return "--" + field.replace("_", "-")


def add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    """A flag that is not given leaves no attribute, so that callers can tell."""
    groups = {name: parser.add_argument_group(name) for name in ("link", "methods", "channel")}
    for field, (group, parse, metavar, text) in FLAGS.items():
        default = getattr(Scenario, field)
        options: dict[str, Any] = (
            {"action": "store_true"} if parse is boolean else {"type": parse, "metavar": metavar}
        )
        if default not in (None, "") and parse is not boolean:
            text += f" (default {default:g})" if isinstance(default, float) else f" (default {default})"
        groups[group].add_argument(flag(field), default=argparse.SUPPRESS, help=text, **options)


def given_settings(options: argparse.Namespace) -> dict[str, Any]:
    return {field: value for field, value in vars(options).items() if field in FLAGS}


def scenario_from(settings: Mapping[str, Any], kind: type[Settings]) -> Settings:
    """Reads the pilot and channel files that `settings` name, so that a bad one is refused now."""
    fields = dict(settings)
    if fields.get("channel") == "":
        raise ValueError("--channel needs a file name")
    pilot = fields.get("pilot", Scenario.pilot)
    if pilot not in PILOT_KINDS:
        try:
            fields["pilot"] = read_vector(pilot)
        except ValueError as error:
            raise ValueError(f"--pilot takes {', '.join(PILOT_KINDS)} or a file: {error}") from None
    scenario = kind(**fields)
    if fields.get("pilots", scenario.pilots) != scenario.pilots:
        raise ValueError(
            f"--pilots is {fields['pilots']}, but {pilot} holds "
            f"{scenario.pilots} after its first K - 1 symbols"
        )
    links = scenario_links(scenario, all_antennas="antennas" not in fields)
    return scenario if links is None else scenario.replace(antennas=links.shape[1])


def settings_document(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain JSON values."""
    document = asdict(scenario) | {"frame_symbols": scenario.frame.data}
    if not isinstance(scenario.pilot, str):
        document["pilot"] = [[value.real, value.imag] for value in scenario.pilot]
    if scenario.snr_db == math.inf:
        document["snr_db"] = "inf"
    return document


def describe(scenario: Scenario) -> str:
    source = scenario.channel or f"{scenario.paths} random {scenario.delays} paths"
    level = "the file's path loss" if scenario.snr_db is None else f"uplink SNR {scenario.snr_db:g} dB"
    return f"{scenario.antennas} antennas, {scenario.taps} taps, {scenario.pilots} pilots, {source}, {level}"
