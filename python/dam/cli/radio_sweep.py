# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_sweep on radios. It runs the base station; the UE is dam_loop's, and follows."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from ..radio.base_station import BaseStation
from ..settings.declare import number_text
from ..settings.unused import warn_of_flags
from ..sim.folder import claimed, identity_of
from ..sim.radio_sweep import RadioSweep
from .flags import drop_unused, given_settings
from .radio import make_station, open_radios, run_stations
from .radio_flags import base_link, chosen_roles, radio_settings
from .running import INTERRUPTED, log, print_table, progress_bar
from .sweep_options import swept_values

_SHOWN = {
    "trials": ("trials", "d"),
    "delivered_bps": ("delivered (bit/s)", ".4g"),
    "sinr_db": ("SINR (dB)", ".2f"),
    "ber": ("BER", ".2g"),
    "block_error_rate": ("packets lost", ".2g"),
    "taps_used": ("delays", ".1f"),
    "papr_db": ("PAPR (dB)", ".1f"),
    "power_dbfs": ("power (dBFS)", ".1f"),
}


def run_radio_sweep(options: argparse.Namespace, swept: Mapping[str, Sequence[str]]) -> int:
    """swept: the settings, with their values as typed."""
    drop_unused(options, "to a simulated sweep", "min_errors", "scheduler")
    options.frames = None
    if options.radio == "usrp":
        options.role = "bs"
    roles, lists = chosen_roles(options), dict[str, Sequence[Any]]()
    if "," in getattr(options, "beamformer", ""):
        lists["beamformer"] = vars(options).pop("beamformer").split(",")
    lists |= {name: swept_values(name, swept[name]) for name in reversed(list(swept))}
    link = base_link(options)
    sweep = RadioSweep(list(swept), lists, link)
    warn_of_flags([*given_settings(options, type(link)), *swept], *sweep.links)
    stations = {role: make_station(role, link, options) for role in roles}
    station = stations["bs"]
    assert isinstance(station, BaseStation)
    station.take_turns(sweep.links)
    station.watchers.append(sweep)

    identity = identity_of([link, *sweep.links]) | radio_settings(options, link)
    del identity["timeout"]
    with claimed(options.out, sweep.about | identity):
        sweep.restore(options.out, options.trials)
        if sweep.done:
            log.warning("resuming: %d of %d trials are already done", sweep.done, options.trials)
        if sweep.done < options.trials:
            runner = open_radios(stations, options, session=sweep.stored)
            with progress_bar(options.trials, "trial", options.quiet, sweep.done) as bar:

                def until() -> bool:
                    bar.update(sweep.done - bar.n)
                    return bool(sweep.done >= options.trials)

                try:
                    status = run_stations(runner, stations, until, lambda: sweep.reports)
                finally:
                    sweep.save()
            if status == INTERRUPTED:
                raise KeyboardInterrupt
            if status or sweep.done < options.trials:
                log.error("the trials so far are kept; run the same command to resume")
                return 1
        title = f"{options.radio} radio, {link.antennas} antennas, {number_text(link.symbol_rate)} symbols/s"
        rows = sweep.write(options.out, f"{title}; {options.trials} bursts a point", options.each_trial)
    if scaled := station.counts["bursts_scaled_down"]:
        log.warning("warning: %d bursts would have clipped, and were sent weaker; see power_dbfs", scaled)
    print(f"{title}\n")
    cells = [
        [
            *(str(row[name]) for name in sweep.columns),
            *(format(row[name], _SHOWN[name][1]) for name in _SHOWN),
        ]
        for row in rows
    ]
    print_table([[*sweep.columns, *(heading for heading, _ in _SHOWN.values())], *cells])
    print(f"wrote sweep.csv{', trials.csv' * options.each_trial} and sweep.png to {options.out}")
    return 0
