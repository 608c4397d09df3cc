# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel."""

from typing import Any

import numpy as np
from gnuradio import gr

from ..basics.checks import Array, one_of
from ..io.channels import scenario_links
from ..io.messages import csi_to_pmt
from ..link.frames import Propagation, perfect_csi, true_taps
from ..settings.scenario import Scenario
from .base import buffer_items, vector
from .framing import FrameCutter, ScenarioBlock, scenario_of


class channel(ScenarioBlock):
    """Block fading and white noise, from the random model or the scenario's channel file.

    direction "uplink": complex in, M-vectors out. "downlink": M-vectors in, complex out.
    Each `dam_frame` tag starts that frame's channel, from silence; untagged input is frame 0.
    Tags pass through. Message out `truth`: the frame's true taps, as a `csi` message.
    """

    def __init__(self, scenario: Scenario | None = None, direction: str = "uplink", **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        uplink = one_of("direction", direction, ("uplink", "downlink")) == "uplink"
        one, many = [np.complex64], [vector(chosen.antennas)]
        super().__init__(f"{direction}_channel", one if uplink else many, many if uplink else one)
        self._scenario, self._uplink = chosen, uplink
        self._links = scenario_links(chosen)
        self._cutter = FrameCutter(self, {"taps": chosen.taps})
        self._propagate: Propagation | None = None
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        if uplink:  # bursts are short
            self.set_min_output_buffer(0, buffer_items(many[0], 2**20))
        self.announce("truth")

    def set_snr_db(self, snr_db: float | None) -> None:
        """Takes effect at the next frame."""
        self._scenario = self._scenario.replace(snr_db=snr_db)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        frame, count, _ = self._cutter.cut(min(len(inputs[0]), len(outputs[0])))
        if frame is not None or self._propagate is None:
            scenario, index = self._scenario, frame or 0
            taps = true_taps(scenario, index, self._links)
            self._propagate = Propagation(scenario, index, taps, self._uplink)
            self.publish("truth", lambda: csi_to_pmt(perfect_csi(scenario, taps), index))
        self._propagate(inputs[0][:count], outputs[0][:count])
        self.consume(0, count)
        return count
