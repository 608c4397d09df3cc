# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio does not tell a Python block: who connects it, and whether a stream has really ended."""

import inspect
import itertools
import sys
from types import FrameType
from typing import Any

import pmt
from gnuradio import blocks, gr

_SYSTEM = pmt.intern("system")
# Blocks inside hierarchical ones, until a top block has started them.
_unstarted: set[Any] = set()


def _graph_call(frame: FrameType | None) -> FrameType | None:
    """The innermost call of one of a flowgraph's own methods."""
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("gnuradio.gr.") and isinstance(
            frame.f_locals.get("self"), gr.hier_block2
        ):
            return frame
        frame = frame.f_back
    return None


def _tie(block: Any, graph: Any) -> None:
    vars(graph).setdefault("dam_blocks", set()).add(block)


def note_connection(block: Any, watch: "EndWatch | None") -> None:
    """Called while `block` is being connected. The C++ side holds no reference to a Python block, so the
    flowgraph is given one."""
    if (call := _graph_call(inspect.currentframe())) is None:
        if not block.has_started:
            _unstarted.add(block)
        return
    names = call.f_locals
    _tie(block, graph := names["self"])
    if not isinstance(graph, gr.top_block) and not block.has_started:
        _unstarted.add(block)
    if watch and (action := getattr(names.get("func"), "__name__", "")) in ("connect", "disconnect"):
        ends = [one if hasattr(one, "to_basic_block") else tuple(one) for one in names.get("points", ())]
        for source, target in itertools.pairwise(ends):
            if target is block or (isinstance(target, tuple) and target[0] is block and target[1] == 0):
                getattr(graph, action)(source, watch.sink)


def note_start(block: Any) -> None:
    """A hierarchical block's Python half may be dropped while it runs, so its blocks go to the top block.
    That is the one whose `start` is now waiting, on another thread, for the blocks to start."""
    if block in _unstarted:
        for call in filter(None, map(_graph_call, sys._current_frames().values())):
            if call.f_code.co_name in ("start", "unlock"):
                _tie(block, call.f_locals["self"])
                _unstarted.discard(block)


class Obituary:
    """Learns that a block has ended by itself, which its `stop` cannot tell from a `lock` or a `stop` of
    the flowgraph. Only at a true end does the scheduler write to the subscribers of its message ports."""

    def __init__(self, block: Any, port: str) -> None:
        self._mailbox = blocks.message_debug()
        block.message_port_sub(pmt.intern(port), pmt.cons(self._mailbox.alias_pmt(), pmt.intern("store")))

    def __bool__(self) -> bool:
        return bool(self._mailbox.nmsgs(_SYSTEM))

    def clear(self) -> None:
        while self:
            self._mailbox.delete_head_nowait(_SYSTEM)


class EndWatch:
    """Sees the end of a block's first input, through a stock sink beside it on the same port."""

    def __init__(self, item_size: int) -> None:
        self.sink = blocks.probe_rate(item_size, 1e15)
        self.ended = Obituary(self.sink, "rate")

    def drained(self, taken: int) -> bool:
        """Whether the stream has ended, with no more than `taken` items."""
        return bool(self.ended) and taken >= self.sink.nitems_read(0)
