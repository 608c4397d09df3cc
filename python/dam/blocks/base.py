# SPDX-License-Identifier: GPL-3.0-or-later
"""What every block needs to stay clear of GNU Radio 3.10's traps."""

import atexit
import contextlib
import logging
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from .. import _kernel
from ..basics.checks import Array
from ..io.messages import Pmt
from . import internals

log = logging.getLogger("gnuradio.dam")
internals.check_gnuradio()

# gr.WORK_DONE is an enum that the Python gateway cannot convert.
DONE, PRODUCED = -1, -2
# A buffer holds a whole frame of 64 antennas in a few calls, or this many narrow items.
_BUFFER_BYTES, _BUFFER_ITEMS = 2**25, 2**18
# A block that waits sleeps for this share of the time waited so far, within these seconds.
_SLEEP_SHARE, _SHORTEST_SLEEP, _LONGEST_SLEEP = 1 / 32, 2e-4, 0.025

# NumPy gives up Python's lock in every small call, so threads that run together would swap it hundreds of
# times a frame. They take turns at this one instead, and go on without it after so many seconds.
_turn, _TURN_PATIENCE = threading.Lock(), 0.02
# Work on this many values takes longer than handing the turn over does.
_LONG_WORK = 2**18

_unseen_failures: dict[int, str] = {}

Tag = tuple[int, Pmt, Pmt]


def vector(length: int) -> Any:
    return np.dtype((np.complex64, (length,)))


