# SPDX-License-Identifier: GPL-3.0-or-later
"""DAM against its rivals, coded and on equal terms: the sides, the conditions, and one point's figures.

Each side's settings are tuned on channels of their own, and then measured on others.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..estimation.csi import Csi
from ..estimation.pilots import MAX_USERS
from ..link.channel import Links
from ..settings.scenario import Scenario
from ..waveform.registry import WAVEFORMS
from .equal_terms import uplink_snr_db
from .runner import MAX_TRIALS, Key
from .versus_costs import BaseCost, UeCost
from .versus_rates import modulation_for, promised_bits
from .versus_trial import PROBES, Trial
from .versus_tuning import Choice, Group, climb, grouped_draws

HARDWARE: dict[str, dict[str, str]] = {
    "ideal": {},
    "amplifier": {"amplifier": "rapp"},
    "tr38803": {"phase_noise": "tr38803"},
    "r1-163984": {"phase_noise": "r1-163984"},
}
# 5G NR's limit for a base station at 28 GHz.
LEAKAGE_LIMIT_DB = -28
# On a channel where the tuned back-off leaks too much, it rises in these steps, at most so many times.
_BACKOFF_STEP_DB, _BACKOFF_STEPS = 0.25, 40
# For each group of test channels.
TUNING_CHANNELS = 2
# Their spectrum is measured with an amplifier, or with at most so many carriers.
_FEW_CARRIERS = 512
# The tuning channels' pilots and noise are seeded from here, past those of every test.
_FIRST_TUNING_NUMBER = MAX_TRIALS
# The data symbols that are sent of each frame. Real hardware takes much longer to simulate.
_SENT = {"ideal": 24_000, "amplifier": 9_000}
_SENT_WITH_PHASE_NOISE = 18_000
# The first frame is tried with the modulation for this SINR.
_USUAL_SINR_DB = 22.0


class Side(NamedTuple):
    """fixed: what makes it this side. rival: DAM's lead is counted over the best of these."""

    label: str
    fixed: Mapping[str, Any]
    rival: bool = False


SIDES = {
    "dam": Side("DAM", {"waveform": "dam", "beamformer": "fractional"}),
    "low-rank": Side(
        "DAM, low-rank", {"waveform": "dam", "beamformer": "low-rank", "budget": 1200, "equaliser": 0}
    ),
    "dam-8": Side(
        "DAM, 8 delays", {"waveform": "dam", "beamformer": "fractional", "max_taps": 8, "equaliser": 0}
    ),
    "dam-ofdm": Side("DAM-OFDM", {"waveform": "dam-ofdm", "beamformer": "fractional"}),
    "ofdm": Side("OFDM", {"waveform": "ofdm"}, rival=True),
    "ofdm-plain": Side("OFDM, plain", {"waveform": "ofdm", "budget": 1200, "receiver": "plain"}, rival=True),
    # An echo that misses this one's prefix ruins a few symbols, which costs more than its SINR shows.
    "dft-s-ofdm": Side("DFT-s-OFDM", {"waveform": "dft-s-ofdm", "prefix": 1}, rival=True),
    # One delay that may lie between two samples is one beam, with the UE's clock locked to its path.
    "strongest-path": Side("one beam", {"waveform": "dam", "beamformer": "fractional", "max_taps": 1}, True),
}


class Point(NamedTuple):
    """power_dbm: the mean power or, with the amplifier, all the amplifiers' saturated power.

    uplink_snr_db: set by the UE's power, so the downlink stays as it is. It and the other numbers are the
    scenario's own if None. held: settings that are not tuned, beyond the side's own.
    """

    side: str
    hardware: str = "ideal"
    power_dbm: float = 20
    uplink_snr_db: float | None = None
    ue_converter_bits: int | None = None
    users: int | None = None
    held: Mapping[str, Any] = {}
    streams: int | None = None

    @property
    def fixed(self) -> dict[str, Any]:
        return {**SIDES[self.side].fixed, **self.held}


