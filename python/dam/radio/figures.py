# SPDX-License-Identifier: GPL-3.0-or-later
"""What the ends of a radio link report, gathered and summed up."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..io.csi_file import CsiWriter
from ..link.pictures import delay_profile
from .diagnosis import uplink_snr_db
from .radio_link import RadioLink

Row = dict[str, Any]
# Of each kind; and the delay profiles that a picture can show.
_MOST_ROWS, _MOST_PROFILES = 1_000_000, 2000
_OF_THE_SENDER = ("predicted_sinr_db", "taps_used", "csi_age", "papr_db", "power_dbfs")
_MEDIANS = (
    *("uplink_snr_db", "carrier_offset_hz", "clock_offset_ppm"),
    *("sinr_db", "snr_db", "rate", *_OF_THE_SENDER),
)
_COUNTS = ("bits", "bit_errors", "packets", "bad_packets")


class LinkLog:
    """A watcher for any stations. Its tables: `pilots` heard, bursts `sent`, frames `received`, and the UE's
    `reports` of those as the base station heard them. `symbols`: the latest of each waveform."""

    def __init__(self, link: RadioLink, writer: CsiWriter | None = None) -> None:
        self.link, self._writer = link, writer
        self.pilots: list[Row] = []
        self.sent: list[Row] = []
        self.received: list[Row] = []
        self.reports: list[Row] = []
        self.profiles: list[Array] = []
        self.symbols: dict[str, Array] = {}
        self._by_number: dict[int, Row] = {}

    def __call__(self, event: str, *details: Any) -> None:
        if event == "csi":
            burst, frame, utc = details
            heard = {
                "uplink_snr_db": uplink_snr_db(burst),
                "carrier_offset_hz": burst.offset * self.link.symbol_rate,
            }
            _keep(self.pilots, {"frame": frame, "utc": utc} | heard)
            if len(self.profiles) < _MOST_PROFILES:
                self.profiles.append(delay_profile(burst.aligned.taps))
            if self._writer is not None:
                self._writer.add(burst.csi, burst.first + burst.csi_start, burst.offset)
        elif event == "sent":
            self._by_number[details[0]["burst"]] = row = dict(details[0])
            _keep(self.sent, row)
        elif event == "report":
            self._by_number.get(details[0]["burst"], {}).update(details[0])
            _keep(self.reports, details[0])
        elif event == "frame":
            sent = self._by_number.get(details[0]["burst"], {})
            _keep(self.received, details[0] | {name: sent[name] for name in _OF_THE_SENDER if name in sent})
            self.symbols[details[0]["waveform"]] = details[1][:4000]

    @property
    def measured(self) -> list[Row]:
        """The UE's own rows or, at a base station alone, its reports."""
        return self.received or self.reports

    def sides(self) -> dict[str, list[Row]]:
        """The measured rows of each waveform that was sent, DAM's first."""
        names = dict.fromkeys(row["waveform"] for row in (*self.sent, *self.received))
        return {
            name: [row for row in self.measured if row.get("waveform", name) == name]
            for name in sorted(names, key=lambda name: name != "dam")
        }

    def summaries(self, with_file: bool) -> dict[str, Row]:
        """For each waveform; one with no name if no frame was sent. Each delivers what it would alone."""
        measured, summaries = self.measured, {}
        # After a file's last packet, frames go on until the base station has heard that it is through.
        last = max((row.get("utc", 0) for row in measured if row["delivered_bits"]), default=0)
        end = last if with_file and last else np.inf
        rate = frame_rate(self.link, [row for row in measured if row.get("utc", 0) <= end])
        for name, rows in (self.sides() or {"": []}).items():
            sent = [row for row in self.sent if row["waveform"] == name]
            summary: Row = {"frames": len(rows), "duty_cycle": self.link.duty_cycle}
            for figure in _MEDIANS:
                for table in (rows, sent, self.pilots):
                    if values := [row[figure] for row in table if figure in row]:
                        summary[figure] = float(np.median(values))
                        break
            if rows:
                summary |= {count: sum(row[count] for row in rows) for count in _COUNTS}
                delivered = [row["delivered_bits"] for row in rows if row.get("utc", 0) <= end]
                summary["delivered_bps"] = float(np.mean(delivered or [0])) * rate
            if summary.get("bits"):
                summary["ber"] = summary["bit_errors"] / summary["bits"]
            summaries[name] = summary
        return summaries


def frame_rate(link: RadioLink, rows: Sequence[Mapping[str, Any]]) -> float:
    """The frames a second that the UE received, from the first of these to the last. Bursts that were lost,
    and pauses to calibrate, lower it."""
    interval, timed = link.period / link.symbol_rate, [row for row in rows if "utc" in row]
    if not timed:
        return 1 / interval
    first, last = timed[0], timed[-1]
    # Not every report reaches the base station, so each has the UE's own count.
    received = max(last.get("received", 0) - first.get("received", 0) + 1, len(timed))
    return float(received / (round((last["utc"] - first["utc"]) / interval) + 1) / interval)


def _keep(rows: list[Row], row: Row) -> None:
    if len(rows) < _MOST_ROWS:
        rows.append(row)