def buffer_items(kind: Any, size: int = _BUFFER_BYTES) -> int:
    """A multiple of 512, which fills whole pages whatever the item; GNU Radio warns of any other."""
    return int(min(-(-size // (512 * np.dtype(kind).itemsize)) * 512, _BUFFER_ITEMS))


class Block(internals.Gateway):
    """Subclasses write `step` and `needs` in place of `general_work` and `forecast`.

    An exception in `step` is logged and ends the flowgraph. Unless the program reads `error`, the
    process then exits with status 1.

    takes_turns: with the other blocks that do, outside `aside`.
    """

    takes_turns = False

    def __init__(self, name: str, in_sig: Sequence[Any] = (), out_sig: Sequence[Any] = ()) -> None:
        super().__init__(f"dam_{name}", in_sig, out_sig)
        self._label = name
        self._error: Exception | None = None
        self._handlers: dict[str, Callable[[Pmt], None]] = {}
        self._idle_since: float | None = None
        self._has_turn = False
        self._said: set[str] = set()
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # The default gives a wide vector so few items a call that Python's overhead dominates.
        for port, kind in enumerate(out_sig):
            self.set_min_output_buffer(port, buffer_items(kind))

    def widen_input(self) -> None:
        """Gives a stock block upstream a large buffer too. The scheduler sizes it by this block's
        relative rate, which means nothing else to a block that has an output and moves its own tags."""
        self.set_relative_rate(1, buffer_items(self._input_kinds[0]) // 2)

    def watch_input(self, ports: int = 1) -> None:
        """Makes `input_ended` work, for the first so many inputs. While the block holds items back, it must
        not say that it `needs` more: the scheduler would end it with its input."""
        self._watches = [internals.EndWatch(kind.itemsize) for kind in self._input_kinds[:ports]]

    def input_ended(self, left: int = 0) -> bool:
        """Whether any watched input has ended, and all but `left` of its items have been consumed."""
        return any(watch.drained(self.nitems_read(port) + left) for port, watch in enumerate(self._watches))

    def say_once(self, topic: str, text: str, *values: Any) -> None:
        if topic not in self._said:
            self._said.add(topic)
            log.warning(f"%s: {text}", self._label, *values)

    def set_scenario(self, scenario: Any) -> None:
        """Every block takes a flowgraph's changed settings. One that uses none of them does nothing."""

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        """Consumes what it uses and returns the number of items made, or DONE."""
        raise NotImplementedError

    def needs(self, port: int) -> bool:
        """Whether `step` has nothing to do until this input has an item."""
        return True

    def finish(self) -> None:
        """Called whenever the flowgraph stops, or is locked. It may start again."""

    def stop(self) -> bool:
        try:
            self.finish()
        except Exception as error:
            self.fail(error)
        # The scheduler notes a buffer's size as its maximum, and at the next start ignores the minimum of
        # any buffer that has one. A maximum under our minimum is the user's own.
        for port in range(len(self._output_kinds)):
            if self.max_output_buffer(port) >= self.min_output_buffer(port) > 0:
                self.set_max_output_buffer(port, -1)
        return super().stop()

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
        # Never more than one item: a forecast larger than the buffer silently ends the flowgraph.
        return [int(self._error is None and self.needs(port)) for port in range(ninputs)]

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        if self._error is not None:
            return DONE
        self._take_turn()
        try:
            made = self.step(input_items, output_items)
        except Exception as error:
            self.fail(error)
            return DONE
        finally:
            self._end_turn()
        if made:
            self._idle_since = None
        return made

    def _take_turn(self) -> None:
        self._has_turn = self.takes_turns and _turn.acquire(timeout=_TURN_PATIENCE)

    def _end_turn(self) -> None:
        if self._has_turn:
            self._has_turn = False
            _turn.release()

    @contextlib.contextmanager
    def aside(self, values: int) -> Iterator[None]:
        """Lets the other blocks run during work on so many values, if that is long."""
        if values < _LONG_WORK or not self._has_turn:
            yield
            return
        self._end_turn()
        try:
            yield
        finally:
            self._take_turn()

    def idle(self) -> int:
        """Waits a moment for a message, longer the longer there has been none, and returns 0.

        Handlers run on this thread, between calls of `step`, so it can neither block nor spin.
        """
        self._end_turn()
        now = time.monotonic()
        self._idle_since = self._idle_since or now
        time.sleep(min(max(_SLEEP_SHARE * (now - self._idle_since), _SHORTEST_SLEEP), _LONGEST_SLEEP))
        return 0

    def busy(self) -> None:
        """Something has happened, so the next wait starts short again."""
        self._idle_since = None

    def listen(
        self, port: str, handler: Callable[[Any], None], read: Callable[[Pmt], Any] | None = None
    ) -> None:
        """Adds a message input. A message on which `handler` raises is logged and dropped.

        With `read`, the handler takes what that makes of a message.
        """

        def guarded(message: Pmt) -> None:
            try:
                handler(read(message) if read else message)
            except Exception as error:
                log.warning("%s: dropped a %s message: %s", self._label, port, error)

        self.message_port_register_in(pmt.intern(port))
        self._handlers[port] = guarded

        def in_turn(message: Pmt) -> None:
            self._take_turn()
            try:
                guarded(message)
            finally:
                self._end_turn()

        self._set_handler(port, in_turn)

    def when_a_sender_ends(self, handler: Callable[[], None]) -> None:
        """The scheduler ends a block as soon as one that sends it messages has ended. This calls `handler`
        instead, so that the block can finish what they asked of it."""

        def on_notice(message: Pmt) -> None:
            if internals.is_end_notice(message):
                handler()

        self._set_handler(internals.SYSTEM_PORT, on_notice)

    def _set_handler(self, port: str, handler: Callable[[Pmt], None]) -> None:
        """GNU Radio takes only a method of the block, which it looks up by name."""
        handler.__name__ = f"_handle_{port}"
        setattr(self, handler.__name__, handler)
        self.set_msg_handler(pmt.intern(port), handler)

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
        if self.has_subscribers(port):
            self.message_port_pub(pmt.intern(port), make())

    def has_subscribers(self, port: str) -> bool:
        return bool(pmt.is_pair(self.message_subscribers(pmt.intern(port))))


class Outbox:
    """Arrays, with their tags, that wait for room in one of a block's outputs."""

    def __init__(self, block: Block, port: int = 0) -> None:
        self.block, self.port = block, port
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
            self.block.add_item_tag(
                self.port, self.block.nitems_written(self.port) + place - self.sent, key, value
            )
        self.sent += count
        return count


def flush_each(boxes: Sequence[Outbox], outputs: Sequence[Array]) -> int:
    """Sends from each of a block's outputs what it has room for. `step` returns the result."""
    counts = [box.flush(out) for box, out in zip(boxes, outputs, strict=True)]
    if len(set(counts)) == 1:
        return counts[0]
    for box, count in zip(boxes, counts, strict=True):
        box.block.produce(box.port, count)
    return PRODUCED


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
