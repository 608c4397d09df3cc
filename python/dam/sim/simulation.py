# SPDX-License-Identifier: GPL-3.0-or-later
"""A run of simulated frames, and its figures: what `dam_loop` prints and `dam.simulate` returns."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from threadpoolctl import threadpool_limits

from ..basics.checks import whole
from ..basics.methods import method_label
from ..estimation.csi import Csi
from ..io.channels import scenario_links
from ..link.diagnosis import Spelling, as_keyword, diagnose, matched_filter_bound_db
from ..link.estimation import frame_estimator
from ..link.frames import WATCHED_FRAMES, Link, Outcome, watch_signal
from ..link.scoring import signal_summary, summarise
from ..settings.scenario import Scenario, simulated
from ..settings.unused import applies, warn_of_settings
from .records import result_head

DEFAULT_FRAMES = 20
MAX_FRAMES = 1_000_000


class Run:
    """Gathers the frames' figures. `first` is the first UE's first frame, for a picture."""

    def __init__(self, scenario: Scenario) -> None:
        if scenario.estimator != "perfect":
            frame_estimator(scenario, 0)  # refuses sizes that it cannot take, before anything is written
        self.scenario, self.link = scenario, Link(scenario, scenario_links(scenario))
        self.results: list[dict[str, Any]] = []
        self.first: Outcome | None = None
        self._watched: list[tuple[list[Csi], int]] = []
        self._bounds_db: list[float] = []

    @property
    def name(self) -> str:
        scenario = self.scenario
        sender = method_label(scenario.beamformer) if applies(scenario, "beamformer") else scenario.waveform
        return f"{method_label(scenario.estimator)} + {sender}"

    def note(self, outcomes: Sequence[Outcome]) -> None:
        """One frame, with an outcome for each UE."""
        self.results += [outcome.result for outcome in outcomes]
        self.first = self.first or outcomes[0]
        alive = [outcome for outcome in outcomes if not outcome.result["dead"]]
        self._bounds_db += [matched_filter_bound_db(self.scenario, outcome.truth) for outcome in alive]
        if alive and len(self._watched) < WATCHED_FRAMES:
            self._watched.append(([outcome.csi for outcome in outcomes], outcomes[0].result["frame"]))

    @cached_property
    def summary(self) -> dict[str, Any]:
        if not self.results:
            return summarise([])
        signals = [watch_signal(self.scenario, csis, frame) for csis, frame in self._watched]
        return summarise(self.results) | signal_summary(self.scenario, self.results, signals)

    def document(self) -> dict[str, Any]:
        return {"frames": self.results, "summary": self.summary}

    def diagnosis(self, spell: Spelling = as_keyword) -> str | None:
        return diagnose(self.scenario, self.summary, self._bounds_db, spell)


def simulate(scenario: Scenario | None = None, frames: int = DEFAULT_FRAMES) -> dict[str, Any]:
    """Sends `frames` frames of seeded random data over the simulated link, and returns `dam_loop`'s JSON:
    `settings`, `frames` (an entry for each UE in each frame) and `summary`. It needs no GNU Radio.

    A setting that has no effect, and a link that fails, each give a warning.
    """
    scenario, frames = simulated(scenario), whole("frames", frames, 1, MAX_FRAMES)
    warn_of_settings(scenario)
    run = Run(scenario)
    with threadpool_limits(1):
        for frame in range(frames):
            run.note(run.link.serve(frame))
        document = result_head(scenario, frames, True) | run.document()
    if trouble := run.diagnosis():
        warnings.warn(trouble, stacklevel=2)
    return document
