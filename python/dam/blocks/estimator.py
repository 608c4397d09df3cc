# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's channel estimator."""

import math
import time
from collections import deque
from typing import Any

from ..basics.checks import Array
from ..basics.methods import Method
from ..basics.units import db, ratio
from ..io.messages import csi_to_pmt, training_to_pmt
from ..link.burst_search import BurstSearch, Fit
from ..link.estimation import ChannelEstimator, frame_estimator
from ..link.pilots import frame_pilot
from ..settings.scenario import Scenario
from .base import log, vector
from .framing import Mark, ScenarioBlock, TagReader, scenario_of, uplink_layout

# Tagged bursts are checked against their samples until this many in a row were right, and then one in so
# many.
_CHECKS_TO_TRUST, _CHECK_EVERY = 2, 16
# A search waits this many seconds for the samples after a burst, which show best where it ends.
_PATIENCE = 0.05


class bomp_estimator(ScenarioBlock):
    """Estimates the channel from each training burst, by the scenario's estimator.

    Input: M-vectors. Bursts are found from the samples where `dam_frame` tags are missing or wrong.
    Message out `csi`: one for each frame.
    Message out `training`: each frame's pilot and received samples, for an estimator of your own.
    """

    def __init__(self, scenario: Scenario | None = None, **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        super().__init__("estimator", [vector(chosen.antennas)])
        self.prepare(chosen)
        self._scenario, self._length = chosen, chosen.training_symbols
        self._reader = TagReader(self, uplink_layout(chosen), self._length)
        self._search, self._estimator = BurstSearch(chosen), ChannelEstimator()
        self._marks: deque[Mark] = deque()
        self._start = self._frame = self._slip = self._trust = self._searched = self._held_back = 0
        self._share, self._last_input = 0.0, 0.0
        self._told: tuple[Scenario, Scenario] | None = None
        self._noise_is_wrong = False
        self.announce("csi", "training")

    def set_estimator(self, estimator: Method) -> None:
        """Takes effect at the next frame."""
        self.prepare(changed := self._scenario.replace(estimator=estimator))
        self._scenario = changed

    def prepare(self, scenario: Scenario) -> None:
        if scenario.estimator == "perfect":
            raise ValueError(
                "samples cannot give perfect CSI; connect the uplink channel's truth port to the transmitter"
            )
        frame_estimator(scenario, 0)

    def start(self) -> bool:
        self._held_back = self._trust = 0
        return super().start()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        samples, fresh = self._search.samples, inputs[0][self._held_back :]
        if len(fresh):
            marks, _ = self._reader.read(len(inputs[0]))
            first = samples.end - self._held_back
            self._marks.extend(
                mark._replace(place=mark.place + first)
                for mark in marks
                if mark.place >= self._held_back and (mark.trusted or not self._search.possible)
            )
            samples.add(fresh)
            self._last_input = time.monotonic()
        while (waiting := self._advance()) is None:
            pass
        # A sink is called only while it has input, so one item is left there to be called again.
        self._held_back = 1 if waiting else 0
        self.consume(0, len(inputs[0]) - self._held_back)
        return self.idle() if waiting else 0

    def _advance(self) -> bool | None:
        """None after a step forward; otherwise whether time alone will bring the next one."""
        search, length, samples = self._search, self._length, self._search.samples
        mark = self._marks[0] if self._marks else None
        start, frame = (mark.place + self._slip, mark.frame) if mark else (self._start, self._frame)
        if len(self._marks) > 1 and self._marks[1].place < self._marks[0].place + length:
            log.warning(
                "estimator: frame %d was dropped: samples are missing from its pilot",
                self._marks.popleft().frame,
            )
            return None
        if samples.end < start + length:
            return False
        if mark and (not search.possible or self._trust >= _CHECKS_TO_TRUST):
            self._estimate(start, frame)
            if (
                search.possible
                and frame % _CHECK_EVERY == 0
                and not self._as_before(search.fit(start, frame))
            ):
                self._trust = 0
        elif not search.possible:
            self.say_once(
                "untagged",
                "bursts of these sizes cannot be found without dam_frame tags, so its input is ignored",
            )
            samples.forget(samples.end)
            return False
        elif (
            self._searched <= start
            and self._as_before(fit := search.fit(start, frame))
            and (mark or self._share)
        ):
            self._accept(fit, mark)
        else:
            first = max(self._searched, samples.first)
            if samples.end < first + 2 * length + self._scenario.taps:
                if time.monotonic() < self._last_input + _PATIENCE:
                    return True
                return None if self._look(first, mark, final=True) else False
            self._look(first, mark, final=False)
        return None

    def _as_before(self, fit: Fit) -> bool:
        """Whether it leaves only the noise that the settings name or, where that is wrong, the usual
        share."""
        if self._noise_is_wrong or self._scenario.estimate_noise:
            return fit.significant and fit.share < 1.5 * self._share + 1e-9
        return self._noise_is_right(fit, 1.15) and (fit.significant or bool(self._marks))

    def _noise_is_right(self, fit: Fit, tolerance: float) -> bool:
        scenario = self._scenario
        tolerance *= math.exp(6 / (scenario.antennas * (scenario.window - 1)) ** 0.5)
        return fit.share < 1e-9 or 1 / tolerance < ratio(fit.noise, scenario.noise_power) < tolerance

    def _look(self, first: int, mark: Mark | None, final: bool) -> bool:
        """Searches a burst's length from `first`. Returns whether that was a step forward."""
        search = self._search
        found = search.search(first, mark.frame if mark else self._frame, mark is not None)
        if mark and (found or final or first >= mark.place + self._slip + 4 * self._length):
            tagged = search.fit(mark.place + self._slip, mark.frame)
            self._accept(
                found if found and (found.share < tagged.share / 1.3 or not tagged.significant) else tagged,
                mark,
            )
        elif found:
            self._accept(found, None)
        elif final:
            return False
        else:
            self._searched = first + self._length - self._scenario.taps // 2
            if not mark:
                search.samples.forget(self._searched - self._scenario.taps)
                if self._searched > self._start + 8 * self._length + 2000:
                    self.say_once(
                        "lost", "no pilot is found in its input; check the scenario's pilots, taps and seed"
                    )
        return True

    def _accept(self, fit: Fit, mark: Mark | None) -> None:
        if mark:
            self._trust = self._trust + 1 if fit.start == mark.place + self._slip else 0
            self._slip = fit.start - mark.place
        self._share = fit.share
        self._noise_is_wrong = not self._noise_is_right(fit, 1.6) and fit.noise > 0
        if self._noise_is_wrong and not self._scenario.estimate_noise:
            self.say_once(
                "noise",
                "its input has a noise power of %.1f dBm, but noise_dbm is %.1f, so the noise is estimated "
                "instead; is there a gain before this block?",
                db(fit.noise) + 30,
                db(self._scenario.noise_power) + 30,
            )
        self._estimate(fit.start, fit.frame)

    def _estimate(self, start: int, frame: int) -> None:
        scenario, samples = self._scenario, self._search.samples
        if self._noise_is_wrong:
            if self._told is None or self._told[0] is not scenario:
                self._told = scenario, scenario.replace(estimate_noise=True)
            scenario = self._told[1]
        received = samples.between(start + scenario.taps - 1, start + self._length).T
        self.publish("csi", lambda: csi_to_pmt(self._estimator(scenario, frame, received)[0], frame))
        self.publish("training", lambda: training_to_pmt(received, frame_pilot(scenario, frame), frame))
        if self._marks:
            self._marks.popleft()
        self._start, self._frame = start + self._length, frame + 1
        self._searched = start + self._length // 2 + scenario.taps // 2
        samples.forget(start)
