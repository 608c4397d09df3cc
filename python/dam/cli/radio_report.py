# SPDX-License-Identifier: GPL-3.0-or-later
"""What dam_loop says of a run on radios."""

import math
from typing import Any

import numpy as np

from ..basics.methods import method_label
from ..precoding.design import FRACTIONAL
from ..radio.diagnosis import needed_sinr_db
from ..radio.figures import LinkLog, Row
from ..radio.radio_link import RadioLink
from .running import log, print_table

_NAMES = {"bs": "base station", "ue": "UE", "sounder": "sounder"}
# This far over the SINR that packets need, nearly all arrive.
_MARGIN_DB = 6
# Each line's label, and its cell as a format of the summary.
_OF_THE_LINK = {
    "uplink SNR (dB)": "{uplink_snr_db:.1f}",
    "carrier offset (Hz)": "{carrier_offset_hz:.0f}",
    "clock offset (ppm)": "{clock_offset_ppm:.1f}",
    "CSI age (s)": "{csi_age:.3f}",
    "duty cycle": "{duty_cycle:.1%}",
}
_OF_A_WAVEFORM = {
    "waveform": "{waveform}",
    "beamformer": "{beamformer}",
    "equaliser taps": "{equaliser}",
    "modulation": "{modulation}",
    "delivered (Mbit/s)": "{delivered_mbps:.3f}",
    "bad packets": "{bad_packets} of {packets}",
    "BER": "{ber:.2g}",
    "SINR, measured (dB)": "{sinr_db:.1f}",
    "SINR, predicted with no equaliser (dB)": "{predicted_sinr_db:.1f}",
    "delays": "{taps_used:g}",
    "power (dBFS)": "{power_dbfs:.1f}",
    "PAPR (dB)": "{papr_db:.1f}",
    "Shannon's rate, gaps included (bit/s/Hz)": "{rate:.2f}",
}


def methods_of(link: RadioLink) -> Row:
    """How a base station sends with this link."""
    scenario = link.downlink
    equaliser = {"equaliser": link.equaliser} if "equaliser" in scenario.scheme.uses else {}
    return {"beamformer": method_label(scenario.delay_beamformer or "by carrier")} | equaliser


def nothing_delivered(link: RadioLink, roles: list[str], summary: dict[str, Any], heard: LinkLog) -> str:
    """For a run with no file that ended by itself: how it failed, or empty if something got through."""
    if not summary["frames"]:
        return "the run ended without a frame"
    if heard.measured:
        packets, bad = (sum(row[name] for row in heard.measured) for name in ("packets", "bad_packets"))
        return f"all {packets} packets failed their CRCs" if bad == packets else ""
    # A base station alone has only the UE's reports to go by, and they take a round trip to come.
    if "bs" not in roles or summary["frames"] <= link.round_trip:
        return ""
    return f"the UE reported none of the {summary['frames']} frames"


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
    snrs = [row["snr_db"] for row in next(iter(heard.sides().values()), [])]
    cures = []
    if calibration != "auto":
        cures.append("--calibration auto")
    if snrs and np.median(snrs) < needed + _MARGIN_DB:
        more_db = math.ceil(needed + _MARGIN_DB - max(float(np.median(snrs)), reached))
        cures.append(f"{more_db} dB more transmit gain at the base station")
    if "beamformer" in link.downlink.scheme.uses and link.beamformer not in ("robust", *FRACTIONAL):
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


def _lines(labels: dict[str, str], columns: list[Row]) -> list[list[str]]:
    """Without those that no column has."""

    def cell(style: str, column: Row) -> str:
        try:
            return style.format(**column)
        except KeyError:
            return "-"

    lines = [[label, *(cell(style, column) for column in columns)] for label, style in labels.items()]
    return [line for line in lines if set(line[1:]) - {"-"}]


def print_report(
    link: RadioLink, radio: str, summary: Row, sides: list[Row], counts: dict[str, dict[str, int]]
) -> None:
    print(
        f"{radio} radio, {link.antennas} antennas, {link.symbol_rate:g} symbols/s "
        f"at {link.frequency:g} Hz; medians of {summary['frames']} frames\n"
    )
    sides = [side | {"delivered_mbps": side.get("delivered_bps", 0) / 1e6} for side in sides]
    for lines in filter(None, (_lines(_OF_THE_LINK, [summary]), _lines(_OF_A_WAVEFORM, sides))):
        print_table(lines)
        print()
    names = dict.fromkeys(name for table in counts.values() for name in table)
    cells = [
        [name.replace("_", " "), *(str(table.get(name, "-")) for table in counts.values())] for name in names
    ]
    print_table([["", *(_NAMES[role] for role in counts)], *cells])
