# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE's receiver."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array
from ..io.messages import VERSION, to_pmt
from ..settings.scenario import Scenario
from ..waveform.frame import measure
from ..waveform.modulation import constellation
from .base import Block, Outbox
from .framing import FRAME, FrameCollector, downlink_layout, scenario_of


class receiver(Block):
    """Locks to each frame's strongest arrival and divides by its gain. It has no equaliser.

    Input 0: complex samples with `dam_frame` tags.
    Input 1, if `reference`: the transmitter's input symbols, used only to measure SINR and errors.
    Output: the data symbols, with a `dam_frame` tag on each frame's first.
    Message out `frame`: each frame's index and measurements.
    """

    def __init__(self, scenario: Scenario | None = None, reference: bool = True, **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("receiver", [np.complex64] * (2 if reference else 1), [np.complex64])
        self._frame, self._points = chosen.frame, constellation(chosen.modulation)
        self._samples = FrameCollector(self, downlink_layout(chosen), (self._frame.length,))
        self._sent = np.empty(self._frame.data if reference else 0, np.complex64)
        self._known = 0
        self._outbox = Outbox(self)
        self.announce("frame")

    def needs(self, port: int) -> bool:
        return not self._outbox and self._samples.whole == bool(port)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._outbox:
            self._samples.take(inputs[0])
            if len(self._sent):
                count = min(len(inputs[1]), len(self._sent) - self._known)
                self._sent[self._known : self._known + count] = inputs[1][:count]
                self._known += count
                self.consume(1, count)
            if self._samples.whole and self._known == len(self._sent) and self._samples.frame is not None:
                self._finish(self._samples.frame)
        return self._outbox.flush(outputs[0])

    def _finish(self, index: int) -> None:
        if not np.isfinite(np.vdot(self._samples.items, self._samples.items)):
            raise ValueError(f"frame {index} holds NaN or infinite values")
        symbols, lag, gain = self._frame.receive(self._samples.items)
        start = self._frame.data_start
        carried = [
            (place - start, key, value)
            for place, key, value in self._samples.tags
            if 0 <= place - start < len(symbols)
        ]
        # These are still in the collector, which takes nothing more until they have gone out.
        self._outbox.put(symbols, [(0, FRAME, pmt.from_long(index)), *carried])
        sent = self._sent if len(self._sent) else None
        header = {"version": VERSION, "frame": index, "lag": lag, "gain": abs(gain)}
        self.publish("frame", lambda: to_pmt(header | asdict(measure(symbols, sent, self._points))))
        self._samples.release()
        self._known = 0
