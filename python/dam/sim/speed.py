# SPDX-License-Identifier: GPL-3.0-or-later
"""DAM and OFDM with and without the tracker, and delay-Doppler alignment, as the UE moves faster."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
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
from .versus import Side
from .versus_figures import STYLES, Case
from .versus_trial import Trial
from .versus_tuning import Choice, climb

SPEEDS = (0.0, 1.4, 5.0, 15.0, 30.0, 60.0, 100.0, 140.0)
POINTS = [*itertools.product(("dam", "ofdm"), ("tracked", "refined")), ("ddam", "tracked")]
_TUNING_CHANNELS = 3
# Against the base's block, which is 1 ms unless the symbol rate is changed.
_BLOCKS = tuple(2.0**step for step in range(-7, 1))
_CARRIERS = (128, 256, 512, 1024, 2048, 4096)
# The search starts from the block in which the fastest path turns by so many cycles. The tracker aliases at
# half a cycle, and one burst's beams are stale much sooner.
_USUAL_CYCLES, _ALIASING = {"tracked": 0.3, "refined": 0.08}, 0.5
# Both UEs follow their gain by known symbols.
_SINGLE_CARRIER = {"waveform": "dam", "rolloff": 0.05, "known_every": 128}
_SIDES = {
    "dam": Side("DAM, fractional", _SINGLE_CARRIER | {"beamformer": "fractional"}),
    "ddam": Side("DAM, ddam", _SINGLE_CARRIER | {"beamformer": "ddam"}),
    "ofdm": Side("OFDM", {"waveform": "ofdm", "known_every": 128}),
}
_STYLES = STYLES | {"ddam": STYLES["low-rank"]}
_COSTS = ("designs", "base_total_multiplications")
_SETTINGS = ("block_ms", "carriers", "retrain_every", "equaliser", *_COSTS)


def keys(channels: int) -> list[Key]:
    each = [(name, number) for name in ("sinr_db", "rate") for number in range(channels)]
    return [*((name,) for name in _SETTINGS), *each]


def _choices(base: Scenario, side: str, estimator: str) -> dict[str, Choice]:
    cycles = max(base.doppler * base.block_symbols, 1e-9)
    # A block in which the tracker aliases can suit a few channels by luck.
    blocks = tuple(one for one in _BLOCKS if one * cycles < _ALIASING or one == _BLOCKS[0])
    block = Choice(
        blocks, min(blocks, key=lambda one: abs(math.log(one * cycles / _USUAL_CYCLES[estimator])))
    )
    if side != "ofdm":
        return {"block": block, "equaliser": Choice((0, 32), 0, dearer=1)}
    # A symbol much longer than an eighth of the block would leave much of it unused.
    wanted = block.start * base.block_symbols / 8
    return {
        "block": block,
        "carriers": Choice(_CARRIERS, min(_CARRIERS, key=lambda one: abs(math.log(one / min(wanted, 2048))))),
        "prefix": Choice((0.5, 0.75, 1, 1.25), 1),
        "retrain_every": Choice((0, 7), 0),
    }


def speed_point(base: Scenario, index: int, links: Links | None, channels: int) -> dict[Key, float]:
    """The figures of POINTS[index], by `keys`. The SINR is measured on a whole frame's samples. The rate is
    Shannon's for it, over the occupied band, with every pilot, prefix and guard charged."""
    (side, estimator), draws = POINTS[index], split_draws(base, links, _TUNING_CHANNELS, channels)

    def measured(truths: Sequence[Csi], number: int, chosen: dict[str, Any]) -> tuple[Trial, float, float]:
        trial = Trial(base, truths, number, {**_SIDES[side].fixed, **chosen, "estimator": estimator})
        sinrs = [one.sinr_db for one in trial.probe(0, ["256qam"] * base.all_streams) if one.served]
        bits = sum(math.log2(1 + from_db(sinr)) for sinr in sinrs)
        return trial, float(np.mean(sinrs)), trial.goodput(bits, trial.nominal_width)

    def merit(chosen: dict[str, Any]) -> float:
        return sum(measured(truths, MAX_TRIALS + n, chosen)[2] for n, truths in enumerate(draws.tuning))

    chosen, found = climb(_choices(base, side, estimator), merit), dict[Key, float]()
    costs = []
    for number, truths in enumerate(draws.test):
        trial, found["sinr_db", number], found["rate", number] = measured(truths, number, chosen)
        found["block_ms",] = 1e3 * trial.whole.block_symbols / trial.whole.symbol_rate
        costs.append((trial.designs(0), trial.base_cost(0).base_total_multiplications))
    found |= {(name,): mean for name, mean in zip(_COSTS, np.mean(costs, axis=0).tolist(), strict=True)}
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
        "base_total_multiplications": "base station's multiplications a symbol",
    }
    with panels(
        folder / "speed.png", 2, f"A UE that moves, on equal terms\n{fill(settings, 100)}", 5.5, rows=2
    ) as axes:
        for panel, (name, up) in zip(axes, shown.items(), strict=True):
            for side, estimator in POINTS:
                how, line = ("tracked", "-") if estimator == "tracked" else ("one burst at a time", ":")
                curve, label = (
                    having(rows, waveform=side, estimator=estimator),
                    f"{_SIDES[side].label}, {how}",
                )
                draw_curve(panel, curve, "speed", name, label=label, linestyle=line, **_STYLES[side])
            panel.set_xscale("symlog", linthresh=1, linscale=0.5)
            panel.set_xticks(speeds, [f"{speed:g}" for speed in speeds])
            panel.set(xlabel="speed (m/s)", ylabel=up)
        axes[2].set_yscale("log")
        axes[3].set_yscale("log")
        axes[0].legend(fontsize=9)
    return rows
