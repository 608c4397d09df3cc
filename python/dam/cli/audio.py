# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop through a sound card, or a file of impulse responses that stands in for one."""

import argparse
import statistics
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from ..audio.link import DAM, AudioLink
from ..audio.plot import plot_room
from ..audio.room import SimulatedRoom, read_responses, run_in_room
from ..audio.settings import AudioSettings, RoomSettings, fitting_symbol_rate
from ..audio.transfer import transfer_of
from ..basics.checks import Array, whole
from ..basics.methods import is_own, load_method, method_label
from ..blocks.graph import GraphFailed
from ..blocks.sound_card import run_on_card
from ..io.csi_file import CsiWriter
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..settings.unused import warn_of_flags, warn_unused
from ..sim.records import RESULT_VERSION
from ..sim.simulation import DEFAULT_FRAMES, MAX_FRAMES
from ..version import __version__
from ..waveform.receiver import Reception
from .flags import flag, given_settings
from .results import write_result
from .running import INTERRUPTED, log, print_table, progress_bar

_DEVICES = ("device", "microphone")
_ALWAYS = (
    "radio",
    "frames",
    "compare",
    "send",
    "receive",
    "json",
    "plot",
    "csi",
    "quiet",
    "stdout",
    "channel",
)
# Running without one of these would give the figures of another link than was asked for.
_REFUSED = {
    "users": "serves one microphone",
    "ue_antennas": "has one microphone",
    "streams": "sends one stream",
    "chains": "gives each speaker its own channel",
    "waveform": "sends only DAM",
    "receiver": "has only the ordinary receiver",
    "bandwidth": "takes its band from --symbol-rate and --rolloff",
}

Rows = list[dict[str, Any]]


def _check_flags(options: argparse.Namespace) -> None:
    for name, value in given_settings(options).items():
        if name in _REFUSED and str(value).lower() != str(getattr(Scenario, name)).lower():
            raise ValueError(f"{flag(name)} is {value}, but --radio audio {_REFUSED[name]}")
    if hasattr(options, "send") and options.frames is not None:
        warn_unused("--frames", "with no file: this run ends when the file is through")
    used = {*_ALWAYS, *_REFUSED, *settings_of(AudioSettings)}
    is_simulated = hasattr(options, "channel")
    for name, value in vars(options).items():
        if name in used or value is None or value is False:
            continue
        if name in _DEVICES:
            if is_simulated:
                warn_unused(flag(name), "to a real sound card, without --channel")
        elif name in settings_of(RoomSettings):
            if not is_simulated:
                warn_unused(flag(name), "to a simulated room, with --channel")
        else:
            warn_unused(flag(name), "without --radio audio")


def _room(options: argparse.Namespace, settings: AudioSettings, card: RoomSettings) -> SimulatedRoom:
    responses = read_responses(options.channel, settings.audio_rate, settings.band[1])
    if responses.shape[1] < settings.antennas:
        raise ValueError(
            f"{options.channel} has too few channels: {responses.shape[1]}, for {settings.antennas} "
            "speakers; lower --antennas"
        )
    if responses.shape[1] > settings.antennas and not hasattr(options, "antennas"):
        log.warning(
            "warning: %s has %d speakers, but only the first %d play; --antennas says how many",
            options.channel,
            responses.shape[1],
            settings.antennas,
        )
    return SimulatedRoom(responses[:, : settings.antennas], settings, card)


