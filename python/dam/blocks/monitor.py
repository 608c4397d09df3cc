# SPDX-License-Identifier: GPL-3.0-or-later
"""The observer of a simulated link."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..io.messages import VERSION, Pmt, csi_from_pmt, from_pmt, precoder_from_pmt, to_pmt
from ..link.scoring import score_frame
from ..precoding.precoder import Precoder
from ..settings.scenario import Scenario
from .framing import FrameJoiner, ScenarioBlock, scenario_of


@dataclass(frozen=True)
class Snapshot:
    """All that is known of one frame."""

    truth: Csi
    csi: Csi
    precoder: Precoder
    result: dict[str, Any]


def _report_from_pmt(message: Pmt) -> tuple[dict[str, Any], int]:
    report = from_pmt(message, "frame", "sinr_db", "evm", "bits", "bit_errors")
    return report, report["frame"]


class monitor(ScenarioBlock):
    """Joins each frame's messages into NMSE, predicted SINR and rates. It feeds nothing back.

    Input: the receiver's symbols, so that this block ends with the stream and not before.
    Messages in: `truth` (uplink channel), `csi` (estimator), `applied` (transmitter), `frame` (receiver).
    Message out `result`: a dictionary for each frame, with the fields of dam_loop's JSON.
    """

    def __init__(self, scenario: Scenario | None = None, **settings: Any) -> None:
        super().__init__("monitor", [np.complex64])
        self._scenario = scenario_of(scenario, settings)
        self._on_frame: Callable[[Snapshot], None] | None = None
        self._first_symbols: Array = np.empty(0, np.complex64)
        self._wanted_symbols = min(4000, self._scenario.frame.data)
        readers = {
            "truth": csi_from_pmt,
            "csi": csi_from_pmt,
            "applied": precoder_from_pmt,
            "frame": _report_from_pmt,
        }
        self._joiner = FrameJoiner(list(readers))
        for port, read in readers.items():
            self.listen(port, partial(self._note, port, read))
        self.announce("result")

    def _note(self, port: str, read: Callable[[Pmt], tuple[Any, int]], message: Pmt) -> None:
        if parts := self._joiner.add(port, *read(message)):
            result = score_frame(
                self._scenario, parts["truth"], parts["csi"], parts["applied"], parts["frame"]
            )
            self.publish("result", lambda: to_pmt({"version": VERSION} | result))
            if self._on_frame:
                self._on_frame(Snapshot(parts["truth"], parts["csi"], parts["applied"], result))

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        self.drain()
        if len(self._first_symbols) < self._wanted_symbols:
            self._first_symbols = np.concatenate([self._first_symbols, inputs[0]])[: self._wanted_symbols]
        self.consume(0, len(inputs[0]))
        return 0
