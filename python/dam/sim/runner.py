# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a study's trials on many cores or machines, and keeps each finished batch on disk."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..io.files import replacing
from ..link.channel import Links
from ..settings.scenario import Scenario
from ..version import __version__

MAX_TRIALS = 100_000
# Figures that differ by less than this differ by rounding, as on another processor.
_SAME = 1e-3

Key = tuple[Any, ...]
Results = dict[Key, Array]


class _Excerpt(Sequence[Csi]):
    """Some of a file's links, at their places in it."""

    def __init__(self, links: Links, places: Iterable[int]) -> None:
        self._count = len(links)
        self._links = {place % len(links): links[place % len(links)] for place in places}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        return self._links[index]


@dataclass(frozen=True)
class Study:
    """`measure(scenario, trial, links)` gives one trial's figures for one of the `cases`.

    It must be a pure, picklable function, and give the same keys every time. A case is a scenario with
    its file's links, or None. `measure` may take only the trial's own links, unless it has the `whole_file`.
    """

    measure: Callable[[Scenario, int, Links | None], dict[Key, float]]
    cases: Sequence[tuple[Scenario, Links | None]]
    batch: int = 10
    whole_file: bool = False

    def trial(self, index: int) -> dict[Key, float]:
        figures: dict[Key, float] = {}
        for case, (scenario, links) in enumerate(self.cases):
            figures |= {(case, *key): value for key, value in self.measure(scenario, index, links).items()}
        return figures

    def narrowed(self, trials: range) -> "Study":
        """With only the links that `trials` use, to send to a worker."""
        cases = []
        for scenario, links in self.cases:
            if links and not self.whole_file and not scenario.series_step:
                links = _Excerpt(links, range(trials.start * scenario.users, trials.stop * scenario.users))
            cases.append((scenario, links))
        return replace(self, cases=cases)


def _run_batch(study: Study, trials: range) -> tuple[range, Array]:
    with threadpool_limits(1):
        return trials, np.array([list(study.trial(index).values()) for index in trials])


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _windows(batches: list[range], size: int) -> Iterator[list[range]]:
    """Submitting a window at a time bounds the memory that queued links take."""
    return (batches[start : start + size] for start in range(0, len(batches), size))


def _locally(study: Study, batches: list[range], workers: int) -> Iterator[tuple[range, Array]]:
    if min(workers, len(batches)) <= 1:
        yield from (_run_batch(study, trials) for trials in batches)
        return
    pool = ProcessPoolExecutor(
        min(workers, len(batches)), multiprocessing.get_context("spawn"), _start_worker
    )
    try:
        for window in _windows(batches, 16 * workers):
            for done in as_completed(
                [pool.submit(_run_batch, study.narrowed(trials), trials) for trials in window]
            ):
                yield done.result()
    except BrokenExecutor:
        raise OSError("a worker was killed, perhaps for lack of memory; run again to resume") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _on_dask(study: Study, batches: list[range], address: str) -> Iterator[tuple[range, Array]]:
    try:
        import distributed
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask: apt install python3-distributed, or pip's dask[distributed]"
        ) from None

    with distributed.Client(address, timeout=10) as client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OSError(f"the scheduler at {address} has no workers") from None
        # Built from the standard library alone, so that a worker without gr-dam can still answer.
        versions = client.run(eval, "__import__('gnuradio.dam').dam.__version__", on_error="return")
        if odd := [worker for worker, version in versions.items() if version != __version__]:
            raise OSError(f"worker {odd[0]} needs gr-dam {__version__}, but answers: {versions[odd[0]]}")
        try:
            for window in _windows(batches, 16 * sum(client.nthreads().values())):
                futures = [
                    client.submit(_run_batch, study.narrowed(trials), trials, pure=False) for trials in window
                ]
                for done in distributed.as_completed(futures):
                    yield done.result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the Dask cluster lost the work ({error}); run again to resume") from None


class Sweep:
    """The trials of `study` in a claimed `folder`. Those already there are not run again.
    With no folder, none is kept.

    `keys` name a trial's figures.
    """

    def __init__(self, study: Study, keys: list[Key], trials: int, folder: Path | None) -> None:
        self._study, self._folder = study, folder and folder / "trials"
        self._keys = keys
        if trials * len(self._keys) > 2**27:
            raise ValueError(
                f"{trials} trials of {len(self._keys)} figures exceed the limit of {2**27} values"
            )
        self._values = np.empty((trials, len(self._keys)))
        batches = [range(start, min(start + study.batch, trials)) for start in range(0, trials, study.batch)]
        self._missing = [batch for batch in batches if not (folder and self._restore(batch))]
        self.restored = trials - sum(map(len, self._missing))

    def _path(self, batch: range) -> Path:
        assert self._folder is not None
        return self._folder / f"{batch.start:06d}-{batch.stop - 1:06d}.npy"

    def _restore(self, batch: range) -> bool:
        try:
            values = np.load(self._path(batch), allow_pickle=False)
        except (OSError, ValueError, EOFError):
            return False
        if values.shape != (len(batch), len(self._keys)):
            return False
        self._values[batch] = values
        return True

    def check_first(self, fresh: Mapping[Key, float]) -> None:
        """Refuses stored trials that a user's method would no longer give, as when its data file has changed.

        fresh: trial 0's figures. A method that gives others each time cannot be checked.
        """
        if not self.restored or (self._missing and self._missing[0].start == 0):
            return

        def same(figures: Mapping[Key, float], values: Array) -> bool:
            return bool(np.allclose(list(figures.values()), values, _SAME, _SAME, equal_nan=True))

        if not same(fresh, self._values[0]) and same(self._study.trial(0), np.array(list(fresh.values()))):
            raise ValueError(
                f"the first trial no longer gives the figures in {self._folder}, so your method, or "
                "something that it reads, has changed; choose another --out"
            )

    def run(self, workers: int, scheduler: str | None, advance: Callable[[int], object]) -> Results:
        """Each figure's value in every trial. The order in which batches finish makes no difference."""
        missing = self._missing
        for batch, values in (
            _on_dask(self._study, missing, scheduler)
            if scheduler and missing
            else _locally(self._study, missing, workers)
        ):
            if self._folder:
                with replacing(self._path(batch)) as scratch, scratch.open("wb") as file:
                    np.save(file, values)
            self._values[batch] = values
            advance(len(batch))
        return dict(zip(self._keys, self._values.T, strict=True))
