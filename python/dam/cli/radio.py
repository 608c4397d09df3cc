# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop through radios."""

import argparse
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ..basics.checks import whole
from ..blocks.graph import GraphFailed, run_graphs
from ..blocks.radio.emulated import emulated_sink, emulated_source
from ..blocks.radio.graphs import end_graph
from ..blocks.radio.modem import Modem, station_of
from ..blocks.radio.stations import base_station, sounder, user_equipment
from ..io.csi_file import CsiWriter
from ..radio.air import Air
from ..radio.base_station import BaseStation
from ..radio.radio_link import RadioLink
from ..radio.usrp import open_usrp
from ..settings.declare import number_text
from ..settings.radio import Device
from ..sim.frame_plot import plot_profiles
from ..sim.records import result_head
from ..sim.simulation import DEFAULT_FRAMES, MAX_FRAMES
from .flags import given, given_settings
from .radio_flags import chosen_impairments, chosen_link, chosen_roles
from .radio_report import LinkLog, advise_on_sinr, nothing_delivered, print_report, summarise
from .results import write_result
from .running import INTERRUPTED, log, progress_bar

_BASE_ONLY = ("send", "calibration", "save_calibration", "calibration_interval")


def _modem(role: str, link: RadioLink, options: argparse.Namespace, radio: Callable[[], Any]) -> Modem:
    if role == "ue":
        return user_equipment(link, radio=radio, **given(options, "receive"))
    if role == "sounder":
        return sounder(link, options.record or "", radio=radio, ports=True)
    return base_station(
        link,
        record=options.record or "",
        radio=radio,
        compare=options.compare,
        ports=True,
        **given(options, *_BASE_ONLY),
    )


def run_radio(options: argparse.Namespace) -> int:
    roles, emulated = chosen_roles(options), options.radio == "emulated"
    link = chosen_link(options)
    with_file = bool(given(options, "send", "receive"))
    frames = DEFAULT_FRAMES if emulated and not with_file else None
    if options.frames is not None:
        frames = whole("frames", options.frames, 1, MAX_FRAMES)
    impairments = chosen_impairments(options, link)
    radio = Air(link, impairments) if emulated else Device(**given_settings(options, Device))
    writer = CsiWriter(options.csi, link.antennas, link.taps) if options.csi else None
    heard = LinkLog(link, writer, impairments.clock_ppm, bool(options.plot))
    sources: dict[str, Any] = {}
    modems = {role: _modem(role, link, options, partial(sources.get, role)) for role in roles}
    if emulated and isinstance(station := station_of(modems["bs"]), BaseStation):
        station.peer.sender.session = 1  # it is in every packet, and the seed must fix the whole run
    graphs = []
    for role, modem in modems.items():
        station_of(modem).watchers.append(heard)
        channels = 1 if role == "ue" else link.antennas
        if isinstance(radio, Air):
            source, sink = emulated_source(radio, role), emulated_sink(radio, role)
        else:
            source, sink = open_usrp(radio, link, channels, transmits=role != "sounder")
        sources[role] = source
        graphs.append(end_graph(modem, source, sink, channels))

    rows = heard.received if "ue" in roles else heard.sent if "bs" in roles else heard.pilots
    status = _run(graphs, modems, rows, frames, options, link)
    # A block cannot tell a stop from a pause, so a pilot at the very end is still unread.
    for modem in modems.values():
        station_of(modem).close(failed=status == 1)
    del rows[frames or len(rows) :]
    counts = {role: modem.counts for role, modem in modems.items()}
    if hasattr(options, "receive") and not counts["ue"]["files"]:
        log.error("%s was not written", options.receive)
        status = status or 1
    summary = summarise(rows, heard)
    if not status and not with_file and (failure := nothing_delivered(link, roles, summary, heard)):
        log.error("error: %s", station_of(modems[roles[0]]).explained(failure))
        status = 1
    if status == 1:
        is_measured = counts.get("bs", {}).get("calibrations", 0) > 0
        advise_on_sinr(
            link, summary, heard, "auto" if is_measured else getattr(options, "calibration", "auto")
        )
    if writer is not None:
        writer.close()
    if options.json:
        head = result_head(link, frames, not status)
        hardware = asdict(impairments if isinstance(radio, Air) else radio)
        head["settings"] |= {"radio": options.radio, "frame_symbols": link.body} | hardware
        write_result(options, head | {"frames": rows, "summary": summary, "counts": counts})
    print_report(link, options.radio, summary, counts)
    if options.plot and (heard.profiles or heard.symbols is not None):
        plot_profiles(
            options.plot,
            heard.profiles,
            heard.symbols,
            title=f"{options.radio} radio, {link.antennas} antennas, {number_text(link.symbol_rate)} "
            "symbols a second",
            tap_ns=1e9 / link.symbol_rate,
            sinrs=heard.compared(rows),
        )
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
            raise GraphFailed(stations[0].explained(f"gave up after {link.timeout:g} s without a frame"))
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
