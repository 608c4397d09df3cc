# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's estimate of each frame's channels."""

from typing import Any

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..estimation.joint import JointEstimator
from ..estimation.tracker import JointTracker
from ..settings.scenario import Scenario
from .pilots import frame_pilots, pilot_varies


def frame_estimator(scenario: Scenario, frame: int) -> JointEstimator:
    """For one burst by itself, from which a tracker learns what refined does."""
    method = "refined" if scenario.estimator == "tracked" else scenario.estimator
    return JointEstimator(
        frame_pilots(scenario, frame),
        scenario.taps,
        method,
        scenario.told_noise,
        scenario.steps,
        rolloff=scenario.pulse_rolloff,
        panel=scenario.geometry,
        ue_antennas=scenario.ue_antennas,
    )


class ChannelEstimator:
    """From a frame's pilots to each UE antenna's CSI, by an estimator or, on a lasting channel, a tracker."""

    def __init__(self) -> None:
        self._tracker: JointTracker | None = None
        self._tracked: tuple[Any, ...] = ()
        self._last = -1
        self._ready: tuple[Scenario, int, JointEstimator] | None = None

    def __call__(self, scenario: Scenario, frame: int, received: Array) -> list[Csi]:
        """received: (antennas, N)."""
        if scenario.estimator == "tracked" and scenario.lasting:
            csis = self._track(scenario, frame, received)
        else:
            csis = self._estimator(scenario, frame)(received)
        for csi in csis:
            if csi.model is None:
                csi.rolloff = scenario.pulse_rolloff
            csi.confined = scenario.confined
        return csis

    def _estimator(self, scenario: Scenario, frame: int) -> JointEstimator:
        """Kept for as long as the pilots stay the same."""
        frame = frame if pilot_varies(scenario) else 0
        if self._ready is None or self._ready[0] is not scenario or self._ready[1] != frame:
            self._ready = scenario, frame, frame_estimator(scenario, frame)
        return self._ready[2]

    def _track(self, scenario: Scenario, frame: int, received: Array) -> list[Csi]:
        pilots, time = frame_pilots(scenario, frame), frame * scenario.block_symbols
        settings = scenario.told_noise, scenario.speed, scenario.snr_db
        if self._tracker is None or settings != self._tracked or frame <= self._last:
            self._tracker = JointTracker(
                pilots,
                scenario.taps,
                scenario.told_noise,
                rolloff=scenario.pulse_rolloff,
                relative=not scenario.hardware.coherent,
                panel=scenario.geometry,
                ue_antennas=scenario.ue_antennas,
            )
        self._tracked, self._last = settings, frame
        self._tracker.update(received, time, pilots)
        return self._tracker.predict(time)
