# SPDX-License-Identifier: GPL-3.0-or-later
"""All that the blocks rely on in GNU Radio beyond its documented interface, and a check that it still holds.

GNU Radio does not tell a Python block two things that it must know:

- Who connects it. The C++ flowgraph holds no reference to a Python block, and crashes on one that was
  collected. `connect` asks each endpoint for its `to_basic_block`, which finds that call on the stack.
- Whether a stream has ended. `stop` is also called for `lock`, but only at a true end does the scheduler
  post `(done . 1)` to the `system` port of the blocks that subscribe to the ended one's messages.

Two more uses are for speed alone. `Gateway` makes the arrays for `general_work` itself. And since the
scheduler calls `start` and `stop` on the block's own thread, it keeps Python's state for that thread between
them, which would otherwise be made and freed for every call.
"""

import ctypes
import inspect
import itertools
import sys
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from types import FrameType
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import blocks, gr

from .. import _kernel

SYSTEM_PORT = "system"
_JOINING, _PARTING = ("connect", "msg_connect"), ("disconnect", "msg_disconnect")
# The check's flowgraph carries two bytes, so only a host that has stalled needs this many seconds.
_CHECK_SECONDS = 20

# An end of an edge: a block's unique ID and one of its ports.
Port = tuple[int, Any]
Edge = tuple[Port, ...]

# A block that is disconnected under `lock` has a thread until `unlock`.
_running: set[Any] = set()
# Blocks and hierarchical blocks that may be part of a flowgraph, with no sign yet of which.
_unclaimed: set[Any] = set()


class _Wiring(NamedTuple):
    """A call of `connect` or one of its kin. ends: (block, port) pairs, in the order given."""

    graph: Any
    action: str
    ends: list[tuple[Any, Any]]

    def edges_of(self, member: Any) -> set[Edge]:
        pairs = [self.ends[first : first + 2] for first in range(max(len(self.ends) - 1, 1))]
        return {
            tuple((getattr(block, "gateway", block).unique_id(), str(port)) for block, port in pair)
            for pair in pairs
            if any(block is member for block, _ in pair)
        }


def _graph_calls(frame: FrameType | None) -> Iterator[tuple[FrameType, list[Any]]]:
    """The calls of a flowgraph's methods, innermost first, with their arguments. These are read by position,
    so the names of GNU Radio's variables do not matter."""
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("gnuradio.gr."):
            names, rest, _, values = inspect.getargvalues(frame)
            arguments = [values.get(name) for name in names] + list(values.get(rest or "", ()))
            if arguments and isinstance(arguments[0], gr.hier_block2):
                yield frame, arguments
        frame = frame.f_back


def _current_wiring() -> _Wiring | None:
    for frame, (graph, *given) in _graph_calls(inspect.currentframe()):
        # The method is behind a decorator, which has it in its closure.
        wrapped = [getattr(frame.f_locals.get(name), "__name__", "") for name in frame.f_code.co_freevars]
        action = next((name for name in (frame.f_code.co_name, *wrapped) if name in _JOINING + _PARTING), "")
        given = [one for one in given if one is not None]
        if action.startswith("msg_") and len(given) == 4:
            given = [given[:2], given[2:]]
        if action:
            ends = [(one, 0) if hasattr(one, "to_basic_block") else (one[0], one[1]) for one in given]
            return _Wiring(graph, action, ends)
    return None


def _members(graph: Any) -> dict[Any, set[Edge]]:
    """Our blocks, and the hierarchical blocks with some of ours inside, that `graph` keeps alive; each with
    the edges that it has there."""
    if "dam_members" not in vars(graph):
        members: dict[Any, set[Edge]] = {}
        stock_disconnect_all, stock_basic_block = graph.disconnect_all, graph.to_basic_block
        itself = weakref.ref(graph)

        def disconnect_all() -> None:
            stock_disconnect_all()
            members.clear()

        def to_basic_block() -> Any:
            _note_wiring(itself())
            return stock_basic_block()

        vars(graph).update(dam_members=members, disconnect_all=disconnect_all, to_basic_block=to_basic_block)
        if not isinstance(graph, gr.top_block):
            _unclaimed.add(graph)
    found: dict[Any, set[Edge]] = graph.dam_members
    return found


def blocks_in(member: Any) -> list[Any]:
    """Our blocks in a flowgraph or a hierarchical block, at any depth."""
    if not isinstance(member, gr.hier_block2):
        return [member]
    return [block for inner in list(vars(member).get("dam_members", ())) for block in blocks_in(inner)]


def _note_wiring(member: Any, watches: Sequence["EndWatch"] = ()) -> bool:
    """For `to_basic_block`: has the flowgraph keep `member` while it has an edge there, and wires `watches`
    beside its first inputs. False if no flowgraph's method is the caller."""
    if (wiring := _current_wiring()) is None or wiring.graph is member:
        return False
    members, edges = _members(wiring.graph), wiring.edges_of(member)
    if wiring.action in _JOINING:
        members.setdefault(member, set()).update(edges)
    elif member in members and edges <= members[member]:
        members[member] -= edges
        if not members[member]:
            del members[member]
    _unclaimed.discard(member)
    if not wiring.action.startswith("msg_"):
        for source, (target, port) in itertools.pairwise(wiring.ends):
            if target is member and port in range(len(watches)):
                getattr(wiring.graph, wiring.action)(source, watches[port].sink)
    return True


