# SPDX-License-Identifier: GPL-3.0-or-later
"""DAM against OFDM and a single beam, coded and on equal terms: one point of the comparison.

Each side's settings are tuned on channels of their own, and then measured on others.
"""

import itertools
import math
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..basics.units import from_db
from ..link.channel import Links, first_channel
from ..link.downlink import receive_frames
from ..link.frames import Link, frame_symbols, watch_signal
from ..link.scoring import judge
from ..precoding.design import BEAMFORMERS
from ..settings.scenario import Scenario
from ..waveform.modulation import MODULATIONS
from ..waveform.ofdm_frame import OfdmFrame
from ..waveform.spectrum import SignalFigures
from .curves import interval
from .equal_terms import OCCUPIED_SHARE, exact_transmitter, nominal_width, on_equal_terms
from .runner import Key

HARDWARE: dict[str, dict[str, str]] = {
    "ideal": {},
    "amplifier": {"amplifier": "rapp"},
    "tr38803": {"phase_noise": "tr38803"},
    "r1-163984": {"phase_noise": "r1-163984"},
}
WAVEFORMS = ("dam", "ofdm", "strongest-path")
# The mean power or, with the amplifier, all the amplifiers' saturated power.
POWERS_DBM = (0, 5, 10, 15, 20, 25, 30)
# Error rates are for this modulation and code rate, in these steps up from these powers.
ERROR_SCHEME = {"modulation": "64qam", "code": "ldpc", "code_rate": 0.75}
ERROR_POWERS_DBM, ERROR_STEPS_DB = (10, 15, 20, 25), tuple(step / 2 for step in range(10))
# A curve that still loses this share of its blocks at the last step is flat, and needs none between.
_FLAT = 0.85
# 5G NR's limit for a base station at 28 GHz.
LEAKAGE_LIMIT_DB = -28
_ENOUGH_BLOCK_ERRORS, _LEAST_CHANNELS = 40, 8
_TUNING_CHANNELS = 4
# Tuning takes its channels from here on, or from the end of a file.
_FIRST_TUNING_DRAW = 10**6
# Only so much of a frame is sent, and the rest is taken to fare alike.
_SENT_SYMBOLS = 6000
# Settings are ranked by Shannon's rate at this much under their SINR, which is what the code costs.
_GAP_DB = 1.8
# Modulations and code rates, by their bits a symbol.
_LADDER = [
    (modulation, round(bits / MODULATIONS[modulation], 4))
    for modulation, first, last, step in (
        ("qpsk", 0.25, 1.35, 0.1),
        ("16qam", 1.45, 2.95, 0.125),
        ("64qam", 3.05, 4.85, 0.15),
        ("256qam", 4.89, 7.44, 0.15),
    )
    for bits in np.arange(first, last + 0.01, step)
]
_BITS = np.array([MODULATIONS[modulation] * code_rate for modulation, code_rate in _LADDER])
TUNED = ("rolloff", "beamformer", "carriers", "prefix", "known_every", "backoff_db")


class Point(NamedTuple):
    hardware: str
    waveform: str
    power_dbm: float


POINTS = [Point(*parts) for parts in itertools.product(HARDWARE, WAVEFORMS, POWERS_DBM)]


def choices(base: Scenario, point: Point) -> dict[str, tuple[Any, ...]]:
    """What each side may choose, starting from the first value."""
    table: dict[str, tuple[Any, ...]] = {}
    wanders = "phase_noise" in HARDWARE[point.hardware]
    if point.hardware == "amplifier":
        table["backoff_db"] = (9, -3, 0, 2, 4, 5.5, 7, 8, 10.5, 12, 14, 17)
    if point.waveform == "ofdm":
        table["carriers"] = (1024, 128, 256, 512, 2048, 4096) if wanders else (2048, 512, 1024, 4096)
        table["prefix"] = tuple(round(base.taps * share) for share in (1.25, 0.125, 0.375, 0.75))
        table["known_every"] = (48, 8, 16, 200) if wanders else (200,)
    else:
        table["rolloff"] = (0.1, 0.05, 0.2, 0.35)
        table["known_every"] = (32, 8, 16, 64, 128) if wanders else (0,)
        table["beamformer"] = ("fractional", "robust")[: 1 + (point.waveform == "dam")]
    return table


