# SPDX-License-Identifier: GPL-3.0-or-later
"""Settings that are given in vain, and their one warning."""

import warnings
from collections.abc import Collection, Iterable
from typing import Any

from ..basics.methods import is_own
from .declare import Group, flag_of, settings_of
from .scenario import Scenario


class UnusedSetting(UserWarning):
    """A setting was given that has no effect beside the others."""


def applies(settings: Group, name: str, apart: bool = False) -> bool:
    declared = settings_of(type(settings))
    if (when := declared[name].applies) is None:
        return True
    values: dict[str, Any] = {other: getattr(settings, other) for other in declared}
    if isinstance(settings, Scenario) and is_own(settings.waveform) and settings.scheme.beamformer:
        values["waveform"] = "strongest-path"  # which also brings a beamformer of its own
    return bool(eval(when.test, values | {"radio": "lead_time" in declared, "apart": apart}))


def unused(cases: Iterable[Group], given: Collection[str] = (), apart: bool = False) -> dict[str, str]:
    """The settings that are `given` or are not at their defaults, and have no effect in any of the cases;
    each with the words that say when it applies."""
    found, used = {}, set()
    for settings in cases:
        for name, declared in settings_of(type(settings)).items():
            value = getattr(settings, "given", {}).get(name, getattr(settings, name))
            if declared.applies and (name in given or value != declared.default):
                found[name] = declared.applies.words
                if applies(settings, name, apart):
                    used.add(name)
    return {name: words for name, words in found.items() if name not in used}


def warn_unused(name: str, words: str) -> None:
    warnings.warn(f"{name} has no effect here: it applies only {words}", UnusedSetting, stacklevel=1)


def warn_once(settings: Group, name: str, words: str) -> None:
    """Blocks that share one scenario warn once between them."""
    if name not in (warned := vars(settings).setdefault("_warned", set())):
        warned.add(name)
        warn_unused(name, words)


def warn_of_settings(*cases: Group, apart: bool = False) -> None:
    """For Python and flowgraphs."""
    for name, words in unused(cases, apart=apart).items():
        warn_once(cases[0], name, words)


def warn_of_flags(given: Collection[str], *cases: Group) -> None:
    """For commands, which know what was typed."""
    for name, words in unused(cases, given).items():
        warn_unused(flag_of(name, settings_of(type(cases[0]))[name]), words)
        for settings in cases:
            vars(settings).setdefault("_warned", set()).add(name)
