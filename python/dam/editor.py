# SPDX-License-Identifier: GPL-3.0-or-later
"""What the blocks' GRC files call. GRC evaluates a field with no word of who asks, so these look up the
call stack for the field or the block, and do without where there is none."""

import contextlib
import inspect
import logging
from collections.abc import Iterator, Mapping
from typing import Any

from .radio.air import Air
from .radio.radio_link import RadioLink
from .settings.declare import settings_of
from .settings.radio import Impairments
from .settings.scenario import Scenario

_BLOCKS = {Scenario: "dam_scenario", RadioLink: "dam_radio_link", Air: "dam_air"}


def _callers() -> Iterator[tuple[Any, str]]:
    """GRC's objects and their methods that led here, innermost first."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("gnuradio.grc.") and "self" in frame.f_locals:
            yield frame.f_locals["self"], frame.f_code.co_name
        frame = frame.f_back


def auto(kind: type) -> Any:
    """In a GRC field: the flowgraph's one Scenario, Radio Link or Air block, whose ID then takes this call's
    place. With no such block it is the default one."""
    field = next((caller for caller, _ in _callers() if getattr(caller, "is_param", False)), None)
    if field is not None:
        graph = field.parent_flowgraph
        wanted = [_BLOCKS[kind], *[_BLOCKS[RadioLink]] * (field.parent_block.key == "dam_view")]
        names = [block.name for block in graph.blocks if block.key in wanted and block.enabled]
        if len(names) > 1:
            raise ValueError(f"type the ID of the one to use: {' or '.join(names)}")
        if names and field.value == field.default:
            field.value = names[0]
            if names[0] in graph.namespace:
                return graph.namespace[names[0]]
    return Air(RadioLink()) if kind is Air else kind()


def checked(kind: type, fields: Mapping[str, Any]) -> Any:
    """A settings block's value. A bad setting becomes one line on that block, and the others still hold, so
    that no other block turns red."""
    values = {
        name: fields[name] for name in settings_of(Impairments if kind is Air else kind) if name in fields
    }
    try:
        return Air(fields["link"], Impairments(**values)) if kind is Air else kind(**values)
    except (ValueError, TypeError) as error:
        if not (callers := list(_callers())):
            raise
        for block, method in callers:
            if "validate" in method and getattr(block, "is_block", False):
                block.add_error_message(str(error))
                break
    stand_in = RadioLink() if kind is Air else kind()
    for name in ("antennas", "taps"):
        with contextlib.suppress(ValueError, AttributeError):
            stand_in = stand_in.replace(
                **{name: getattr(fields["link"], name) if kind is Air else values[name]}
            )
    return Air(stand_in) if kind is Air else stand_in


def changed(old: Scenario, values: Mapping[str, Any]) -> Scenario:
    """For a GUI control, in which an exception would end the program."""
    try:
        return Scenario(**values)
    except ValueError as error:
        logging.getLogger("gnuradio.dam").warning("the settings stay as they were: %s", error)
        return old
