# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's transmitter."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..basics.checks import Array
from ..basics.methods import Method
from ..estimation.csi import Csi
from ..io.messages import Pmt, csi_from_pmt, precoder_from_pmt, precoder_to_pmt, to_pmt
from ..link.streams import labels, served
from ..link.transmit import chain_pieces, frame_precoders, frame_transmitters, powered
from ..precoding.precoder import Precoder
from ..settings.scenario import Scenario
from ..waveform.transmitter import Transmitter
from .advice import warn_of_dropping, warn_of_own_symbols
from .base import DONE, Tag, buffer_items, vector
from .framing import (
    IN_FLIGHT,
    FrameJoiner,
    Intake,
    ScenarioBlock,
    Span,
    downlink_layout,
    frame_tags,
    name_of,
    place_of,
    scenario_of,
    wrapped,
)

_MOST_WAITING = 1024
# The output holds the frames in flight, within these bytes: short ones then stay in the cache.
_LEAST_BUFFER, _MOST_BUFFER = 2**22, 2**26
# What each port has a message for.
_EACH = {"csi": "antenna", "precoder": "stream"}
# Seconds after which messages that never make a frame are taken for a fault in the flowgraph.
_PATIENCE = 5.0


class Precoding(ScenarioBlock):
    """A block that designs precoders. Its setters take effect with the next frame's CSI."""

    _align = _joint = True

    def set_beamformer(self, beamformer: Method) -> None:
        self.prepare(changed := self._scenario.replace(beamformer=beamformer))
        self._scenario = changed

    def set_downlink_dbm(self, downlink_dbm: float) -> None:
        self._scenario = self._scenario.replace(downlink_dbm=downlink_dbm)

    def set_align(self, align: bool) -> None:
        """False sends the same beams with no delays, to show what alignment does."""
        self._align = align

    def set_joint(self, joint: bool) -> None:
        """False gives each UE the weights that it would have alone, to show what joint design does."""
        self._joint = joint


class _Order(NamedTuple):
    """A frame that waits for its symbols, with a precoder and its sender for each UE.

    design: how the precoders were designed, for `applied`; None if they were given.
    """

    precoders: list[Precoder]
    senders: list[Transmitter]
    frame: int
    design: dict[str, bool] | None


