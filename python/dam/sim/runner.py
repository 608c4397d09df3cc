# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs a study's trials in batches, and keeps each finished batch on disk."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..io.file_links import FileLinks
from ..io.files import replacing
from ..link.channel import Links
from ..settings.scenario import Scenario
from .workers import locally, on_dask

MAX_TRIALS = 100_000
# However many errors it has, a point goes on until it has met this many channels.
LEAST_TRIALS = 20
_MOST_VALUES = 2**27
# Figures that differ by less than this differ by rounding, as on another processor.
_SAME = 1e-3

Key = tuple[Any, ...]
Results = dict[Key, Array]


class _Excerpt(Sequence[Csi]):
    """Some of a file's links, at their places in it. It knows the mean energy of all, as they do."""

    def __init__(self, links: Links, places: Iterable[int]) -> None:
        self._count, self.alive = len(links), self
        self.mean_energy = links.alive.mean_energy if isinstance(links, FileLinks) else 0.0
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

    def narrowed(self, trials: range, cases: Iterable[int], sent: bool) -> "Study":
        """With only these cases. If it is to be `sent` to a worker, with only the links that `trials` use."""
        kept = []
        for scenario, links in (self.cases[case] for case in cases):
            if sent and links and not self.whole_file and not scenario.series_step:
                each = scenario.all_ue_antennas
                links = _Excerpt(links, range(trials.start * each, trials.stop * each))
            kept.append((scenario, links))
        return replace(self, cases=kept)


class _Part(NamedTuple):
    """Of batch `number`: the trials to run, and for which cases."""

    number: int
    trials: range
    cases: list[int]


def _run_part(study: Study, part: _Part) -> tuple[_Part, Array]:
    with threadpool_limits(1):
        return part, np.array([list(study.trial(index).values()) for index in part.trials])


def _same(figures: Iterable[float], values: Array) -> bool:
    return bool(np.allclose(list(figures), values, _SAME, _SAME, equal_nan=True))


