# SPDX-License-Identifier: GPL-3.0-or-later
"""What dam_loop gathers from the ends of a radio link, and prints."""

from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.methods import method_label
from ..basics.units import db, energy, ratio
from ..io.csi_file import CsiWriter
from ..radio.radio_link import RadioLink
from ..sim.frame_plot import note_profile
from .results import MAX_FRAMES
from .running import log, print_table

_NAMES = {"bs": "base station", "ue": "UE", "sounder": "sounder"}

_MEDIANS = (
    ("uplink SNR (dB)", "uplink_snr_db", ".1f"),
    ("carrier offset (Hz)", "carrier_offset_hz", ".0f"),
    ("clock offset (ppm)", "clock_offset_ppm", ".1f"),
    ("CSI age (s)", "csi_age", ".3f"),
    ("taps used", "taps_used", ".1f"),
    ("SINR, measured (dB)", "sinr_db", ".1f"),
    ("SINR, predicted (dB)", "predicted_sinr_db", ".1f"),
    ("SINR of one beam, measured (dB)", "single_beam_sinr_db", ".1f"),
    ("rate (bit/s/Hz)", "rate", ".2f"),
)


class LinkLog:
    """What the ends report, gathered from their threads."""

    def __init__(self, link: RadioLink, writer: CsiWriter | None, clock_ppm: float, plots: bool) -> None:
        self._plots = plots
        self.levels: list[dict[str, Any]] = []
        self._link, self._writer, self._ue_speed = link, writer, 1 + clock_ppm * 1e-6
        self.pilots: list[dict[str, Any]] = []
        self.sent: list[dict[str, Any]] = []
        self.received: list[dict[str, Any]] = []
        self.profiles: list[Array] = []
        self.symbols: Array | None = None

    def __call__(self, event: str, *details: Any) -> None:
        if event == "csi":
            burst, frame = details
            snr = ratio(energy(burst.aligned.taps) / self._link.antennas, burst.aligned.noise_power)
            _keep(
                self.pilots,
                {
                    "frame": frame,
                    "uplink_snr_db": db(snr),
                    "carrier_offset_hz": burst.offset * self._link.symbol_rate,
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
            self.sent[-4 * self._link.round_trip :],
            key=lambda row: abs(row["sample"] * self._ue_speed - index),
            default={},
        )
        return {name: sent[name] for name in ("predicted_sinr_db", "taps_used", "csi_age") if name in sent}

    def compared(self, rows: list[dict[str, Any]]) -> dict[str, list[float]]:
        """The measured SINRs by beamformer, if the base station took turns. Alone, it has the UE's
        reports."""
        measured = rows if rows and "sinr_db" in rows[0] else self.levels
        names = method_label(self._link.beamformer), "one beam, no delays"
        table = {
            name: [row["sinr_db"] for row in measured if row["single_beam"] == kind]
            for kind, name in enumerate(names)
        }
        return table if all(table.values()) else {}


def _keep(rows: list[dict[str, Any]], row: dict[str, Any]) -> None:
    if len(rows) < MAX_FRAMES:
        rows.append(row)


def summarise(rows: list[dict[str, Any]], heard: LinkLog) -> dict[str, Any]:
    summary: dict[str, Any] = {"frames": len(rows)}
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


def advise_on_sinr(link: RadioLink, summary: dict[str, Any]) -> None:
    """With no error-correcting code, a packet needs a bit error rate of about 4e-5."""
    needed = 9 if link.bits_a_symbol == 1 else db(2**link.bits_a_symbol - 1) + 7
    if link.code != "none":
        needed = db(2 ** (link.bits_a_symbol * link.code_rate) - 1) + 2
    if (reached := summary.get("sinr_db", summary.get("predicted_sinr_db", needed))) < needed:
        cures = ["--beamformer robust"] * (link.beamformer != "robust")
        cures += ["--code ldpc"] * (link.code == "none")
        cures += ["a lower --modulation"] * (link.bits_a_symbol > 1)
        log.error(
            "the SINR was %.1f dB, but %s needs about %.0f dB; try %s",
            reached,
            link.modulation,
            needed,
            " or ".join([*cures, "more power"]),
        )


def print_report(
    link: RadioLink, radio: str, summary: dict[str, Any], counts: dict[str, dict[str, int]]
) -> None:
    print(
        f"{radio} radio, {link.antennas} antennas, {link.symbol_rate:g} symbols/s "
        f"at {link.frequency:g} Hz; medians of {summary['frames']} frames\n"
    )
    lines = [[label, format(summary[name], style)] for label, name, style in _MEDIANS if name in summary]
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