class transmitter(Precoding):
    """Sends one frame (preamble, data, guard) for each `csi` or `precoder` message, in order. With several
    UEs, a frame needs one message for each, with its `user`. If they have several antennas, it needs a `csi`
    for each `antenna`, or a `precoder` for each `stream`.

    Inputs, one for each stream: complex symbols, `frame_symbols` a frame; the last is padded. Their tags
    move with them. Symbols of more than unit power are sent that much weaker, so that `downlink_dbm` holds.
    Output: M-vectors, with `dam_frame`, `dam_layout` and `dam_span` tags on each frame's first item.
    Message in `csi`: designs the scenario's beamformer. Message in `precoder`: used as it is.
    Message out `applied`: each stream's precoder in each frame.
    joint: design the UEs' weights together, so that they keep out of each other's way.
    """

    takes_turns = True

    def __init__(
        self, scenario: Scenario | None = None, align: bool = True, joint: bool = True, **settings: Any
    ) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("transmitter", [np.complex64] * chosen.all_streams, [vector(chosen.antennas)])
        self.prepare(chosen)
        self._scenario, self._frame, self._align, self._joint = chosen, chosen.frame, align, joint
        self._layout = to_pmt(downlink_layout(chosen))
        self._intake = Intake(self, self._frame.data, ports=chosen.all_streams)
        self._counts = {"csi": chosen.all_ue_antennas, "precoder": chosen.all_streams}
        self._joiners = {
            port: FrameJoiner(range(count), f"a {port} message for each UE")
            for port, count in self._counts.items()
        }
        self._waiting: deque[_Order] = deque()
        self._fill: Callable[[Array], None] | None = None
        self._tags: deque[Tag] = deque()
        self._position = self._length = 0
        self._senders_done = self._has_sent = False
        self._refused: tuple[float, str] | None = None
        self._last_message = 0.0
        sample = vector(chosen.antennas)
        size = IN_FLIGHT * self._frame.length * chosen.oversampling * sample.itemsize
        self.set_min_output_buffer(0, buffer_items(sample, min(max(size, _LEAST_BUFFER), _MOST_BUFFER)))
        self.widen_input()
        self.listen("csi", self._on_csi)
        self.listen("precoder", self._on_precoder)
        self.when_a_sender_ends(self._on_sender_end)
        self.announce("applied")

    def start(self) -> bool:
        self._senders_done = False
        return super().start()

    def _on_csi(self, message: Pmt) -> None:
        csi, frame = csi_from_pmt(message)
        self._check_size("antennas", len(csi.taps))
        self._check_size("taps", csi.taps.shape[1])
        csis: list[Csi] = self._joined("csi", message, csi, frame)
        if not csis:
            return
        scenario, align, joint = self._scenario, bool(self._align), bool(self._joint)
        try:
            precoders = frame_precoders(scenario, csis, align, joint)
        except ValueError as error:
            if not scenario.own_methods:
                self._refuse(str(error))
            self.fail(error)
        else:
            senders = frame_transmitters(scenario, precoders)
            self._enqueue(_Order(precoders, senders, frame, {"align": align, "joint": joint}))

    def _on_precoder(self, message: Pmt) -> None:
        precoder, frame = precoder_from_pmt(message)
        self._check_size("antennas", precoder.antennas)
        if (longest := max(one.delays.max() for one in (precoder, *precoder.updates))) > self._frame.guard:
            self._refuse(f"a delay is {longest}, but the guard is only {self._frame.guard} symbols")
        precoder = precoder.replace(rolloff=self._scenario.pulse_rolloff)
        if not (precoders := self._joined("precoder", message, precoder, frame)):
            return
        self._check_phase_shifters(precoders)
        try:
            senders = frame_transmitters(self._scenario, precoders)
        except ValueError as error:
            self._refuse(str(error))
        self._enqueue(_Order(precoders, senders, frame, None))

    def _joined(self, port: str, message: Pmt, value: Any, frame: int) -> list[Any]:
        """Each UE's value once the frame has them all, and until then nothing."""
        try:
            user = place_of(self._scenario, message, _EACH[port])
        except ValueError as error:
            self._refuse(str(error))
        self._last_message = time.monotonic()
        parts = self._joiners[port].add(user, value, frame) or {}
        return [parts[user] for user in sorted(parts)]

    def _check_phase_shifters(self, precoders: Sequence[Precoder]) -> None:
        analog, chains = precoders[0].analog, self._scenario.chains
        if chains is None:
            return
        if not all(np.array_equal(np.asarray(one.analog), np.asarray(analog)) for one in precoders):
            self._refuse("the UEs' precoders differ in analog, but they share the phase shifters")
        if analog is None:
            self._refuse(f"chains is {chains}, but the precoder has no phase shifters; give it analog")
        self._check_size("chains", analog.shape[1])

    def _check_size(self, name: str, size: int) -> None:
        if size != (own := getattr(self._scenario, name)):
            self._refuse(
                f"{name} is {own} here, but {size} in the message; give both blocks the same scenario"
            )

    def _refuse(self, reason: str) -> NoReturn:
        self._refused = self._refused or (time.monotonic(), reason)
        raise ValueError(reason)

    def _enqueue(self, order: _Order) -> None:
        self._has_sent = True
        if len(self._waiting) >= _MOST_WAITING:
            raise ValueError(f"{_MOST_WAITING} frames are already waiting; pace the pilot source")
        self._waiting.append(order)

    def _on_sender_end(self) -> None:
        self._senders_done = True

    def _check_progress(self) -> None:
        """If no message ever makes a frame, the flowgraph is wrong, and would hang."""
        now = time.monotonic()
        if self._refused and (self._senders_done or now > self._refused[0] + _PATIENCE):
            raise ValueError(self._refused[1])
        for port, joiner in self._joiners.items():
            if joiner.pending and (self._senders_done or now > self._last_message + _PATIENCE):
                frame, parts = next(iter(joiner.pending.items()))
                missing = name_of(
                    self._scenario, min(set(range(self._counts[port])) - set(parts)), _EACH[port]
                )
                text = f"frame {frame} has no {port} message for {missing}, and needs one for each UE"
                if self._senders_done:
                    raise ValueError(text)
                self.say_once("missing", "%s", text)

    def needs(self, port: int) -> bool:
        return self._fill is None and not len(self._intake) and not (self._senders_done and not self._waiting)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._fill is None:
            ready = self._intake.take(inputs)
            if self._senders_done:
                self.drain()
            if not self._has_sent:
                self._check_progress()
            if not self._waiting and self._senders_done:
                return DONE
            if not ready:
                return self._intake.wait(inputs)
            if not self._waiting:
                return self.idle()
            self._fill = self._begin_frame()
        count = min(len(outputs[0]), self._length - self._position)
        with self.aside(count * self._scenario.antennas):
            self._fill(outputs[0][:count])
        while self._tags and self._tags[0][0] < self._position + count:
            place, key, value = self._tags.popleft()
            self.add_item_tag(0, self.nitems_written(0) + place - self._position, key, value)
        self._position += count
        if self._position == self._length:
            self._fill = None
        return count

    def _begin_frame(self) -> Callable[[Array], None]:
        (precoders, senders, number, design), first = self._waiting.popleft(), self._intake.first
        scenario, sps = self._scenario, senders[0].sps
        symbols, tags = self._intake.release()
        self._position, self._length = 0, self._frame.length * sps
        self._tags.extend(frame_tags(number, self._layout, Span(first, len(symbols[0]), sps)))
        self._tags.extend(self._placed(tags, sps))
        frames = []
        for user, (precoder, own) in enumerate(zip(precoders, symbols, strict=True)):
            if first == 0:
                warn_of_own_symbols(scenario, own, user, has_constellation=False)
            built, level, weakening = powered(scenario.frames[user], own, limited=design is not None)
            frames.append(built)
            fields: dict[str, Any] = {**labels(scenario, user, "stream"), "symbol_power": level}
            fields |= design or {"given": True}
            self.publish("applied", partial(precoder_to_pmt, precoder.scaled(weakening), number, **fields))
        if design is not None:
            warn_of_dropping(self, scenario, served(scenario, precoders))
        if sps != scenario.oversampling:
            self.say_once(
                "rate",
                "delays between symbols need 2 samples a symbol, which only its tags now tell; to fix that "
                "rate, set the scenario's beamformer to fractional and send precoder messages",
            )
        alone = len(senders) == 1 and scenario.hardware.clean_chains
        direct = senders[0].stream(frames[0]) if alone else None
        return direct or _filler(chain_pieces(scenario, senders, frames))

    def _placed(self, tags: list[list[Tag]], sps: int) -> list[Tag]:
        """The UEs' own tags, in order, at the samples that carry their symbols."""
        if len(tags) == 1:
            merged = tags[0]
        else:
            merged = [wrapped(tag, user) for user, own in enumerate(tags) for tag in own]
        placed = [(self._frame.place_of(place) * sps, key, value) for place, key, value in merged]
        return sorted(placed, key=lambda tag: tag[0])


def _filler(pieces: Iterator[Array]) -> Callable[[Array], None]:
    """A function that fills (n, antennas) with the next samples of `pieces`."""
    held = np.empty((0, 0), np.complex64)

    def fill(out: Array) -> None:
        nonlocal held
        while len(out):
            held = held if len(held) else next(pieces)
            count = min(len(out), len(held))
            out[:count] = held[:count]
            out, held = out[count:], held[count:]

    return fill
