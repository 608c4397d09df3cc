# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo sweeps, with no need for GNU Radio. Run one again to resume it or to add trials.

dam_sweep versus --out versus                 DAM, OFDM and one beam: coded, tuned and on equal terms
dam_sweep speed --out by-speed                DAM and OFDM, with and without the tracker
dam_sweep paper --trials 1000 --out results
dam_sweep pilots 10:50:5 --estimator bomp,refined --beamformer mmse,robust --out by-pilots
dam_sweep snr-db -10,0,10,20 --channel munich --out by-snr
"""

import argparse
import contextlib
import hashlib
import inspect
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..basics.checks import whole
from ..basics.methods import is_own, load_method, method_label
from ..io.channels import scenario_links
from ..settings.declare import number_text, settings_of
from ..settings.groups import HardwareSettings
from ..settings.scenario import SCENARIO_GROUPS, Scenario
from ..sim import paper, setting_sweep, versus
from ..sim.curves import having
from ..sim.paper_figures import write_figures
from ..sim.runner import MAX_TRIALS, Key, Results, Study, Sweep, claimed
from ..sim.speed import SPEEDS, speed_trial, write_speed
from ..sim.versus_figures import write_versus
from .flags import (
    COUNT,
    add_flags,
    describe,
    flag,
    given_settings,
    refuse_unused,
    scenario_from,
    settings_document,
)
from .running import INTERRUPTED, Parser, log, print_table, progress_bar

MAX_POINTS = 1000


def main(arguments: Sequence[str] | None) -> int:
    parser = Parser("dam_sweep", __doc__)
    parser.add_argument("setting", help="versus, speed, paper, or the name of any flag below")
    parser.add_argument("values", nargs="*", help="its values: a list, or FIRST:LAST:STEP")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--trials",
        "--frames",
        type=COUNT,
        metavar="COUNT",
        help="channels a point (default 1000; 30 for versus and speed)",
    )
    parser.add_argument("--workers", type=COUNT, metavar="COUNT", help="processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--paper-methods", action="store_true", help="leave refined and robust out of the paper's figures"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_flags(parser, *SCENARIO_GROUPS)
    options = parser.parse_intermixed_args(arguments)
    options.setting = options.setting.lower()
    usual = 30 if options.setting in ("versus", "speed") else 1000
    options.trials = whole("trials", usual if options.trials is None else options.trials, 1, MAX_TRIALS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    options.workers = whole("workers", cores if options.workers is None else options.workers, 1, 1024)
    try:
        {"paper": _paper, "versus": _versus, "speed": _speed}.get(options.setting, _one_setting)(options)
    except KeyboardInterrupt:
        log.error("interrupted; run the same command to resume")
        return INTERRUPTED
    return 0


def _study(measure: Any, scenarios: Sequence[Scenario], batch: int = 10) -> tuple[Study, dict[str, Any]]:
    """The study, and what identifies its inputs: a file's content counts, not its name."""
    cases, digest = [], hashlib.sha256()
    for scenario in scenarios:
        links = scenario_links(scenario)
        digest.update(repr(scenario.pilot).encode())
        for link in links or ():
            digest.update(link.taps.astype(complex).tobytes())
        cases.append((scenario, links and ([link for link in links if link.taps.any()] or links)))
    identity = settings_document(scenarios[0]) | {
        "content of the channel and pilot files": digest.hexdigest()[:16]
    }
    del identity["channel"]
    for method in filter(is_own, {name for one in scenarios for name in (one.estimator, one.beamformer)}):
        with contextlib.suppress(OSError, TypeError):
            source = Path(inspect.getfile(load_method(method))).read_bytes()
            identity[f"code of {method_label(method)}"] = hashlib.sha256(source).hexdigest()[:16]
    return Study(measure, cases, batch), identity


