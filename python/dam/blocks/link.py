# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole simulated link as one block."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr

from ..basics.checks import Array
from ..basics.methods import Method
from ..io.channels import scenario_links
from ..io.messages import VERSION, csi_to_pmt, precoder_to_pmt, to_pmt
from ..link.estimation import frame_estimator
from ..link.frames import Link, Outcome
from ..settings.scenario import Scenario
from .base import Tag
from .framing import FRAME, Intake, scenario_of
from .receiver import Delivery
from .sources import symbol_source
from .transmitter import Precoding


class simulated_link(Precoding):
    """Training, estimation, precoding, the channel and the receiver. What goes in comes out, with its tags.

    Input: complex symbols, `frame_symbols` a frame; the last frame may be short.
    Output 0: the received symbols, at the same level. Output 1, if `soft_bits`: log(P1 / P0) for each bit.
    Messages out, for each frame: `truth`, `csi`, `applied`, `frame` and `result`, as from the separate
    blocks.
    constellation: one of GNU Radio's, or its points, if the symbols are not the scenario's modulation.
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        align: bool = True,
        constellation: Any = None,
        soft_bits: bool = False,
        **settings: Any,
    ) -> None:
        chosen = scenario_of(scenario, settings, apart=False)
        super().__init__("simulated_link", [np.complex64], Delivery.ports(soft_bits))
        self._link = Link(chosen)
        self.prepare(chosen)
        self._scenario, self._align, self._number = chosen, align, 0
        self._intake = Intake(self, chosen.frame.data)
        self._delivery = Delivery(self, chosen, constellation, soft_bits)
        self._on_frame: Callable[[Outcome], None] | None = None
        self.announce("truth", "csi", "applied", "frame", "result")

    def prepare(self, scenario: Scenario) -> None:
        super().prepare(scenario)
        if scenario.estimator != "perfect":
            frame_estimator(scenario, 0)
        self._link.links = scenario_links(scenario)

    def set_snr_db(self, snr_db: float | None) -> None:
        self._scenario = self._scenario.replace(snr_db=snr_db)

    def set_estimator(self, estimator: Method) -> None:
        self.prepare(changed := self._scenario.replace(estimator=estimator))
        self._scenario = changed

    def needs(self, port: int) -> bool:
        return not self._delivery and not len(self._intake)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._delivery:
            if not self._intake.take(inputs[0]):
                return 0 if len(inputs[0]) else self.idle()
            self._run(*self._intake.release())
        return self._delivery.flush(outputs)

    def _run(self, symbols: Array, tags: list[Tag]) -> None:
        number, self._link.scenario = self._number, self._scenario
        outcome = self._link.run(number, symbols, self._delivery.listed, self._align)
        self._number += 1
        self.publish("truth", lambda: csi_to_pmt(outcome.truth, number))
        self.publish("csi", lambda: csi_to_pmt(outcome.csi, number))
        self.publish("applied", lambda: precoder_to_pmt(outcome.precoder, number))
        self.publish("frame", lambda: to_pmt({"version": VERSION} | outcome.report))
        self.publish("result", lambda: to_pmt({"version": VERSION} | outcome.result))
        if self._on_frame:
            self._on_frame(outcome)
        self._delivery.put(outcome.reception, [(0, FRAME, pmt.from_long(number)), *tags])


def link_graph(scenario: Scenario, frames: int, on_frame: Callable[[Outcome], None]) -> gr.top_block:
    """Random data through the link. `on_frame` is called, on a scheduler thread, as each frame is scored."""
    graph, link = gr.top_block("dam_loop"), simulated_link(scenario)
    link._on_frame = on_frame
    graph.connect(symbol_source(scenario, frames), link, blocks.null_sink(8))
    return graph
