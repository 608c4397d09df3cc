# SPDX-License-Identifier: GPL-3.0-or-later
"""The observer of a simulated link."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array
from ..io.messages import VERSION, Pmt, csi_from_pmt, from_pmt, precoder_from_pmt, to_pmt
from ..link.downlink import frame_transmitter, given_transmitter
from ..link.scoring import score_frame
from ..precoding.precoder import Precoder
from ..settings.scenario import Scenario
from .framing import FrameJoiner, ScenarioBlock, scenario_of


def _report_from_pmt(message: Pmt) -> tuple[dict[str, Any], int]:
    report = from_pmt(message, "frame", "sinr_db", "evm", "bits", "bit_errors")
    return report, report["frame"]


def _applied_from_pmt(message: Pmt) -> tuple[tuple[Precoder, float], int]:
    precoder, frame = precoder_from_pmt(message)
    return (
        precoder,
        pmt.to_double(pmt.dict_ref(message, pmt.intern("symbol_power"), pmt.from_double(1))),
    ), frame


class monitor(ScenarioBlock):
    """Joins each frame's messages into NMSE, predicted SINR and rates. It feeds nothing back.

    Input: the receiver's symbols, so that this block ends with the stream and not before.
    Messages in: `truth` (uplink channel), `csi` (estimator), `applied` (transmitter), `frame` (receiver).
    Message out `result`: a dictionary for each frame, with the fields of dam_loop's JSON.
    """

    def __init__(self, scenario: Scenario | None = None, **settings: Any) -> None:
        super().__init__("monitor", [np.complex64])
        self._scenario = scenario_of(scenario, settings)
        readers = {
            "truth": csi_from_pmt,
            "csi": csi_from_pmt,
            "applied": _applied_from_pmt,
            "frame": _report_from_pmt,
        }
        self._joiner = FrameJoiner(list(readers))
        for port, read in readers.items():
            self.listen(port, partial(self._note, port, read))
        self.announce("result")

    def _note(self, port: str, read: Callable[[Pmt], tuple[Any, int]], message: Pmt) -> None:
        if parts := self._joiner.add(port, *read(message)):
            scenario, csi, (precoder, level) = self._scenario, parts["csi"], parts["applied"]
            # One precoder does not tell all that was sent where the beams follow carriers or motion.
            if scenario.waveform == "ofdm" or (csi.model and csi.model.top_doppler):
                sender = frame_transmitter(scenario, csi)
                level *= precoder.power / (sender.precoder.power or 1)
            else:
                sender = given_transmitter(scenario, precoder)
            truth = replace(parts["truth"], rolloff=scenario.pulse_rolloff)
            result = score_frame(scenario, truth, csi, sender, parts["frame"], level)
            self.publish("result", lambda: to_pmt({"version": VERSION} | result))

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        self.drain()
        self.consume(0, len(inputs[0]))
        return 0
