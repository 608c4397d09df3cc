# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's channel estimator."""

import time
from collections import deque
from functools import partial
from typing import Any

from ..basics.checks import Array
from ..basics.methods import Method
from ..basics.units import db
from ..io.messages import csi_to_pmt, training_to_pmt
from ..link.burst_noise import ROUNDING, named_noise, noise_excess, shows_a_gain
from ..link.burst_search import BurstSearch, Fit, fits_exactly
from ..link.estimation import ChannelEstimator, frame_estimator
from ..link.pilots import frame_pilots
from ..link.streams import labels
from ..settings.scenario import Scenario
from .base import log, vector
from .framing import Mark, ScenarioBlock, TagReader, scenario_of, uplink_layout

# Tagged bursts are checked against their samples until this many in a row were right, and then one in so
# many.
_CHECKS_TO_TRUST, _CHECK_EVERY = 2, 16
# A search waits this many seconds for the samples after a burst, which show best where it ends.
_PATIENCE = 0.05
# What a fit leaves may differ by these factors from the named noise, before a burst is sought elsewhere and
# before a gain is suspected.
_AS_NAMED, _NO_GAIN = 1.15, 1.6
# It may be this many times the share that the last burst's fit left.
_AS_USUAL = 1.5
# A search overrules a tag if its fit leaves this many times less; or that many, where the tag's fit is clear
# and no fit can be exact.
_BETTER, _FAR_BETTER = 1.3, 2.0


class bomp_estimator(ScenarioBlock):
    """Estimates the channel from each training burst, by the scenario's estimator.

    Input: M-vectors. Bursts are found from the samples where `dam_frame` tags are missing or wrong.
    Message out `csi`: one for each UE antenna in each frame.
    Message out `training`: each frame's pilots and received samples, for an estimator of your own.
    """

    takes_turns = True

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
                "its input has no dam_frame tags, and is ignored; bursts cannot be found without them, as %s",
                search.obstacle,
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
        scenario = self._scenario
        usual = fit.significant and fit.share < _AS_USUAL * self._share + ROUNDING
        if self._noise_is_wrong or scenario.estimate_noise:
            return usual
        as_named = noise_excess(scenario, fit, self._search.spare, _AS_NAMED) == 0
        return (as_named and (fit.significant or bool(self._marks))) or (usual and not fits_exactly(scenario))

    def _look(self, first: int, mark: Mark | None, final: bool) -> bool:
        """Searches a burst's length from `first`. Returns whether that was a step forward."""
        search = self._search
        found = search.search(first, mark.frame if mark else self._frame, mark is not None)
        if mark and (found or final or first >= mark.place + self._slip + 4 * self._length):
            tagged = search.fit(mark.place + self._slip, mark.frame)
            self._accept(found if found and self._overrules(found, tagged) else tagged, mark)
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

    def _overrules(self, found: Fit, tagged: Fit) -> bool:
        better = found.share < tagged.share / _BETTER
        if fits_exactly(self._scenario):
            return better or not tagged.significant
        if not tagged.significant:
            return better
        # Pulses that rise before the window fit best a little early. A delay makes a burst late.
        elsewhere = found.start > tagged.start or found.start < tagged.start - self._scenario.taps
        return elsewhere and found.share < tagged.share / _FAR_BETTER

    def _accept(self, fit: Fit, mark: Mark | None) -> None:
        if mark:
            self._trust = self._trust + 1 if fit.start == mark.place + self._slip else 0
            self._slip = fit.start - mark.place
        self._share = fit.share
        self._noise_is_wrong = shows_a_gain(self._scenario, fit, self._search.spare, _NO_GAIN)
        if self._noise_is_wrong and not self._scenario.estimate_noise:
            self.say_once(
                "noise",
                "its input has a noise power of %.1f dBm, but noise_dbm is %.1f, so the noise is estimated "
                "instead; is there a gain before this block?",
                db(fit.noise) + 30,
                db(named_noise(self._scenario)) + 30,
            )
        self._estimate(fit.start, fit.frame)

    def _estimate(self, start: int, frame: int) -> None:
        scenario, samples = self._scenario, self._search.samples
        if self._noise_is_wrong:
            if self._told is None or self._told[0] is not scenario:
                self._told = scenario, scenario.replace(estimate_noise=True)
            scenario = self._told[1]
        received = samples.between(start + scenario.taps - 1, start + self._length).T
        if self.has_subscribers("csi"):
            for index, csi in enumerate(self._estimator(scenario, frame, received)):
                self.publish("csi", partial(csi_to_pmt, csi, frame, **labels(scenario, index, "antenna")))
        self.publish("training", lambda: training_to_pmt(received, frame_pilots(scenario, frame), frame))
        if self._marks:
            self._marks.popleft()
        self._start, self._frame = start + self._length, frame + 1
        self._searched = start + self._length // 2 + scenario.taps // 2
        samples.forget(start)
