# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a study from start to finish, for `dam_sweep` and `dam.sweep` alike."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..basics.checks import Array
from ..io.channels import scenario_links
from ..link.channel import Links
from ..link.memory import PROCESS, check_memory, free_memory
from ..settings.scenario import Scenario
from .folder import claimed, identity_of, own_methods
from .runner import Key, Results, Study, Sweep

log = logging.getLogger("gnuradio.dam")


@dataclass(frozen=True)
class Plan:
    """How to run a study. `progress(total, unit, done)` gives a context with `update(count)`."""

    trials: int
    folder: Path | None = None
    workers: int = 1
    scheduler: str | None = None
    progress: Callable[[int, str, int], Any] | None = None
    min_errors: int | None = None


def make_study(
    measure: Callable[[Scenario, int, Links | None], dict[Key, float]],
    scenarios: Sequence[Scenario],
    batch: int = 10,
    dead_links: bool = False,
) -> Study:
    """A file's links that have no path are left out, unless it is a series or they are asked for."""
    cases: list[tuple[Scenario, Links | None]] = []
    for scenario in scenarios:
        links = scenario_links(scenario)
        cases.append((scenario, links.alive if links and not (dead_links or scenario.series_step) else links))
    return Study(measure, cases, batch)


@contextlib.contextmanager
def finished(
    study: Study,
    about: Mapping[str, Any],
    plan: Plan,
    points: int = 0,
    keys: list[Key] | None = None,
    upgrade: Callable[[Array, Mapping[Key, float]], Array] | None = None,
) -> Iterator[Results]:
    """Runs the study, and holds its folder while the caller writes the results.

    about: what tells it from other studies of the same cases. One whose trials are whole `points` gives
    its `keys`. upgrade(batch, trial 0's figures): a batch of the last version's, in today's columns.
    """
    scenarios, workers, first = [scenario for scenario, _ in study.cases], plan.workers, None
    each = PROCESS + max(map(check_memory, scenarios))
    if workers > 1 and not plan.scheduler and workers * each > (free := free_memory()[1]):
        workers = max(int(free // each), 1)
        log.warning("a worker needs about %.2g GB of memory, so only %d will run", each / 1e9, workers)
    if keys is None:
        # One trial names the figures, and shows up a bad setting before anything is written.
        with threadpool_limits(1):
            keys = list(first := study.trial(0))
    count, unit = points or plan.trials, "point" if points else "trial"
    sweep = Sweep(study, keys, count, plan.folder, plan.min_errors)
    with contextlib.ExitStack() as stack:
        older = plan.folder and stack.enter_context(claimed(plan.folder, {**about, **identity_of(scenarios)}))
        if older and not (
            older.usable
            and upgrade
            and first
            and sweep.adopt(older.path, lambda old: upgrade(old, first), first)
        ):
            log.warning(
                "%s is from a version whose figures have been corrected, so all is run again; see %s",
                plan.folder,
                older.path,
            )
        restored = sweep.restore()
        if first and own_methods(scenarios):
            sweep.check_first(first)
        if restored:
            log.warning("resuming: %d of %d %ss are already done", restored, count, unit)
        with plan.progress(count, unit, restored) if plan.progress else contextlib.nullcontext() as bar:
            results = sweep.run(workers, plan.scheduler, lambda done: bar is None or bar.update(done), first)
        yield results
