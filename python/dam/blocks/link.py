# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole simulated link as one block."""

from functools import partial
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array, whole
from ..basics.methods import Method
from ..io.channels import scenario_links
from ..io.messages import MAX_FRAME, VERSION, csi_to_pmt, precoder_to_pmt, to_pmt
from ..link.chain import Exchange, Link
from ..link.estimation import frame_estimator
from ..link.streams import labels
from ..settings.scenario import Scenario
from .advice import Adviser, warn_of_dropping, warn_of_own_symbols
from .base import Tag
from .framing import FRAME, Intake, scenario_of
from .receiver import Delivery
from .transmitter import Precoding


class simulated_link(Precoding):
    """Training, estimation, precoding, the channel and the receiver. What goes in comes out, with its tags.

    Inputs, UE by UE, one for each stream: complex symbols, `frame_symbols` a frame.
    The last frame may be short, and ends with the shortest input.
    Outputs: each stream's received symbols, at the same level; then, if `soft_bits`, each one's
    log(P1 / P0) for each bit. A stream gives zeros in a frame from which it is dropped.
    Messages out, in each frame: `truth`, `csi`, `applied`, `frame` and `result`, as from the separate blocks.
    joint: design the UEs' weights together, so that they keep out of each other's way.
    draw: with a speed, the number of the one channel that lasts; None takes the seed's.
    constellation: one of GNU Radio's, or its points, if the symbols are not the scenario's modulation.
    """

    def __init__(
        self,
        scenario: Scenario | None = None,
        align: bool = True,
        constellation: Any = None,
        soft_bits: bool = False,
        joint: bool = True,
        draw: int | None = None,
        **settings: Any,
    ) -> None:
        chosen = scenario_of(scenario, settings, apart=False)
        super().__init__(
            "simulated_link",
            [np.complex64] * chosen.all_streams,
            Delivery.ports(soft_bits, chosen.all_streams),
        )
        self._link = Link(chosen)
        self.set_draw(draw)
        self.prepare(chosen)
        self._scenario, self._align, self._joint, self._number = chosen, align, joint, 0
        self._intake = Intake(self, chosen.frame.data, ports=chosen.all_streams)
        self._delivery = Delivery(self, chosen, constellation, soft_bits, chosen.all_streams)
        self._adviser = Adviser(self, decoded_later=soft_bits)
        self.announce("truth", "csi", "applied", "frame", "result")

    def prepare(self, scenario: Scenario) -> None:
        super().prepare(scenario)
        if scenario.estimator != "perfect":
            frame_estimator(scenario, 0)
        self._link.links = scenario_links(scenario)

    def set_draw(self, draw: int | None) -> None:
        self._link.draw = None if draw is None else whole("draw", draw, 0, MAX_FRAME)

    def set_snr_db(self, snr_db: float | None) -> None:
        self._scenario = self._scenario.replace(snr_db=snr_db)

    def set_estimator(self, estimator: Method) -> None:
        self.prepare(changed := self._scenario.replace(estimator=estimator))
        self._scenario = changed

    def needs(self, port: int) -> bool:
        return not self._delivery and not len(self._intake)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not self._delivery:
            if not self._intake.take(inputs):
                return self._intake.wait(inputs)
            self._serve(*self._intake.release())
        return self._delivery.flush(outputs)

    def _serve(self, symbols: list[Array], tags: list[list[Tag]]) -> None:
        scenario, number, listed = self._scenario, self._number, self._delivery.listed
        design = {"align": bool(self._align), "joint": bool(self._joint)}
        if number == 0:
            for user, own in enumerate(symbols):
                warn_of_own_symbols(scenario, own, user, has_constellation=listed is not None)
        self._link.scenario = scenario
        exchange = self._link.frame(number, symbols, listed, **design)
        self._number += 1
        self._report(exchange)
        warn_of_dropping(self, scenario, exchange.served)
        for user, kept in enumerate(tags):
            self._delivery.put(exchange.reception(user), [(0, FRAME, pmt.from_long(number)), *kept], user)
        power = max(float(np.vdot(own, own).real) / max(len(own), 1) for own in symbols)
        self._adviser.note(scenario, exchange.results, exchange.truths, design, power)

    def _report(self, exchange: Exchange) -> None:
        scenario, number = exchange.scenario, exchange.number
        for port, csis in (("truth", exchange.truths), ("csi", exchange.csis)):
            for index, csi in enumerate(csis):
                self.publish(port, partial(csi_to_pmt, csi, number, **labels(scenario, index, "antenna")))
        for index, precoder in enumerate(exchange.applied):
            self.publish(
                "applied", partial(precoder_to_pmt, precoder, number, **labels(scenario, index, "stream"))
            )
        for index, result in zip(exchange.served, exchange.results, strict=True):
            header = {"version": VERSION} | labels(scenario, index, "stream")
            self.publish("frame", partial(to_pmt, header | exchange.reports[index]))
            self.publish("result", partial(to_pmt, header | result))

    def finish(self) -> None:
        self._adviser.conclude()
