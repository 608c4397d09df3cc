# SPDX-License-Identifier: GPL-3.0-or-later
"""Any settings over lists of values: each trial runs the link, as `dam_loop` does."""

import difflib
import itertools
import math
import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..basics.methods import method_label
from ..io.file_links import FileLinks
from ..io.files import PathLike, write_csv
from ..link import ofdm_formula
from ..link.chain import WARM_UP
from ..link.diagnosis import Spelling, as_keyword
from ..settings.declare import settings_of
from ..settings.scenario import Scenario, simulated
from ..settings.unused import warn_of_settings
from ..waveform.waveform import Waveform
from .curves import Row
from .records import bandwidth_note, describe, following_note, padding_note
from .runner import MAX_TRIALS, Key, Results, Study
from .studies import Plan, finished, make_study
from .sweep_figure import draw_sweep
from .sweep_table import Point, from_version_2
from .sweep_trial import SettingTrial, as_ofdm

MAX_POINTS = 1000
MAX_ERRORS = 2**53
METHODS = ("estimator", "beamformer")


class SettingSweep:
    """`cases` has a scenario for each combination of the `lists` of values.

    `settings` names those that are swept: the first lies along the plots, and the others make curves.
    """

    def __init__(
        self, settings: Sequence[str], lists: Mapping[str, Sequence[Any]], cases: list[Scenario]
    ) -> None:
        self.settings, self.lists, self.cases = settings, lists, cases
        self._points: list[Point] = []
        # One curve must not mix the formula with measurements.
        self.formula = all(map(ofdm_formula.holds_for, cases))

    @property
    def links_run(self) -> list[Scenario]:
        """Every link that is simulated, OFDM's included."""
        return self.cases if self.formula else [*self.cases, *map(as_ofdm, self.cases)]

    def study(self) -> Study:
        return make_study(SettingTrial(self.formula), self.cases, dead_links=True)

    def run(self, plan: Plan, each_trial: bool = False, spell: Spelling = as_keyword) -> list[Row]:
        """The table's rows. With a folder, it also writes sweep.csv and sweep.png, and for `each_trial`
        trials.csv. A point that fails gets the warning that a run would."""
        study = self.study()

        def upgrade(batch: Array, figures: Mapping[Key, float]) -> Array:
            if not self.formula or any(
                isinstance(one, FileLinks) and one.alive is not one for _, one in study.cases
            ):
                raise ValueError("that version kept too little of these trials, or met other links")
            return from_version_2(batch, figures, self.cases)

        with finished(study, self.about, plan, upgrade=upgrade) as results:
            self._points = [
                Point(*case, figures, WARM_UP + 1)
                for case, figures in zip(study.cases, self.by_case(results), strict=True)
            ]
            rows = self._rows()
            if plan.folder:
                write_csv(plan.folder / "sweep.csv", rows)
                if each_trial:
                    write_csv(plan.folder / "trials.csv", self.trial_rows())
                trials = f"{'up to ' * bool(plan.min_errors)}{plan.trials} trials a point"
                title = f"{describe(self.cases[0], *self.settings)}; {trials}"
                draw_sweep(plan.folder / "sweep.png", self.columns, rows, title)
        for trouble in self._troubles(spell):
            warnings.warn(trouble, stacklevel=3)
        return rows

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.settings, *METHODS]))

    @property
    def about(self) -> dict[str, Any]:
        """What tells this sweep from others with the same first case."""
        first, *others = self.settings or [""]
        return {"sweep": first, "by": others or None} | {
            f"{name} list": [str(None if value is None else _label(name, value)) for value in values]
            for name, values in self.lists.items()
        }

    @property
    def labels(self) -> list[Row]:
        """The first cells of each case's rows."""
        labels = {name: _labels(name, values) for name, values in self.lists.items()}
        return [{name: case[name] for name in self.columns} for case in combinations(labels)]

    def by_case(self, results: Results) -> list[Results]:
        found: list[Results] = [{} for _ in self.cases]
        for key, values in results.items():
            found[key[0]][key[1:]] = values
        return found

    def _labelled(self) -> Iterable[tuple[Row, Point]]:
        return zip(self.labels, self._points, strict=True)

    def _rows(self) -> list[Row]:
        several = any(scenario.all_streams > 1 for scenario in self.cases)
        rows = [labels | point.row(several) for labels, point in self._labelled()]
        source = {"ofdm_source": "the paper's formula" if self.formula else "measured"}
        return [row | source if "ofdm_rate" in row else row for row in rows]

    def trial_rows(self) -> list[Row]:
        """After `run`: each UE's figures in each trial."""
        return [labels | row for labels, point in self._labelled() for row in point.trial_rows()]

    def _troubles(self, spell: Spelling) -> list[str]:
        """One sentence for each cause, about the first point that has it."""
        varied = [name for name in self.columns if len(self.lists[name]) > 1 or name in self.settings]
        causes: dict[str, list[str]] = {}
        for labels, point in self._labelled():
            place = ", ".join(spell(name, _short(labels[name])) for name in varied)
            for trouble in point.troubles(spell):
                cause = re.sub(r"-?[\d.]+", "", trouble.rpartition("; the likely cause")[2])
                causes.setdefault(cause, []).append(f"at {place}, {trouble}")
        return [
            first + (f". The same holds at {len(more)} more point{'s' * (len(more) > 1)}" if more else "")
            for first, *more in causes.values()
        ]


