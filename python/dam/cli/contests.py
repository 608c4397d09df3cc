# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_sweep's comparisons of waveforms: versus and speed."""

import argparse
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..basics.methods import method_label
from ..settings.declare import number_text, settings_of
from ..settings.groups import HardwareSettings
from ..settings.scenario import Scenario
from ..settings.waveform import WaveformSettings
from ..sim import speed, versus, versus_errors
from ..sim.curves import Row, having
from ..sim.equal_terms import split_draws, uplink_snr_db
from ..sim.records import describe
from ..sim.runner import Key, Results
from ..sim.setting_sweep import MAX_POINTS
from ..sim.studies import finished, make_study
from ..sim.versus_figures import Case, condition, goodput_rows, write_goodput
from ..sim.versus_trial import Trial
from .flags import drop_unused, given_settings, scenario_from
from .running import print_table
from .sweep_options import plan_of, swept_values

CURVES = (*versus.CURVES, "errors")
# In the contest of streams, unless they are given.
_UE_ANTENNAS = 4
# Each side has its own of these, or chooses it.
_CHOSEN = (
    *settings_of(WaveformSettings),
    *("pilots", "pilot", "modulation", "code", "code_rate", "speed", "frame_symbols", "rolloff"),
    *("beamformer", "max_taps", "budget", "threshold", "known_every", "series_step"),
)


def _contest_settings(options: argparse.Namespace, *fixed: str) -> dict[str, Any]:
    drop_unused(options, f"outside {options.setting}, which chooses it for each waveform", *_CHOSEN, *fixed)
    return given_settings(options)


@contextlib.contextmanager
def _measured(
    options: argparse.Namespace,
    folder: Path,
    scenarios: Sequence[Scenario],
    about: Mapping[str, Any],
    measure: Callable[..., dict[Key, float]],
    points: int,
    keys: Sequence[Key],
) -> Iterator[tuple[list[Case], Results]]:
    """Runs each of `points` for each scenario, and holds the folder while the caller writes the results."""
    study = make_study(partial(measure, channels=options.trials), scenarios, 1)
    # One short frame shows up a bad setting before anything is written.
    base, links = study.cases[0]
    trial = Trial(base, split_draws(base, links, 1, 1).test[0], 0, {"waveform": base.waveform, "block": 0.01})
    trial.send(0, [{}] * base.all_streams)
    cases = [Case(base, uplink_snr_db(base, links)) for base, links in study.cases]
    every = [(case, *key) for case in range(len(cases)) for key in keys]
    plan = replace(plan_of(options), folder=folder)
    with finished(replace(study, whole_file=True), about, plan, points, every) as results:
        yield cases, results


def _title(case: Case, trials: int, *left_out: str) -> str:
    words = describe(case.base, "pilots", "snr_db", *left_out)
    return f"{words}, uplink SNR {case.uplink_snr_db:.3g} dB unless shown; up to {trials} channels a point"


def run_versus(options: argparse.Namespace) -> None:
    curves = list(dict.fromkeys(name for word in options.values for name in word.lower().split(",")))
    if unknown := [name for name in curves if name not in CURVES]:
        raise ValueError(f"versus has no curve {unknown[0]!r}; name none, or any of: {', '.join(CURVES)}")
    settings = _contest_settings(options, "downlink_dbm", *settings_of(HardwareSettings))
    settings = {"estimator": "refined"} | settings
    # Munich's links are of a line of antennas, reach one antenna each, and are too few for several UEs.
    own = {"channel", "paths", "delays", "delay_spread_ns", "panel", "users", "ue_antennas"} & set(settings)
    for curve in curves or ["table"]:
        channels = [{}] if own or curve == "users" else [{}, {"channel": "munich"}]
        if curve == "streams":
            channels = [{"ue_antennas": settings.get("ue_antennas", _UE_ANTENNAS)}]
        scenarios = [scenario_from(settings | channel, Scenario) for channel in channels]
        folder = options.out if curve == "table" else options.out / curve
        (_errors if curve == "errors" else _goodput)(options, curve, folder, scenarios)


def _goodput(options: argparse.Namespace, curve: str, folder: Path, scenarios: Sequence[Scenario]) -> None:
    points, about = versus.CURVES[curve], {"sweep": "versus", "curve": curve}
    measure, keys = partial(versus.versus_point, points=points), versus.keys(options.trials)
    with _measured(options, folder, scenarios, about, measure, len(points), keys) as (cases, results):
        rows = goodput_rows(cases, points, results)
        title = f"{method_label(scenarios[0].estimator)}, {_title(cases[0], options.trials, 'channel')}"
        write_goodput(folder, curve, rows, title)
    (_print_cost_curve if curve == "cost" else _print_contests)(rows, curve)
    print(f"\nwrote goodput.csv and goodput.png to {folder}")


