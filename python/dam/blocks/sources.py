# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE's pilots and the base station's test symbols."""

import time
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array, whole
from ..io.messages import MAX_FRAME, Pmt, from_pmt, to_pmt
from ..link.frames import frame_labels, frame_pilot
from ..settings.scenario import Scenario
from ..waveform.modulation import constellation
from .base import DONE, Block, Outbox, log
from .framing import IN_FLIGHT, frame_tags, scenario_of, uplink_layout


class pilot_source(Block):
    """Sends one training burst of N + K - 1 symbols for each frame.

    Output: complex, with `dam_frame` and `dam_layout` tags on each burst's first symbol.
    Message in `frame`: the receiver's report, or a frame index, which frees the next burst.
    frames: how many to send; 0 never ends.
    paced: stay at most four frames ahead of the `frame` messages. Turn it off if there are none.
    """

    def __init__(
        self, scenario: Scenario | None = None, frames: int = 0, paced: bool = True, **settings: Any
    ) -> None:
        super().__init__("pilot_source", out_sig=[np.complex64])
        self._scenario = scenario_of(scenario, settings)
        self._frames = whole("frames", frames, 0, MAX_FRAME) or MAX_FRAME
        self._paced, self._layout = paced, to_pmt(uplink_layout(self._scenario))
        self._outbox = Outbox(self)
        self._sent = self._received = 0
        self._first_wait: float | None = None
        self.listen("frame", self._on_frame)

    def _on_frame(self, message: Pmt) -> None:
        frame = pmt.to_long(message) if pmt.is_integer(message) else from_pmt(message, "frame")["frame"]
        self._received = max(self._received, whole("frame", frame, 0, self._sent - 1) + 1)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if (
            not self._outbox
            and self._sent < self._frames
            and (not self._paced or self._sent < self._received + IN_FLIGHT)
        ):
            self._outbox.put(frame_pilot(self._scenario, self._sent), frame_tags(self._sent, self._layout))
            self._sent += 1
        if self._outbox:
            return self._outbox.flush(outputs[0])
        # Ending before the last report would tell message-only blocks to end with work still queued.
        if self._sent == self._frames and (not self._paced or self._received == self._frames):
            return DONE
        if not self._received:
            self._first_wait = self._first_wait or time.monotonic()
            if time.monotonic() - self._first_wait > 10:
                log.warning(
                    "pilot_source: no frame message has come; "
                    "connect the receiver's frame port, or turn pacing off"
                )
                self._first_wait = float("inf")
        # The scheduler puts a source that made nothing to sleep until its next message.
        return 0


class symbol_source(Block):
    """Seeded random data symbols of the scenario's modulation.

    Output: complex, with no tags. frames: how many frames' worth to make; 0 never ends.
    """

    def __init__(self, scenario: Scenario | None = None, frames: int = 0, **settings: Any) -> None:
        super().__init__("symbol_source", out_sig=[np.complex64])
        self._scenario = scenario_of(scenario, settings)
        self._frames = whole("frames", frames, 0, MAX_FRAME) or MAX_FRAME
        self._points = constellation(self._scenario.modulation)
        self._labels: Array = np.empty(0, np.uint8)
        self._made = 0

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not len(self._labels):
            if self._made == self._frames:
                return DONE
            self._labels = frame_labels(self._scenario, self._made)
            self._made += 1
        count = min(len(self._labels), len(outputs[0]))
        self._points.fill(self._labels[:count], outputs[0][:count])
        self._labels = self._labels[count:]
        return count
