# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE's receiver."""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..basics.backlog import Backlog
from ..basics.checks import Array, whole
from ..io.messages import VERSION, to_pmt
from ..link.scoring import count_errors
from ..link.streams import labels
from ..settings.scenario import Scenario
from ..waveform.combiner import combined
from ..waveform.modulation import ListedConstellation
from ..waveform.receiver import MAX_OFFSET, Reception
from ..waveform.search import FrameSearch, Place, sent_place, unpadded
from .advice import warn_of_own_symbols
from .base import Block, Outbox, Tag, flush_each, log
from .framing import (
    FRAME,
    IN_FLIGHT,
    Mark,
    ScenarioBlock,
    Span,
    TagReader,
    downlink_layout,
    scenario_of,
    tags_for,
    ue_port,
)
from .internals import EndDetector

# Zeros stand in for at most this many lost frames at once.
_MOST_FILLED = 64
# Seconds for which a frame waits for its reference symbols.
_PATIENCE = 1.0
# The reference is taken this often, in seconds, even while no samples come.
_REFERENCE_INTERVAL = 0.005
# Sent symbols that are kept beyond those of the frames in flight: twice what a buffer holds.
_SPARE_REFERENCE = 2**19
# Samples after a frame's last symbol that following a clock can use, and the clock's greatest error.
_INTERPOLATION, _MOST_CLOCK = 48, 2e-4
# A last frame that lacks up to so many samples, as a filter may keep, is still delivered.
_HELD_BACK = 1024


class Delivery:
    """A block's outputs: each UE's symbols and then, if wanted, each one's soft bits."""

    def __init__(
        self, block: Block, scenario: Scenario, constellation: Any, soft_bits: bool, users: int = 1
    ) -> None:
        self.listed = None if constellation is None else ListedConstellation(constellation)
        self.points = self.listed or scenario.payload.points
        self._streams, self._soft_bits = users, soft_bits
        self._boxes = [Outbox(block, port) for port in range(len(self.ports(soft_bits, users)))]

    @staticmethod
    def ports(soft_bits: bool, users: int = 1) -> list[Any]:
        symbols: list[Any] = [np.complex64] * users
        return symbols + [np.float32] * users if soft_bits else symbols

    def __bool__(self) -> bool:
        return any(self._boxes)

    def put(self, reception: Reception, tags: Sequence[Tag] = (), user: int = 0) -> None:
        self._boxes[user].put(reception.symbols, tags)
        if self._soft_bits:
            # GNU Radio's decoders take a positive value for a 1.
            soft = -self.points.llrs(reception.symbols, reception.variance).ravel()
            soft_tags = [(place * self.points.bits, key, value) for place, key, value in tags]
            self._boxes[self._streams + user].put(soft, soft_tags)

    def flush(self, outputs: list[Array]) -> int:
        return flush_each(self._boxes, outputs)


class _Unscored(NamedTuple):
    """A frame that has been delivered. lost: symbols missing before it. since: when, in seconds."""

    reception: Reception
    number: int
    span: Span | None
    lost: int
    since: float


class _Reference:
    """The sent symbols, and where among them each received frame lies."""

    def __init__(self, block: Block, frame_symbols: int) -> None:
        self._block, self._frame_symbols = block, frame_symbols
        self.sent = Backlog()
        self.due = 0
        # Frames that the sent symbols show to be lost, though the samples do not.
        self.unseen_frames = 0
        self._has_begun, self._is_patient = False, True

    def locate(self, frame: _Unscored) -> tuple[bool, Array | None]:
        """Whether the frame's wait is over, and then its sent symbols if they are there."""
        sent, span, symbols = self.sent, frame.span, frame.reception.symbols
        due = span.first if span and not self._has_begun else self.due + frame.lost
        first = sent_place(sent, due, symbols)
        end = first + len(symbols)
        if sent.end < end and self._is_patient and time.monotonic() < frame.since + _PATIENCE:
            return False, None
        if span:
            self.unseen_frames = 0
        elif self._has_begun and (unseen := round((first - due) / self._frame_symbols)) > 0:
            self.unseen_frames += unseen
            log.warning("receiver: its reference shows %d frames lost before frame %d", unseen, frame.number)
        if not span and first < sent.end < end:  # a last frame, whose padding was taken for symbols
            end = sent.end
        self.due, self._has_begun = end, True
        if sent.first <= first and end <= sent.end and np.isfinite(found := sent.between(first, end)).all():
            return True, found
        self._is_patient &= end <= sent.end
        self._block.say_once(
            "reference", "its reference input lacks a frame's symbols, so errors go uncounted there"
        )
        return True, None


