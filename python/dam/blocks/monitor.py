# SPDX-License-Identifier: GPL-3.0-or-later
"""The observer of a simulated link."""

from functools import partial
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array
from ..io.messages import VERSION, Pmt, csi_from_pmt, from_pmt, precoder_from_pmt, to_pmt
from ..link.scoring import score_frame
from ..link.waveforms import frame_transmitter, given_transmitter
from ..settings.scenario import Scenario
from .framing import FrameJoiner, ScenarioBlock, scenario_of


class monitor(ScenarioBlock):
    """Joins each frame's messages into NMSE, predicted SINR and rates. It feeds nothing back.

    Input: the receiver's symbols, so that this block ends with the stream and not before.
    Messages in: `truth` (uplink channel), `csi` (estimator), `applied` (transmitter), `frame` (receiver).
    Message out `result`: a dictionary for each frame, with the fields of dam_loop's JSON.
    """

    def __init__(self, scenario: Scenario | None = None, **settings: Any) -> None:
        super().__init__("monitor", [np.complex64])
        self._scenario = scenario_of(scenario, settings)
        ports = ("truth", "csi", "applied", "frame")
        self._joiner = FrameJoiner(ports)
        for port in ports:
            self.listen(port, partial(self._note, port))
        self.announce("result")

    def _note(self, port: str, message: Pmt) -> None:
        """Messages are read only once all have come, which keeps that work away from the estimator's."""
        frame = (
            pmt.dict_ref(message, pmt.intern("frame"), pmt.PMT_NIL) if pmt.is_dict(message) else pmt.PMT_NIL
        )
        if not (
            parts := self._joiner.add(
                port,
                message,
                pmt.to_long(frame) if pmt.is_integer(frame) else from_pmt(message, "frame")["frame"],
            )
        ):
            return
        scenario, (truth, csi) = self._scenario, (csi_from_pmt(parts[name])[0] for name in ("truth", "csi"))
        precoder = precoder_from_pmt(parts["applied"])[0]
        level = pmt.to_double(pmt.dict_ref(parts["applied"], pmt.intern("symbol_power"), pmt.from_double(1)))
        # One precoder does not tell all that was sent where the beams follow carriers or motion.
        if scenario.scheme.per_carrier or (csi.model and csi.model.top_doppler):
            sender = frame_transmitter(scenario, csi)
            level *= precoder.power / (sender.precoder.power or 1)
        else:
            sender = given_transmitter(scenario, precoder)
        truth.rolloff = scenario.pulse_rolloff
        report = from_pmt(parts["frame"], "frame", "sinr_db", "evm", "bits", "bit_errors")
        (result,) = score_frame(scenario, [truth], [csi], [sender], [report], [level])
        self.publish("result", lambda: to_pmt({"version": VERSION} | result))

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        self.drain()
        self.consume(0, len(inputs[0]))
        return 0
