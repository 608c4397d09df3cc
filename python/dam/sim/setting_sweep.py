# SPDX-License-Identifier: GPL-3.0-or-later
"""Any settings over lists of values: each trial runs the link, as `dam_loop` does."""

import difflib
import itertools
import math
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..basics.methods import method_label
from ..basics.units import from_db
from ..io.files import PathLike, write_csv
from ..link import ofdm_formula
from ..link.channel import Links
from ..link.frames import WATCHED_FRAMES, Link, Outcome, watch_signal
from ..link.scoring import summarise
from ..settings.declare import settings_of
from ..settings.scenario import Scenario, simulated
from ..settings.unused import warn_of_settings
from .curves import Row, interval
from .records import describe, following_note
from .runner import MAX_TRIALS, Key, Results
from .studies import Plan, finished, make_study
from .sweep_figure import draw_sweep

MAX_POINTS = 1000
# A tracker hears this many bursts before the one that is scored.
WARM_UP = 15
METHODS = ("estimator", "beamformer")
_MEANS = ("sinr_db", "predicted_sinr_db", "rate", "perfect_rate", "ber", "block_error_rate")
_OF_ALL_USERS = ("sum_rate", "worst_rate")
_OF_OFDM = ("rate", "goodput", "occupied_bandwidth_hz", *_OF_ALL_USERS)


def trained(scenario: Scenario, trial: int, links: Links | None) -> tuple[Link, int]:
    """The trial's link, and the frame to score. A channel that lasts is this trial's own."""
    link = Link(scenario, links, trial)
    if not scenario.lasting:
        return link, trial
    frame = trial * (WARM_UP + 1) + WARM_UP
    if scenario.estimator == "tracked":
        for earlier in range(frame - WARM_UP, frame):
            link.train(earlier)
    return link, frame


def _measured(scenario: Scenario, trial: int, links: Links | None) -> tuple[dict[str, float], Outcome]:
    link, frame = trained(scenario, trial, links)
    outcomes = link.serve(frame)
    summary, width = summarise([outcome.result for outcome in outcomes]), math.nan
    if trial < WATCHED_FRAMES:
        width = watch_signal(scenario, [outcome.csi for outcome in outcomes], frame).bandwidth
    figures = {
        "nmse_db": from_db(summary["nmse_db"]),
        **{name: summary[name] for name in (*_MEANS, *_OF_ALL_USERS)},
        # Both are scaled once the bandwidth's mean is known.
        "goodput": summary["delivered_bits"] / scenario.block_symbols,
        "occupied_bandwidth_hz": width,
    }
    return figures, outcomes[0]


def as_ofdm(scenario: Scenario) -> Scenario:
    return scenario.replace(waveform="ofdm")


def setting_trial(scenario: Scenario, trial: int, links: Links | None, formula: bool) -> dict[Key, float]:
    """Trial t is dam_loop's frame t, unless the channel lasts. OFDM meets the same channel, by the paper's
    `formula` or on the same link."""
    figures, outcome = _measured(scenario, trial, links)
    if formula:
        taps, believed = outcome.truth.taps, None
        if scenario.estimator != "perfect":
            believed = ofdm_formula.estimate(scenario, trial, taps, "irregular", scenario.estimator).taps
        figures["ofdm_rate"] = ofdm_formula.rate(scenario, taps, believed, "irregular")
    else:
        rival = figures if (ofdm := as_ofdm(scenario)) == scenario else _measured(ofdm, trial, links)[0]
        figures |= {f"ofdm_{name}": rival[name] for name in _OF_OFDM}
    return {(name,): value for name, value in figures.items()}


