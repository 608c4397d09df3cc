# SPDX-License-Identifier: GPL-3.0-or-later
"""One trial of a sweep over settings: a frame on the link, and OFDM's beside it."""

import math

import numpy as np

from ..link import ofdm_formula
from ..link.channel import Links
from ..link.diagnosis import matched_filter_bound_db
from ..link.frames import WATCHED_FRAMES, Link, Outcome, watch_signal
from ..link.scoring import summarise
from ..settings.scenario import Scenario
from .runner import Key
from .sweep_table import OF_ALL_UES, frame_figures

# A tracker hears this many bursts before the one that is scored.
WARM_UP = 15


def trained(scenario: Scenario, trial: int, links: Links | None) -> tuple[Link, int]:
    """The trial's link, and the frame to score. A channel that lasts is this trial's own."""
    link = Link(scenario, links, trial)
    if not scenario.lasting:
        return link, trial
    frame = trial * (WARM_UP + 1) + WARM_UP
    if scenario.estimator == "tracked":
        for earlier in range(frame - WARM_UP, frame):
            link.train(earlier)
    return link, frame


def _measured(scenario: Scenario, trial: int, links: Links | None) -> tuple[list[Outcome], float]:
    """Each UE's outcome, and in the first few trials the occupied bandwidth."""
    link, frame = trained(scenario, trial, links)
    outcomes, width = link.serve(frame), math.nan
    if trial < WATCHED_FRAMES:
        width = watch_signal(scenario, [outcome.csi for outcome in outcomes], frame).bandwidth
    return outcomes, width


def as_ofdm(scenario: Scenario) -> Scenario:
    return scenario.replace(waveform="ofdm")


class SettingTrial:
    """Trial t is dam_loop's frame t, unless the channel lasts. OFDM meets the same channel, by the paper's
    `formula` or on the same link."""

    def __init__(self, formula: bool) -> None:
        self._formula = formula

    def __call__(self, scenario: Scenario, trial: int, links: Links | None) -> dict[Key, float]:
        outcomes, width = _measured(scenario, trial, links)
        figures = frame_figures([outcome.result for outcome in outcomes], width)
        bounds = [matched_filter_bound_db(scenario, one.truth) for one in outcomes if not one.result["dead"]]
        figures["bound_db",] = float(np.median(bounds)) if bounds else math.nan
        if self._formula:
            taps, believed = outcomes[0].truth.taps, None
            if scenario.estimator != "perfect":
                believed = ofdm_formula.estimate(scenario, trial, taps, "irregular", scenario.estimator).taps
            return figures | {("ofdm_rate",): ofdm_formula.rate(scenario, taps, believed, "irregular")}
        ofdm = as_ofdm(scenario)
        if scenario.waveform != "ofdm":
            outcomes, width = _measured(ofdm, trial, links)
        summary = summarise([outcome.result for outcome in outcomes])
        rival = {name: summary[name] for name in ("rate", *OF_ALL_UES)}
        rival |= {"goodput": summary["delivered_bits"] / ofdm.block_symbols, "occupied_bandwidth_hz": width}
        return figures | {(f"ofdm_{name}",): value for name, value in rival.items()}