@contextlib.contextmanager
def _finished(
    study: Study,
    identity: dict[str, Any],
    options: argparse.Namespace,
    points: int = 0,
    keys: list[Key] | None = None,
) -> Iterator[Results]:
    """Runs the study, and holds its folder while the caller writes the results.

    One whose trials are whole `points` gives its `keys`.
    """
    # One trial names the figures, and shows up a bad setting before anything is written.
    keys, count, unit = (
        keys or list(study.trial(0, 0)),
        points or options.trials,
        "point" if points else "trial",
    )
    with claimed(options.out, identity):
        sweep = Sweep(study, keys, count, options.out)
        if sweep.restored:
            log.warning("resuming: %d of %d %ss are already done", sweep.restored, count, unit)
        with progress_bar(count, unit, options.quiet, sweep.restored) as bar:
            results = sweep.run(options.workers, options.scheduler, bar.update)
        yield results


def _contest_settings(options: argparse.Namespace, *fixed: str) -> dict[str, Any]:
    """For a sweep that chooses each waveform's own settings."""
    own = (
        "waveform",
        "pilots",
        "pilot",
        "modulation",
        "code",
        "code_rate",
        "speed",
        "frame_symbols",
        "retrain_every",
        *versus.TUNED[:-1],
        *fixed,
    )
    refuse_unused(options, f"does not apply: {options.setting} chooses it for each waveform", *own)
    return given_settings(options)


def _versus(options: argparse.Namespace) -> None:
    if options.values:
        raise ValueError(f"versus takes no values, but was given {' '.join(options.values)}")
    settings = {"estimator": "refined"} | _contest_settings(
        options, "downlink_dbm", *settings_of(HardwareSettings)
    )
    channels = (
        [{}]
        if {"channel", "paths", "delays", "delay_spread_ns"} & set(settings)
        else [{}, {"channel": "munich"}]
    )
    cases = [scenario_from(settings | channel, Scenario) for channel in channels]
    study, identity = _study(partial(versus.versus_point, channels=options.trials), cases, 1)
    versus.Trial(cases[0], study.cases[0][1], 0, versus.POINTS[0], {}).send()
    keys = [(case, *key) for case in range(len(cases)) for key in versus.KEYS]
    identity = {"sweep": "versus", "trials": options.trials} | identity
    with _finished(replace(study, whole_file=True), identity, options, len(versus.POINTS), keys) as results:
        title = (
            f"{describe(cases[0], 'pilots', 'channel')}, {method_label(cases[0].estimator)}; "
            f"{options.trials} channels a point"
        )
        rows = write_versus(options.out, cases, results, title)
    curves = itertools.groupby(rows, lambda row: (row["channel"], row["hardware"], row["waveform"]))
    lines = [[", ".join(names), *(f"{row['goodput']:.2f}" for row in curve)] for names, curve in curves]
    print_table(
        [["goodput (bit/s/Hz occupied) at", *(f"{power} dBm" for power in versus.POWERS_DBM)], *lines]
    )
    print(f"\nwrote goodput.csv, errors.csv, goodput.png, ber.png and block_error_rate.png to {options.out}")


def _speed(options: argparse.Namespace) -> None:
    speeds, settings = (
        _values("speed", options.values) if options.values else list(SPEEDS),
        _contest_settings(options, "estimator"),
    )
    if None in speeds or len(speeds) > MAX_POINTS:
        raise ValueError(f"give at most {MAX_POINTS} speeds, each a number of metres a second")
    cases = [scenario_from(settings | {"speed": speed}, Scenario) for speed in speeds]
    study, identity = _study(speed_trial, cases, 1)
    with _finished(study, {"sweep": "speed", "speeds": speeds} | identity, options) as results:
        title = (
            f"{describe(cases[0], 'pilots', 'speed')}, {number_text(cases[0].frequency)} Hz; "
            f"{options.trials} channels a point"
        )
        rows = write_speed(options.out, speeds, results, title)
    names = [f"{row['waveform']}, {row['estimator']}" for row in having(rows, speed=speeds[0])]
    lines = [
        [f"{speed:g} m/s", *(f"{row['sinr_db']:.1f}" for row in having(rows, speed=speed))]
        for speed in speeds
    ]
    print_table([["SINR (dB) at", *names], *lines])
    print(f"\nwrote speed.csv and speed.png to {options.out}")


