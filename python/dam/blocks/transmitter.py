# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's transmitter."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.methods import Method, is_own, load_method
from ..estimation.csi import Csi
from ..io.messages import Pmt, csi_from_pmt, precoder_from_pmt, precoder_to_pmt, to_pmt
from ..link.downlink import chain_pieces
from ..link.frames import powered
from ..link.waveforms import frame_transmitter, given_transmitter
from ..settings.scenario import Scenario
from ..waveform.transmitter import Transmitter
from .base import DONE, Tag, vector
from .framing import Intake, ScenarioBlock, Span, downlink_layout, frame_tags, scenario_of

_MOST_WAITING = 1024
_PATIENCE = 5.0


class Precoding(ScenarioBlock):
    """A block that designs precoders. Its setters take effect with the next frame's CSI."""

    _align = True

    def prepare(self, scenario: Scenario) -> None:
        if is_own(scenario.beamformer):
            load_method(scenario.beamformer)

    def set_beamformer(self, beamformer: Method) -> None:
        self.prepare(changed := self._scenario.replace(beamformer=beamformer))
        self._scenario = changed

    def set_downlink_dbm(self, downlink_dbm: float) -> None:
        self._scenario = self._scenario.replace(downlink_dbm=downlink_dbm)

    def set_align(self, align: bool) -> None:
        """False sends the same beams with no delays, to show what alignment does."""
        self._align = align


class transmitter(Precoding):
    """Sends one frame (head, data, guard) for each `csi` or `precoder` message, in order.

    Input: complex symbols, `frame_symbols` a frame; the last frame is padded. Their tags move with them.
    Symbols of more than unit power are sent that much weaker, so that `downlink_dbm` holds.
    Output: M-vectors, with `dam_frame`, `dam_layout` and `dam_span` tags on each frame's first item.
    Message in `csi`: designs the scenario's beamformer. Message in `precoder`: used as it is.
    Message out `applied`: each frame's precoder.
    """

    def __init__(self, scenario: Scenario | None = None, align: bool = True, **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("transmitter", [np.complex64], [vector(chosen.antennas)])
        self.prepare(chosen)
        self._scenario, self._frame, self._align = chosen, chosen.frame, align
        self._layout = to_pmt(downlink_layout(chosen))
        self._intake = Intake(self, self._frame.data)
        # Each with its frame's number, and whether its power is ours to set.
        self._waiting: deque[tuple[Transmitter, int, bool]] = deque()
        self._fill: Callable[[Array], None] | None = None
        self._tags: deque[Tag] = deque()
        self._position = self._length = 0
        self._senders_done = self._has_sent = False
        self._refused: tuple[float, str] | None = None
        self.widen_input()
        self.listen("csi", self._on_csi, csi_from_pmt)
        self.listen("precoder", self._on_precoder)
        self.when_a_sender_ends(self._on_sender_end)
        self.announce("applied")

    def start(self) -> bool:
        self._senders_done = False
        return super().start()

    def _on_csi(self, parts: tuple[Csi, int]) -> None:
        csi, frame = parts
        self._check_size("antennas", len(csi.taps))
        self._check_size("taps", csi.taps.shape[1])
        try:
            sender = frame_transmitter(self._scenario, csi, self._align)
        except ValueError as error:
            if not is_own(self._scenario.beamformer):
                raise
            self.fail(error)
        else:
            self._enqueue(sender, frame, True)

    def _on_precoder(self, message: Pmt) -> None:
        precoder, frame = precoder_from_pmt(message)
        self._check_size("antennas", len(precoder.weights))
        if precoder.delays.max() > self._frame.guard:
            self._refuse(
                f"a delay is {precoder.delays.max()}, but the guard is only {self._frame.guard} symbols"
            )
        self._enqueue(given_transmitter(self._scenario, precoder), frame, False)

    def _check_size(self, name: str, size: int) -> None:
        if size != (own := getattr(self._scenario, name)):
            self._refuse(
                f"{name} is {own} here, but {size} in the message; give both blocks the same scenario"
            )

    def _refuse(self, reason: str) -> None:
        self._refused = self._refused or (time.monotonic(), reason)
        raise ValueError(reason)

    def _enqueue(self, sender: Transmitter, frame: int, designed: bool) -> None:
        self._has_sent = True
        if len(self._waiting) >= _MOST_WAITING:
            raise ValueError(f"{_MOST_WAITING} frames are already waiting; pace the pilot source")
        self._waiting.append((sender, frame, designed))

    def _on_sender_end(self) -> None:
        self._senders_done = True

    def needs(self, port: int) -> bool:
        return self._fill is None and not len(self._intake) and not (self._senders_done and not self._waiting)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._fill is None:
            ready = self._intake.take(inputs[0])
            if not self._waiting:
                # If the only messages ever are of another size, the flowgraph is wrong, and would hang.
                if (
                    self._refused
                    and not self._has_sent
                    and (self._senders_done or time.monotonic() > self._refused[0] + _PATIENCE)
                ):
                    raise ValueError(self._refused[1])
                if self._senders_done:
                    self.drain()
                    return 0 if self._waiting else DONE
            if not ready or not self._waiting:
                return 0 if len(inputs[0]) and not ready else self.idle()
            self._fill = self._begin_frame()
        count = min(len(outputs[0]), self._length - self._position)
        self._fill(outputs[0][:count])
        while self._tags and self._tags[0][0] < self._position + count:
            place, key, value = self._tags.popleft()
            self.add_item_tag(0, self.nitems_written(0) + place - self._position, key, value)
        self._position += count
        if self._position == self._length:
            self._fill = None
        return count

    def _begin_frame(self) -> Callable[[Array], None]:
        (sender, number, designed), first = self._waiting.popleft(), self._intake.first
        symbols, tags = self._intake.release()
        built, level, weakening = powered(self._frame, symbols, designed)
        self._position, self._length = 0, self._frame.length * sender.sps
        self._tags.extend(frame_tags(number, self._layout, Span(first, len(symbols), sender.sps)))
        self._tags.extend(
            (self._frame.place_of(place) * sender.sps, key, value) for place, key, value in tags
        )
        self.publish(
            "applied", lambda: precoder_to_pmt(sender.precoder.scaled(weakening), number, symbol_power=level)
        )
        if sender.sps != self._scenario.oversampling:
            self.say_once(
                "rate",
                "delays between symbols need 2 samples a symbol, which only its tags now tell; to fix that "
                "rate, set the scenario's beamformer to fractional and send precoder messages",
            )
        return sender.stream(built) or _filler(chain_pieces(self._scenario, [sender], [built]))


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
