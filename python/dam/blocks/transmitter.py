# SPDX-License-Identifier: GPL-3.0-or-later
"""The DAM transmitter."""

import time
from collections import deque
from typing import Any

import numpy as np
import pmt

from .. import _kernel
from ..basics.checks import Array
from ..io.messages import Pmt, csi_from_pmt, precoder_from_pmt, precoder_to_pmt, to_pmt
from ..link.frames import frame_precoder
from ..precoding.precoder import Precoder, unaligned
from ..settings.scenario import Scenario
from .base import DONE, log, vector
from .framing import ScenarioBlock, downlink_layout, frame_tags, scenario_of

_MOST_WAITING = 1024
_PATIENCE = 5.0


class transmitter(ScenarioBlock):
    """Sends one frame (preamble, data, guard) for each `csi` or `precoder` message, in order.

    Input: any complex symbols, `frame_symbols` a frame. Their tags move with them.
    Output: M-vectors, with `dam_frame` and `dam_layout` tags on each frame's first item.
    Message in `csi`: designs the scenario's beamformer. Message in `precoder`: used as it is.
    Message out `applied`: each frame's precoder.
    The setters take effect with the next `csi` message.
    """

    def __init__(self, scenario: Scenario | None = None, align: bool = True, **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("transmitter", [np.complex64], [vector(chosen.antennas)])
        self._scenario, self._frame, self._align = chosen, chosen.frame, align
        self._layout = to_pmt(downlink_layout(chosen))
        self._silence = np.zeros(self._frame.guard, np.complex64)
        self._waiting: deque[tuple[Precoder, int]] = deque()
        self._spreader: _kernel.Spreader | None = None
        self._position = 0
        self._senders_done = False
        self._has_sent = False
        self._refused: tuple[float, str] | None = None
        self.widen_input()
        self.listen("csi", self._on_csi)
        self.listen("precoder", self._on_precoder)
        self.listen("system", self._on_system)
        self.announce("applied")

    def set_beamformer(self, beamformer: str) -> None:
        self._scenario = self._scenario.replace(beamformer=beamformer)

    def set_downlink_dbm(self, downlink_dbm: float) -> None:
        self._scenario = self._scenario.replace(downlink_dbm=downlink_dbm)

    def set_align(self, align: bool) -> None:
        """False sends the same beams with no delays, to show what alignment does."""
        self._align = align

    def _on_csi(self, message: Pmt) -> None:
        csi, frame = csi_from_pmt(message)
        self._check_size("antennas", len(csi.taps))
        self._check_size("taps", csi.taps.shape[1])
        precoder = frame_precoder(self._scenario, csi)
        self._enqueue(precoder if self._align else unaligned(precoder), frame)

    def _on_precoder(self, message: Pmt) -> None:
        precoder, frame = precoder_from_pmt(message)
        self._check_size("antennas", len(precoder.weights))
        if precoder.delays.max() > self._frame.guard:
            self._refuse(
                f"a delay is {precoder.delays.max()}, but the guard is only {self._frame.guard} symbols"
            )
        self._enqueue(precoder, frame)

    def _check_size(self, name: str, size: int) -> None:
        if size != (own := getattr(self._scenario, name)):
            self._refuse(
                f"{name} is {own} here, but {size} in the message; give both blocks the same scenario"
            )

    def _refuse(self, reason: str) -> None:
        self._refused = (time.monotonic(), reason)
        raise ValueError(reason)

    def _enqueue(self, precoder: Precoder, frame: int) -> None:
        self._has_sent = True
        if len(self._waiting) == _MOST_WAITING:
            raise ValueError(f"{_MOST_WAITING} frames are already waiting; pace the pilot source")
        self._waiting.append((precoder, frame))

    def _on_system(self, message: Pmt) -> None:
        """The scheduler says here that a block which sends us messages has ended."""
        self._senders_done |= pmt.eq(pmt.car(message), pmt.intern("done"))

    def needs(self, port: int) -> bool:
        if self._spreader is None:
            return not (self._senders_done and not self._waiting)
        return self._frame.data_start <= self._position < self._frame.data_start + self._frame.data

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._spreader is None:
            if not self._waiting and self._senders_done:
                self.drain()
                return 0 if self._waiting else DONE
            if not self._waiting:
                # If the only messages ever are of another size, the flowgraph is wrong, and would hang.
                if self._refused and not self._has_sent and time.monotonic() > self._refused[0] + _PATIENCE:
                    raise ValueError(self._refused[1])
                return self.idle()
            self._spreader = self._begin_frame()

        frame, out, made = self._frame, outputs[0], 0
        data_end = frame.data_start + frame.data
        used = 0
        while made < len(out) and self._position < frame.length:
            room = len(out) - made
            if self._position < frame.data_start:
                symbols = frame.preamble[self._position :][:room]
            elif self._position >= data_end:
                symbols = self._silence[self._position - data_end :][:room]
            elif used or not len(inputs[0]):
                break
            else:
                symbols = inputs[0][: min(room, data_end - self._position)]
                used = len(symbols)
                shift = self.nitems_written(0) + made - self.nitems_read(0)
                for tag in self.get_tags_in_window(0, 0, used):
                    if not pmt.symbol_to_string(tag.key).startswith("dam_"):
                        self.add_item_tag(0, tag.offset + shift, tag.key, tag.value)
            self._spreader.run(symbols, out[made : made + len(symbols)])
            made += len(symbols)
            self._position += len(symbols)
        self.consume(0, used)
        if self._position == frame.length:
            self._spreader = None
        return made

    def _begin_frame(self) -> _kernel.Spreader:
        precoder, frame = self._waiting.popleft()
        self._position = 0
        for _, key, value in frame_tags(frame, self._layout):
            self.add_item_tag(0, self.nitems_written(0), key, value)
        self.publish("applied", lambda: precoder_to_pmt(precoder, frame))
        return _kernel.Spreader(precoder.weights, precoder.delays)

    def finish(self) -> None:
        sent = self._position - self._frame.data_start
        if (
            self._spreader is not None
            and self.detail().done()
            and self._error is None
            and 0 < sent < self._frame.data
        ):
            log.warning(
                "transmitter: the stream ended after %d of a frame's %d symbols; a receiver drops that frame",
                sent,
                self._frame.data,
            )
