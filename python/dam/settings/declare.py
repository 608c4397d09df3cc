# SPDX-License-Identifier: GPL-3.0-or-later
"""What a setting is, and how its value is checked and read from text."""

import contextlib
import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from ..basics.checks import number, one_of, positive, whole
from ..basics.methods import checked_method, is_reference
from ..waveform.waveform import Waveform

_PREFIXES = {"n": 1e-9, "u": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}
_declared: dict[type, dict[str, "Setting"]] = {}
_TRUTHS = {"true": True, "false": False}


class Unstated(int):
    """A count that the user did not give, so that a file may."""


class When(NamedTuple):
    """When a setting has an effect. `words` complete "It applies only ...".

    test: a Python expression in the names of its group's settings, which GRC evaluates too, so it must hold
    for a value of any type. It may also use `radio`, true on a radio link, and `apart`, true for separate
    blocks, between which users may put their own.
    """

    test: str
    words: str


@dataclass(frozen=True, kw_only=True)
class Setting:
    """kind: int, float, bool, choice, method (a choice, or the user's own), pilot, text or file.

    none: what None means, if it is allowed. words: other values, by their names. live: it may change
    while a flowgraph runs. main: it is on the first tab in GRC. radio: it means something on radios.
    own: a choice or a file may be the user's own method too. applies: when it has an effect, if not always.
    """

    default: Any
    kind: str
    label: str
    help: str
    unit: str = ""
    least: float = 0
    most: float = math.inf
    above: bool = False
    choices: Collection[str] = ()
    none: str = ""
    words: Mapping[str, Any] = field(default_factory=dict)
    flag: str = ""
    live: bool = False
    main: bool = False
    radio: bool = True
    own: bool = False
    applies: When | None = None

    def checked(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            value = self.words.get(value.lower(), value)
        if (value is None and self.none) or (isinstance(value, float) and value in self.words.values()):
            return value
        if self.own and (callable(value) or isinstance(value, Waveform) or is_reference(str(value))):
            return os.fspath(value) if isinstance(value, os.PathLike) else value
        if self.kind == "int":
            return whole(name, value, int(self.least), int(self.most))
        if self.kind == "float":
            return positive(name, value) if self.above else number(name, value, self.least, self.most)
        if self.kind == "method" or (self.own and self.choices):
            return checked_method(name, value, self.choices)
        if self.kind == "choice" or (self.kind == "pilot" and isinstance(value, str)):
            return one_of(name, value, self.choices)
        if self.kind == "file" and isinstance(value, os.PathLike):
            return os.fspath(value)
        if self.kind in ("text", "file") and not isinstance(value, str):
            if isinstance(value, (tuple, list)) and all(isinstance(word, str) for word in value):
                return ",".join(value)
            raise ValueError(f"{name} is {value!r}, but must be text")
        return value

    def parse(self, text: str) -> Any:
        """As typed on a command line. The result is not checked yet."""
        if text.lower() in self.words:
            return self.words[text.lower()]
        if self.kind == "bool":
            return _TRUTHS[one_of("it", text, _TRUTHS)]
        if self.none and text.lower() == "none":
            return None
        return {"int": count, "float": quantity}.get(self.kind, str)(text)

    @property
    def meaning(self) -> str:
        text = self.help
        if self.unit:
            text += f" ({self.unit})" if re.search("[.;]", text) else f", in {self.unit}"
        if self.choices:
            text += f". One of: {', '.join(self.choices)}"
        return f"{text}. Applies only {self.applies.words}" if self.applies else text

    @property
    def shown(self) -> str:
        """The default, in words."""
        if self.default is None or self.kind == "bool":
            return self.none
        return number_text(self.default) if self.kind == "float" else str(self.default)

    @property
    def caption(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label


def quantity(text: str) -> float:
    """A number, with an SI prefix if you like: 3.5G, 20M, 25m, 1/2."""
    if match := re.fullmatch(r"\s*([-+.\deE]+)\s*([numkKMG])\s*", text):
        return float(f"{float(match[1]) * _PREFIXES[match[2]]:.15g}")
    if match := re.fullmatch(r"(\d+)/([1-9]\d*)", text):
        return int(match[1]) / int(match[2])
    return float(text)


def count(text: str) -> int:
    """A whole number, also as 1e4 or 10k."""
    with contextlib.suppress(ValueError):
        return int(text)
    if not (value := quantity(text)).is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(value)


def setting(default: Any, label: str, help: str, **details: Any) -> Any:
    """A dataclass field. Its kind is its default's unless given."""
    usual = (
        "choice"
        if "choices" in details
        else {int: "int", bool: "bool", str: "text"}.get(type(default), "float")
    )
    details.setdefault("kind", usual)
    declared = Setting(default=default, label=label, help=help, **details)
    return field(default=default, metadata={"setting": declared})


def like(group: type, name: str, **changes: Any) -> Any:
    """Another group's setting, with another default or range."""
    declared = replace(settings_of(group)[name], **changes)
    return field(default=declared.default, metadata={"setting": declared})


def settings_of(group: type) -> dict[str, Setting]:
    if group not in _declared:
        _declared[group] = {one.name: one.metadata["setting"] for one in fields(group)}
    return _declared[group]


def flag_of(name: str, declared: Setting | None = None) -> str:
    return (declared and declared.flag) or "--" + name.replace("_", "-")


@dataclass(frozen=True, kw_only=True)
class Group:
    """Settings that are checked when they are made."""

    def __post_init__(self) -> None:
        for name, declared in settings_of(type(self)).items():
            if (value := getattr(self, name)) is not declared.default:
                object.__setattr__(self, name, declared.checked(name, value))


def number_text(value: float) -> str:
    """As radio people write it: 0.05, 30, 3.5e9."""
    if abs(value) < 1e5 or not math.isfinite(value):
        return f"{value:g}"
    exponent = int(math.log10(abs(value))) // 3 * 3
    return f"{value / 10**exponent:g}e{exponent}"


def title_of(group: type) -> str:
    return (group.__doc__ or "").rstrip(".")
