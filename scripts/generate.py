# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes the GRC forms of the settings blocks, and docs/reference/settings.md, from their declarations.

Run it with .venv/bin/python after changing a setting. With --check it only names the stale files.
"""

import dataclasses
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from gnuradio import dam
from gnuradio.dam.audio.settings import CardSettings
from gnuradio.dam.settings.declare import Setting, flag_of, number_text, settings_of, title_of
from gnuradio.dam.settings.files import FileSettings
from gnuradio.dam.settings.groups import ChannelSettings, HardwareSettings, LinkSettings, MethodSettings
from gnuradio.dam.settings.radio import Device, RadioSettings
from gnuradio.dam.settings.scenario import SCENARIO_GROUPS
from gnuradio.dam.settings.waveform import WaveformSettings

ROOT = Path(__file__).resolve().parent.parent
_NOTICE = "Made by scripts/generate.py from python/dam/settings. Change those, not this file."

# GRC adds two tabs of its own, and its dialog has room for six with short names. A setting that is declared
# `main` is on the first.
_FIRST_TAB, _EMULATED_TAB = "General", "Emulator"
_TABS = {LinkSettings: "Link", MethodSettings: "Link", WaveformSettings: "Link", FileSettings: "Channel"}
_EMULATED_GROUPS = (ChannelSettings, FileSettings, HardwareSettings)
_EMULATED_FIELDS = ("snr_db", "noise_dbm")

_SCENARIO_HELP = """\
The settings of a simulated link, stated once. A DAM block that you place uses this one by itself;
with several, type the ID of the right one into its Scenario field.

The defaults are the paper's. None in a field means what its menu says. These can follow
a GUI control while the flowgraph runs: {live}.

Uplink SNR is per antenna, and each channel is scaled to reach it; float('inf') removes the noise. The
file may hold paths, taps or frequency responses, and the name munich gives the ray-traced links that
come with gr-dam. An estimator or a beamformer of your own is 'module:name', or a function from a
Python Module block."""
_LINK_HELP = """\
The settings of a timed TDD link through radios, stated once. The radio blocks use this one by
themselves. Both ends need the same values.

Set the radio's sample rate to ID.sample_rate and its frequency to ID.frequency. With a burst interval
the stations listen only in timed windows, so give each the ID of its radio's source block.

The fields on the Emulator tab are only for the emulated radios: real ones ignore them."""
_AIR_HELP = """\
Two emulated radios and the channel between them, for an emulated source and sink at each end. The
channel, SNR and hardware come from the link.

Emulated time runs only as fast as both ends can work, so results do not depend on the computer."""


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> Any:
        return self.represent_scalar("tag:yaml.org,2002:str", data, "|" if "\n" in data else None)


_Dumper.add_representer(str, _Dumper.represent_str)


def _none_label(declared: Setting) -> str:
    """What None means, as the field's menu shows it."""
    words = declared.none.partition(" (")[0]
    return words.capitalize() if words.startswith("none") else f"None: {words}"


def _tab(kind: type, group: type, name: str) -> str:
    """A group with no entry in the tables gets a tab of its own."""
    if kind is dam.RadioLink and (group in _EMULATED_GROUPS or name in _EMULATED_FIELDS):
        return _EMULATED_TAB
    return _FIRST_TAB if settings_of(kind)[name].main else _TABS.get(group, title_of(group))


def _explained(declared: Setting) -> str:
    return f"{declared.label}: {declared.meaning}." + f" {_none_label(declared)}." * bool(declared.none)


def _field_help(tabs: Mapping[str, str], declared: Mapping[str, Setting]) -> str:
    """GRC has no help for a field, so the block's documentation lists them. It sets "Heading:" in bold."""
    lines = []
    for tab in dict.fromkeys([_FIRST_TAB, *tabs.values()]):
        own = [declared[name] for name in tabs if tabs[name] == tab]
        lines += ["", f"{tab}:", *map(_explained, own)]
    return "\n".join(lines)


