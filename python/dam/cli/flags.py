# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags, made from the settings' declarations."""

import argparse
import math
from collections.abc import Callable, Mapping
from typing import Any

from ..basics.methods import is_own, load_method, method_label
from ..estimation.pilots import PILOT_KINDS
from ..io.arrays import read_pilot
from ..io.channels import scenario_links
from ..settings.declare import count, flag_of, quantity, settings_of, title_of
from ..settings.scenario import Scenario, Settings

_METAVARS = {"int": "N", "float": "X", "file": "FILE", "text": "TEXT"}


def flag(name: str) -> str:
    return flag_of(name, settings_of(Scenario).get(name))


def reader(parse: Callable[[str], Any], kind: str) -> Callable[[str], Any]:
    """argparse names a type by its function."""

    def read(text: str) -> Any:
        return parse(text)

    read.__name__ = kind
    return read


COUNT, QUANTITY = reader(count, "int"), reader(quantity, "float")


def add_flags(parser: argparse.ArgumentParser, *groups: type, note: str | None = None) -> None:
    """A flag that is not given leaves no attribute, so that callers can tell."""
    for group in groups:
        section = parser.add_argument_group(title_of(group).lower(), note)
        for name, declared in settings_of(group).items():
            metavar = _METAVARS.get(declared.kind, "NAME")
            options: dict[str, Any] = {"type": reader(declared.parse, declared.kind), "metavar": metavar}
            section.add_argument(
                flag_of(name, declared),
                dest=name,
                default=argparse.SUPPRESS,
                help=(declared.meaning + (f" (default: {declared.shown})" if declared.shown else "")).replace(
                    "%", "%%"
                ),
                **({"action": "store_true"} if declared.kind == "bool" else options),
            )


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names if hasattr(options, name)}


def given_settings(options: argparse.Namespace, group: type = Scenario) -> dict[str, Any]:
    return given(options, *settings_of(group))


def refuse_unused(options: argparse.Namespace, why: str, *names: str) -> None:
    for name, value in given(options, *names).items():
        if value is not None and value is not False:
            raise ValueError(f"{flag(name)} {why}")


def scenario_from(settings: Mapping[str, Any], kind: type[Settings]) -> Settings:
    """Reads the files and imports the methods that `settings` name, so that a bad one is refused now."""
    fields = dict(settings)
    if fields.get("channel") == "":
        raise ValueError("--channel needs a file name")
    pilot = fields.get("pilot", Scenario.pilot)
    if pilot.lower().replace("_", "-") not in PILOT_KINDS:
        try:
            fields["pilot"] = read_pilot(pilot)
        except ValueError as error:
            raise ValueError(f"--pilot takes {', '.join(PILOT_KINDS)} or a file: {error}") from None
    scenario = kind(**fields)
    if fields.get("pilots", scenario.pilots) != scenario.pilots:
        raise ValueError(
            f"--pilots is {fields['pilots']}, but {pilot} holds {scenario.pilots} after its first K - 1 "
            "symbols"
        )
    for method in filter(is_own, (scenario.estimator, scenario.beamformer)):
        load_method(method)
    links = scenario_links(scenario, all_antennas="antennas" not in fields)
    return scenario if links is None else scenario.replace(antennas=len(links[0].taps))


def settings_document(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain JSON values."""
    document: dict[str, Any] = {name: getattr(scenario, name) for name in settings_of(type(scenario))} | {
        "frame_symbols": scenario.frame.data
    }
    document |= {name: method_label(document[name]) for name in ("estimator", "beamformer")}
    if not isinstance(scenario.pilot, str):
        document["pilot"] = [[value.real, value.imag] for value in scenario.pilot]
    if scenario.snr_db == math.inf:
        document["snr_db"] = "inf"
    return document


def describe(scenario: Scenario, *left_out: str) -> str:
    """The main settings in words, but for those named."""
    parts = {
        "antennas": f"{scenario.antennas} antennas",
        "taps": f"{scenario.taps} taps",
        "pilots": f"{scenario.pilots} pilots",
        "channel": scenario.channel or f"{scenario.paths} random {scenario.delays} paths",
        "snr_db": "the file's path loss" if scenario.snr_db is None else f"uplink SNR {scenario.snr_db:g} dB",
        "speed": "" if scenario.speed is None else f"{scenario.speed:g} m/s",
    }
    hidden = {
        "channel" if name in ("paths", "delays") and not scenario.channel else name for name in left_out
    }
    return ", ".join(text for name, text in parts.items() if text and name not in hidden)