class SettingSweep:
    """`cases` has a scenario for each combination of the `lists` of values.

    `settings` names those that are swept: the first lies along the plots, and the others make curves.
    """

    def __init__(
        self, settings: Sequence[str], lists: Mapping[str, Sequence[Any]], cases: list[Scenario]
    ) -> None:
        self.settings, self.lists, self.cases = settings, lists, cases
        # One curve must not mix the formula with measurements.
        self.formula = all(map(ofdm_formula.holds_for, cases))

    @property
    def links_run(self) -> list[Scenario]:
        """Every link that is simulated, OFDM's included."""
        return self.cases if self.formula else [*self.cases, *map(as_ofdm, self.cases)]

    def run(self, plan: Plan) -> list[Row]:
        """The table's rows. With a folder, it also writes sweep.csv and sweep.png."""
        first, *others = self.settings
        about = {"sweep": first, "by": others or None} | {
            f"{name} list": [method_label(value) if callable(value) else str(value) for value in values]
            for name, values in self.lists.items()
        }
        with finished(
            make_study(partial(setting_trial, formula=self.formula), self.cases), about, plan
        ) as results:
            rows = self._rows(results)
            if plan.folder:
                write_csv(plan.folder / "sweep.csv", rows)
                title = f"{describe(self.cases[0], *self.settings)}; {plan.trials} channels a point"
                draw_sweep(plan.folder / "sweep.png", self.columns, rows, title)
        return rows

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.settings, *METHODS]))

    def _rows(self, results: Results) -> list[Row]:
        found: list[dict[str, Array]] = [{} for _ in self.cases]
        for (case, name), values in results.items():
            found[case][name] = values
        several = any(scenario.users > 1 for scenario in self.cases)
        rows = []
        for scenario, chosen, figures in zip(self.cases, combinations(self.lists), found, strict=True):
            row = {name: _label(name, chosen[name]) for name in self.columns} | {
                "trials": len(figures["rate"])
            }
            for name, values in figures.items():
                if several or not name.endswith(_OF_ALL_USERS):
                    row |= _cells(name, values, figures, scenario)
            rows.append(row | {"ofdm_source": "the paper's formula" if self.formula else "measured"})
        return rows


def _cells(name: str, values: Array, figures: Mapping[str, Array], scenario: Scenario) -> Row:
    if name.endswith("occupied_bandwidth_hz"):
        return {name: _mean_width(values) * scenario.symbol_rate}
    if name.endswith("goodput"):
        width = _mean_width(figures[name.replace("goodput", "occupied_bandwidth_hz")])
        return interval(name, values / (width or math.inf))
    cells = interval(name, values, in_db=name == "nmse_db")
    if name in ("ber", "block_error_rate"):
        return {key: min(max(value, 0.0), 1.0) for key, value in cells.items()}
    return cells


def _mean_width(widths: Array) -> float:
    """Over the trials on which it was measured and something was sent."""
    measured = widths[np.nan_to_num(widths) > 0]
    return float(measured.mean()) if len(measured) else 0.0


def _label(name: str, value: Any) -> Any:
    if value is None:
        return "file" if name == "snr_db" else "none"
    if callable(value):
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


def sweep(
    scenario: Scenario | None,
    values: Mapping[str, Iterable[Any]],
    trials: int = 1000,
    *,
    out: PathLike | None = None,
    workers: int = 1,
) -> list[Row]:
    """Runs `trials` frames for each combination of `values`, such as {"pilots": [20, 40], "snr_db": [0, 10]},
    and returns the rows of `dam_sweep`'s sweep.csv. It needs no GNU Radio.

    out: a folder in which to write sweep.csv and sweep.png, and to keep the trials for resuming.
    workers: processes. With more than 1, a script needs `if __name__ == "__main__":`.
    """
    base = simulated(scenario)
    if not isinstance(values, Mapping) or not values:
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
    if unequal := following_note(study.links_run, "known_every=96"):
        warnings.warn(unequal, stacklevel=2)
    trials, workers = whole("trials", trials, 1, MAX_TRIALS), whole("workers", workers, 1, 1024)
    return study.run(Plan(trials, None if out is None else Path(out), workers))