def _parameter(name: str, declared: Setting, tab: str, fixed: Mapping[str, Any]) -> dict[str, Any]:
    plain = {"int": "int", "float": "real", "bool": "bool", "text": "string", "file": "file_open"}
    kind, default = "raw" if declared.none else plain.get(declared.kind, "raw"), declared.default
    # GRC lets a string go without quotes. Methods and pilots may be objects too, so they show theirs.
    worded = declared.kind == "choice" and not declared.none
    text = (
        number_text(default)
        if isinstance(default, float)
        else default
        if kind in ("string", "file_open")
        else repr(default)
    )
    field: dict[str, Any] = {
        "id": name,
        "label": declared.caption,
        "dtype": "string" if worded else kind,
        "default": text,
    }
    if declared.kind == "bool":
        field |= {"options": ["True", "False"], "option_labels": ["Yes", "No"]}
    elif declared.choices or declared.none:
        offered = {"None": _none_label(declared)} if declared.none else {}
        offered |= {repr(choice): choice if worded else repr(choice) for choice in declared.choices}
        field |= {"options": [*offered], "option_labels": [*offered.values()]}
    if tab != _FIRST_TAB:
        field["category"] = tab
    # The canvas shows the main settings, but not one that is left open.
    shown = "'none'" if declared.main else "'part'"
    if declared.main and (declared.none or default == ""):
        shown = f"'part' if {name} in (None, '') else 'none'"
    if declared.applies:
        test = _with_values(declared.applies.test, fixed)
        # A field that its own value hid could never be changed back.
        if (at_default := _with_values(test, {name: default})) != test:
            test = f"({test}) or ({at_default})"
        shown = f"({shown}) if ({test}) else 'all'"
    return field | {"hide": f"${{ {shown} }}" if " " in shown else shown.strip("'")}


def _with_values(test: str, fixed: Mapping[str, Any]) -> str:
    """A setting's test, with values in place of the names that are no fields of this form."""
    return re.sub(r"'[^']*'|\w+", lambda word: repr(fixed[word[0]]) if word[0] in fixed else word[0], test)


def _form(kind: Any, groups: Sequence[type], head: dict[str, Any], documentation: str) -> str:
    is_air = kind is dam.Air
    declared = settings_of(dam.Impairments if is_air else kind)
    tabs = {
        name: _tab(dam.Impairments if is_air else kind, group, name)
        for group in groups
        for name in settings_of(group)
        if declared[name].radio or kind is dam.Scenario
    }
    names = list(tabs)
    fixed = {name: one.default for name, one in declared.items() if name not in names}
    fixed |= {"radio": kind is not dam.Scenario, "apart": kind is dam.Scenario}
    parameters = [
        _parameter(name, declared[name], tabs[name], fixed)
        for name in sorted(names, key=lambda name: (tabs[name] == _EMULATED_TAB, tabs[name] != _FIRST_TAB))
    ]
    # Keywords are quoted because GRC rewrites any bare word that is also a variable's name.
    values = "{\n" + "".join(f"    '{name}': ${{{name}}},\n" for name in names) + "}"
    made = (
        f"dam.Air(${{link}}, dam.Impairments(**{values}))" if is_air else f"dam.{kind.__name__}(**{values})"
    )
    templates: dict[str, Any] = {
        "imports": "from gnuradio import dam",
        "var_make": f"self.${{id}} = ${{id}} = {made}",
    }
    if kind is dam.Scenario:
        templates["callbacks"] = [f"self.set_${{id}}(dam.editor.changed(getattr(self, '${{id}}'), {values}))"]
    link = {
        "id": "link",
        "label": "Link",
        "dtype": "raw",
        "default": "dam.auto(dam.RadioLink)",
        "hide": "part",
    }
    paragraphs = re.sub(r"(?<!\n)\n(?!\n)", " ", documentation)  # GRC wraps them to its dialog
    block = head | {
        "flags": ["show_id", "python"],
        "parameters": [link] * is_air + parameters,
        "value": f"${{ dam.editor.checked(dam.{kind.__name__}, locals()) }}",
        "templates": templates,
        "documentation": f"{paragraphs}\n{_field_help(tabs, declared)}",
        "file_format": 1,
    }
    return f"# {_NOTICE}\n" + yaml.dump(block, Dumper=_Dumper, sort_keys=False, width=110)