def run_audio(options: argparse.Namespace) -> int:
    chosen = given_settings(options, AudioSettings)
    if "audio_rate" in chosen:
        chosen.setdefault("symbol_rate", fitting_symbol_rate(chosen["audio_rate"], AudioSettings.symbol_rate))
    settings = AudioSettings(**chosen)
    for method in filter(is_own, (settings.estimator, settings.beamformer)):
        load_method(method)
    card = RoomSettings(**given_settings(options, RoomSettings)) if hasattr(options, "channel") else None
    room = _room(options, settings, card) if card else None
    paths = (getattr(options, name, "") for name in ("send", "receive"))
    transfer = transfer_of(next(paths), next(paths), settings.payload.capacity)
    frames = DEFAULT_FRAMES if options.frames is None else whole("frames", options.frames, 1, MAX_FRAMES)
    _check_flags(options)
    warn_of_flags(chosen, settings)

    link = AudioLink(settings, transfer, options.compare)
    rows: Rows = []
    symbols: dict[str, Array] = {}

    def note(row: dict[str, Any], reception: Reception) -> None:
        if transfer or len(rows) < frames:
            rows.append(row)
            symbols[row["scheme"]] = reception.symbols

    link.frame_watchers.append(note)
    writer = CsiWriter(options.csi, settings.antennas, settings.taps) if options.csi else None
    if writer is not None:
        link.survey_watchers.append(
            lambda survey: writer.add(survey.csi, survey.start, -survey.clock * settings.carrier)
        )

    with progress_bar(
        transfer.size if transfer else frames, "byte" if transfer else "frame", options.quiet
    ) as bar:

        def until() -> bool:
            bar.update((transfer.file.size if transfer else len(rows)) - bar.n)
            return transfer.file.complete if transfer else len(rows) >= frames

        status = _run(options, link, room, until)

    if writer is not None:
        writer.close()
    summary = _summary(link, rows)
    if not status and not any(row["delivered"] for row in rows):
        log.error("error: no frame was delivered: %s", link.likely_fault().value)
        status = 1
    if options.json:
        described = asdict(settings) | (asdict(card) if card else {})
        described |= {name: getattr(options, name, "") for name in ("radio", "channel", *_DEVICES)}
        described |= {name: method_label(getattr(settings, name)) for name in ("estimator", "beamformer")}
        described |= {"pilots": settings.period, "frames": None if transfer else frames}
        if described.get("snr_db") == float("inf"):
            described["snr_db"] = "inf"
        head = {"version": RESULT_VERSION, "software": f"gr-dam {__version__}", "settings": described}
        body = {"complete": not status, "frames": rows, "summary": summary, "counts": link.counts}
        write_result(options, head | body)
    if rows:
        place = f"the simulated room {options.channel}" if room else "the sound card"
        title = f"{settings.antennas} speaker{'s' if settings.antennas > 1 else ''}, through {place}"
        _print_report(title, link, summary)
        if options.plot:
            plot_room(options.plot, title, link, rows, symbols)
    return status


def _run(
    options: argparse.Namespace, link: AudioLink, room: SimulatedRoom | None, until: Callable[[], bool]
) -> int:
    try:
        if room:
            run_in_room(link, room, until)
        else:
            run_on_card(link, getattr(options, "device", ""), getattr(options, "microphone", ""), until)
            if not until():
                raise OSError("the sound card stopped; was it unplugged?")
    except KeyboardInterrupt:
        if link.transfer and not link.transfer.file.complete:
            log.error("interrupted; %s was not written", options.receive)
        return INTERRUPTED
    except GraphFailed:  # the block has said why
        return 1
    except OSError as error:
        log.error("error: %s", error)
        return 1
    finally:
        if link.transfer:
            link.transfer.file.abandon()
    return 0


def _summary(link: AudioLink, rows: Rows) -> dict[str, Any]:
    """Medians, as a dropped block spoils a frame however good the link."""
    modes = {}
    for mode in dict.fromkeys(row["scheme"] for row in rows):
        own = [row for row in rows if row["scheme"] == mode]
        modes[mode] = {
            "sinr_db": statistics.median(row["sinr_db"] for row in own),
            "predicted_sinr_db": statistics.median(row["predicted_sinr_db"] for row in own),
            "frames": len(own),
            "delivered": sum(row["delivered"] for row in own),
        }
    return {
        "sinr_db": modes[DAM]["sinr_db"] if DAM in modes else None,
        "seconds": link.heard / link.settings.audio_rate,
        "clock_ppm": link.survey.clock * 1e6 if link.survey else None,
        "clock_error_ppm": link.survey.clock_error * 1e6 if link.survey else None,
        "bytes": link.transfer.file.size if link.transfer else None,
        "schemes": modes,
    }


def _print_report(title: str, link: AudioLink, summary: dict[str, Any]) -> None:
    print(title)
    table = [["", "median SINR (dB)", "predicted (dB)", "frames measured", "delivered"]]
    for mode, own in summary["schemes"].items():
        levels = [f"{own[name]:.1f}" for name in ("sinr_db", "predicted_sinr_db")]
        table.append([mode, *levels, str(own["frames"]), str(own["delivered"])])
    print_table(table)
    print(
        f"{summary['seconds']:.1f} s of sound, {link.counts['soundings']} soundings, "
        f"{link.counts['frames_lost']} frames not found; "
        f"the microphone's clock is {summary['clock_ppm']:+.1f} +/- {summary['clock_error_ppm']:.1f} ppm "
        "from the speakers'"
    )
    if link.transfer and link.transfer.file.complete:
        print(f"{link.transfer.file.size} bytes arrived whole")