def _paper(options: argparse.Namespace) -> None:
    settings = given_settings(options)
    if options.values:
        raise ValueError(f"paper takes no values, but was given {' '.join(options.values)}")
    if varied := [flag(name) for name in ("pilots", "estimator", "beamformer", "delays") if name in settings]:
        raise ValueError(f"the paper's figures vary {varied[0]} themselves; leave it out")
    refuse_unused(
        options,
        "does not apply to the paper's figures",
        "speed",
        "waveform",
        "code",
        *settings_of(HardwareSettings),
    )
    base = scenario_from(
        settings | {"pilots": paper.PILOTS[0]} if "pilot" not in settings else settings, Scenario
    )
    if not isinstance(base.pilot, str):
        raise ValueError("the paper's figures vary the pilot's length, so --pilot cannot be a file")
    kinds = ["file"] if base.channel else ["on-grid", "off-grid"]
    scenarios = [base if kind == "file" else base.replace(delays=kind) for kind in kinds]
    study, identity = _study(partial(paper.paper_trial, refined=not options.paper_methods), scenarios)
    identity = {"sweep": "paper", "paper_methods": options.paper_methods} | identity
    with _finished(study, identity, options) as results:
        write_figures(
            options.out,
            kinds,
            results,
            f"{describe(base, 'pilots', 'delays')}; {options.trials} channels a point",
        )
    print(f"wrote fig1, fig2, fig3 and papr, as .png and .csv, to {options.out}")


def _values(name: str, words: Sequence[str]) -> list[Any]:
    declared = settings_of(Scenario)[name]
    parse = declared.parse
    texts = (
        list(words)
        if name in ("channel", "pilot", "axes", "variable")
        else [part for word in words for part in word.split(",")]
    )
    values: list[Any] = []
    for text in texts:
        try:
            if ":" in text and declared.kind in ("int", "float"):
                first, last, step = map(parse, text.split(":"))
                count = math.floor((last - first) / step + 1e-9) + 1
                values += [round(first + index * step, 12) for index in range(min(count, MAX_POINTS + 1))]
            else:
                values.append(parse(text))
        except (ValueError, TypeError, ArithmeticError):
            raise ValueError(
                f"{text!r} is neither a value of {flag(name)} nor a range FIRST:LAST:STEP"
            ) from None
    if not values:
        raise ValueError(f"give the values of {name} to sweep, as in: dam_sweep pilots 10:50:5")
    return list(dict.fromkeys(values))


def _one_setting(options: argparse.Namespace) -> None:
    name, settings = options.setting.replace("-", "_"), given_settings(options)
    name = "frequency" if name == "freq" else name
    if name not in settings_of(Scenario):
        raise ValueError(
            f"cannot sweep {options.setting!r}; choose paper, versus, or one of: "
            f"{', '.join(settings_of(Scenario))}"
        )
    if name in settings:
        raise ValueError(f"{flag(name)} is being swept, so leave the flag out")
    lists = {
        method: settings.get(method, getattr(Scenario, method)).split(",")
        for method in ("estimator", "beamformer")
    }
    lists[name] = _values(name, options.values)
    if math.prod(map(len, lists.values())) > MAX_POINTS:
        raise ValueError(f"the sweep has more than {MAX_POINTS} points, which is the limit")
    cases = [dict(zip(lists, choice, strict=True)) for choice in itertools.product(*lists.values())]
    study, identity = _study(
        setting_sweep.setting_trial, [scenario_from(settings | case, Scenario) for case in cases]
    )
    varied = {f"{field} list": [str(value) for value in values] for field, values in lists.items()}
    labels = [
        {name: None}
        | {
            field: ("file" if field == "snr_db" else "none") if value is None else value
            for field, value in case.items()
        }
        for case in cases
    ]
    with _finished(study, {"sweep": name} | varied | identity, options) as results:
        rows = setting_sweep.write_sweep(
            options.out,
            name,
            labels,
            results,
            f"{describe(study.cases[0][0], name)}; {options.trials} channels a point",
        )
    figures = {
        "nmse_db": "NMSE (dB)",
        "sinr_db": "SINR (dB)",
        "rate": "rate",
        "perfect_rate": "perfect CSI",
        "ofdm_rate": "OFDM",
    }
    lines = [
        [*(str(row[field]) for field in labels[0]), *(f"{row[field]:.2f}" for field in figures)]
        for row in rows
    ]
    print_table([[*labels[0], *figures.values()], *lines])
    print(f"\nwrote sweep.csv and sweep.png to {options.out}")
