# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop through radios."""

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from ..basics.checks import whole
from ..environment import require_gnuradio
from ..io.captures.recording import Recording
from ..io.csi_file import CsiWriter
from ..radio.air import Air
from ..radio.base_station import BaseStation
from ..radio.calibration.calibrator import Calibrator
from ..radio.clock import utc_text
from ..radio.decoding import decode, recorded_link
from ..radio.emulator.lockstep import run_in_lockstep
from ..radio.figures import LinkLog, Row
from ..radio.radio_link import RadioLink
from ..radio.replay import record_samples
from ..radio.sounder import Sounder
from ..radio.station import Station
from ..radio.user_equipment import UserEquipment
from ..settings.declare import number_text
from ..sim.radio_plot import plot_radio_run
from ..sim.records import result_head
from ..sim.simulation import DEFAULT_FRAMES, MAX_FRAMES
from .flags import given
from .radio_flags import (
    chosen_device,
    chosen_impairments,
    chosen_link,
    chosen_roles,
    decoding_settings,
    radio_settings,
)
from .radio_report import advise_on_sinr, methods_of, nothing_delivered, print_report
from .results import write_result
from .running import INTERRUPTED, log, progress_bar

# Runs the stations until one has finished, or its argument is true. Returns any error that it has logged.
Runner = Callable[[Callable[[], bool]], Exception | None]


def make_station(role: str, link: RadioLink, options: argparse.Namespace) -> Station:
    flags = vars(options)
    station: Station
    if role == "ue":
        station = UserEquipment(link, flags.get("receive", ""))
    elif role == "sounder":
        station = Sounder(link)
    else:
        calibrator = Calibrator(
            link,
            flags.get("calibration") or "auto",
            flags.get("save_calibration") or "",
            flags.get("calibration_interval") or 0.0,
        )
        station = BaseStation(link, calibrator, flags.get("send", ""), bool(flags.get("compare")))
        if options.radio == "emulated":
            station.peer.sender.session = 1  # it is in every packet, and the seed must fix the whole run
    record_samples(station, flags.get("record_ue" if role == "ue" else "record") or "")
    return station


def open_radios(stations: Mapping[str, Station], options: argparse.Namespace, session: int = 0) -> Runner:
    first = next(iter(stations.values()))
    if options.radio == "emulated":
        air = Air(first.link, chosen_impairments(options, first.link), session=session)
        return partial(run_in_lockstep, air, {"bs": first, "ue": stations["ue"]})
    device = chosen_device(options)
    require_gnuradio()
    from ..blocks.radio.graphs import usrp_runner

    return usrp_runner(device, first)


def run_radio(options: argparse.Namespace) -> int:
    if options.decode is not None:
        changes, recording = decoding_settings(options), Recording([options.decode])
        roles, link = ["ue"], recorded_link(recording, changes)
        options.radio = "recorded"
    else:
        roles = chosen_roles(options)
        link = chosen_link(options)
    with_file = bool(given(options, "send", "receive"))
    frames = DEFAULT_FRAMES if options.radio == "emulated" and not with_file else None
    if options.frames is not None:
        frames = whole("frames", options.frames, 1, MAX_FRAMES)
    writer = CsiWriter(options.csi, link.antennas, link.taps) if options.csi else None
    stations = {role: make_station(role, link, options) for role in roles}
    runner: Runner
    if options.decode is not None and isinstance(ue := stations["ue"], UserEquipment):
        ue.takes_equaliser_from_header = "equaliser" not in changes
        runner = partial(decode, recording, ue)
    else:
        runner = open_radios(stations, options)
    heard = LinkLog(link, writer)
    for station in stations.values():
        station.watchers.append(heard)

    rows = heard.pilots if "sounder" in roles else heard.received if "ue" in roles else heard.sent
    status = _run(runner, stations, rows, frames, options)
    del rows[frames or len(rows) :]
    counts = {role: station.counters() for role, station in stations.items()}
    if hasattr(options, "receive") and not counts["ue"]["files"]:
        log.error("%s was not written", options.receive)
        status = status or 1
    with_file |= bool(counts.get("ue", {}).get("file_pieces_ignored"))
    sides = _sides(heard, stations.get("bs"), with_file)
    summary = next(iter(sides.values())) | {"frames": len(rows)}
    if len(sides) > 1 and "sinr_db" in sides.get("strongest-path", ()):
        summary["single_beam_sinr_db"] = sides["strongest-path"]["sinr_db"]
    if not status and not with_file and (failure := nothing_delivered(link, roles, summary, heard)):
        log.error("error: %s", stations[roles[0]].explained(failure))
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
        head["settings"] |= {"frame_symbols": link.body} | radio_settings(options, link)
        results = {"frames": [row | {"utc": utc_text(row["utc"])} for row in rows], "summary": summary}
        write_result(
            options, head | results | ({"compare": sides} if len(sides) > 1 else {}) | {"counts": counts}
        )
    print_report(link, options.radio, summary, [side for name, side in sides.items() if name], counts)
    if options.plot and (heard.profiles or heard.symbols):
        title = f"{options.radio} radio, {link.antennas} antennas, {number_text(link.symbol_rate)} symbols/s"
        plot_radio_run(options.plot, title, heard, sides)
    return status


def _sides(heard: LinkLog, station: Station | None, with_file: bool) -> dict[str, Row]:
    """Each waveform's summary, with what this end knows of how it was sent."""
    sides = heard.summaries(with_file)
    for row in (*heard.sent, *heard.received):
        sides[row["waveform"]] |= {name: row[name] for name in ("waveform", "modulation")}
    for link in station.turns if isinstance(station, BaseStation) else ():
        sides.get(link.labels["waveform"], {}).update(methods_of(link))
    return sides


def _run(
    runner: Runner,
    stations: Mapping[str, Station],
    rows: list[Any],
    frames: int | None,
    options: argparse.Namespace,
) -> int:
    size = Path(options.send).stat().st_size if hasattr(options, "send") else None

    def until() -> bool:
        done = len(rows) if size is None else min(stations["bs"].counters()["bytes_acknowledged"], size)
        bar.update(done - bar.n)
        return frames is not None and len(rows) >= frames

    with progress_bar(
        frames if size is None else size, "frame" if size is None else "byte", options.quiet
    ) as bar:
        return run_stations(runner, stations, until, None if frames is None else rows.__len__)


def run_stations(
    runner: Runner,
    stations: Mapping[str, Station],
    until: Callable[[], bool],
    frames: Callable[[], int] | None,
) -> int:
    """The exit status. If a count of `frames` is given, the run fails once that stands still for the link's
    timeout, by the radio's clock."""
    first, status = next(iter(stations.values())), 0
    link, counted, counted_at = first.link, 0, 0

    def is_over() -> bool:
        nonlocal counted, counted_at
        if frames and frames() > counted:
            counted, counted_at = frames(), first.now
        if frames and 0 < link.timeout < (first.now - counted_at) / link.sample_rate:
            raise ValueError(first.explained(f"gave up after {link.timeout:g} s without a frame"))
        return until()

    try:
        status = 0 if runner(is_over) is None else 1
    except KeyboardInterrupt:
        status = INTERRUPTED
    except Exception as error:
        log.error("error: %s", error if isinstance(error, (ValueError, OSError)) else repr(error))
        status = 1
    for station in stations.values():
        # A station cannot tell a stop from a pause, so a pilot at the very end is still unread.
        station.close(failed=status == 1)
        station.on_event("stopped")
    return status
