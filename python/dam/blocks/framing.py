# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames in streams and messages, and the scenario that the blocks of a flowgraph share."""

import time
import zlib
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..basics.checks import Array, whole
from ..basics.methods import method_label
from ..io.messages import MAX_FRAME, Pmt, field_in, from_pmt, user_from_pmt
from ..link.pilots import pilot_varies
from ..link.streams import labels
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..settings.unused import warn_of_settings
from .base import Block, Tag, log, vector

FRAME = pmt.intern("dam_frame")
LAYOUT = pmt.intern("dam_layout")
SPAN = pmt.intern("dam_span")
# Carries one of several UEs' own tags, as (user, key, value), along the antennas' one stream.
USER_TAG = pmt.intern("dam_user_tag")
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
    chosen.load_own_methods()
    warn_of_settings(chosen, apart=apart)
    return chosen


def ue_port(scenario: Scenario) -> Any:
    """The item of a UE's port: a sample for each of its antennas."""
    return np.complex64 if scenario.ue_antennas == 1 else vector(scenario.ue_antennas)


def by_ue(scenario: Scenario, rows: Array) -> list[Array]:
    """(all UEs' antennas, n) as the items of each UE's port."""
    return list(rows) if scenario.ue_antennas == 1 else [own.T for own in np.split(rows, scenario.users)]


def place_of(scenario: Scenario, message: Pmt, of: str) -> int:
    """Which "antenna" or "stream" a message is for, among those of all the UEs."""
    user, own = user_from_pmt(message), field_in(message, of)
    each = scenario.ue_antennas if of == "antenna" else scenario.streams
    if user is None and scenario.users > 1:
        raise ValueError(f"it has no user, but there are {scenario.users} UEs; make it with user=")
    if own is None and each > 1:
        raise ValueError(f"it has no {of}, but a UE has {each}; make it with {of}=")
    return whole("user", user or 0, 0, scenario.users - 1) * each + whole(of, own or 0, 0, each - 1)


def name_of(scenario: Scenario, place: int, of: str) -> str:
    """Such as "UE 2", or "UE 0's stream 1"."""
    fields = labels(scenario, place, of)
    return f"UE {fields.get('user', 0)}" + (f"'s {of} {fields[of]}" if of in fields else "")


def uplink_layout(scenario: Scenario) -> dict[str, Any]:
    kind = scenario.pilot
    name = kind if isinstance(kind, str) else f"own ({zlib.crc32(np.array(kind).tobytes()):08x})"
    layout = {
        "taps": scenario.taps,
        "pilots": scenario.pilots,
        "pilot": name,
        "users": scenario.users,
        "ue_antennas": scenario.ue_antennas,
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
        "streams": scenario.streams,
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


def wrapped(tag: Tag, user: int) -> Tag:
    place, key, value = tag
    return place, USER_TAG, pmt.make_tuple(pmt.from_long(user), key, value)


def tags_for(tags: Sequence[Tag], user: int) -> list[Tag]:
    """The tags that are for all UEs, and this one's own, unwrapped."""
    kept = []
    for place, key, value in tags:
        if not pmt.eq(key, USER_TAG):
            kept.append((place, key, value))
        elif pmt.to_long(pmt.tuple_ref(value, 0)) == user:
            kept.append((place, pmt.tuple_ref(value, 1), pmt.tuple_ref(value, 2)))
    return kept


def is_ours(key: Pmt) -> bool:
    return bool(pmt.write_string(key).startswith("dam_"))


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
        self._block, self._layout, self.length = block, layout, length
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
            if numbers := [value for value in values[offset] if value != self.length]:
                frame = numbers[0]
            elif offset in described:
                frame = self.length
            elif last is None:
                frame = 0
            else:
                frame = last.frame + max(round((offset - last.place) / self.length), 1)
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
    """Gathers up to `size` items, with their tags, from each of a block's first `ports` inputs, in step.

    The last lot may be short. It ends with the shortest input.
    """

    def __init__(self, block: Block, size: int, kind: Any = np.complex64, ports: int = 1) -> None:
        self._block, self._stores, self._filled = block, np.empty((ports, size), kind), 0
        self._tags: list[list[Tag]] = [[] for _ in range(ports)]
        self.first = 0
        block.watch_input(ports)

    def __len__(self) -> int:
        return self._filled

    def take(self, inputs: Sequence[Array]) -> bool:
        """Whether a lot is ready."""
        block, size = self._block, self._stores.shape[1]
        if not (count := min(size - self._filled, *map(len, inputs))):
            return self._filled == size or (self._filled > 0 and block.input_ended())
        for port, (store, tags) in enumerate(zip(self._stores, self._tags, strict=True)):
            store[self._filled : self._filled + count] = inputs[port][:count]
            shift = self._filled - block.nitems_read(port)
            tags += [
                (tag.offset + shift, tag.key, tag.value)
                for tag in block.get_tags_in_window(port, 0, count)
                if not is_ours(tag.key)
            ]
            block.consume(port, count)
        self._filled += count
        block.busy()
        return self._filled == size

    def wait(self, inputs: Sequence[Array]) -> int:
        """What `step` returns while no lot is ready."""
        return 0 if all(map(len, inputs)) else self._block.idle()

    def release(self) -> tuple[list[Array], list[list[Tag]]]:
        """Each port's items, good until the next `take`, and those of its tags that are not ours."""
        items = list(self._stores[:, : self._filled])
        tags = [sorted(own, key=lambda tag: tag[0]) for own in self._tags]
        self._filled, self._tags, self.first = 0, [[] for _ in tags], self.first + self._filled
        return items, tags


class FrameJoiner:
    """Holds messages until each of `parts` has come for the same frame. `wiring` says what brings them."""

    def __init__(self, parts: Sequence[Hashable], wiring: str) -> None:
        self._parts, self._wiring = set(parts), wiring
        self.pending: dict[int, dict[Any, Any]] = {}

    def add(self, part: Hashable, value: Any, frame: int) -> dict[Any, Any] | None:
        if part not in self._parts:
            return None
        self.pending.setdefault(frame, {})[part] = value
        if len(self.pending[frame]) == len(self._parts):
            # Earlier frames that are still waiting were lost.
            self.pending = {key: parts for key, parts in self.pending.items() if key >= frame - 4 * IN_FLIGHT}
            return self.pending.pop(frame)
        if len(self.pending) > _MOST_PENDING:
            del self.pending[next(iter(self.pending))]
            raise ValueError(f"a frame's messages never all came; connect {self._wiring}")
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
            # GRC makes a field's object anew whenever any field changes.
            and (
                name in LIVE
                or name not in old.own_methods
                or method_label(new) != method_label(getattr(old, name))
            )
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
        scenario.load_own_methods()
