# SPDX-License-Identifier: GPL-3.0-or-later
"""One trial of a sweep over settings: a frame on the link, and OFDM's beside it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..link import ofdm_formula
from ..link.chain import trial_frame
from ..link.channel import Links
from ..link.diagnosis import matched_filter_bound_db
from ..link.scoring import summarise
from ..link.transmit import WATCHED_FRAMES, watch_bandwidth
from ..precoding.estimate import Settled
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from .runner import Key
from .sweep_table import OF_ALL_UES, frame_figures

Value = TypeVar("Value")

# Of a trial's estimates and OFDM frames, the last so many are kept.
_MOST_KEPT = 64
# Settings that nothing reads until the channel has been estimated.
_OF_THE_DOWNLINK = frozenset(
    "downlink_dbm beamformer powers threshold max_taps budget modulation code code_rate equaliser "
    "streams".split()
)


def as_ofdm(scenario: Scenario) -> Scenario:
    """A user's receiver is for their waveform, so this has the usual one."""
    own = "receiver" in scenario.own_methods and scenario.waveform != "ofdm"
    return scenario.replace(waveform="ofdm", receiver=Scenario.receiver if own else scenario.receiver)


def _values(scenario: Scenario, but: frozenset[str] = frozenset()) -> list[Any]:
    return [getattr(scenario, name) for name in settings_of(Scenario) if name not in but] + [scenario.given]


def _by_formula(scenario: Scenario, trial: int, taps: Array) -> Callable[[float], float]:
    """OFDM's rate at any power, with the strongest of its trainings."""
    believed = None
    if scenario.estimator != "perfect":
        believed = ofdm_formula.estimate(scenario, trial, taps, "irregular", scenario.estimator).taps
    return ofdm_formula.rate_by_power(scenario, taps, believed, "irregular")


class _Measured(NamedTuple):
    """results: each UE's. width: in the first few trials, the occupied bandwidth."""

    results: list[dict[str, Any]]
    truths: list[Csi]
    width: float


class SettingTrial:
    """Trial t is dam_loop's frame t, unless the channel lasts. OFDM meets the same channel, by the paper's
    `formula` or on the same link.

    Cases that differ only in the downlink share the trial's channels and their estimates.
    """

    def __init__(self, formula: bool) -> None:
        self._formula, self._trial = formula, -1
        self._kept: list[tuple[list[Any], Any]] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return SettingTrial, (self._formula,)

    def _once(self, key: list[Any], make: Callable[[], Value]) -> Value:
        """A user's methods need not be hashable, so the keys are searched."""
        for known, value in self._kept:
            if known == key:
                return cast(Value, value)
        made = make()
        self._kept = [*self._kept[-_MOST_KEPT:], (key, made)]
        return made

    def _measured(self, scenario: Scenario, trial: int, links: Links | None) -> _Measured:
        def measure() -> _Measured:
            exchange, settled = trial_frame(scenario, trial, links), Settled([])
            # A user's channel may read any setting, and their beamformer may write into the CSI.
            if set(scenario.own_methods) <= {"estimator"}:
                exchange.truths, exchange.csis, settled = self._once(
                    ["uplink", *_values(scenario, _OF_THE_DOWNLINK)],
                    lambda: (exchange.truths, exchange.csis, Settled(exchange.truths + exchange.csis)),
                )
            with settled.shared():
                width = math.nan
                if trial < WATCHED_FRAMES:
                    width = watch_bandwidth(scenario, exchange.precoders, exchange.built)
                return _Measured(exchange.results, exchange.truths, width)

        return self._once(["link", *_values(scenario)], measure) if scenario.waveform == "ofdm" else measure()

    def __call__(self, scenario: Scenario, trial: int, links: Links | None) -> dict[Key, float]:
        if trial != self._trial:
            self._trial, self._kept = trial, []
        results, truths, width = self._measured(scenario, trial, links)
        figures = frame_figures(results, width, scenario.streams)
        bounds = [matched_filter_bound_db(scenario, truth) for truth in truths if truth.taps.any()]
        figures["bound_db",] = float(np.median(bounds)) if bounds else math.nan
        if self._formula:
            key = ["formula", *_values(scenario, frozenset() if scenario.own_channel else _OF_THE_DOWNLINK)]
            rate = self._once(key, partial(_by_formula, scenario, trial, truths[0].taps))
            return figures | {("ofdm_rate",): rate(scenario.downlink_power)}
        results, _, width = self._measured(ofdm := as_ofdm(scenario), trial, links)
        summary = summarise(results)
        rival = {name: summary[name] for name in ("rate", *OF_ALL_UES)}
        rival |= {"goodput": summary["delivered_bits"] / ofdm.block_symbols, "occupied_bandwidth_hz": width}
        return figures | {(f"ofdm_{name}",): value for name, value in rival.items()}
