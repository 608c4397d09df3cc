# SPDX-License-Identifier: GPL-3.0-or-later
"""A run of simulated frames, and its figures: what `dam_loop` prints and `dam.simulate` returns."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

from threadpoolctl import threadpool_limits

from ..basics.checks import whole
from ..basics.methods import method_label
from ..io.channels import scenario_links
from ..link.chain import Exchange, Link
from ..link.diagnosis import Spelling, as_keyword, diagnose, matched_filter_bound_db
from ..link.estimation import frame_estimator
from ..link.memory import check_memory
from ..link.scoring import signal_summary, summarise
from ..link.trace import Trace
from ..link.transmit import WATCHED_FRAMES
from ..settings.scenario import Scenario, simulated
from ..settings.unused import applies, warn_of_settings
from ..waveform.spectrum import SignalFigures
from .records import result_head

DEFAULT_FRAMES = 20
MAX_FRAMES = 1_000_000


def opened(scenario: Scenario) -> Link:
    """Refuses what it cannot run, before anything is written."""
    scenario.load_own_methods()
    check_memory(scenario)
    if scenario.estimator != "perfect":
        frame_estimator(scenario, 0)
    return Link(scenario, scenario_links(scenario))


class Run:
    """Gathers the frames' figures. `first` is the first UE's first frame, for a picture."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.link = scenario, opened(scenario)
        self.results: list[dict[str, Any]] = []
        self.first: Trace | None = None
        self._signals: list[SignalFigures] = []
        self._bounds_db: list[float] = []

    @property
    def name(self) -> str:
        scenario = self.scenario
        sender = scenario.beamformer if applies(scenario, "beamformer") else scenario.waveform
        return f"{method_label(scenario.estimator)} + {method_label(sender)}"

    def note(self, exchange: Exchange) -> None:
        results, alive = exchange.results, [one for one in exchange.truths if one.taps.any()]
        if alive and len(self._signals) < WATCHED_FRAMES:
            self._signals.append(exchange.signal)
        self._bounds_db += [matched_filter_bound_db(self.scenario, truth) for truth in alive]
        self.results += results
        self.first = self.first or Trace(exchange, 0)

    @cached_property
    def summary(self) -> dict[str, Any]:
        if not self.results:
            return summarise([])
        return summarise(self.results) | signal_summary(self.scenario, self.results, self._signals)

    def document(self) -> dict[str, Any]:
        return {"frames": self.results, "summary": self.summary}

    def diagnosis(self, spell: Spelling = as_keyword) -> str | None:
        return diagnose(self.scenario, self.summary, self._bounds_db, spell)


def simulate(scenario: Scenario | None = None, frames: int = DEFAULT_FRAMES) -> dict[str, Any]:
    """Sends `frames` frames of seeded random data over the simulated link, and returns `dam_loop`'s JSON:
    `settings`, `frames` (an entry for each stream in each frame) and `summary`. It needs no GNU Radio.

    A setting that has no effect, and a link that fails, each give a warning.
    """
    scenario, frames = simulated(scenario), whole("frames", frames, 1, MAX_FRAMES)
    warn_of_settings(scenario)
    check_memory(scenario, frames)
    run = Run(scenario)
    with threadpool_limits(1):
        for frame in range(frames):
            run.note(run.link.frame(frame))
        document = result_head(scenario, frames, True) | run.document()
    if trouble := run.diagnosis():
        warnings.warn(trouble, stacklevel=2)
    return document


def frames(scenario: Scenario | None = None, count: int = DEFAULT_FRAMES) -> Iterator[Trace]:
    """A `Trace` for each entry of `simulate`'s "frames", with every signal from the pilot to the bits.

    It makes only what is read, and needs no GNU Radio.
    """
    scenario, count = simulated(scenario), whole("count", count, 1, MAX_FRAMES)
    warn_of_settings(scenario)
    exchanges = map(opened(scenario).frame, range(count))
    # Which streams are dropped is known only from the design, which a UE's first need not wait for.
    return (
        Trace(exchange, stream)
        for exchange in exchanges
        for stream in range(scenario.all_streams)
        if not stream % scenario.streams or stream in exchange.served
    )
