# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames in streams and messages, and the scenario that the blocks of a flowgraph share."""

import time
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..basics.checks import Array, whole
from ..io.messages import MAX_FRAME, Pmt, from_pmt
from ..link.pilots import pilot_varies
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..settings.unused import warn_of_settings
from .base import Block, Tag, log

FRAME = pmt.intern("dam_frame")
LAYOUT = pmt.intern("dam_layout")
SPAN = pmt.intern("dam_span")
# The pilot source runs at most this many frames ahead of the receiver.
IN_FLIGHT = 4
_MOST_PENDING = 2048
LIVE = tuple(name for name, declared in settings_of(Scenario).items() if declared.live)


def scenario_of(scenario: Scenario | None, settings: Mapping[str, Any], apart: bool = True) -> Scenario:
    """A block's settings: a scenario, or the default one, with any fields given as keywords changed.

    apart: whether the block is one of the link's separate parts, where some settings have no effect.
    """
    if scenario is not None and not isinstance(scenario, Scenario):
        raise ValueError(f"scenario is {scenario!r}, but must be a dam.Scenario")
    chosen = (scenario or Scenario()).replace(**settings)
    warn_of_settings(chosen, apart=apart)
    return chosen


def uplink_layout(scenario: Scenario) -> dict[str, Any]:
    kind = scenario.pilot
    name = kind if isinstance(kind, str) else f"own ({zlib.crc32(np.array(kind).tobytes()):08x})"
    layout = {
        "taps": scenario.taps,
        "pilots": scenario.pilots,
        "pilot": name,
        "uplink_dbm": scenario.uplink_dbm,
    }
    return (
        layout
        | {"ofdm": "pilot" not in scenario.scheme.uses}
        | ({"seed": scenario.seed} if pilot_varies(scenario) else {})
    )


def downlink_layout(scenario: Scenario) -> dict[str, Any]:
    frame = scenario.frame
    return {
        "taps": scenario.taps,
        "frame_symbols": frame.data,
        "known_every": frame.known_every,
        "the frame's length": frame.length,
    }


class Span(NamedTuple):
    """A frame holds `size` of the transmitter's input symbols from number `first`, at `sps` samples each."""

    first: int
    size: int
    sps: int


def frame_tags(frame: int, layout: Pmt, span: Span | None = None) -> list[Tag]:
    tags = [(0, FRAME, pmt.from_long(frame)), (0, LAYOUT, layout)]
    return tags + ([(0, SPAN, pmt.make_tuple(*map(pmt.from_long, span)))] if span else [])


class Mark(NamedTuple):
    """A frame's tags, `place` items into what a block was offered.

    trusted: whether one of our own blocks has tagged the stream, here or before.
    """

    place: int
    frame: int
    span: Span | None
    trusted: bool


class TagReader:
    """Reads the tags on a block's first input, and checks the sender's settings against the block's.

    Stream to Tagged Stream writes a frame's `length` where its number belongs. Such frames are counted.
    """

    def __init__(self, block: Block, layout: Mapping[str, Any], length: int) -> None:
        self._block, self._layout, self._length = block, layout, length
        self._agreed = pmt.PMT_NIL
        # The marks that the last read found, and the one before those, placed from the stream's start.
        self._offered: list[Mark] = []
        self._consumed: Mark | None = None

    def read(self, count: int) -> tuple[list[Mark], list[Tag]]:
        """The frames that start among the next `count` items, and the other tags on those.

        A block may consume fewer and read the rest again: only what it has consumed moves the count on.
        """
        first = self._block.nitems_read(0)
        for mark in self._offered:
            if mark.place < first:
                self._consumed = mark
        values: dict[int, list[int]] = {}
        spans, described, others = {}, set(), []
        for tag in self._block.get_tags_in_window(0, 0, count):
            if pmt.eq(tag.key, FRAME):
                value = pmt.to_long(tag.value) if pmt.is_integer(tag.value) else pmt.to_python(tag.value)
                values.setdefault(tag.offset, []).append(whole("the dam_frame tag", value, 0, MAX_FRAME))
            elif pmt.eq(tag.key, LAYOUT):
                described.add(tag.offset)
                if not pmt.eq(tag.value, self._agreed):
                    self._compare(from_pmt(tag.value))
                    self._agreed = tag.value
            elif pmt.eq(tag.key, SPAN):
                parts = (whole("the dam_span tag", part, 0, MAX_FRAME) for part in pmt.to_python(tag.value))
                spans[tag.offset] = Span(*parts)
            else:
                others.append((tag.offset - first, tag.key, tag.value))
        self._offered, last = [], self._consumed
        for offset in sorted(values):
            if numbers := [value for value in values[offset] if value != self._length]:
                frame = numbers[0]
            elif offset in described:
                frame = self._length
            elif last is None:
                frame = 0
            else:
                frame = last.frame + max(round((offset - last.place) / self._length), 1)
            trusted = offset in described or (last is not None and last.trusted)
            last = Mark(offset, frame, spans.get(offset), trusted)
            self._offered.append(last)
        marks = [mark._replace(place=mark.place - first) for mark in self._offered]
        return marks, sorted(others, key=lambda tag: tag[0])

    def _compare(self, sent: Mapping[str, Any]) -> None:
        for name, own in self._layout.items():
            if sent.get(name, own) != own:
                raise ValueError(
                    f"{name} is {own} here, but {sent[name]} in the block that made the frame; "
                    "give both the same scenario"
                )


