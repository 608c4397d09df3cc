# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep on radios: the base station's bursts take the points in turn, and each of the UE's reports is a
trial. Drift then falls on all points alike."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..io.files import replacing, write_csv
from ..radio.clock import utc_text
from ..radio.radio_link import RadioLink
from .curves import Row
from .drawing import panels
from .intervals import error_interval, interval
from .plot import plot
from .setting_sweep import SettingSweep, combinations

_MEANS = ("sinr_db", "predicted_sinr_db", "snr_db", "papr_db", "power_dbfs", "taps_used")
_COUNTS = {"bits": "bits", "bit_errors": "bit_errors", "blocks": "packets", "block_errors": "bad_packets"}
# The columns of the stored trials.
_STORED = ("turn", "utc", *_MEANS, *_COUNTS.values(), "delivered_bits")
_DRAWN = ("delivered_bps", "sinr_db", "ber", "block_error_rate")
# The trials are saved this often, in seconds of the radio's time.
_SAVE_EVERY = 5.0


class RadioSweep(SettingSweep):
    """A watcher for the base station, which must take turns between the `links`."""

    def __init__(self, settings: Sequence[str], lists: Mapping[str, Sequence[Any]], link: RadioLink) -> None:
        self.links = [link.changed(**case) for case in combinations(lists)]
        super().__init__(settings, lists, list(self.links))
        self._interval = link.period / link.symbol_rate
        self._trials: list[list[list[float]]] = [[] for _ in self.links]
        self._wanted, self._saved_at, self._path = 0, 0.0, Path()
        self.reports = 0

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.settings, *self.lists]))

    def restore(self, folder: Path, trials: int) -> None:
        """Takes over the trials in a claimed folder, and will gather until each point has so many."""
        self._wanted, self._path = trials, folder / "trials" / "reports.npy"
        if not self._path.exists():
            return
        try:
            stored = np.load(self._path, allow_pickle=False)
            if stored.shape[1:] != (len(_STORED),) or not np.isin(stored[:, 0], range(len(self.links))).all():
                raise ValueError("its table is not this sweep's")
        except (ValueError, EOFError) as error:
            raise ValueError(f"{self._path} is damaged: {error}; choose another --out") from None
        for row in stored.tolist():
            self._trials[int(row[0])].append(row)

    @property
    def stored(self) -> int:
        return sum(map(len, self._trials))

    @property
    def done(self) -> int:
        """The trials that every point has."""
        return min(self._wanted, *map(len, self._trials))

    def __call__(self, event: str, *details: Any) -> None:
        # A report of a burst whose header was lost does not say which that was.
        if event != "report" or "utc" not in (report := details[0]):
            return
        self.reports += 1
        if len(trials := self._trials[report["turn"]]) < self._wanted:
            trials.append([report[name] for name in _STORED])
        if abs(report["utc"] - self._saved_at) > _SAVE_EVERY:
            self._saved_at = report["utc"]
            self.save()

    def save(self) -> None:
        rows = [row for trials in self._trials for row in trials]
        with replacing(self._path) as scratch, scratch.open("wb") as file:
            np.save(file, np.array(rows, float).reshape(-1, len(_STORED)))

    def _figures(self, point: int) -> dict[str, Array]:
        figures = dict(zip(_STORED, np.array(self._trials[point][: self._wanted]).T, strict=True))
        return figures | {"delivered_bps": figures["delivered_bits"] / self._interval}

    def _row(self, point: int) -> Row:
        figures = self._figures(point)
        row: Row = {"trials": len(figures["turn"])}
        for name in ("delivered_bps", *_MEANS):
            # As a setting, snr_db is the uplink's.
            row |= interval("downlink_snr_db" if name == "snr_db" else name, figures[name])
        row |= error_interval("ber", figures["bit_errors"], figures["bits"], worst=0.5)
        row |= error_interval("block_error_rate", figures["bad_packets"], figures["packets"])
        return row | {column: int(figures[name].sum()) for column, name in _COUNTS.items()}

    def trial_rows(self) -> list[Row]:
        rows = []
        for point, labels in enumerate(self.labels):
            figures = self._figures(point)
            names = {name: name for name in ("delivered_bps", *_MEANS)} | _COUNTS
            names["downlink_snr_db"] = names.pop("snr_db")
            for trial in range(len(figures["turn"])):
                values = {column: float(figures[name][trial]) for column, name in names.items()}
                rows.append(labels | {"trial": trial, "utc": utc_text(figures["utc"][trial])} | values)
        return rows

    def write(self, folder: Path, title: str, each_trial: bool) -> list[Row]:
        rows = [labels | self._row(point) for point, labels in enumerate(self.labels)]
        write_csv(folder / "sweep.csv", rows)
        if each_trial:
            write_csv(folder / "trials.csv", self.trial_rows())
        with panels(folder / "sweep.png", len(_DRAWN) // 2, title, width=4.2, rows=2) as axes:
            for panel, figure in zip(axes, _DRAWN, strict=True):
                plot(rows, self.settings[0], figure, axes=panel)
        return rows