# Known symbols that are sparser than these look as good on a lucky frame, and lose the others.
_WITH_PHASE_NOISE = Choice((8, 16, 32, 64), 64)
WEAK_UPLINK_DB = -10
_FEW_SIDES = ("dam", "dam-8", "ofdm")
# In the contest of costs one end is varied at a time. DAM's UE is the paper's, unless that is what is varied.
_PLAIN_DAM = {"known_every": 0, "rolloff": 0.05, "equaliser": 0}
_BEST_OFDM = {"known_every": 512, "carriers": 8192, "receiver": "adaptive"}
_DAM_UES: Sequence[dict[str, Any]] = (
    {"rolloff": 0.2},
    {"rolloff": 0.1},
    {},
    {"known_every": 512},
    {"equaliser": 64},
)
_OFDM_UES: Sequence[dict[str, Any]] = ({"receiver": "plain", "carriers": 2048}, {"receiver": "plain"}, {})
BASE_POINTS = [
    *(Point("low-rank", held=_PLAIN_DAM | {"budget": budget}) for budget in (400, 700, 1200)),
    Point("dam-8", held=_PLAIN_DAM),
    Point("dam", held=_PLAIN_DAM),
    *(Point("ofdm", held=_BEST_OFDM | {"budget": budget}) for budget in (400, 800, 1200, 1600, None)),
]
UE_POINTS = [
    *(Point("low-rank", held=_PLAIN_DAM | {"budget": 1200} | own) for own in _DAM_UES),
    *(Point("ofdm", held=_BEST_OFDM | {"budget": 1200} | own) for own in _OFDM_UES),
]
CURVES: dict[str, list[Point]] = {
    "cost": [*BASE_POINTS, *(point for point in UE_POINTS if point not in BASE_POINTS)],
    "table": [
        *(Point(side, kind, 30 if kind == "amplifier" else 20) for kind in HARDWARE for side in SIDES),
        *(Point(side, uplink_snr_db=WEAK_UPLINK_DB) for side in SIDES),
    ],
    "power": [
        Point(side, kind, power + (10 if kind == "amplifier" else 0))
        for kind in HARDWARE
        for side in _FEW_SIDES
        for power in (0, 10, 20, 30)
    ],
    "uplink": [Point(side, uplink_snr_db=snr) for side in _FEW_SIDES for snr in (-20, -10, 0, 10)],
    "converter": [Point(side, ue_converter_bits=bits) for side in _FEW_SIDES for bits in (2, 3, 4, 5, 7)],
    "users": [Point(side, users=users) for side in _FEW_SIDES for users in (1, 2, 4, 8, 16)],
    "streams": [Point(side, streams=most) for side in ("dam", "ofdm") for most in (1, 2, 3, 4, 6, 8)],
}
# Each is a mean over the test channels, and those up to `backoff_db` are the settings that were used.
FIGURES = (
    *("pilots", "rolloff", "budget", "equaliser", "adaptive", "carriers", "prefix", "known_every"),
    *("backoff_db", "margin_db", "delays", "beams", "streams_sent", "sinr_db", "block_error_rate", "papr_db"),
    *("occupied_bandwidth_hz", "adjacent_leakage_db", *BaseCost._fields, *UeCost._fields),
)


def keys(channels: int) -> list[Key]:
    each = [(name, number) for name in ("goodput", "group") for number in range(channels)]
    return [*((name,) for name in (*FIGURES, "worst_leakage_db")), *each]


def choices(point: Point, uplink_db: float, users: int) -> dict[str, Choice]:
    """What the side may choose. Each starts from what is usually best, which only saves time."""
    fixed, hardware = point.fixed, HARDWARE[point.hardware]
    waveform, wanders = WAVEFORMS[fixed["waveform"]], "phase_noise" in hardware
    windows = tuple(2**step for step in range(8))
    wanted = max(10 ** ((16 - uplink_db) / 20), users / 2)
    table = {"pilot_windows": Choice(windows, min(windows, key=lambda one: abs(math.log(one / wanted))))}
    if "amplifier" in hardware:
        table = {"backoff_db": Choice((0, 2, 4, 5, 6, 7, 8, 9, 10, 12, 14, 17), 8)} | table
    if "carriers" in waveform.uses:
        sizes = (128, 256, 512, 1024, 2048, 4096, 8192)
        table["carriers"] = Choice(sizes, 1024 if "beamformer" in waveform.uses else 8192)
        prefixes = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1, 5 / 4)
        table["prefix"] = Choice(prefixes, 1 / 16 if "beamformer" in waveform.uses else 1 / 2)
        table["known_every"] = _WITH_PHASE_NOISE if wanders else Choice((32, 64, 128, 512), 512)
    else:
        table["rolloff"] = Choice((0.05, 0.1, 0.2, 0.35), 0.05, dearer=-1)
        table["equaliser"] = Choice((0, 16, 64), 16 if SIDES[point.side].rival else 0, dearer=1)
        table["known_every"] = _WITH_PHASE_NOISE if wanders else Choice((0,), 0)
    return {name: choice for name, choice in table.items() if name not in fixed}


