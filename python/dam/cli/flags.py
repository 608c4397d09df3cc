# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags, made from the settings' declarations."""

import argparse
from collections.abc import Callable, Mapping
from typing import Any

from ..estimation.pilots import PILOT_KINDS
from ..io.arrays import read_pilot
from ..io.channels import scenario_links
from ..settings.declare import count, flag_of, quantity, settings_of, title_of
from ..settings.scenario import Scenario, Settings
from ..settings.unused import warn_unused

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


def drop_unused(options: argparse.Namespace, words: str, *names: str) -> None:
    """Warns of each of these flags that was given, and takes it back. `words` say when it applies."""
    for name, value in given(options, *names).items():
        if value is not None and value is not False:
            warn_unused(flag(name), words)
            if name in settings_of(Scenario):
                delattr(options, name)
            else:
                setattr(options, name, False if value is True else None)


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
    if fields.get("antennas", scenario.antennas) != scenario.antennas:
        raise ValueError(
            f"--antennas is {fields['antennas']}, but --panel {scenario.panel} has {scenario.antennas}"
        )
    if fields.get("pilots", scenario.pilots) != scenario.pilots:
        raise ValueError(
            f"--pilots is {fields['pilots']}, but {pilot} holds {scenario.pilots} after its first K - 1 "
            "symbols"
        )
    scenario.load_own_methods()
    scenario_links(scenario)
    return scenario