class Intake:
    """Gathers up to `size` items, with their tags, from a block's first input. The last lot may be short."""

    def __init__(self, block: Block, size: int, kind: Any = np.complex64) -> None:
        self._block, self._store, self._filled = block, np.empty(size, kind), 0
        self._tags: list[Tag] = []

        self.first = 0
        block.watch_input()

    def __len__(self) -> int:
        return self._filled

    def take(self, available: Array) -> bool:
        """Whether a lot is ready."""
        block = self._block
        if count := min(len(available), len(self._store) - self._filled):
            self._store[self._filled : self._filled + count] = available[:count]
            shift = self._filled - block.nitems_read(0)
            self._tags += [
                (tag.offset + shift, tag.key, tag.value) for tag in block.get_tags_in_window(0, 0, count)
            ]
            self._filled += count
            block.consume(0, count)
            block.busy()
        return self._filled == len(self._store) or (
            self._filled > 0 and not len(available) and block.input_ended()
        )

    def release(self) -> tuple[Array, list[Tag]]:
        """The items, good until the next `take`, and those of their tags that are not ours."""
        items, tags = self._store[: self._filled], self._tags
        self._filled, self._tags, self.first = 0, [], self.first + self._filled
        return items, sorted(
            (tag for tag in tags if not pmt.write_string(tag[1]).startswith("dam_")), key=lambda tag: tag[0]
        )


class FrameJoiner:
    """Holds messages until each of `ports` has brought one for the same frame."""

    def __init__(self, ports: Sequence[str]) -> None:
        self._ports = ports
        self._pending: dict[int, dict[str, Any]] = {}

    def add(self, port: str, value: Any, frame: int) -> dict[str, Any] | None:
        if port not in self._ports:
            return None
        self._pending.setdefault(frame, {})[port] = value
        if len(self._pending[frame]) == len(self._ports):
            # Earlier frames that are still waiting were lost.
            self._pending = {
                key: parts for key, parts in self._pending.items() if key >= frame - 4 * IN_FLIGHT
            }
            return self._pending.pop(frame)
        if len(self._pending) > _MOST_PENDING:
            del self._pending[next(iter(self._pending))]
            raise ValueError(f"a frame's messages never all came; connect {', '.join(self._ports)}")
        return None


_refused: dict[str, Any] = {}


class ScenarioBlock(Block):
    """A block whose methods and powers can change while it runs."""

    _scenario: Scenario

    def set_scenario(self, scenario: Scenario) -> None:
        """Takes effect at the next frame. A change that cannot be made gets one warning, and is left out."""
        old = self._scenario
        changes = {
            name: new
            for name in settings_of(Scenario)
            if (new := getattr(scenario, name)) != getattr(old, name)
        }
        refusals = {
            name: (
                f"{name} cannot change while the flowgraph runs, and stays {getattr(old, name)!r}; only "
                f"{', '.join(LIVE)} can"
            )
            for name in changes
            if name not in LIVE
        }
        try:
            new = old.replace(**{name: value for name, value in changes.items() if name in LIVE})
            self.prepare(new)
            self._scenario = new
        except ValueError as error:
            refusals["live"] = f"the settings stay as they were: {error}"
        # Every block of a flowgraph is told of the same change, and a slider tells them many times.
        for name, text in refusals.items():
            said, when = _refused.get(name, ("", 0.0))
            if text != said or time.monotonic() > when + 5:
                log.warning("%s", text)
            _refused[name] = text, time.monotonic()

    def prepare(self, scenario: Scenario) -> None:
        """Raises ValueError if this block cannot work with these settings."""
