# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's channel estimator."""

from typing import Any

from ..basics.checks import Array
from ..estimation.estimator import Estimator
from ..estimation.pilots import RANDOM_PILOTS
from ..io.messages import csi_to_pmt, training_to_pmt
from ..link.frames import frame_estimator, frame_pilot
from ..settings.scenario import Scenario
from .base import vector
from .framing import FrameCollector, ScenarioBlock, scenario_of, uplink_layout


class bomp_estimator(ScenarioBlock):
    """Estimates the channel from each tagged training burst, by the scenario's estimator.

    Input: M-vectors. Message out `csi`: one for each frame.
    Message out `training`: each frame's pilot and received samples, for an estimator of your own.
    """

    def __init__(self, scenario: Scenario | None = None, **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("estimator", [vector(chosen.antennas)])
        self._scenario = chosen
        self.set_scenario(chosen)
        self._burst = FrameCollector(self, uplink_layout(chosen), (chosen.training_symbols, chosen.antennas))
        self.announce("csi", "training")

    def set_estimator(self, estimator: str) -> None:
        """Takes effect at the next frame."""
        self.set_scenario(self._scenario.replace(estimator=estimator))

    def set_scenario(self, scenario: Scenario) -> None:
        if scenario.estimator == "perfect":
            raise ValueError(
                "samples cannot give perfect CSI; connect the uplink channel's truth port to the transmitter"
            )
        prepared = frame_estimator(scenario, 0)
        super().set_scenario(scenario)
        self._fixed_pilot_estimator = None if scenario.pilot in RANDOM_PILOTS else prepared

    def _estimator(self, frame: int) -> Estimator:
        return self._fixed_pilot_estimator or frame_estimator(self._scenario, frame)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        self._burst.take(inputs[0])
        if self._burst.whole and (frame := self._burst.frame) is not None:
            scenario = self._scenario
            received = self._burst.items[scenario.taps - 1 :].T
            self.publish("training", lambda: training_to_pmt(received, frame_pilot(scenario, frame), frame))
            self.publish("csi", lambda: csi_to_pmt(self._estimator(frame)(received), frame))
            self._burst.release()
        return 0
