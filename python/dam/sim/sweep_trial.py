# SPDX-License-Identifier: GPL-3.0-or-later
"""One trial of a sweep over settings: a frame on the link, and OFDM's beside it."""

import math

import numpy as np

from ..link import ofdm_formula
from ..link.chain import Exchange, trial_frame
from ..link.channel import Links
from ..link.diagnosis import matched_filter_bound_db
from ..link.scoring import summarise
from ..link.transmit import WATCHED_FRAMES
from ..settings.scenario import Scenario
from .runner import Key
from .sweep_table import OF_ALL_UES, frame_figures


def _measured(scenario: Scenario, trial: int, links: Links | None) -> tuple[Exchange, float]:
    """The trial's frame, and in the first few trials the occupied bandwidth."""
    exchange = trial_frame(scenario, trial, links)
    return exchange, exchange.signal.bandwidth if trial < WATCHED_FRAMES else math.nan


def as_ofdm(scenario: Scenario) -> Scenario:
    return scenario.replace(waveform="ofdm")


class SettingTrial:
    """Trial t is dam_loop's frame t, unless the channel lasts. OFDM meets the same channel, by the paper's
    `formula` or on the same link."""

    def __init__(self, formula: bool) -> None:
        self._formula = formula

    def __call__(self, scenario: Scenario, trial: int, links: Links | None) -> dict[Key, float]:
        exchange, width = _measured(scenario, trial, links)
        figures = frame_figures(exchange.results, width)
        bounds = [matched_filter_bound_db(scenario, truth) for truth in exchange.truths if truth.taps.any()]
        figures["bound_db",] = float(np.median(bounds)) if bounds else math.nan
        if self._formula:
            taps, believed = exchange.truths[0].taps, None
            if scenario.estimator != "perfect":
                believed = ofdm_formula.estimate(scenario, trial, taps, "irregular", scenario.estimator).taps
            return figures | {("ofdm_rate",): ofdm_formula.rate(scenario, taps, believed, "irregular")}
        ofdm = as_ofdm(scenario)
        if scenario.waveform != "ofdm":
            exchange, width = _measured(ofdm, trial, links)
        summary = summarise(exchange.results)
        rival = {name: summary[name] for name in ("rate", *OF_ALL_UES)}
        rival |= {"goodput": summary["delivered_bits"] / ofdm.block_symbols, "occupied_bandwidth_hz": width}
        return figures | {(f"ofdm_{name}",): value for name, value in rival.items()}
