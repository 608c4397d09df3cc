# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop through radios."""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..basics.checks import whole
from ..blocks.graph import GraphFailed, run_graphs
from ..blocks.radio.emulated import emulated_sink, emulated_source
from ..blocks.radio.graphs import end_graph
from ..blocks.radio.modem import Modem, station_of
from ..blocks.radio.stations import base_station, sounder, user_equipment
from ..io.csi_file import CsiWriter
from ..io.files import write_json
from ..radio.air import Air, Impairments
from ..radio.base_station import BaseStation
from ..radio.radio_link import RadioLink
from ..radio.usrp import Device, open_usrp
from ..sim.frame_plot import plot_profiles
from .flags import given_settings, scenario_from
from .radio_flags import DEVICE, IMPAIRMENTS, LINK, given, refuse_unused
from .radio_report import LinkLog, advise_on_sinr, print_report, summarise
from .results import DEFAULT_FRAMES, MAX_FRAMES, result_head
from .running import INTERRUPTED, log, progress_bar

_BASE_ONLY = ("send", "calibration", "save_calibration", "calibration_interval")


def _roles(options: argparse.Namespace) -> list[str]:
    """Checks that the flags suit the kind of run."""
    refuse_unused(options, "applies only without --radio", "compare")
    if options.radio == "emulated":
        refuse_unused(options, "applies only to --radio usrp", "role", *DEVICE)
        if hasattr(options, "send") != hasattr(options, "receive"):
            raise ValueError("the emulated link runs both ends, so give --send and --receive together")
        return ["bs", "ue"]
    simulated = ("ideal", *IMPAIRMENTS, "snr_db", "channel", "paths", "delays")
    refuse_unused(options, "does not apply to a real radio", *simulated)
    for name, text in (
        ("role", "--role bs, ue or sounder"),
        ("device", "--device ARGS"),
        ("frequency", "--freq HZ"),
    ):
        if not hasattr(options, name):
            raise ValueError(f"--radio usrp needs {text}; there is no default")
    unused = {"bs": ("receive",), "ue": (*_BASE_ONLY, "record", "csi"), "sounder": (*_BASE_ONLY, "receive")}
    refuse_unused(options, f"does not apply to --role {options.role}", *unused[options.role])
    return [options.role]


def _modem(role: str, link: RadioLink, options: argparse.Namespace) -> Modem:
    if role == "ue":
        return user_equipment(link, **given(options, "receive"))
    if role == "sounder":
        return sounder(link, options.record or "")
    return base_station(link, record=options.record or "", **given(options, *_BASE_ONLY))


def run_radio(options: argparse.Namespace) -> int:
    roles, emulated = _roles(options), options.radio == "emulated"
    # Both emulated ends start together, so only calibration, a frame or so an antenna, takes time.
    patience = 3 + getattr(options, "antennas", RadioLink.antennas) / 4
    settings = (
        ({"timeout": patience} if emulated else {})
        | given_settings(options)
        | given(options, "frequency", *LINK)
    )
    link = scenario_from({"antennas": RadioLink.antennas} | settings, RadioLink)
    with_file = bool(given(options, "send", "receive"))
    if with_file:
        refuse_unused(options, "does not apply with a file: the run ends when the file is through", "frames")
    frames = DEFAULT_FRAMES if emulated and not with_file else None
    if options.frames is not None:
        frames = whole("frames", options.frames, 1, MAX_FRAMES)
    impairments = (Impairments.ideal if hasattr(options, "ideal") else Impairments)(
        **given(options, *IMPAIRMENTS)
    )
    radio = Air(link, impairments) if emulated else Device(**given(options, *DEVICE))
    writer = CsiWriter(options.csi, link.antennas, link.taps) if options.csi else None
    heard = LinkLog(link, writer, impairments.clock_ppm)
    modems = {role: _modem(role, link, options) for role in roles}
    if emulated and isinstance(station := station_of(modems["bs"]), BaseStation):
        station.sender.session = 1  # it is in every packet, and the seed must fix the whole run
    graphs = []
    for role, modem in modems.items():
        station_of(modem).watchers.append(heard)
        channels = 1 if role == "ue" else link.antennas
        if isinstance(radio, Air):
            source, sink = emulated_source(radio, role), emulated_sink(radio, role)
        else:
            source, sink = open_usrp(radio, link, channels, transmits=role != "sounder")
        graphs.append(end_graph(modem, source, sink, channels))

    rows = heard.received if "ue" in roles else heard.sent if "bs" in roles else heard.pilots
    status = _run(graphs, modems, rows, frames, options, link)
    del rows[frames or len(rows) :]
    counts = {role: modem.counts for role, modem in modems.items()}
    if hasattr(options, "receive") and not counts["ue"]["files"]:
        log.error("%s was not written", options.receive)
        status = status or 1
    summary = summarise(rows, heard)
    if with_file and status == 1:
        advise_on_sinr(link, summary)
    if writer is not None:
        writer.close()
    if options.json:
        head = result_head(link, frames, not status)
        hardware = asdict(impairments if isinstance(radio, Air) else radio)
        head["settings"] |= {"radio": options.radio, "frame_symbols": link.body} | hardware
        write_json(options.json, head | {"frames": rows, "summary": summary, "counts": counts})
    print_report(link, options.radio, summary, counts)
    if options.plot and (heard.profiles or heard.symbols is not None):
        plot_profiles(options.plot, heard.profiles, heard.symbols)
    return status


def _run(
    graphs: list[Any],
    modems: dict[str, Modem],
    rows: list[Any],
    frames: int | None,
    options: argparse.Namespace,
    link: RadioLink,
) -> int:
    size = Path(options.send).stat().st_size if hasattr(options, "send") else None
    stations = [station_of(modem) for modem in modems.values()]
    latest = [0, 0]

    def until() -> bool:
        bar.update(
            (len(rows) if size is None else min(modems["bs"].counts["bytes_acknowledged"], size)) - bar.n
        )
        if frames is None:
            return False
        if len(rows) > latest[0]:
            latest[:] = len(rows), stations[0].now
        if 0 < link.timeout < (stations[0].now - latest[1]) / link.sample_rate:
            raise GraphFailed(f"gave up after {link.timeout:g} s without a frame")
        return len(rows) >= frames

    with progress_bar(
        frames if size is None else size, "frame" if size is None else "byte", options.quiet
    ) as bar:
        try:
            run_graphs(*graphs, until=until)
        except KeyboardInterrupt:
            return INTERRUPTED
        except GraphFailed as failure:
            if failure.__cause__ is None:
                log.error("error: %s", failure)
            return 1
    return 0
