# SPDX-License-Identifier: GPL-3.0-or-later
"""What dam_loop gathers from the ends of a radio link, and prints."""

import math
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.methods import method_label
from ..io.csi_file import CsiWriter
from ..radio.clock import utc_text
from ..radio.diagnosis import needed_sinr_db, uplink_snr_db
from ..radio.radio_link import RadioLink
from ..sim.frame_plot import note_profile
from ..sim.simulation import MAX_FRAMES
from .running import log, print_table

_NAMES = {"bs": "base station", "ue": "UE", "sounder": "sounder"}
# This far under the SINR that packets need, none arrives; and this far over it, nearly all do.
_HOPELESS_DB, _MARGIN_DB = 4, 6

_MEDIANS = (
    ("uplink SNR (dB)", "uplink_snr_db", ".1f"),
    ("carrier offset (Hz)", "carrier_offset_hz", ".0f"),
    ("clock offset (ppm)", "clock_offset_ppm", ".1f"),
    ("CSI age (s)", "csi_age", ".3f"),
    ("taps used", "taps_used", ".1f"),
    ("SINR, measured (dB)", "sinr_db", ".1f"),
    ("SINR, predicted (dB)", "predicted_sinr_db", ".1f"),
    ("SINR of one beam, measured (dB)", "single_beam_sinr_db", ".1f"),
    ("rate, gaps included (bit/s/Hz)", "rate", ".2f"),
)


class LinkLog:
    """What the ends report, gathered from their threads."""

    def __init__(self, link: RadioLink, writer: CsiWriter | None, clock_ppm: float, plots: bool) -> None:
        self._plots = plots
        self.levels: list[dict[str, Any]] = []
        self.link, self._writer, self._ue_speed = link, writer, 1 + clock_ppm * 1e-6
        self.pilots: list[dict[str, Any]] = []
        self.sent: list[dict[str, Any]] = []
        self.received: list[dict[str, Any]] = []
        self.profiles: list[Array] = []
        self.symbols: Array | None = None

    def __call__(self, event: str, *details: Any) -> None:
        if event == "csi":
            burst, frame, utc = details
            _keep(
                self.pilots,
                {
                    "frame": frame,
                    "utc": utc,
                    "uplink_snr_db": uplink_snr_db(burst),
                    "carrier_offset_hz": burst.offset * self.link.symbol_rate,
                },
            )
            if self._plots:
                note_profile(self.profiles, burst.aligned.taps)
            if self._writer is not None:
                self._writer.add(burst.csi, burst.first + burst.csi_start, burst.offset)
        elif event == "level":
            _keep(self.levels, details[0]._asdict())
        elif event == "sent":
            _keep(self.sent, details[0])
        elif event == "frame":
            _keep(self.received, details[0] | (self._prediction(details[2])))
            if not details[0]["single_beam"]:
                self.symbols = details[1][:4000]

    def _prediction(self, index: int) -> dict[str, Any]:
        """The base station's figures for the burst that the emulated UE heard at this sample."""
        sent = min(
            self.sent[-4 * self.link.round_trip :],
            key=lambda row: abs(row["sample"] * self._ue_speed - index),
            default={},
        )
        return {name: sent[name] for name in ("predicted_sinr_db", "taps_used", "csi_age") if name in sent}

    def compared(self, rows: list[dict[str, Any]]) -> dict[str, list[float]]:
        """The measured SINRs by beamformer, if the base station took turns. Alone, it has the UE's
        reports."""
        measured = rows if rows and "sinr_db" in rows[0] else self.levels
        names = method_label(self.link.beamformer), "one beam, no delays"
        table = {
            name: [row["sinr_db"] for row in measured if row["single_beam"] == kind]
            for kind, name in enumerate(names)
        }
        return table if all(table.values()) else {}


def _keep(rows: list[dict[str, Any]], row: dict[str, Any]) -> None:
    if len(rows) < MAX_FRAMES:
        rows.append(row | {"utc": utc_text(row["utc"])} if "utc" in row else row)