def _range(declared: Setting) -> str:
    if declared.kind not in ("int", "float"):
        return ", ".join(declared.choices)
    if declared.above or declared.most >= 2**53:
        return "over 0" if declared.above else f"from {number_text(declared.least)}"
    return f"{number_text(declared.least)} to {number_text(declared.most)}"


def _table(group: type) -> str:
    settings = settings_of(group)
    whens = {one.applies.words if one.applies else None for one in settings.values()}
    shared = whens.pop() if len(whens) == 1 else None
    lines = [f"## {title_of(group)}", "", *([f"These apply only {shared}.", ""] if shared else [])]
    lines += ["| flag | default | values | meaning |", "|---|---|---|---|"]
    for name, one in settings.items():
        meaning = dataclasses.replace(one, choices=(), applies=None if shared else one.applies).meaning
        lines.append(f"| `{flag_of(name, one)}` | {one.shown} | {_range(one)} | {meaning} |")
    return "\n".join(lines) + "\n"


def _flags(chosen: Callable[[Setting], bool]) -> str:
    settings = settings_of(dam.Scenario).items()
    return ", ".join(f"`{flag_of(name, one)}`" for name, one in settings if chosen(one))


def _on_radios() -> str:
    lines = ["## On radios", "", f"Radios do not take {_flags(lambda one: not one.radio)}. These differ:", ""]
    lines += ["| flag | default | values |", "|---|---|---|"]
    for name, simulated in settings_of(dam.Scenario).items():
        one = settings_of(dam.RadioLink)[name]
        if (one.shown, _range(one)) != (simulated.shown, _range(simulated)):
            lines.append(f"| `{flag_of(name, one)}` | {one.shown} | {_range(one)} |")
    return "\n".join(lines) + "\n"


def _page() -> str:
    head = f"""\
# Settings

<!-- {_NOTICE} -->

Each setting is a flag, a field in GNU Radio Companion (GRC) and a Python keyword. The keyword has
underscores, and that of `--freq` is `frequency`. `dam.Scenario` takes the groups up to *Hardware*,
`dam.RadioLink` also *Radio*, and `dam.Impairments` the last one. The UE is the user's radio.

A default in words is `None` in Python and GRC. On the command line a number may be written `1e4`, `20M`,
`25m` or `3/4`, and a choice in any letter case.
A setting that has no effect beside the others gets one warning, and GRC hides its field.

These can change while a simulated flowgraph runs: {_flags(lambda one: one.live)}.
"""
    simulated, radios = (*SCENARIO_GROUPS, CardSettings), (RadioSettings, Device, dam.Impairments)
    return "\n".join([head, *map(_table, simulated), _on_radios(), *map(_table, radios)])


def files() -> dict[Path, str]:
    live = ", ".join(one.label for one in settings_of(dam.Scenario).values() if one.live)
    forms = (
        (
            dam.Scenario,
            SCENARIO_GROUPS,
            {"id": "dam_scenario", "label": "DAM Scenario", "category": "[DAM]/Basics"},
            _SCENARIO_HELP.format(live=live),
        ),
        (
            dam.RadioLink,
            (RadioSettings, *SCENARIO_GROUPS),
            {"id": "dam_radio_link", "label": "DAM Radio Link", "category": "[DAM]/Radios"},
            _LINK_HELP,
        ),
        (
            dam.Air,
            (dam.Impairments,),
            {"id": "dam_air", "label": "DAM Emulated Air", "category": "[DAM]/Radios, Emulated"},
            _AIR_HELP,
        ),
    )
    return {ROOT / f"grc/{form[2]['id']}.block.yml": _form(*form) for form in forms} | {
        ROOT / "docs/reference/settings.md": _page()
    }


def main() -> int:
    stale = {path: text for path, text in files().items() if not path.exists() or path.read_text() != text}
    for path, text in stale.items():
        print(path.relative_to(ROOT))
        if "--check" not in sys.argv:
            path.write_text(text)
    return int(bool(stale) and "--check" in sys.argv)


if __name__ == "__main__":
    sys.exit(main())
