# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a study's trials on many cores or machines, and keeps each finished batch on disk."""

import contextlib
import fcntl
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..basics.checks import Array
from ..io.files import check_version, read_json, replacing, write_json
from ..link.channel import Links
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..version import __version__

SWEEP_VERSION = 1
MAX_TRIALS = 100_000

Key = tuple[Any, ...]
Results = dict[Key, Array]


@dataclass(frozen=True)
class Study:
    """`measure(scenario, trial, links)` gives one trial's figures for one of the `cases`.

    It must be a pure, picklable function, and give the same keys every time. A case is a scenario with
    its file's links, or None; `measure` gets only the trial's own link, unless it needs the `whole_file`.
    """

    measure: Callable[[Scenario, int, Links | None], dict[Key, float]]
    cases: Sequence[tuple[Scenario, Links | None]]
    batch: int = 10
    whole_file: bool = False

    def trial(self, index: int, link: int) -> dict[Key, float]:
        figures: dict[Key, float] = {}
        for case, (scenario, links) in enumerate(self.cases):
            found = self.measure(
                scenario, index, links if self.whole_file or not links else [links[link % len(links)]]
            )
            figures |= {(case, *key): value for key, value in found.items()}
        return figures

    def narrowed(self, trials: range) -> "Study":
        """With only the links that `trials` use, in their order: remote workers cannot read the file."""
        if self.whole_file:
            return self
        return replace(
            self, cases=[(s, links and [links[n % len(links)] for n in trials]) for s, links in self.cases]
        )


def _run_batch(study: Study, trials: range) -> tuple[range, Array]:
    with threadpool_limits(1):
        return trials, np.array(
            [list(study.trial(index, link).values()) for link, index in enumerate(trials)]
        )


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
        yield from (_run_batch(study.narrowed(trials), trials) for trials in batches)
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
        raise ImportError("--scheduler needs Dask: pip install 'dask[distributed]'") from None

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


@contextlib.contextmanager
def claimed(folder: Path, settings: Mapping[str, Any]) -> Iterator[None]:
    """Holds `folder` for this sweep. It must be new, or have been started with the same settings."""
    (folder / "trials").mkdir(parents=True, exist_ok=True)
    with open(folder / "trials" / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another sweep is running in {folder}") from None
        record = folder / "settings.json"
        wanted = {"version": SWEEP_VERSION, "software": f"gr-dam {__version__}", **settings}
        if record.exists():
            stored = read_json(record, "a sweep's settings")
            check_version(record, stored.get("version"), SWEEP_VERSION)
            # A setting that came after the sweep was started had its default there.
            stored = {name: one.default for name, one in settings_of(Scenario).items()} | stored
            for name, value in settings.items():
                if stored.get(name) != value:
                    raise ValueError(
                        f"{folder} holds a sweep whose {name} is {stored.get(name)!r}, "
                        f"not {value!r}; choose another --out"
                    )
        elif any((folder / "trials").glob("*.npy")):
            raise ValueError(f"{folder} holds trials but no settings.json; choose another --out")
        else:
            write_json(record, wanted)
        for scrap in folder.glob("**/.*.partial"):
            scrap.unlink()
        yield


class Sweep:
    """The trials of `study` in a claimed `folder`. Those already there are not run again.

    `keys` name a trial's figures.
    """

    def __init__(self, study: Study, keys: list[Key], trials: int, folder: Path) -> None:
        self._study, self._folder = study, folder / "trials"
        self._keys = keys
        if trials * len(self._keys) > 2**27:
            raise ValueError(
                f"{trials} trials of {len(self._keys)} figures exceed the limit of {2**27} values"
            )
        self._values = np.empty((trials, len(self._keys)))
        batches = [range(start, min(start + study.batch, trials)) for start in range(0, trials, study.batch)]
        self._missing = [batch for batch in batches if not self._restore(batch)]
        self.restored = trials - sum(map(len, self._missing))

    def _path(self, batch: range) -> Path:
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

    def run(self, workers: int, scheduler: str | None, advance: Callable[[int], object]) -> Results:
        """Each figure's value in every trial. The order in which batches finish makes no difference."""
        missing = self._missing
        for batch, values in (
            _on_dask(self._study, missing, scheduler)
            if scheduler and missing
            else _locally(self._study, missing, workers)
        ):
            with replacing(self._path(batch)) as scratch, scratch.open("wb") as file:
                np.save(file, values)
            self._values[batch] = values
            advance(len(batch))
        return dict(zip(self._keys, self._values.T, strict=True))