def _print_cost_curve(rows: Sequence[Row], _: str) -> None:
    held = ("budget", "rolloff", "known_every", "equaliser", "carriers", "adaptive")
    lines = [
        [
            ", ".join(
                [Path(row["channel"]).name, row["waveform"], *(f"{n} {row[n]:g}" for n in held if row.get(n))]
            ),
            f"{row['goodput']:.2f}",
            _lead(row),
            *(f"{row[f'{end}_total_multiplications']:.0f}" for end in ("base", "ue")),
        ]
        for row in rows
    ]
    print_table([["", "goodput", "lead", "multiplications: base station", "UE"], *lines])


def _print_contests(rows: Sequence[Row], curve: str) -> None:
    sides = list(dict.fromkeys(row["waveform"] for row in rows))
    contests: dict[str, list[Row]] = {}
    for row in rows:
        contests.setdefault(f"{Path(row['channel']).name}, {condition(row)}", []).append(row)
    lines = [
        [name, *(f"{row['goodput']:.2f}" for row in one), _lead(one[0])] for name, one in contests.items()
    ]
    print_table([["goodput (bit/s/Hz occupied)", *sides, f"{sides[0]}'s lead"], *lines])
    if curve == "table":
        for channel in dict.fromkeys(row["channel"] for row in rows):
            _print_costs(*next(item for item in contests.items() if item[1][0]["channel"] == channel))


def _lead(row: Row) -> str:
    if "lead_percent" not in row:
        return ""
    reach = f" +- {row['lead_percent_high'] - row['lead_percent']:.1f}" if "lead_percent_high" in row else ""
    return f"{row['lead_percent']:+.1f}{reach}%"


def _print_costs(contest: str, rows: Sequence[Row]) -> None:
    costs = {
        "base_total_multiplications": "multiplications a symbol, base station",
        "base_multiplications": "  without its pulse",
        "ue_total_multiplications": "multiplications a symbol, UE",
        "ue_pulse_multiplications": "  in its matched filter",
        "ue_learning_multiplications": "  in timing, carrier and learning",
        "ue_delay_us": "until the UE's first symbol (us)",
        "ue_wait_us": "until it decides on that (us)",
    }
    lines = [[words, *(f"{row[name]:.1f}" for row in rows)] for name, words in costs.items()]
    print()
    print_table([[contest, *(row["waveform"] for row in rows)], *lines])


def _errors(options: argparse.Namespace, curve: str, folder: Path, scenarios: Sequence[Scenario]) -> None:
    about, points = {"sweep": "versus", "curve": curve}, len(versus_errors.POINTS)
    measure, keys = versus_errors.errors_point, versus_errors.KEYS
    with _measured(options, folder, scenarios, about, measure, points, keys) as (cases, results):
        versus_errors.write_errors(folder, cases, results, _title(cases[0], options.trials, "channel"))
    print(f"wrote errors.csv, ber.png and block_error_rate.png to {folder}")


def run_speed(options: argparse.Namespace) -> None:
    speeds = swept_values("speed", options.values) if options.values else list(speed.SPEEDS)
    settings = _contest_settings(options, "estimator")
    if None in speeds or len(speeds) > MAX_POINTS:
        raise ValueError(f"give at most {MAX_POINTS} speeds, each a number of metres a second")
    scenarios = [scenario_from(settings | {"speed": value}, Scenario) for value in speeds]
    about, keys = {"sweep": "speed", "speeds": speeds}, speed.keys(options.trials)
    with _measured(
        options, options.out, scenarios, about, speed.speed_point, len(speed.POINTS), keys
    ) as found:
        title = f"{number_text(scenarios[0].frequency)} Hz, {_title(found[0][0], options.trials, 'speed')}"
        rows = speed.write_speed(options.out, *found, title)
    lines = [
        [
            f"{value:g} m/s",
            *(
                f"{row['rate']:.2f} ({row['sinr_db']:.1f} dB, {row['block_ms']:.2f} ms, "
                f"{row['base_total_multiplications']:.0f})"
                for row in having(rows, speed=value)
            ),
        ]
        for value in speeds
    ]
    print_table([["rate (SINR, block, multiplications)", *map(", ".join, speed.POINTS)], *lines])
    print(f"\nwrote speed.csv and speed.png to {options.out}")