class Contestant:
    """A side at one point, tuned for one group of channels when it is made."""

    def __init__(
        self, base: Scenario, links: Links | None, point: Point, group: Group, number: int = 0
    ) -> None:
        own_db = uplink_snr_db(base, links)
        uplink_db = own_db if point.uplink_snr_db is None else point.uplink_snr_db
        self._base, self._point, self._uplink_dbm = base, point, base.uplink_dbm + uplink_db - own_db
        self.group, self._first_number = group, _FIRST_TUNING_NUMBER + number * TUNING_CHANNELS
        self._modulations = [[modulation_for(_USUAL_SINR_DB)] * base.all_streams for _ in group.tuning]
        self.chosen = climb(choices(point, uplink_db, base.all_ue_antennas), self._merit)

    def trial(
        self, truths: Sequence[Csi], number: int, chosen: Mapping[str, Any], more_db: float = 0
    ) -> Trial:
        point = self._point
        settings = {**HARDWARE[point.hardware], **point.fixed, **chosen}
        settings["downlink_dbm"] = point.power_dbm + more_db - chosen.get("backoff_db", 0)
        settings["uplink_dbm"] = self._uplink_dbm
        if settings.get("budget"):
            settings["budget"] = scaled_budget(settings["budget"], self._base)
        return Trial(self._base, truths, number, settings, _SENT.get(point.hardware, _SENT_WITH_PHASE_NOISE))

    def _merit(self, chosen: dict[str, Any]) -> float:
        """The goodput that Shannon's formula promises or, if it leaks too much, minus the excess in dB."""
        trials = [self.trial(one, self._first_number + n, chosen) for n, one in enumerate(self.group.tuning)]
        width, bits = trials[0].nominal_width, 0.0
        # Only an amplifier, or the edges of OFDM's symbols, put power outside the pulse's band.
        if (
            "backoff_db" in chosen
            or {**self._point.fixed, **chosen}.get("carriers", math.inf) <= _FEW_CARRIERS
        ):
            _, spread, leakage = np.mean([trial.signal() for trial in trials], axis=0)
            if leakage > LEAKAGE_LIMIT_DB:
                return float(LEAKAGE_LIMIT_DB - leakage)
            width = max(width, spread)
        for number, trial in enumerate(trials):
            heard = trial.probe(0, self._modulations[number])
            self._modulations[number] = [one.scenario.modulation for one in heard]
            bits += sum(promised_bits(one.sinr_db, one.scenario.modulation) for one in heard)
        return trials[0].goodput(bits / len(trials), width)

    def tested(self, number: int) -> dict[str, float]:
        """One test channel's figures. A frame that leaks too much even so may not be sent, and delivers
        nothing. The UE's cost takes a whole frame, so it is counted only on the group's first."""
        chosen = dict(self.chosen)
        for _ in range(_BACKOFF_STEPS):
            trial = self.trial(self.group.test[number], number, chosen)
            papr, width, leakage = trial.signal(PROBES)
            if leakage <= LEAKAGE_LIMIT_DB or "backoff_db" not in chosen:
                break
            chosen["backoff_db"] += _BACKOFF_STEP_DB * math.ceil(
                (leakage - LEAKAGE_LIMIT_DB) / 2 / _BACKOFF_STEP_DB
            )
        formats, margin_db = trial.adapted(self._modulations[0])
        heard = [one for one in trial.send(PROBES, formats) if one.served]
        reports, used = [one.report for one in heard], trial.whole
        bits = sum(report["delivered_bits"] for report in reports) / len(heard[0].sent)
        given = {name: getattr(used, name) for name in (*chosen, *self._point.fixed) if name in FIGURES}
        return {
            **{name: value for name, value in given.items() if value is not None},
            **({"adaptive": used.receiver != "plain"} if "carriers" in used.scheme.uses else {}),
            **trial.precoder_sizes(PROBES),
            **trial.base_cost(PROBES)._asdict(),
            **(trial.ue_cost(PROBES, formats)._asdict() if number == min(self.group.test) else {}),
            "pilots": used.pilots,
            "margin_db": margin_db,
            "goodput": trial.goodput(bits, width) if leakage <= LEAKAGE_LIMIT_DB else 0.0,
            "sinr_db": float(np.mean([one.sinr_db for one in heard])),
            "block_error_rate": float(np.mean([one["block_errors"] / one["blocks"] for one in reports])),
            "papr_db": papr,
            "occupied_bandwidth_hz": width * used.symbol_rate,
            "adjacent_leakage_db": leakage,
        }


def scaled_budget(budget: int, base: Scenario) -> int:
    """The budgets here are for up to the paper's 64 antennas, and grow with a larger array."""
    return budget * max(base.antennas, Scenario.antennas) // Scenario.antennas


def contestants(base: Scenario, links: Links | None, point: Point, channels: int) -> Iterator[Contestant]:
    """One for each group of test channels."""
    for name in ("users", "ue_converter_bits", "streams"):
        base = base if getattr(point, name) is None else base.replace(**{name: getattr(point, name)})
    for number, group in enumerate(grouped_draws(base, links, TUNING_CHANNELS, channels)):
        yield Contestant(base, links, point, group, number)


def possible(base: Scenario, links: Links | None, point: Point) -> bool:
    """Each UE needs a chain, and a link of the file; each stream needs one of its antennas."""
    ues = min(MAX_USERS, len(links) if links else math.inf) // base.ue_antennas
    return (point.users or 1) <= min(base.chains or base.antennas, ues) and (
        point.streams or 1
    ) <= base.ue_antennas


def versus_point(
    base: Scenario, index: int, links: Links | None, points: Sequence[Point], channels: int
) -> dict[Key, float]:
    """The figures of points[index], by `keys`. NaN stands for what does not apply."""
    found, rows = dict[Key, float](), []
    if possible(base, links, points[index]):
        for group, side in enumerate(contestants(base, links, points[index], channels)):
            for number in side.group.test:
                rows.append(side.tested(number))
                found |= {("goodput", number): rows[-1]["goodput"], ("group", number): group}
        for name in rows[0]:
            found[name,] = float(np.mean([row[name] for row in rows if name in row]))
        found["worst_leakage_db",] = max(row["adjacent_leakage_db"] for row in rows)
    return {key: found.get(key, math.nan) for key in keys(channels)}
