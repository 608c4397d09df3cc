# SPDX-License-Identifier: GPL-3.0-or-later
"""What every block needs to stay clear of GNU Radio 3.10's traps."""

import atexit
import ctypes
import logging
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _kernel
from ..basics.checks import Array
from ..io.messages import Pmt
from .lifetime import EndWatch, note_connection, note_start

log = logging.getLogger("gnuradio.dam")

# gr.WORK_DONE is an enum that the Python gateway cannot convert.
DONE, PRODUCED = -1, -2
_BUFFER_BYTES = 2**25
_BUFFER_ITEMS = 2**18
_LONGEST_NAP = 0.025

_blocks: "weakref.WeakValueDictionary[str, Block]" = weakref.WeakValueDictionary()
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
        self._watch: EndWatch | None = None
        self._woken = threading.Event()
        self._shortcuts: dict[str, Callable[[Any], None]] = {}
        self._handled: deque[Pmt] = deque(maxlen=4096)
        self._said: set[str] = set()
        self.has_started = self._is_handed = False
        _blocks[self.alias()] = self
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # The default gives a wide vector so few items a call that Python's overhead dominates.
        for port, kind in enumerate(out_sig):
            self.set_min_output_buffer(port, buffer_items(kind))

    def widen_input(self) -> None:
        """Gives a stock block upstream a large buffer too. The scheduler sizes it by this block's
        relative rate, which means nothing else to a block that has an output and moves its own tags."""
        self.set_relative_rate(1, buffer_items(self.in_sig().port_types(1)[0]) // 2)

    def watch_input(self) -> None:
        """Makes `input_ended` work. While the block holds items back, it must not say that it `needs` more:
        the scheduler would end it with its input."""
        self._watch = EndWatch(self._ports[0][0].itemsize)

    def input_ended(self) -> bool:
        return self._watch is not None and self._watch.drained(self.nitems_read(0))

    def say_once(self, topic: str, text: str, *values: Any) -> None:
        if topic not in self._said:
            self._said.add(topic)
            log.warning(f"%s: {text}", self._label, *values)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Consumes what it uses and returns the number of items made, or DONE."""
        raise NotImplementedError

    def needs(self, port: int) -> bool:
        """Whether `step` has nothing to do until this input has an item."""
        return True

    def finish(self) -> None:
        """Called whenever the flowgraph stops, or is locked. It may start again."""

    def start(self) -> bool:
        note_start(self)
        self.has_started = True
        if self._watch:
            self._watch.ended.clear()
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

    def idle(self, for_handover: bool = False) -> int:
        """Waits a moment for a message, longer the longer there has been none, and returns 0.

        Handlers run on this thread, between calls of `step`, so it can neither block nor spin. A block that
        has been handed a value before will be woken for the next, and need not compete for the GIL meanwhile.
        """
        now = time.monotonic()
        self._idle_since = self._idle_since or now
        self._woken.wait(
            _LONGEST_NAP
            if for_handover and self._is_handed
            else min(max((now - self._idle_since) / 32, 2e-4), _LONGEST_NAP)
        )
        self._woken.clear()
        return 0

    def busy(self) -> None:
        """Something has happened, so the next wait starts short again."""
        self._idle_since = None

    def listen(
        self, port: str, handler: Callable[[Any], None], read: Callable[[Pmt], Any] | None = None
    ) -> None:
        """Adds a message input. A message on which `handler` raises is logged and dropped.

        With `read`, the handler takes what that makes of a message. One of our own blocks then calls it
        directly, on the sender's thread, which saves a wake-up and two conversions.
        """

        def attempt(work: Callable[[], None]) -> None:
            try:
                work()
            except Exception as error:
                log.warning("%s: dropped a %s message: %s", self._label, port, error)

        def guarded(message: Pmt) -> None:
            if self._handled and pmt.eq(self._handled[0], message):
                self._handled.popleft()
            else:
                attempt(lambda: handler(read(message) if read else message))

        # The gateway looks a handler up by its name.
        guarded.__name__ = f"_handle_{port}"
        setattr(self, guarded.__name__, guarded)
        if port != "system":
            self._handlers[port] = guarded
            self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)
        if read:
            self._shortcuts[port] = lambda value: attempt(lambda: handler(value))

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
        """Called by `connect`."""
        note_connection(self, self._watch)
        return self.gateway.to_basic_block()

    def subscribers(self, port: str) -> list[tuple["Block | None", str]]:
        """Who listens to this port, if it is one of our blocks, and on which port of its own."""
        found, rest = [], self.message_subscribers(pmt.intern(port))
        while pmt.is_pair(rest):
            target, rest = pmt.car(rest), pmt.cdr(rest)
            found.append(
                (_blocks.get(pmt.symbol_to_string(pmt.car(target))), pmt.symbol_to_string(pmt.cdr(target)))
            )
        return found

    def hand_over(
        self, port: str, targets: Sequence[tuple["Block | None", str]], value: Any, make: Callable[[], Pmt]
    ) -> None:
        """As `publish`, to the port's `subscribers`, of which some may take `value` as it is."""
        near = [(block, name) for block, name in targets if block is not None and name in block._shortcuts]
        for block, name in near:
            block._shortcuts[name](value)
            block._is_handed = True
            block._woken.set()
        if len(near) < len(targets):
            message = make()
            for block, _ in near:
                block._handled.append(message)
            self.message_port_pub(pmt.intern(port), message)


class Outbox:
    """Arrays, with their tags, that wait for room in one of a block's outputs."""

    def __init__(self, block: Block, port: int = 0) -> None:
        self._block, self._port = block, port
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

    def flush(self, out: Array, *others: Array) -> int:
        """With `others`, each output takes one column."""
        count = 0
        while self._pieces and count < len(out):
            piece = self._pieces.popleft()
            part = min(len(piece), len(out) - count)
            for port, items in zip((out, *others), piece[:part].T if others else [piece[:part]], strict=True):
                port[count : count + part] = items
            count += part
            if part < len(piece):
                self._pieces.appendleft(piece[part:])
        while self._tags and self._tags[0][0] < self.sent + count:
            place, key, value = self._tags.popleft()
            self._block.add_item_tag(
                self._port, self._block.nitems_written(self._port) + place - self.sent, key, value
            )
        self.sent += count
        return count


@atexit.register
def _exit_with_failures() -> None:
    """A script generated by GRC would otherwise report success."""
    if _unseen_failures:
        print(
            f"gr-dam: the flowgraph failed in {next(iter(_unseen_failures.values()))}",
            file=sys.stderr,
            flush=True,
        )
        _kernel.exit_with_failure()
