# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's pilot, its way to the base station, and the estimate made of it."""

from typing import Any

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..estimation.csi import Csi
from ..estimation.estimator import Estimator
from ..estimation.tracker import Tracker
from ..propagation.filters import combiner
from ..propagation.noise import Noise
from ..settings.scenario import Scenario
from .draws import Draw, generator
from .pilots import frame_pilot, pilot_varies


class Propagation:
    """One frame's trip through `taps` and noise, starting from silence. Feed it in pieces of any size.

    The uplink takes (n,) to (n, M), and the downlink (n, M) to (n,).
    """

    def __init__(self, scenario: Scenario, frame: int, taps: Array, uplink: bool) -> None:
        self._filter = _kernel.Spreader(taps, np.arange(taps.shape[1])) if uplink else combiner(taps)
        self._noise = Noise(
            generator(scenario, Draw.UPLINK if uplink else Draw.DOWNLINK, frame), scenario.noise_power
        )

    def __call__(self, samples: Array, out: Array) -> None:
        self._filter.run(samples, out)
        self._noise.add_to(out)


def heard_burst(scenario: Scenario, frame: int, taps: Array) -> Array:
    """(N + K - 1, M): all that the base station hears of the frame's pilot."""
    heard = np.empty((scenario.training_symbols, len(taps)), np.complex64)
    Propagation(scenario, frame, taps, uplink=True)(frame_pilot(scenario, frame), heard)
    return heard


def train(scenario: Scenario, frame: int, taps: Array) -> Array:
    """The paper's (M, N) matrix Y."""
    return heard_burst(scenario, frame, taps)[scenario.taps - 1 :].T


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
        """Makes the frame's estimator. Called ahead of the burst, this shortens the wait for its CSI."""
        frame *= pilot_varies(scenario)
        if self._ready is None or self._ready[0] is not scenario or self._ready[1] != frame:
            self._ready = scenario, frame, frame_estimator(scenario, frame)
        return self._ready[2]

    def __call__(self, scenario: Scenario, frame: int, received: Array) -> Csi:
        if scenario.estimator != "tracked" or scenario.speed is None:
            csi = self.prepare(scenario, frame)(received)
            if csi.model is None:
                csi.rolloff = scenario.pulse_rolloff
            return csi
        pilot, settings = frame_pilot(scenario, frame), (scenario.told_noise, scenario.speed, scenario.snr_db)
        if self._tracker is None or settings != self._tracked or frame <= self._last:
            self._tracker = Tracker(pilot, scenario.taps, scenario.told_noise, rolloff=scenario.pulse_rolloff)
        self._tracked, self._last = settings, frame
        self._tracker.update(received, frame * scenario.block_symbols, pilot)
        return self._tracker.predict(frame * scenario.block_symbols)
