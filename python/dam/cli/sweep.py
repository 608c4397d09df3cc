# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo sweeps, with no need for GNU Radio. Run one again to resume it or to add trials.

dam_sweep versus --out versus                 DAM and its rivals: coded, tuned and on equal terms
dam_sweep versus uplink --out versus          as a curve: power, uplink, converter, users, streams or errors
dam_sweep speed --out by-speed                DAM and OFDM, with and without the tracker
dam_sweep paper --trials 1000 --out results
dam_sweep papr --by waveform dam ofdm --out peaks   the CCDF of the peak-to-average power ratio
dam_sweep pilots 10:50:5 --estimator bomp,refined --beamformer mmse,robust --out by-pilots
dam_sweep snr-db -10,0,10,20 --by code-rate 0.5,0.75 --code ldpc --channel munich --out by-snr
dam_sweep downlink-dbm 0:30:5 --by waveform dam ofdm --radio emulated --trials 20 --out by-power
dam_sweep plot by-snr --x snr-db --y ber --where code-rate=0.5 --width 3.5 --out ber.pdf
"""

import argparse
import os
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ..basics.checks import whole
from ..radio.radio_link import CHANGEABLE
from ..settings.declare import settings_of
from ..settings.groups import HardwareSettings
from ..settings.scenario import SCENARIO_GROUPS, Scenario
from ..settings.unused import warn_of_flags
from ..sim import paper
from ..sim.curves import Row
from ..sim.intervals import link_units
from ..sim.paper_figures import write_figures
from ..sim.papr import run_papr
from ..sim.records import bandwidth_note, describe, following_note, padding_note
from ..sim.runner import MAX_TRIALS
from ..sim.setting_sweep import MAX_ERRORS, METHODS, SettingSweep, check_swept, combinations
from ..sim.studies import finished, make_study
from .contests import run_speed, run_versus
from .flags import COUNT, add_flags, drop_unused, flag, given, given_settings, scenario_from
from .interrupts import last_words
from .plot import run_plot
from .radio_flags import RADIO_FLAGS, add_radio_flags
from .running import INTERRUPTED, Parser, log, print_table
from .sweep_options import plan_of, swept_values

_NAMED = ("versus", "speed", "paper", "papr", "plot")
# The paper's figures are formulas for one UE, a still channel and ideal hardware.
_NOT_IN_THE_PAPER = (
    "speed",
    "series_step",
    "waveform",
    "equaliser",
    "code",
    "users",
    "ue_antennas",
    "streams",
    "chains",
    "panel",
    "bandwidth",
)
_SHOWN = {
    "trials": ("trials", "d"),
    "nmse_db": ("NMSE (dB)", ".2f"),
    "sinr_db": ("SINR (dB)", ".2f"),
    "ber": ("BER", ".2g"),
    "block_error_rate": ("blocks lost", ".2g"),
    "goodput": ("goodput", ".2f"),
    "rate": ("rate", ".2f"),
    "perfect_rate": ("perfect CSI", ".2f"),
    "sum_rate": ("sum rate", ".2f"),
    "worst_rate": ("worst UE", ".2f"),
    "ofdm_rate": ("OFDM: rate", ".2f"),
    "ofdm_sum_rate": ("sum rate", ".2f"),
    "ofdm_worst_rate": ("worst UE", ".2f"),
    "ofdm_goodput": ("goodput", ".2f"),
}


def main(arguments: Sequence[str] | None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if arguments and arguments[0].lower() == "plot":
        return run_plot(arguments[1:])
    parser = Parser("dam_sweep", __doc__)
    parser.add_argument("setting", help="versus, speed, paper, papr, plot, or the name of any flag below")
    parser.add_argument("values", nargs="*", help="its values: a list, or FIRST:LAST:STEP")
    parser.add_argument(
        "--by",
        nargs="+",
        action="append",
        metavar=("SETTING", "VALUES"),
        help="another setting, with a curve for each value; give it as often as you like",
    )
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--trials",
        "--frames",
        type=COUNT,
        metavar="COUNT",
        help="channels a point (default 1000; 100 for papr, and bursts on radios; 20 for versus and speed)",
    )
    parser.add_argument(
        "--min-errors",
        type=COUNT,
        metavar="COUNT",
        help="end a point early at so many bit errors, or block errors with a code",
    )
    parser.add_argument(
        "--each-trial", action="store_true", help="also write each UE's figures in each trial, as trials.csv"
    )
    parser.add_argument("--workers", type=COUNT, metavar="COUNT", help="processes (default: one a core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--paper-methods", action="store_true", help="leave refined and robust out of the paper's figures"
    )
    parser.add_argument("--quiet", action="store_true", help="show no progress")
    add_flags(parser, *SCENARIO_GROUPS)
    add_radio_flags(parser)
    options = parser.parse_intermixed_args(arguments)
    options.setting = options.setting.lower()
    usual = {"versus": 20, "speed": 20, "papr": 100}.get(
        options.setting, 100 if hasattr(options, "radio") else 1000
    )
    options.trials = whole("trials", usual if options.trials is None else options.trials, 1, MAX_TRIALS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    options.workers = whole("workers", cores if options.workers is None else options.workers, 1, 1024)
    named = {"paper": _paper, "papr": _papr, "versus": run_versus, "speed": run_speed}
    # With a second setting, speed is swept as any other is.
    run = _settings if options.by and options.setting == "speed" else named.get(options.setting, _settings)
    if not hasattr(options, "radio"):
        drop_unused(options, "with --radio", *RADIO_FLAGS)
    elif run is not _settings:
        raise ValueError(f"{options.setting} is simulated; on radios, sweep one of: {', '.join(CHANGEABLE)}")
    if run is not _settings:
        drop_unused(
            options, "to a sweep over a setting", *["by"] * (run is not _papr), "min_errors", "each_trial"
        )
    elif options.min_errors is not None:
        whole("min-errors", options.min_errors, 1, MAX_ERRORS)
    if run is not _paper:
        drop_unused(options, "to the paper's figures", "paper_methods")
    farewell = partial(log.error, "interrupted; run the same command to resume")
    try:
        with last_words(farewell):
            if hasattr(options, "radio"):
                from .radio_sweep import run_radio_sweep

                first = {_setting_name(options.setting): options.values}
                return run_radio_sweep(options, _with_others(options, first))
            run(options)
    except KeyboardInterrupt:
        farewell()
        return INTERRUPTED
    return 0


def _paper(options: argparse.Namespace) -> None:
    if options.values:
        raise ValueError(f"paper takes no values, but was given {' '.join(options.values)}")
    drop_unused(options, "outside the paper's figures, which vary it", "pilots", *METHODS, "delays")
    drop_unused(options, "outside the paper's figures", *_NOT_IN_THE_PAPER, *settings_of(HardwareSettings))
    settings = given_settings(options)
    base = scenario_from(
        settings | {"pilots": paper.PILOTS[0]} if "pilot" not in settings else settings, Scenario
    )
    if not isinstance(base.pilot, str):
        raise ValueError("the paper's figures vary the pilot's length, so --pilot cannot be a file")
    warn_of_flags(settings, base)
    kinds = ["file"] if base.channel else ["on-grid", "off-grid"]
    scenarios = [base if kind == "file" else base.replace(delays=kind) for kind in kinds]
    study = make_study(partial(paper.paper_trial, refined=not options.paper_methods), scenarios)
    about = {"sweep": "paper", "paper_methods": options.paper_methods}
    with finished(study, about, plan_of(options)) as results:
        title = f"{describe(base, 'pilots', 'delays')}; {options.trials} channels a point"
        write_figures(options.out, kinds, results, title, link_units(*study.cases[0], options.trials))
    print(f"wrote fig1, fig2, fig3 and papr, as .png and .csv, to {options.out}")


def _setting_name(word: str, others: Sequence[str] = ()) -> str:
    name = word.lower().replace("-", "_")
    name = "frequency" if name == "freq" else name
    check_swept(name, others)
    return name


def _with_others(options: argparse.Namespace, swept: dict[str, list[str]]) -> dict[str, list[str]]:
    """These settings, with their values as typed, and then those of --by."""
    for word, *values in options.by or ():
        if (name := _setting_name(word)) in swept:
            raise ValueError(f"{flag(name)} is swept twice; give --by another setting")
        swept[name] = values
    for name in given(options, *swept):
        raise ValueError(f"{flag(name)} is being swept, so leave the flag out")
    return swept


def _swept(options: argparse.Namespace, first: dict[str, list[str]]) -> SettingSweep:
    settings, swept = given_settings(options), _with_others(options, first)
    lists = {method: settings.get(method, getattr(Scenario, method)).split(",") for method in METHODS}
    lists |= {name: swept_values(name, swept[name]) for name in reversed(swept)}
    cases = [scenario_from(settings | case, Scenario) for case in combinations(lists)]
    sweep = SettingSweep(list(swept), lists, cases)
    warn_of_flags([*settings, *swept], *sweep.links_run)
    return sweep


def _papr(options: argparse.Namespace) -> None:
    if options.values:
        raise ValueError(
            f"papr takes no values, but was given {' '.join(options.values)}; name settings with --by"
        )
    run_papr(_swept(options, {}), plan_of(options))
    print(f"wrote papr.csv and papr.png to {options.out}")


def _settings(options: argparse.Namespace) -> None:
    sweep = _swept(options, {_setting_name(options.setting, _NAMED): options.values})
    _print_rows(sweep, sweep.run(plan_of(options), options.each_trial, _as_flag))
    for unequal in filter(None, [following_note(sweep.links_run), bandwidth_note(sweep.links_run)]):
        log.warning("warning: %s", unequal)
    print(f"wrote sweep.csv{', trials.csv' * options.each_trial} and sweep.png to {options.out}")


def _as_flag(name: str, value: object) -> str:
    return flag(name) if value is None else f"{flag(name)} {value}"


def _print_rows(sweep: SettingSweep, rows: list[Row]) -> None:
    print(f"{describe(sweep.cases[0], *sweep.settings)}\n")
    shown = {name: _SHOWN[name] for name in _SHOWN if all(name in row for row in rows)}
    lines = [
        [*(str(row[name]) for name in sweep.columns), *(format(row[name], shown[name][1]) for name in shown)]
        for row in rows
    ]
    print_table([[*sweep.columns, *(title for title, _ in shown.values())], *lines])
    if sweep.formula:
        print("\nOFDM's rate is the paper's formula, with no preamble or guard; the rest is measured.")
    if note := padding_note(sweep.links_run):
        print(note)
