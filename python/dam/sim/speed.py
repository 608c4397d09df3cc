# SPDX-License-Identifier: GPL-3.0-or-later
"""DAM and OFDM, each with and without the tracker, as the UE moves faster."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.units import from_db
from ..estimation.csi import Csi
from ..io.files import write_csv
from ..link.channel import Links
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having, interval
from .drawing import panels
from .equal_terms import split_draws
from .runner import MAX_TRIALS, Key, Results
from .versus import SIDES
from .versus_figures import STYLES, Case
from .versus_trial import Trial
from .versus_tuning import Choice, climb

SPEEDS = (0.0, 0.5, 1.4, 3.0, 5.0, 7.0, 10.0, 15.0, 30.0)
POINTS = list(itertools.product(("dam", "ofdm"), ("tracked", "refined")))
_TUNING_CHANNELS = 2
# Against the base's block, which is 1 ms unless the symbol rate is changed.
_BLOCKS = tuple(2.0**step for step in range(-6, 1))
# The search starts from the block in which the fastest path turns by so many cycles. The tracker aliases at
# half a cycle, and one burst's beams are stale much sooner.
_USUAL_CYCLES = {"tracked": 0.3, "refined": 0.08}
# Both UEs follow their gain by known symbols.
_FIXED: dict[str, dict[str, Any]] = {
    "dam": {"rolloff": 0.05, "known_every": 128},
    "ofdm": {"known_every": 128},
}
_SETTINGS = ("block_ms", "carriers", "retrain_every", "equaliser")


def keys(channels: int) -> list[Key]:
    each = [(name, number) for name in ("sinr_db", "rate") for number in range(channels)]
    return [*((name,) for name in _SETTINGS), *each]


def _choices(base: Scenario, side: str, estimator: str) -> dict[str, Choice]:
    wanted = _USUAL_CYCLES[estimator] / max(base.doppler * base.block_symbols, 1e-9)
    block = Choice(_BLOCKS, min(_BLOCKS, key=lambda one: abs(math.log(one / wanted))))
    own = {
        "dam": {"equaliser": Choice((0, 32), 0)},
        "ofdm": {
            "carriers": Choice((256, 512, 1024, 2048, 4096), 2048),
            "prefix": Choice((0.5, 0.75, 1, 1.25), 1),
            "retrain_every": Choice((0, 7), 0),
        },
    }
    return {"block": block} | own[side]


def speed_point(base: Scenario, index: int, links: Links | None, channels: int) -> dict[Key, float]:
    """The figures of POINTS[index], by `keys`. The SINR is measured on a whole frame's samples. The rate is
    Shannon's for it, over the occupied band, with every pilot, prefix and guard charged."""
    (side, estimator), draws = POINTS[index], split_draws(base, links, _TUNING_CHANNELS, channels)

    def measured(truths: Sequence[Csi], number: int, chosen: dict[str, Any]) -> tuple[Scenario, float, float]:
        trial = Trial(
            base, truths, number, {**SIDES[side].fixed, **_FIXED[side], **chosen, "estimator": estimator}
        )
        sinrs = [one.sinr_db for one in trial.probe(0, ["256qam"] * base.users)]
        bits = sum(math.log2(1 + from_db(sinr)) for sinr in sinrs)
        return trial.whole, float(np.mean(sinrs)), trial.goodput(bits, trial.nominal_width)

    def merit(chosen: dict[str, Any]) -> float:
        return sum(measured(truths, MAX_TRIALS + n, chosen)[2] for n, truths in enumerate(draws.tuning))

    chosen, found = climb(_choices(base, side, estimator), merit), dict[Key, float]()
    for number, truths in enumerate(draws.test):
        used, found["sinr_db", number], found["rate", number] = measured(truths, number, chosen)
        found["block_ms",] = 1e3 * used.block_symbols / used.symbol_rate
    found |= {(name,): value for name, value in ({"retrain_every": 0} | chosen).items()}
    return {key: found.get(key, math.nan) for key in keys(channels)}


def _rows(cases: Sequence[Case], results: Results) -> list[Row]:
    rows = []
    for (number, case), (index, (side, estimator)) in itertools.product(enumerate(cases), enumerate(POINTS)):
        row: Row = {"speed": case.base.speed, "waveform": side, "estimator": estimator}
        row["uplink_snr_db"] = round(case.uplink_snr_db, 2)
        for name in ("sinr_db", "rate"):
            each = np.array([values[index] for key, values in results.items() if key[:2] == (number, name)])
            row |= {"trials": int(np.isfinite(each).sum())} | interval(name, each[np.isfinite(each)])
        chosen = {name: float(results[number, name][index]) for name in _SETTINGS}
        rows.append(row | {name: value for name, value in chosen.items() if not math.isnan(value)})
    return sorted(rows, key=lambda row: row["speed"])


def write_speed(folder: Path, cases: Sequence[Case], results: Results, settings: str) -> list[Row]:
    rows = _rows(cases, results)
    write_csv(folder / "speed.csv", rows)
    speeds = sorted({row["speed"] for row in rows})
    shown = {
        "sinr_db": "measured SINR (dB)",
        "rate": "rate (bit/s/Hz occupied)",
        "block_ms": "tuned block (ms)",
    }
    with panels(folder / "speed.png", 3, f"A UE that moves, on equal terms\n{settings}", width=4.2) as axes:
        for panel, (name, up) in zip(axes, shown.items(), strict=True):
            for side, estimator in POINTS:
                how, line = ("tracked", "-") if estimator == "tracked" else ("one burst at a time", ":")
                curve, label = having(rows, waveform=side, estimator=estimator), f"{SIDES[side].label}, {how}"
                draw_curve(panel, curve, "speed", name, label=label, linestyle=line, **STYLES[side])
            panel.set_xscale("symlog", linthresh=1, linscale=0.5)
            panel.set_xticks(speeds, [f"{speed:g}" for speed in speeds])
            panel.set(xlabel="speed (m/s)", ylabel=up)
        axes[0].legend(fontsize=9)
    return rows