class Trial:
    """One channel, learnt from its pilot, with one choice of settings."""

    def __init__(
        self, base: Scenario, links: Links | None, draw: int, point: Point, chosen: Mapping[str, Any]
    ) -> None:
        power = point.power_dbm - chosen.get("backoff_db", 0)
        changes = {"waveform": point.waveform, "downlink_dbm": power, **HARDWARE[point.hardware], **chosen}
        whole_block, own = on_equal_terms(base, first_channel(base, draw, links), **changes)
        self._share, self._draw, self._sent = whole_block.data_share, draw, 0
        each = whole_block.frame.data_a_symbol if isinstance(whole_block.frame, OfdmFrame) else 1
        self._scenario = whole_block.replace(frame_symbols=-(-_SENT_SYMBOLS // each) * each)
        (self._truth,), _, (self._csi,) = Link(self._scenario, own).train(draw)
        self._sender = exact_transmitter(self._scenario, self._csi)

    def send(self, **scheme: Any) -> dict[str, Any]:
        """The receiver's report of a frame with new data and noise."""
        scenario, self._sent = self._scenario.replace(**scheme), self._sent + 1
        symbols = frame_symbols(scenario, frame := 64 * self._draw + self._sent)
        return judge(
            scenario,
            receive_frames(scenario, frame, [self._truth], [self._sender], [scenario.frame.build(symbols)])[
                0
            ],
            symbols,
            None,
        )

    @cached_property
    def signal(self) -> SignalFigures:
        scenario = self._scenario.replace(modulation="64qam")
        return watch_signal(scenario, [self._csi], self._draw)

    @cached_property
    def sinr_db(self) -> float:
        return float(self.send(modulation="64qam")["sinr_db"])

    @property
    def promised_bits(self) -> float:
        return min(math.log2(1 + from_db(self.sinr_db - _GAP_DB)), float(_BITS[-1]))

    def goodput(self, bits: float, width: float | None = None) -> float:
        return bits * self._share / ((width or self.signal.bandwidth) or math.inf)

    def delivered_bits(self) -> float:
        """A data symbol, with the best modulation and code rate for this channel."""

        @cache
        def attempt(rung: int) -> tuple[float, bool]:
            report = self.send(modulation=_LADDER[rung][0], code="ldpc", code_rate=_LADDER[rung][1])
            return report["delivered_bits"] / self._scenario.frame.data, not report["block_errors"]

        rung = int(np.abs(_BITS - self.promised_bits).argmin())
        step, best = 1 if attempt(rung)[1] else -1, attempt(rung)[0]
        while 0 <= (rung := rung + step) < len(_LADDER):
            best = max(best, attempt(rung)[0])
            if attempt(rung)[1] != (step > 0):
                break
        return best


def tune(base: Scenario, links: Links | None, point: Point) -> dict[str, Any]:
    """One setting at a time. Leakage over the limit rules a choice out."""
    table = choices(base, point)
    draws = [_FIRST_TUNING_DRAW * len(links or [0]) - 1 - n for n in range(_TUNING_CHANNELS)]

    @cache
    def merit(values: tuple[Any, ...]) -> tuple[float, float]:
        chosen = dict(zip(table, values, strict=True))
        trials = [Trial(base, links, draw, point, chosen) for draw in draws]
        watched = trials if point.hardware == "amplifier" else trials[:1]
        _, width, leakage = np.mean([trial.signal for trial in watched], axis=0)
        if leakage > LEAKAGE_LIMIT_DB:
            return -leakage, 0.0
        # Where the largest modulation caps the rate, the SINR that is to spare decides.
        return -LEAKAGE_LIMIT_DB, float(
            np.mean([one.goodput(one.promised_bits, width) + 1e-4 * one.sinr_db for one in trials])
        )

    best = tuple(values[0] for values in table.values())
    for place in [*range(len(table)), *[0] * (point.hardware != "ideal")]:
        best = max(
            ((*best[:place], value, *best[place + 1 :]) for value in list(table.values())[place]), key=merit
        )
    return dict(zip(table, best, strict=True))


def _error_rates(
    base: Scenario, links: Links | None, point: Point, chosen: Mapping[str, Any], channels: int
) -> dict[str, float]:
    reports: list[dict[str, Any]] = []
    while len(reports) < channels and (
        len(reports) < _LEAST_CHANNELS or sum(one["block_errors"] for one in reports) < _ENOUGH_BLOCK_ERRORS
    ):
        reports.append(Trial(base, links, len(reports), point, chosen).send(**ERROR_SCHEME))
    figures = {"channels": float(len(reports))}
    for name, errors, total in (
        ("ber", "bit_errors", "bits"),
        ("block_error_rate", "block_errors", "blocks"),
    ):
        rates = np.array([one[errors] / one[total] for one in reports])
        figures |= {key: min(max(value, 0), 1) for key, value in interval(name, rates).items()}
        # Even no error in so many tries leaves room for some.
        figures[f"{name}_high"] = max(
            figures.get(f"{name}_high", 1), min(3 / sum(one[total] for one in reports), 1)
        )
    return figures


def _error_curve(
    base: Scenario, links: Links | None, point: Point, chosen: Mapping[str, Any], channels: int
) -> dict[float, dict[str, float]]:
    """By step, up to the first with no error."""

    @cache
    def at(step: float) -> dict[str, float]:
        return _error_rates(base, links, point._replace(power_dbm=point.power_dbm + step), chosen, channels)

    ends = ERROR_STEPS_DB[0], ERROR_STEPS_DB[-1]
    curve = {}
    for step in ends if all(at(end)["block_error_rate"] >= _FLAT for end in ends) else ERROR_STEPS_DB:
        curve[step] = at(step)
        if not at(step)["block_error_rate"]:
            break
    return curve


_BOUNDED = ("", "_low", "_high")
FIGURES = (
    *(f"goodput{side}" for side in _BOUNDED),
    "sinr_db",
    "papr_db",
    "occupied_bandwidth_hz",
    "adjacent_leakage_db",
)
ERROR_FIGURES = ("channels", *(f"{name}{side}" for name in ("ber", "block_error_rate") for side in _BOUNDED))
KEYS: list[Key] = [(name,) for name in (*FIGURES, *TUNED)] + [
    (name, step) for step in ERROR_STEPS_DB for name in ERROR_FIGURES
]


def versus_point(base: Scenario, index: int, links: Links | None, channels: int) -> dict[Key, float]:
    """The figures of POINTS[index], by KEYS. NaN stands for what does not apply."""
    point = POINTS[index]
    chosen = tune(base, links, point)
    rows = []
    for draw in range(channels):
        trial = Trial(base, links, draw, point, chosen)
        papr, width, leakage = trial.signal
        rows.append((trial.goodput(trial.delivered_bits()), trial.sinr_db, papr, width, leakage))
    goodputs, *others = np.array(rows).T
    named = interval("goodput", goodputs) | dict(
        zip(FIGURES[3:], map(float, np.mean(others, axis=1)), strict=True)
    )
    named["occupied_bandwidth_hz"] *= (
        base.symbol_rate * OCCUPIED_SHARE / nominal_width(point.waveform, chosen.get("rolloff", 0))
    )
    named |= chosen | (
        {"beamformer": list(BEAMFORMERS).index(chosen["beamformer"])}
        if point.waveform == "dam"
        else {"beamformer": math.nan}
    )
    figures: dict[Key, float] = {(name,): value for name, value in named.items()}
    if point.power_dbm in ERROR_POWERS_DBM:
        for step, found in _error_curve(base, links, point, chosen, channels).items():
            figures |= {(name, step): value for name, value in found.items()}
    return {key: figures.get(key, math.nan) for key in KEYS}
