# SPDX-License-Identifier: GPL-3.0-or-later
"""The UEs' pilots and the base station's test symbols."""

import time
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array, whole
from ..io.messages import MAX_FRAME, Pmt, from_pmt, to_pmt
from ..link.pilots import frame_pilots
from ..link.transmit import frame_symbols
from ..settings.scenario import Scenario
from .base import DONE, Outbox, flush_each
from .framing import IN_FLIGHT, ScenarioBlock, by_ue, frame_tags, scenario_of, ue_port, uplink_layout

# Seconds without a report after which the frames in flight are taken to be lost, at the least; and that
# after a restart, which is known to lose some.
_PATIENCE, _AFTER_RESTART = 2.0, 0.1
# No computer takes longer than this many seconds for one antenna's sample.
_SLOWEST = 2e-7


class pilot_source(ScenarioBlock):
    """Sends one training burst of N + K - 1 symbols for each frame.

    Outputs, one for each UE: complex, with `dam_frame` and `dam_layout` tags on a burst's first symbol.
    A UE with several antennas has vectors, with a symbol for each.
    Message in `frame`: any receiver's report, or a frame index, which frees the next burst.
    frames: how many to send; 0 never ends.
    paced: stay four frames ahead of the `frame` messages, and go on after a while if they stop. Turn it
    off if there are none.
    """

    takes_turns = True

    def __init__(
        self, scenario: Scenario | None = None, frames: int = 0, paced: bool = True, **settings: Any
    ) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("pilot_source", out_sig=[ue_port(chosen)] * chosen.users)
        self._scenario = chosen
        self._frames = whole("frames", frames, 0, MAX_FRAME) or MAX_FRAME
        self._paced, self._layout = paced, to_pmt(uplink_layout(chosen))
        self._outboxes = [Outbox(self, user) for user in range(chosen.users)]
        self._sent = self._received = self._written_off = 0
        self._least_patience = (
            _PATIENCE + _SLOWEST * chosen.block_symbols * chosen.antennas * chosen.all_ue_antennas
        )
        self._patience, self._last_news = 2 * self._least_patience, 0.0
        self.listen("frame", self._on_frame)

    def start(self) -> bool:
        self._last_news = time.monotonic()
        if self.has_started:
            self._patience = _AFTER_RESTART
        return super().start()

    def _on_frame(self, message: Pmt) -> None:
        frame = pmt.to_long(message) if pmt.is_integer(message) else from_pmt(message, "frame")["frame"]
        received = max(self._received, min(whole("frame", frame, 0, MAX_FRAME) + 1, self._sent))
        self._written_off = max(self._written_off - max(received - self._received - 1, 0), 0)
        now, self._received = time.monotonic(), received
        self._patience, self._last_news = max(self._least_patience, 4 * (now - self._last_news)), now

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if any(self._outboxes):
            return flush_each(self._outboxes, outputs)
        in_flight = self._sent - self._received - self._written_off if self._paced else 0
        overdue = in_flight > 0 and time.monotonic() > self._last_news + self._patience
        if overdue:
            if not self._received and self._patience > _PATIENCE:
                self.say_once(
                    "unpaced",
                    "no frame message has come; connect the receiver's frame port, or turn pacing off",
                )
            self._written_off += 1
            self._patience, self._last_news = 2 * self._patience, time.monotonic()
            in_flight -= 1
        if self._sent < self._frames and in_flight < IN_FLIGHT:
            pilots = by_ue(self._scenario, frame_pilots(self._scenario, self._sent))
            for box, pilot in zip(self._outboxes, pilots, strict=True):
                box.put(pilot, frame_tags(self._sent, self._layout))
            self._sent += 1
            return flush_each(self._outboxes, outputs)
        # Ending before the last report would tell message-only blocks to end with work still queued.
        # The scheduler puts a source that made nothing to sleep until its next message, or for 250 ms.
        return DONE if self._sent == self._frames and (in_flight <= 0 or overdue) else 0


class symbol_source(ScenarioBlock):
    """Seeded random data, through the scenario's code and modulation, at unit power.

    Outputs, one for each stream: complex, with no tags. frames: how many frames' worth to make; 0 never ends.
    """

    takes_turns = True

    def __init__(self, scenario: Scenario | None = None, frames: int = 0, **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("symbol_source", out_sig=[np.complex64] * chosen.all_streams)
        self._scenario = chosen
        self._frames = whole("frames", frames, 0, MAX_FRAME) or MAX_FRAME
        self._outboxes = [Outbox(self, user) for user in range(chosen.all_streams)]
        self._made = 0

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not any(self._outboxes):
            if self._made == self._frames:
                return DONE
            for user, box in enumerate(self._outboxes):
                box.put(frame_symbols(self._scenario, self._made, user))
            self._made += 1
        return flush_each(self._outboxes, outputs)