class Sweep:
    """The trials of `study` in a claimed `folder`. Those already there are not run again.
    With no folder, none is kept.

    A batch's file has a row for each trial and a column for each of `keys`. A case that was not run is NaN.
    With `min_errors`, a case ends with the first batch at which its `bit_errors`, or with a code its
    `block_errors`, have reached that. So its trials depend on no other case, and on no order of running.
    """

    def __init__(
        self, study: Study, keys: list[Key], trials: int, folder: Path | None, min_errors: int | None = None
    ) -> None:
        self._study, self._folder, self._keys = study, folder and folder / "trials", keys
        if trials * len(keys) > _MOST_VALUES:
            raise ValueError(
                f"{trials} trials of {len(keys)} figures exceed the limit of {_MOST_VALUES} values"
            )
        self._values, self._min_errors = np.empty((trials, len(keys))), min_errors
        self._batches = [range(at, min(at + study.batch, trials)) for at in range(0, trials, study.batch)]
        self._cases = np.array([key[0] for key in keys])
        counted = ["bit_errors" if one.code == "none" else "block_errors" for one, _ in study.cases]
        self._is_error = np.array([key[1] == counted[key[0]] for key in keys])
        self._first: Array | None = None
        count = len(study.cases)
        self._done = np.zeros((len(self._batches), count), bool)
        # For each case: the batches that it needs, those that it has with no gap, and their errors.
        self._needed = np.full(count, len(self._batches))
        self._whole, self._errors = np.zeros(count, int), np.zeros(count)

    def _name(self, number: int) -> str:
        return f"{self._batches[number].start:06d}-{self._batches[number].stop - 1:06d}.npy"

    def _stored(self, folder: Path) -> Iterator[tuple[int, Array]]:
        """The rows that each batch has, which a run of fewer trials leaves short."""
        longest = {path.name[:6]: path for path in sorted(folder.glob("*-*.npy"))}
        for number, batch in enumerate(self._batches):
            if path := longest.get(f"{batch.start:06d}"):
                with contextlib.suppress(OSError, ValueError, EOFError):
                    if (values := np.load(path, allow_pickle=False)).shape[1:] == (len(self._keys),):
                        yield number, values[: len(batch)]

    def _keep(self, name: str, values: Array) -> None:
        if self._folder:
            with replacing(self._folder / name) as scratch, scratch.open("wb") as file:
                np.save(file, values)
            for shorter in range(int(name[:6]), int(name[7:13])):
                (self._folder / f"{name[:6]}-{shorter:06d}.npy").unlink(missing_ok=True)

    def adopt(self, older: Path, upgrade: Callable[[Array], Array], first: Mapping[Key, float]) -> bool:
        """Takes over an older version's batches, if `upgrade` makes of their trial 0 what it is today."""
        batches = sorted(older.glob("*-*.npy"))
        try:
            upgraded = [upgrade(np.load(path, allow_pickle=False)) for path in batches]
            if not (batches[0].name.startswith("000000") and _same(first.values(), upgraded[0][0])):
                return False
        except (OSError, ValueError, EOFError, IndexError):
            return False
        for path, values in zip(batches, upgraded, strict=True):
            self._keep(path.name, values)
        return True

    def restore(self) -> int:
        """Reads the folder, and returns how many trials need not be run."""
        for number, values in self._stored(self._folder) if self._folder else ():
            if not number:
                self._first = values[0]
            if len(values) == len(self._batches[number]):
                self._values[self._batches[number]] = values
                self._note(number, np.unique(self._cases[~np.isnan(values).all(axis=0)]))
        numbers = range(self._needed.max())
        return sum(len(self._batches[number]) for number in numbers if not self._missing(number))

    def _missing(self, number: int) -> list[int]:
        return [int(case) for case in np.flatnonzero(~self._done[number] & (number < self._needed))]

    def _note(self, number: int, cases: Iterable[int]) -> None:
        """These cases of a batch are done, which may end them."""
        for case in cases:
            self._done[number, case] = True
            while (
                self._min_errors and (at := self._whole[case]) < self._needed[case] and self._done[at, case]
            ):
                batch = self._batches[at]
                self._errors[case] += np.nansum(
                    self._values[batch][:, self._is_error & (self._cases == case)]
                )
                self._whole[case] += 1
                if self._errors[case] >= self._min_errors and batch.stop >= LEAST_TRIALS:
                    self._needed[case] = at + 1

    def check_first(self, fresh: Mapping[Key, float]) -> None:
        """Refuses stored trials that a user's method would no longer give, as when its data file has changed.

        fresh: trial 0's figures. A method that gives others each time cannot be checked.
        """
        if self._first is None or _same(fresh.values(), self._first):
            return
        if _same(self._study.trial(0).values(), np.array(list(fresh.values()))):
            raise ValueError(
                f"the first trial no longer gives the figures in {self._folder}, so your method, or "
                "something that it reads, has changed; choose another --out"
            )

    def run(
        self,
        workers: int,
        scheduler: str | None,
        advance: Callable[[int], object],
        first: Mapping[Key, float] | None = None,
    ) -> Results:
        """Each figure's value in every trial of its case. `first` spares running trial 0 again."""
        waiting = [number for number in range(len(self._batches)) if self._missing(number)]
        workers = min(workers, len(waiting))

        def tasks() -> Iterator[Callable[[], tuple[_Part, Array]]]:
            for number in waiting:
                if not (cases := self._missing(number)):
                    continue
                trials = self._batches[number]
                if not self._done[number].any():
                    self._values[trials] = np.nan
                    if first and not number:
                        self._values[0], trials = list(first.values()), trials[1:]
                study = self._study.narrowed(trials, cases, workers > 1 or bool(scheduler))
                yield partial(_run_part, study, _Part(number, trials, cases))

        running: Any = on_dask(tasks(), scheduler) if scheduler and waiting else locally(tasks(), workers)
        with contextlib.closing(running):
            for part, values in running:
                if part.trials:
                    self._values[np.ix_(part.trials, np.isin(self._cases, part.cases))] = values
                self._keep(self._name(part.number), self._values[self._batches[part.number]])
                self._note(part.number, part.cases)
                advance(len(self._batches[part.number]))
        ends = [self._batches[needed - 1].stop for needed in self._needed]
        return {key: self._values[: ends[key[0]], column] for column, key in enumerate(self._keys)}
