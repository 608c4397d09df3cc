# SPDX-License-Identifier: GPL-3.0-or-later
"""What a sweep keeps of each trial, and the table that it makes of that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, ratio
from ..link.channel import Links, mean_energy
from ..link.diagnosis import Spelling, diagnose
from ..link.scoring import summarise
from ..settings.scenario import Scenario
from .curves import Row
from .intervals import error_interval, interval, link_units
from .runner import Key, Results

_MEANS = ("nmse_db", "sinr_db", "predicted_sinr_db", "rate", "perfect_rate")
COUNTS = ("bits", "bit_errors", "blocks", "block_errors")
_OF_EACH_UE = (*_MEANS, *COUNTS, "delivered_bits", "dead")
OF_ALL_UES = ("sum_rate", "worst_rate")
_VERSION_2 = (
    *_MEANS,
    "ber",
    "block_error_rate",
    *OF_ALL_UES,
    "goodput",
    "occupied_bandwidth_hz",
    "ofdm_rate",
)


def frame_figures(
    results: Sequence[Mapping[str, Any]], bandwidth: float = math.nan, streams: int = 1
) -> dict[Key, float]:
    """A trial's figures, from its frame's entries in a run's JSON. The keys are (name, entry) and (name,).

    bandwidth: the occupied one, in symbol rates, if it was measured on this frame.
    streams: the entries that each UE has. Those of a stream that was dropped are NaN.
    """
    summary = summarise(results)
    entries: list[Mapping[str, Any] | None] = []
    for _, ue in groupby(results, lambda one: one.get("user")):
        entries += [*ue, *[None] * streams][:streams]
    each = {
        (name, entry): float(one[name]) if one else math.nan
        for name in _OF_EACH_UE
        for entry, one in enumerate(entries)
    }
    return {**each, **{(name,): summary[name] for name in OF_ALL_UES}, ("occupied_bandwidth_hz",): bandwidth}


def from_version_2(batch: Array, first: Mapping[Key, float], cases: Sequence[Scenario]) -> Array:
    """A batch of one UE's trials beside OFDM's formula, in the columns of `first`, which is today's trial 0.
    What that version did not keep is the same in every trial."""
    found: dict[tuple[int, str], Array] = {}
    for case, scenario in enumerate(cases):
        columns = batch.reshape(len(batch), len(cases), len(_VERSION_2))[:, case].T
        old = dict(zip(_VERSION_2, columns, strict=True))
        old["nmse_db"] = np.array([db(share) for share in old["nmse_db"]])
        old["bit_errors"] = np.rint(old["ber"] * first[case, "bits", 0])
        old["block_errors"] = np.rint(old["block_error_rate"] * first[case, "blocks", 0])
        old["delivered_bits"] = np.rint(old["goodput"] * scenario.block_symbols)
        found |= {(case, name): values for name, values in old.items()}
    return np.column_stack([found.get(key[:2], np.full(len(batch), first[key])) for key in first])


class Point:
    """One case's trials. `figures` are by name, each as (trials, entries of a frame).

    The means leave out links with no path at all, unless there are no others.
    """

    def __init__(self, scenario: Scenario, links: Links | None, results: Results, spacing: int = 1) -> None:
        columns: dict[str, list[Array]] = {}
        for (name, *_), values in results.items():
            columns.setdefault(name, []).append(values)
        self.figures = {name: np.column_stack(values) for name, values in columns.items()}
        self.scenario, self.links, self.trials = scenario, links, len(self.figures["dead"])
        self.dead = int(np.nansum(self.figures["dead"]))
        self.alive = (
            self.figures["dead"] == 0 if (self.figures["dead"] == 0).any() else self.figures["dead"] == 1
        )
        self._units = link_units(scenario, links, self.trials, spacing)

    def _totals(self, name: str) -> Array:
        return np.asarray(np.where(self.alive, self.figures[name], 0).sum(axis=1))

    def _mean(self, name: str) -> Row:
        """Over the UEs that have the figure."""
        values = self.figures[name]
        if name.endswith("nmse_db"):
            values = 10 ** (values / 10)
        if values.shape == self.alive.shape:
            counted = self.alive & ~np.isnan(values)
        else:  # one value a frame, which is a sum or a mean over its UEs
            counted = self.alive.sum(axis=1, keepdims=True) * ~np.isnan(values)
            counted = counted > 0 if name.endswith(OF_ALL_UES) else counted
        weights = counted.sum(axis=1)
        means = np.nansum(values * counted, axis=1) / np.maximum(weights, 1)
        return interval(name, means, name.endswith("nmse_db"), self._units, weights)

    def _goodput(self, side: str, bits_a_symbol: Array) -> Row:
        """The bandwidth is the mean over the trials on which it was measured and something was sent."""
        widths = self.figures[f"{side}occupied_bandwidth_hz"]
        width = float(widths[widths > 0].mean()) if (widths > 0).any() else 0.0
        weights = self.alive.any(axis=1).astype(float)
        goodput = interval(f"{side}goodput", bits_a_symbol / (width or math.inf), False, self._units, weights)
        return goodput | {f"{side}occupied_bandwidth_hz": width * self.scenario.symbol_rate}

    def row(self, several: bool) -> Row:
        """several: with the figures that are of all UEs together."""
        row: Row = {"trials": self.trials}
        for name in _MEANS:
            row |= self._mean(name)
        counts = {name: self._totals(name) for name in COUNTS}
        row |= error_interval("ber", counts["bit_errors"], counts["bits"], self._units, worst=0.5)
        row |= error_interval("block_error_rate", counts["block_errors"], counts["blocks"], self._units)
        for name in OF_ALL_UES * several:
            row |= self._mean(name)
        row |= self._goodput("", self._totals("delivered_bits") / self.scenario.block_symbols)
        for name in ("ofdm_rate", *(f"ofdm_{name}" for name in OF_ALL_UES * several)):
            if name in self.figures:
                row |= self._mean(name)
        if "ofdm_goodput" in self.figures:
            row |= self._goodput("ofdm_", self.figures["ofdm_goodput"][:, 0])
        met = self.trials * self.scenario.users
        row |= {name: int(values.sum()) for name, values in counts.items()}
        row |= {
            "ebn0_db": self.ebn0_db(),
            "links": min(met, len(self.links) // self.scenario.ue_antennas) if self.links else met,
        }
        return {
            name: max(value, 0.0) if name.endswith(("rate_low", "goodput_low")) else value
            for name, value in row.items()
        }

    def ebn0_db(self) -> float:
        """The energy of an information bit over the noise density, if a UE's share of the power arrived along
        every path of the mean channel. Known symbols and prefixes are charged, but no preamble or padding."""
        scenario = self.scenario
        if scenario.path_gain is None:
            channel = mean_energy(scenario.reference, self.links)
        else:
            channel = scenario.path_gain * scenario.antennas * scenario.ue_antennas
        if spread := scenario.snr_spread_db * math.log(10) / 10:
            channel *= -math.expm1(-spread) / spread
        bits = self._totals("bits").sum() / self.alive[:, :: scenario.streams].sum() * scenario.users
        data = scenario.frame.data
        filled = scenario.replace(frame_symbols=scenario.frame.whole_symbols(data)).frame
        energy = scenario.downlink_power * channel * data * filled.body / filled.data
        return db(ratio(energy, scenario.noise_power * bits))

    def troubles(self, spell: Spelling) -> list[str]:
        """What a run of these frames would be warned of."""
        dead = f"{self.dead} of {self.alive.size} frames met a dead link, which the means leave out"
        bounds = self.figures.get("bound_db", np.zeros(0))
        failing = diagnose(self.scenario, self.row(True), bounds[~np.isnan(bounds)].tolist(), spell)
        return [*[dead] * bool(self.dead), *filter(None, [failing])]

    def trial_rows(self) -> Iterator[Row]:
        """One for each entry of each trial's frame, but for those that the means leave out."""
        for trial, entry in np.argwhere(self.alive).tolist():
            row: Row = {"trial": trial, "user": entry * self.scenario.users // self.alive.shape[1]}
            if self.scenario.ue_antennas > 1:
                row["stream"] = entry % self.scenario.streams
            if self.links and not self.scenario.series_step:
                ues = len(self.links) // self.scenario.ue_antennas
                row["link"] = (trial * self.scenario.users + row["user"]) % ues
            row |= {name: float(self.figures[name][trial, entry]) for name in _MEANS}
            row |= {name: int(self.figures[name][trial, entry]) for name in COUNTS}
            row["ber"] = row["bit_errors"] / max(row["bits"], 1)
            yield row | {
                name: float(self.figures[name][trial, 0])
                for name in OF_ALL_UES * (self.scenario.all_streams > 1)
            }