def summarise(rows: list[dict[str, Any]], heard: LinkLog) -> dict[str, Any]:
    summary: dict[str, Any] = {"frames": len(rows), "duty_cycle": heard.link.duty_cycle}
    for _, name, _ in _MEDIANS:
        for table in (rows, heard.sent, heard.pilots, heard.levels):
            if values := [row[name] for row in table if name in row and not row.get("single_beam")]:
                summary[name] = float(np.median(values))
                break
    if compared := heard.compared(rows):
        summary["single_beam_sinr_db"] = float(np.median(list(compared.values())[1]))
    if rows and "bits" in rows[0]:
        summary |= {
            name: sum(row[name] for row in rows if not row["single_beam"])
            for name in ("bits", "bit_errors", "packets", "bad_packets")
        }
    return summary


def nothing_delivered(link: RadioLink, roles: list[str], summary: dict[str, Any], heard: LinkLog) -> str:
    """For a run with no file that ended by itself: how it failed, or empty if something got through."""
    if not summary["frames"]:
        return "the run ended without a frame"
    if "packets" in summary:
        all_bad = summary["packets"] and summary["bad_packets"] == summary["packets"]
        return f"all {summary['packets']} packets failed their CRCs" if all_bad else ""
    # A base station alone has only the UE's reports to go by, and they take a round trip to come.
    if "bs" not in roles or summary["frames"] <= link.round_trip:
        return ""
    if not heard.levels:
        return f"the UE reported none of the {summary['frames']} frames"
    best_db = max(level["sinr_db"] for level in heard.levels)
    return "no frame reached the UE well enough" if best_db < needed_sinr_db(link) - _HOPELESS_DB else ""


def advise_on_sinr(link: RadioLink, summary: dict[str, Any], heard: LinkLog, calibration: str) -> None:
    """calibration: the one in use at the end, which is auto, none or a file."""
    needed = needed_sinr_db(link)
    reached = summary.get("sinr_db", summary.get("predicted_sinr_db", needed))
    if reached >= needed:
        return
    predicted = summary.get("predicted_sinr_db", reached)
    if calibration not in ("auto", "none") and predicted >= max(needed, reached + _MARGIN_DB):
        log.error(
            "the SINR was %.1f dB where %.1f dB was predicted, so the calibration in %s probably does not "
            "fit: phases change when a radio restarts or retunes; try --calibration auto",
            reached,
            predicted,
            calibration,
        )
        return
    snrs = [row["snr_db"] for row in heard.levels or heard.received if not row["single_beam"]]
    cures = []
    if calibration != "auto":
        cures.append("--calibration auto")
    if snrs and np.median(snrs) < needed + _MARGIN_DB:
        more_db = math.ceil(needed + _MARGIN_DB - max(float(np.median(snrs)), reached))
        cures.append(f"{more_db} dB more transmit gain at the base station")
    if link.beamformer not in ("robust", "fractional"):
        cures.append("--beamformer robust")
    if link.code == "none":
        cures.append("--code ldpc")
    if link.bits_a_symbol > 1:
        cures.append("a lower --modulation")
    log.error(
        "the SINR was %.1f dB, but %s needs about %.0f dB; try %s",
        reached,
        link.modulation,
        needed,
        " or ".join(cures or ["more antennas"]),
    )


def print_report(
    link: RadioLink, radio: str, summary: dict[str, Any], counts: dict[str, dict[str, int]]
) -> None:
    print(
        f"{radio} radio, {link.antennas} antennas, {link.symbol_rate:g} symbols/s "
        f"at {link.frequency:g} Hz; medians of {summary['frames']} frames\n"
    )
    lines = [[label, format(summary[name], style)] for label, name, style in _MEDIANS if name in summary]
    if "rate" in summary:
        lines.append(["duty cycle", f"{summary['duty_cycle']:.1%}"])
    if "packets" in summary:
        lines.append(["bad packets", f"{summary['bad_packets']} of {summary['packets']}"])
    if lines:
        print_table(lines)
        print()
    names = dict.fromkeys(name for table in counts.values() for name in table)
    cells = [
        [name.replace("_", " "), *(str(table.get(name, "-")) for table in counts.values())] for name in names
    ]
    print_table([["", *(_NAMES[role] for role in counts)], *cells])
