# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames in streams and messages, and the scenario that the blocks of a flowgraph share."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array, whole
from ..estimation.pilots import RANDOM_PILOTS
from ..io.messages import MAX_FRAME, Pmt, from_pmt
from ..settings.scenario import Scenario
from .base import Block, Tag, log

FRAME = pmt.intern("dam_frame")
LAYOUT = pmt.intern("dam_layout")

# The pilot source runs at most this many frames ahead of the receiver.
IN_FLIGHT = 4

_MOST_PENDING = 2048
_LIVE = (
    "snr_db",
    "downlink_dbm",
    "estimator",
    "estimate_noise",
    "sparsity",
    "beamformer",
    "threshold",
    "max_taps",
)


def scenario_of(scenario: Scenario | None, settings: Mapping[str, Any]) -> Scenario:
    """A block's settings: a scenario, or the default one, with any fields given as keywords changed."""
    if scenario is not None and not isinstance(scenario, Scenario):
        raise ValueError(f"scenario is {scenario!r}, but must be a dam.Scenario")
    return (scenario or Scenario()).replace(**settings)


def uplink_layout(scenario: Scenario) -> dict[str, Any]:
    kind = scenario.pilot
    name = kind if isinstance(kind, str) else f"own ({zlib.crc32(np.array(kind).tobytes()):08x})"
    layout = {
        "taps": scenario.taps,
        "pilots": scenario.pilots,
        "pilot": name,
        "uplink_dbm": scenario.uplink_dbm,
    }
    return layout | ({"seed": scenario.seed} if kind in RANDOM_PILOTS else {})


def downlink_layout(scenario: Scenario) -> dict[str, Any]:
    return {"taps": scenario.taps, "frame_symbols": scenario.frame.data}


def frame_tags(frame: int, layout: Pmt) -> list[Tag]:
    return [(0, FRAME, pmt.from_long(frame)), (0, LAYOUT, layout)]


class FrameCutter:
    """Cuts a block's first input at frame tags, and checks the sender's settings against the block's."""

    def __init__(self, block: Block, layout: Mapping[str, Any]) -> None:
        self._block, self._layout = block, layout
        self._agreed = pmt.PMT_NIL

    def cut(self, available: int) -> tuple[int | None, int, list[Tag]]:
        """The frame that starts at the first item, if one does; how many items come before the next
        frame; and the other tags on those items."""
        first = self._block.nitems_read(0)
        frame, count, others = None, available, []
        for tag in self._block.get_tags_in_window(0, 0, available):
            place = tag.offset - first
            if pmt.eq(tag.key, FRAME):
                if place:
                    count = min(count, place)
                else:
                    frame = whole("the dam_frame tag", pmt.to_python(tag.value), 0, MAX_FRAME)
            elif not pmt.eq(tag.key, LAYOUT):
                others.append((place, tag.key, tag.value))
            elif not place and not pmt.eq(tag.value, self._agreed):
                self._compare(from_pmt(tag.value))
                self._agreed = tag.value
        return frame, count, [tag for tag in others if tag[0] < count]

    def _compare(self, sent: Mapping[str, Any]) -> None:
        for name, own in self._layout.items():
            if sent.get(name, own) != own:
                raise ValueError(
                    f"{name} is {own} here, but {sent[name]} in the block that made the frame; "
                    "give both the same scenario"
                )


class FrameCollector:
    """Gathers whole frames of `length` items from a block's first input, whatever the buffers' sizes."""

    def __init__(self, block: Block, layout: Mapping[str, Any], shape: tuple[int, ...]) -> None:
        self._block, self._cutter = block, FrameCutter(block, layout)
        self.items = np.empty(shape, np.complex64)
        self.frame: int | None = None
        self.tags: list[Tag] = []
        self._filled = 0
        self._untagged = 0

    @property
    def whole(self) -> bool:
        return self._filled == len(self.items)

    def take(self, available: Array) -> None:
        if self.whole or not len(available):
            return
        frame, count, tags = self._cutter.cut(len(available))
        if frame is not None:
            self.warn_if_partial()
            self.frame, self._filled, self.tags, self._untagged = frame, 0, [], -1
        if self.frame is not None:
            count = min(count, len(self.items) - self._filled)
            self.items[self._filled : self._filled + count] = available[:count]
            self.tags += [(self._filled + place, key, value) for place, key, value in tags if place < count]
            self._filled += count
        elif self._untagged >= 0:
            self._untagged += count
            if self._untagged > 4 * len(self.items) + 100_000:
                log.warning(
                    "%s: no dam_frame tag has come, so its input is being ignored", self._block.name()
                )
                self._untagged = -1
        self._block.consume(0, count)

    def release(self) -> None:
        self.frame, self._filled = None, 0

    def warn_if_partial(self) -> None:
        if self.frame is not None and not self.whole:
            log.warning(
                "%s: frame %d was dropped: it ended after %d of %d items",
                self._block.name(),
                self.frame,
                self._filled,
                len(self.items),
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
            return self._pending.pop(frame)
        if len(self._pending) > _MOST_PENDING:
            del self._pending[next(iter(self._pending))]
            raise ValueError(f"a frame's messages never all came; connect {', '.join(self._ports)}")
        return None


class ScenarioBlock(Block):
    """A block whose methods and powers can change while it runs."""

    _scenario: Scenario

    def set_scenario(self, scenario: Scenario) -> None:
        """Takes effect at the next frame. Sizes, pilots and the channel cannot change."""
        for name in (field.name for field in fields(Scenario) if field.name not in _LIVE):
            if (new := getattr(scenario, name)) != (old := getattr(self._scenario, name)):
                raise ValueError(
                    f"{name} cannot change from {old!r} to {new!r} while the flowgraph runs; "
                    f"only {', '.join(_LIVE)} can"
                )
        self._scenario = scenario
