# SPDX-License-Identifier: GPL-3.0-or-later
"""What every block needs to stay clear of GNU Radio 3.10's traps."""

import atexit
import ctypes
import inspect
import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _kernel
from ..basics.checks import Array
from ..io.messages import Pmt

log = logging.getLogger("gnuradio.dam")

# gr.WORK_DONE is an enum that the Python gateway cannot convert.
DONE = -1
_BUFFER_BYTES = 2**25
_BUFFER_ITEMS = 2**18

_kept_alive: set["Block"] = set()
_unseen_failures: dict[int, str] = {}

Tag = tuple[int, Pmt, Pmt]


def vector(length: int) -> Any:
    return np.dtype((np.complex64, (length,)))


def buffer_items(kind: Any, size: int = _BUFFER_BYTES) -> int:
    """A multiple of 512, which fills whole pages whatever the item; GNU Radio warns of any other."""
    return int(min(-(-size // (512 * np.dtype(kind).itemsize)) * 512, _BUFFER_ITEMS))


class Block(gr.basic_block):  # type: ignore[misc]
    """Subclasses write `step` and `needs` in place of `general_work` and `forecast`.

    An exception in `step` is logged and ends the flowgraph. Unless the program reads `error`, the
    process then exits with status 1.
    """

    def __init__(self, name: str, in_sig: Sequence[Any] = (), out_sig: Sequence[Any] = ()) -> None:
        super().__init__(name=f"dam_{name}", in_sig=list(in_sig), out_sig=list(out_sig))
        self._label, self._has_output = name, bool(out_sig)
        self._ports = [np.dtype(kind) for kind in in_sig], [np.dtype(kind) for kind in out_sig]
        self._error: Exception | None = None
        self._handlers: dict[str, Callable[[Pmt], None]] = {}
        self._idle_since: float | None = None
        self._multiple = 1
        self._thread_state: tuple[int, int] | None = None
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # The default gives a wide vector so few items a call that Python's overhead dominates.
        for port, kind in enumerate(out_sig):
            self.set_min_output_buffer(port, buffer_items(kind))

    def widen_input(self) -> None:
        """Gives a stock block upstream a large buffer too. The scheduler sizes it by this block's
        relative rate, which means nothing else to a block that has an output and moves its own tags."""
        self.set_relative_rate(1, buffer_items(self.in_sig().port_types(1)[0]) // 2)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Consumes what it uses and returns the number of items made, or DONE."""
        raise NotImplementedError

    def needs(self, port: int) -> bool:
        """Whether `step` has nothing to do until this input has an item."""
        return True

    def finish(self) -> None:
        """Called when the flowgraph stops, however it does."""

    def start(self) -> bool:
        self._multiple = self.gateway.output_multiple()
        # The gateway makes and destroys a Python thread state for every forecast and work call, which
        # costs more than most of them. Holding a reference from this, the block's own thread, keeps one.
        self._thread_state = (threading.get_ident(), ctypes.pythonapi.PyGILState_Ensure())
        return True

    def stop(self) -> bool:
        self.gateway.set_output_multiple(self._multiple)
        try:
            self.finish()
        except Exception as error:
            self.fail(error)
        if self._thread_state and self._thread_state[0] == threading.get_ident():
            ctypes.pythonapi.PyGILState_Release(self._thread_state[1])
        self._thread_state = None
        return True

    @property
    def error(self) -> Exception | None:
        """What ended this block, if anything did."""
        _unseen_failures.pop(id(self), None)
        return self._error

    def fail(self, error: Exception) -> None:
        self._error = error
        cause = str(error) if isinstance(error, (ValueError, OSError)) else repr(error)
        _unseen_failures[id(self)] = f"{self._label}: {cause}"
        log.error("%s: %s", self._label, cause)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # Short of input, the scheduler would ask again for half as much, down to the output multiple:
        # 17 turns at the GIL for one answer. Until the next work call, make this the multiple.
        if self._has_output:
            self.gateway.set_output_multiple(noutput_items)
        # Never more than one item: a forecast larger than the buffer silently ends the flowgraph.
        return [int(self._error is None and self.needs(port)) for port in range(ninputs)]

    handle_forecast = forecast

    def handle_general_work(
        self, room: int, available: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        """In place of the gateway's, which defines a class for every array that it makes."""
        if inputs and outputs:
            self.gateway.set_output_multiple(self._multiple)
        taken, made = self._ports
        return self.general_work(
            [_kernel.view(*port) for port in zip(inputs, taken, available, strict=True)],
            [_kernel.view(*port, room) for port in zip(outputs, made, strict=True)],
        )

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if self._error is not None:
            return DONE
        try:
            made = self.step(input_items, output_items)
        except Exception as error:
            self.fail(error)
            return DONE
        if made:
            self._idle_since = None
        return made

    def idle(self) -> int:
        """Waits a moment for a message, longer the longer there has been none, and returns 0.

        Handlers run on this thread, between calls of `step`, so it can neither block nor spin.
        """
        now = time.monotonic()
        self._idle_since = self._idle_since or now
        time.sleep(min(max((now - self._idle_since) / 64, 5e-5), 0.025))
        return 0

    def listen(self, port: str, handler: Callable[[Pmt], None]) -> None:
        """Adds a message input. A message on which `handler` raises is logged and dropped."""

        def guarded(message: Pmt) -> None:
            try:
                handler(message)
            except Exception as error:
                log.warning("%s: dropped a %s message: %s", self._label, port, error)

        # The gateway looks a handler up by its name.
        guarded.__name__ = f"_handle_{port}"
        setattr(self, guarded.__name__, guarded)
        if port != "system":
            self._handlers[port] = guarded
            self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)

    def drain(self) -> None:
        """Handles the messages still queued, which the scheduler drops when a block ends."""
        for port, handler in self._handlers.items():
            while self.nmsgs(pmt.intern(port)):
                handler(self.delete_head_nowait(pmt.intern(port)))

    def announce(self, *ports: str) -> None:
        for port in ports:
            self.message_port_register_out(pmt.intern(port))

    def publish(self, port: str, make: Callable[[], Pmt]) -> None:
        """Makes and sends a message, if anything is connected to `port`."""
        key = pmt.intern(port)
        if pmt.is_pair(self.message_subscribers(key)):
            self.message_port_pub(key, make())

    def to_basic_block(self) -> Any:
        """Called by `connect`. The C++ side holds no reference to a Python block, so one is kept here:
        with the top block that is connecting it or, inside a hierarchical block, for good."""
        owner, frame = None, inspect.currentframe()
        while frame is not None and not isinstance(owner, gr.hier_block2):
            owner = (
                frame.f_locals.get("self")
                if frame.f_globals.get("__name__", "").startswith("gnuradio.gr")
                else None
            )
            frame = frame.f_back
        (vars(owner).setdefault("dam_blocks", set()) if isinstance(owner, gr.top_block) else _kept_alive).add(
            self
        )
        return self.gateway.to_basic_block()


class Outbox:
    """Arrays, with their tags, that wait for room in a block's first output."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._pieces: deque[Array] = deque()
        self._tags: deque[Tag] = deque()
        self.queued = 0
        self.sent = 0

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def put(self, items: Array, tags: Sequence[Tag] = ()) -> None:
        """`tags` are (index in items, key, value), in order."""
        self._tags.extend((self.queued + index, key, value) for index, key, value in tags)
        self._pieces.append(items)
        self.queued += len(items)

    def flush(self, out: Array) -> int:
        count = 0
        while self._pieces and count < len(out):
            piece = self._pieces.popleft()
            part = min(len(piece), len(out) - count)
            out[count : count + part] = piece[:part]
            count += part
            if part < len(piece):
                self._pieces.appendleft(piece[part:])
        while self._tags and self._tags[0][0] < self.sent + count:
            place, key, value = self._tags.popleft()
            self._block.add_item_tag(0, self._block.nitems_written(0) + place - self.sent, key, value)
        self.sent += count
        return count


@atexit.register
def _exit_with_failures() -> None:
    """A script generated by GRC would otherwise report success."""
    if _unseen_failures:
        sys.stdout.flush()
        print(
            f"gr-dam: the flowgraph failed in {next(iter(_unseen_failures.values()))}",
            file=sys.stderr,
            flush=True,
        )
        os._exit(1)