def _short(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _labels(name: str, values: Sequence[Any]) -> list[Any]:
    """A user's methods that share a name are numbered."""
    labels = [_label(name, value) for value in values]
    return [
        f"{label} #{labels[: at + 1].count(label)}"
        if isinstance(label, str) and labels.count(label) > 1
        else label
        for at, label in enumerate(labels)
    ]


def _label(name: str, value: Any) -> Any:
    if value is None:
        return "file" if name == "snr_db" else "none"
    if callable(value) or isinstance(value, Waveform):
        return method_label(value)
    return value if isinstance(value, (str, int, float)) else str(value)


def combinations(lists: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    if math.prod(map(len, lists.values())) > MAX_POINTS:
        raise ValueError(f"the sweep has more than {MAX_POINTS} points, which is the limit")
    return [dict(zip(lists, choice, strict=True)) for choice in itertools.product(*lists.values())]


def check_swept(name: str, others: Collection[str] = ()) -> None:
    if name not in settings_of(Scenario):
        nearest = difflib.get_close_matches(str(name), [*settings_of(Scenario), *others], 1)
        hint = (
            f"did you mean {nearest[0]}?"
            if nearest
            else f"choose one of: {', '.join([*others, *settings_of(Scenario)])}"
        )
        raise ValueError(f"cannot sweep {name!r}; {hint}")


def checked_sweep(scenario: Scenario | None, values: Mapping[str, Iterable[Any]]) -> SettingSweep:
    base = simulated(scenario)
    if not isinstance(values, Mapping):
        raise ValueError(
            f"values is {values!r}, but must name settings and their values, as {{'pilots': [20, 40]}}"
        )
    lists: dict[str, Sequence[Any]] = {method: [getattr(base, method)] for method in METHODS}
    for name in reversed(list(values)):
        check_swept(name)
        given = values[name]
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise ValueError(f"the values of {name} are {given!r}, but must be a list")
        lists[name] = [
            one.item() if isinstance(one, np.generic) else one
            for one in itertools.islice(given, MAX_POINTS + 1)
        ]
        if not lists[name]:
            raise ValueError(f"there are no values of {name} to sweep")
    study = SettingSweep(list(values), lists, [base.replace(**case) for case in combinations(lists)])
    warn_of_settings(*study.links_run)
    return study


def checked_plan(trials: int, out: PathLike | None, workers: int, min_errors: int | None = None) -> Plan:
    return Plan(
        whole("trials", trials, 1, MAX_TRIALS),
        None if out is None else Path(out),
        whole("workers", workers, 1, 1024),
        min_errors=None if min_errors is None else whole("min_errors", min_errors, 1, MAX_ERRORS),
    )


def sweep(
    scenario: Scenario | None,
    values: Mapping[str, Iterable[Any]],
    trials: int = 1000,
    *,
    out: PathLike | None = None,
    workers: int = 1,
    min_errors: int | None = None,
    each_trial: bool = False,
) -> list[Row]:
    """Runs `trials` frames for each combination of `values`, such as {"pilots": [20, 40], "snr_db": [0, 10]},
    and returns the rows of `dam_sweep`'s sweep.csv. It needs no GNU Radio.

    out: a folder in which to write sweep.csv and sweep.png, and to keep the trials for resuming.
    workers: processes. With more than 1, a script needs `if __name__ == "__main__":`.
    min_errors: a point ends before `trials` once it has so many bit errors, or block errors with a code.
    each_trial: return a row for each UE in each trial instead, as for a CDF; `out` gets trials.csv too.
    """
    if not values:
        raise ValueError("values is empty, but must name settings and their values, as {'pilots': [20, 40]}")
    study, plan = checked_sweep(scenario, values), checked_plan(trials, out, workers, min_errors)
    for unequal in (
        following_note(study.links_run, "known_every=96"),
        bandwidth_note(study.cases, "bandwidth"),
        padding_note(study.cases).replace("--frame-symbols ", "frame_symbols="),
    ):
        if unequal:
            warnings.warn(unequal, stacklevel=2)
    rows = study.run(plan, each_trial)
    return study.trial_rows() if each_trial else rows