class receiver(ScenarioBlock):
    """Finds each frame, locks to its strongest arrival and divides by its gain. It has no equaliser
    unless the scenario asks for one.

    Input 0: complex samples, one a symbol, at any level. Tags are hints. For a UE with several antennas,
    vectors with a sample for each.
    Input 1, if `reference`: the transmitter's input symbols, which reach only the `frame` messages.
    Output 0: the data symbols, with a `dam_frame` tag on each frame's first. A lost frame gives zeros.
    Output 1, if `soft_bits`: log(P1 / P0) for each bit, first bit first.
    Message out `frame`: each frame's index and measurements.
    constellation: one of GNU Radio's, or its points, if the symbols are not the scenario's modulation.
    user: which of several UEs this is, counted from 0. Its messages say so, and it takes that UE's tags.
    stream: which of its streams this block gives. It learns the antennas' combination from that stream's
    known symbols, and gives zeros for a frame from which the stream was dropped.
    """

    takes_turns = True

    def __init__(
        self,
        scenario: Scenario | None = None,
        reference: bool = True,
        constellation: Any = None,
        soft_bits: bool = False,
        user: int = 0,
        stream: int = 0,
        **settings: Any,
    ) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__(
            "receiver", [ue_port(chosen), *[np.complex64] * bool(reference)], Delivery.ports(soft_bits)
        )
        first = whole("user", user, 0, chosen.users - 1) * chosen.streams
        self._scenario, self._stream = chosen, first + whole("stream", stream, 0, chosen.streams - 1)
        self._frame, self._delivery = (
            chosen.frames[self._stream],
            Delivery(self, chosen, constellation, soft_bits),
        )
        self._receiver = chosen.demodulator(self._stream, self._delivery.points)
        self._reader = TagReader(self, downlink_layout(chosen), self._frame.length)
        reach = MAX_OFFSET if chosen.frame.known_every else 0.0
        # A UE's first stream is its strongest, and is never dropped.
        self._search = FrameSearch(chosen.frames[first], reach, *np.dtype(ue_port(chosen)).shape)
        self._marks: deque[Mark] = deque()
        self._tags: deque[Tag] = deque()
        self._place: Place | None = None
        self._unscored: _Unscored | None = None
        self._reference = _Reference(self, self._frame.data) if reference else None
        self._number = self._slip = self._dropped = 0
        self._last_step = 0.0
        self._next_symbol: int | None = None
        self._more = self._nearly = False
        self.watch_input()
        self._silent = chosen.noise_power > 0
        self.set_blkd_input_timer_value(10)
        self.announce("frame", "ended")
        self._ended = EndDetector(self, "ended")

    def needs(self, port: int) -> bool:
        if port or self._delivery or self._unscored or self._more or self._nearly:
            return False
        # The transmitter may be waiting for us to take the reference.
        return (
            self._reference is None
            or time.monotonic() < self._last_step + _REFERENCE_INTERVAL
            or self.input_ended()
        )

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._unscored or not self._delivery:
            self._more = False
            self._take_reference(inputs)
            if not self._unscored:
                self._take_samples(inputs[0])
                self._receive()
            # A frame leaves only once it is scored, as a block downstream may end the flowgraph on it.
            if not self._score() or (self._nearly and not len(inputs[0])):
                return self.idle()
        made = self._delivery.flush(outputs)
        self._last_step = time.monotonic()
        return made

    def _take_reference(self, inputs: list[Array]) -> None:
        if self._reference is None:
            return
        sent, most = self._reference.sent, 2 * IN_FLIGHT * self._frame.data + _SPARE_REFERENCE
        # Frames that are never found must not hold the transmitter up.
        sent.forget(self._reference.due + int(self._search.skipped[1]) - 2 * IN_FLIGHT * self._frame.length)
        if (count := min(len(inputs[1]), most - (sent.end - sent.first))) > 0:
            sent.add(inputs[1][:count])
            self.consume(1, count)
            self._more = True

    def _take_samples(self, available: Array) -> None:
        samples, place = self._search.samples, self._place
        # No more than is needed soon, so that a slow reader holds the sender back.
        wanted = (
            (place.start if place else max(self._search.due, self._search.scanned))
            + 2 * self._frame.length
            - samples.end
        )
        if self._marks and not place:
            wanted = max(wanted, self._marks[0].place + self._slip + self._frame.length - samples.end)
        if (count := min(len(available), wanted)) <= 0:
            return
        marks, tags = self._reader.read(count)
        self._marks.extend(mark._replace(place=mark.place + samples.end) for mark in marks if mark.trusted)
        self._tags.extend((at + samples.end, key, value) for at, key, value in tags_for(tags, self._stream))
        if self._silent:  # a delay puts zeros first, and may leave the tags where they were
            self._silent = not available[:count].any()
            zeros = samples.end + (count if self._silent else int(np.nonzero(available[:count])[0][0]))
            self._slip = max(zeros - self._marks[0].place, 0) if self._marks else 0
        samples.add(available[:count])
        self.consume(0, count)

    def _receive(self) -> None:
        frame, search, marks = self._frame, self._search, self._marks
        self._place = place = self._place or search.find(marks[0].place + self._slip if marks else None)
        if place is None:
            # The search for a weak head may look past a short frame's end, where the last one has silence.
            arrived = search.samples.end - marks[0].place - self._slip if marks else 0
            self._nearly = arrived >= frame.data_start + frame.body
            if self._nearly and self.input_ended():
                search.samples.add(np.zeros((frame.length, *search.samples.item_shape), np.complex64))
                self._nearly, self._more = False, True
            while self._tags and self._tags[0][0] + self._slip < search.samples.first:
                self._tags.popleft()
            if search.skipped[1] > 4 * frame.length + 100_000:
                self.say_once(
                    "lost", "no frame is found in its input; check that both ends have the same scenario"
                )
            return
        end = place.start + place.lag + frame.data_start + frame.body + self._after_body(place)
        self._nearly = 0 < end - search.samples.end < min(_HELD_BACK, frame.body)
        if search.samples.end < end and not (self._nearly and self.input_ended()):
            return
        self._nearly = False
        samples = np.zeros((frame.length, *search.samples.item_shape), np.complex64)
        samples[: end - place.start] = search.samples.between(place.start, end)
        if not math.isfinite(level := float(np.vdot(samples, samples).real) / len(samples)):
            raise ValueError(f"frame {self._number} holds NaN or infinite values")
        reception = self._demodulated(samples)
        mark = None
        while marks and marks[0].place + self._slip < place.start + frame.length // 2:
            mark = marks.popleft()
        if mark:
            self._slip, number, span = place.start - mark.place, mark.frame, mark.span
        else:
            lost = round(min(search.skipped[0] / (level or 1), search.skipped[1]) / frame.length)
            number, span = self._number if self._next_symbol is None else self._number + lost, None
        tags = []
        while self._tags and (at := self._tags[0][0] + self._slip - place.start) < frame.length - frame.guard:
            if (symbol := frame.symbol_at(at)) is not None:
                tags.append((symbol, *self._tags[0][1:]))
            self._tags.popleft()
        count = min(max(span.size, 1), frame.data) if span else unpadded(reception, self._delivery.points)
        self._deliver(reception.first(count), number, span, tags)
        search.passed(place)
        self._place, self._more = None, True

    def _demodulated(self, samples: Array) -> Reception:
        if samples.ndim > 1:
            samples, present = combined(self._frame, np.ascontiguousarray(samples.T))
            if not present and self._stream % self._scenario.streams:
                return Reception.erased(self._frame.data)
        return self._receiver.receive(samples)

    def _after_body(self, place: Place) -> int:
        """The guard's samples that are of use. No more are awaited, as a stock block may hold some back."""
        frame = self._frame
        left = frame.guard - place.lag
        if (
            self._scenario.equaliser
            or self._scenario.ue_antennas > 1
            or "receiver" in self._scenario.own_methods
        ):
            return left
        return min(left // 2, _INTERPOLATION + int(_MOST_CLOCK * frame.body)) if frame.known_every else 0

    def _deliver(self, reception: Reception, number: int, span: Span | None, tags: list[Tag]) -> None:
        data, count = self._frame.data, len(reception.symbols)
        if self._next_symbol is None:
            lost = 0
        elif span:
            lost = max(span.first - self._next_symbol, 0)
        else:
            # Only a last frame is padded, so what was dropped from the one before was its damaged end.
            lost = max(number - self._number, 0) * data + self._dropped
        self._dropped = 0 if span else data - count
        if lost:
            log.warning("receiver: %d symbols were lost before frame %d", lost, number)
            if lost <= _MOST_FILLED * data:
                self._delivery.put(Reception.erased(lost))
        self._delivery.put(
            reception, [(0, FRAME, pmt.from_long(number)), *(tag for tag in tags if tag[0] < count)]
        )
        self._unscored = _Unscored(reception, number, span, lost, time.monotonic())
        self._number = number + 1
        self._next_symbol = (span.first if span else (self._next_symbol or 0) + lost) + count

    def _score(self) -> bool:
        """Reports on the frame last delivered. False while that waits for its reference."""
        if (frame := self._unscored) is None:
            return True
        reception, number, sent = frame.reception, frame.number, None
        if self._reference is not None:
            settled, sent = self._reference.locate(frame)
            if not settled:
                return False
            number += self._reference.unseen_frames
        if sent is not None:
            reception = reception.first(len(sent))
            if number == 0 and self._delivery.listed:
                warn_of_own_symbols(self._scenario, sent, self._stream, has_constellation=True)
        header = {"version": VERSION, "frame": number} | labels(self._scenario, self._stream, "stream")
        listed = self._delivery.listed
        self.publish("frame", lambda: to_pmt(header | count_errors(self._scenario, reception, sent, listed)))
        self._unscored, self._more = None, True
        return True

    def finish(self) -> None:
        if self._place is not None and self._ended and self._error is None:
            log.warning("receiver: the stream ended inside frame %d, which is dropped", self._number)
