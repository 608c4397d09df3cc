# SPDX-License-Identifier: GPL-3.0-or-later
"""Saves a simulated uplink."""

from collections.abc import Callable, Mapping
from typing import Any

from ..basics.checks import Array
from ..io.recorder import Recorder
from ..settings.scenario import Scenario
from .base import Block, vector
from .framing import FrameCollector, uplink_layout


class BurstRecorder(Block):
    """Writes each whole training burst with its frame's `notes`, and closes the recording at the end."""

    def __init__(
        self, scenario: Scenario, recorder: Recorder, notes: Callable[[int], Mapping[str, Any]]
    ) -> None:
        super().__init__("recorder", [vector(scenario.antennas)])
        self._recorder, self._notes = recorder, notes
        self._burst = FrameCollector(
            self, uplink_layout(scenario), (scenario.training_symbols, scenario.antennas)
        )

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        self._burst.take(inputs[0])
        if self._burst.whole and (frame := self._burst.frame) is not None:
            self._recorder.write(self._burst.items, frame * len(self._burst.items), **self._notes(frame))
            self._burst.release()
        return 0

    def finish(self) -> None:
        self._recorder.close()