def _claim(block: Any) -> None:
    """Whatever unclaimed holds `block` goes to the top block whose `start` is now waiting for it."""
    for member in [one for one in list(_unclaimed) if block in blocks_in(one)]:
        for innermost in sys._current_frames().values():
            for frame, (graph, *_) in _graph_calls(innermost):
                if frame.f_code.co_name in ("start", "unlock"):
                    _members(graph).setdefault(member, set())
                    _unclaimed.discard(member)


def is_end_notice(message: Any) -> bool:
    """Whether a message on the system port says that a block which sends to this one has ended."""
    return bool(pmt.is_pair(message) and pmt.eq(pmt.car(message), pmt.intern("done")))


class EndDetector:
    """True once a block has ended by itself, and not by a `lock` or a `stop` of the flowgraph.

    port: a message output of the block, on which it sends nothing.
    """

    def __init__(self, block: Any, port: str) -> None:
        self._mailbox = blocks.message_debug()
        block.message_port_sub(pmt.intern(port), pmt.cons(self._mailbox.alias_pmt(), pmt.intern("store")))

    def __bool__(self) -> bool:
        return bool(self._mailbox.nmsgs(pmt.intern(SYSTEM_PORT)))

    def clear(self) -> list[Any]:
        """Returns the notices that it held."""
        notices = []
        while self:
            notices.append(self._mailbox.delete_head_nowait(pmt.intern(SYSTEM_PORT)))
        return notices


class EndWatch:
    """Sees the end of one of a block's inputs, through a stock sink beside it on the same port."""

    def __init__(self, item_size: int) -> None:
        never_ms = 1e15
        self.sink = blocks.probe_rate(item_size, never_ms)
        self.ended = EndDetector(self.sink, "rate")

    def drained(self, taken: int) -> bool:
        """Whether the stream has ended, with no more than `taken` items."""
        return bool(self.ended) and taken >= self.sink.nitems_read(0)


class Gateway(gr.basic_block):  # type: ignore[misc]
    """A Python block that its flowgraph keeps alive, and that can see those inputs end that it watches."""

    def __init__(self, name: str, in_sig: Sequence[Any], out_sig: Sequence[Any]) -> None:
        super().__init__(name=name, in_sig=list(in_sig), out_sig=list(out_sig))
        self._input_kinds = [np.dtype(kind) for kind in in_sig]
        self._output_kinds = [np.dtype(kind) for kind in out_sig]
        self._watches: list[EndWatch] = []
        self._kept_state: tuple[int, int] | None = None
        self.has_started = False

    def to_basic_block(self) -> Any:
        """Called by `connect` and `disconnect`. Any other caller may connect the C++ half unseen."""
        if not _note_wiring(self, self._watches) and not self.has_started:
            _unclaimed.add(self)
        return super().to_basic_block()

    def start(self) -> bool:
        _running.add(self)
        if self._kept_state is None:
            self._kept_state = threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure()
        _claim(self)
        self.has_started = True
        for watch in self._watches:
            watch.ended.clear()
        return True

    def stop(self) -> bool:
        _running.discard(self)
        kept, self._kept_state = self._kept_state, None
        if kept and kept[0] == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(kept[1])
        return True

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[Any], outputs: list[Any]
    ) -> Any:
        """In place of GNU Radio's, which defines a class for every array that it makes."""
        return self.general_work(
            [_kernel.view(*port) for port in zip(inputs, self._input_kinds, available, strict=True)],
            [_kernel.view(*port, room) for port in zip(outputs, self._output_kinds, strict=True)],
        )


class _Probe(Gateway):
    """A sink that keeps what it is given."""

    def __init__(self) -> None:
        super().__init__("dam_probe", [np.uint8], [])
        self.watch = EndWatch(1)
        self._watches = [self.watch]
        self.items: list[int] = []
        self.message_port_register_in(pmt.intern("in"))

    def general_work(self, inputs: list[Any], outputs: list[Any]) -> int:
        self.items += inputs[0].tolist()
        self.consume(0, len(inputs[0]))
        return 0


def _broken_assumption() -> str | None:
    graph, sender, probe = gr.top_block("dam_check"), EndWatch(1).sink, _Probe()
    graph.msg_connect(sender, "rate", probe, "in")
    if blocks_in(graph) != [probe]:
        return "a block cannot see who calls msg_connect"
    graph.msg_disconnect((sender, "rate"), (probe, "in"))
    if blocks_in(graph):
        return "a block cannot see who calls msg_disconnect"
    graph, source = gr.top_block("dam_check"), blocks.vector_source_b([1, 2])
    graph.connect(source, probe)
    if blocks_in(graph) != [probe]:
        return "a block cannot see who calls connect"
    graph.start()
    deadline = time.monotonic() + _CHECK_SECONDS
    while not (probe.watch.ended and probe.items) and time.monotonic() < deadline:
        time.sleep(0.001)
    graph.stop()
    graph.wait()
    if probe.items != [1, 2]:
        return "a block is not given its input"
    if not probe.watch.drained(2) or not all(map(is_end_notice, probe.watch.ended.clear())):
        return "a block cannot see its input end"
    graph.disconnect(source, probe)
    return "a block cannot see who calls disconnect" if blocks_in(graph) else None


def check_gnuradio() -> None:
    """Raises ImportError where a flowgraph would otherwise hang or crash."""
    try:
        fault = _broken_assumption()
    except Exception as error:
        fault = repr(error)
    if fault:
        raise ImportError(
            f"gr-dam's blocks cannot run on this GNU Radio ({gr.version()}), whose internals have changed: "
            f"{fault}. Use a GNU Radio 3.10 release, or adapt {__file__}"
        )
