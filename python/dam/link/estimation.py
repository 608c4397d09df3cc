# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's estimate of each frame's channels."""

from typing import Any

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..estimation.estimator import Estimator
from ..estimation.tracker import Tracker
from ..settings.scenario import Scenario
from .pilots import frame_pilot, pilot_varies


def frame_estimator(scenario: Scenario, frame: int) -> Estimator:
    """For one burst by itself, from which a tracker learns what refined does."""
    method = "refined" if scenario.estimator == "tracked" else scenario.estimator
    pilot = frame_pilot(scenario, frame)
    return Estimator(
        pilot, scenario.taps, method, scenario.told_noise, scenario.steps, rolloff=scenario.pulse_rolloff
    )


class Learner:
    """What the base station knows of one UE's channel: an estimator or, for a lasting channel, a tracker."""

    def __init__(self) -> None:
        self._tracker: Tracker | None = None
        self._tracked: tuple[Any, ...] = ()
        self._last = -1
        self._ready: tuple[Scenario, int, Estimator] | None = None

    def prepare(self, scenario: Scenario, frame: int) -> Estimator:
        """The frame's estimator, which is kept for as long as the pilot stays the same."""
        frame = frame if pilot_varies(scenario) else 0
        if self._ready is None or self._ready[0] is not scenario or self._ready[1] != frame:
            self._ready = scenario, frame, frame_estimator(scenario, frame)
        return self._ready[2]

    def __call__(self, scenario: Scenario, frame: int, received: Array) -> Csi:
        if scenario.estimator == "tracked" and scenario.lasting:
            csi = self._track(scenario, frame, received)
        else:
            csi = self.prepare(scenario, frame)(received)
        if csi.model is None:
            csi.rolloff = scenario.pulse_rolloff
        csi.confined = scenario.confined
        return csi

    def _track(self, scenario: Scenario, frame: int, received: Array) -> Csi:
        pilot, settings = frame_pilot(scenario, frame), (scenario.told_noise, scenario.speed, scenario.snr_db)
        if self._tracker is None or settings != self._tracked or frame <= self._last:
            self._tracker = Tracker(
                pilot,
                scenario.taps,
                scenario.told_noise,
                rolloff=scenario.pulse_rolloff,
                relative=not scenario.hardware.coherent,
            )
        self._tracked, self._last = settings, frame
        self._tracker.update(received, frame * scenario.block_symbols, pilot)
        return self._tracker.predict(frame * scenario.block_symbols)
