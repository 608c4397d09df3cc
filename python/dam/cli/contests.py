# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_sweep's comparisons of waveforms: versus and speed."""

import argparse
import itertools
from dataclasses import replace
from functools import partial
from typing import Any

from ..basics.methods import method_label
from ..settings.declare import number_text, settings_of
from ..settings.groups import HardwareSettings
from ..settings.scenario import Scenario
from ..sim import versus
from ..sim.curves import having
from ..sim.records import describe
from ..sim.setting_sweep import MAX_POINTS
from ..sim.speed import SPEEDS, speed_trial, write_speed
from ..sim.studies import finished, make_study
from ..sim.versus_figures import write_versus
from .flags import drop_unused, given_settings, scenario_from
from .running import print_table
from .sweep_options import plan_of, swept_values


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
    drop_unused(options, f"outside {options.setting}, which chooses it for each waveform", *own)
    return given_settings(options)


def run_versus(options: argparse.Namespace) -> None:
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
    study = make_study(partial(versus.versus_point, channels=options.trials), cases, 1)
    versus.Trial(cases[0], study.cases[0][1], 0, versus.POINTS[0], {}).send()
    keys = [(case, *key) for case in range(len(cases)) for key in versus.KEYS]
    identity = {"sweep": "versus", "trials": options.trials}
    with finished(
        replace(study, whole_file=True), identity, plan_of(options), len(versus.POINTS), keys
    ) as results:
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


def run_speed(options: argparse.Namespace) -> None:
    speeds, settings = (
        swept_values("speed", options.values) if options.values else list(SPEEDS),
        _contest_settings(options, "estimator"),
    )
    if None in speeds or len(speeds) > MAX_POINTS:
        raise ValueError(f"give at most {MAX_POINTS} speeds, each a number of metres a second")
    cases = [scenario_from(settings | {"speed": speed}, Scenario) for speed in speeds]
    study = make_study(speed_trial, cases, 1)
    with finished(study, {"sweep": "speed", "speeds": speeds}, plan_of(options)) as results:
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
