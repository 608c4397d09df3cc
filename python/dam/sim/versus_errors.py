# SPDX-License-Identifier: GPL-3.0-or-later
"""Each side's error rates against power, with one modulation and code rate."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..io.files import write_csv
from ..link.channel import Links
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having, interval
from .drawing import panels, plain
from .equal_terms import downlink_snr_db
from .runner import Key, Results
from .versus import HARDWARE, SIDES, Contestant, Point, contestants
from .versus_figures import CONDITIONS, STYLES, Case

SCHEME = {"modulation": "64qam", "code": "ldpc", "code_rate": 0.75}
# Each side is tuned near its waterfall, and then takes these steps from there, up to the first with no error.
POINTS = [
    Point(side, kind, 20 if kind == "amplifier" else 13) for kind in HARDWARE for side in ("dam", "ofdm")
]
STEPS_DB = tuple(step / 2 for step in range(-8, 16))
_ENOUGH_BLOCK_ERRORS, _LEAST_CHANNELS = 40, 8
_FIGURES = (
    "channels",
    *(name + end for name in ("ber", "block_error_rate") for end in ("", "_low", "_high")),
)
KEYS: list[Key] = [(name, step) for step in STEPS_DB for name in _FIGURES]


def _error_rates(sides: Sequence[Contestant], step: float) -> dict[str, float]:
    """With the amplifier, the saturated power takes the step too."""
    reports: list[dict[str, Any]] = []
    tested = {number: side for side in sides for number in side.group.test}
    for number, side in sorted(tested.items()):
        if number >= _LEAST_CHANNELS and sum(one["block_errors"] for one in reports) >= _ENOUGH_BLOCK_ERRORS:
            break
        truths = side.group.test[number]
        trial = side.trial(truths, number, side.chosen, step)
        heard = [one for one in trial.send(0, [SCHEME] * trial.whole.all_streams) if one.served]
        reports += [one.report for one in heard]
    figures = {"channels": float(len(reports))}
    for name, errors, total in (
        ("ber", "bit_errors", "bits"),
        ("block_error_rate", "block_errors", "blocks"),
    ):
        rates = np.array([one[errors] / one[total] for one in reports])
        figures |= {key: min(max(value, 0), 1) for key, value in interval(name, rates).items()}
        # Even no error in so many tries leaves room for some: the rule of three.
        unseen = min(3 / sum(one[total] for one in reports), 1)
        figures[f"{name}_high"] = max(figures.get(f"{name}_high", 1), unseen)
    return figures


def errors_point(base: Scenario, index: int, links: Links | None, channels: int) -> dict[Key, float]:
    """The figures of POINTS[index], by KEYS. NaN stands for steps that were not needed."""
    sides, found = list(contestants(base, links, POINTS[index], channels)), dict[Key, float]()
    for step in STEPS_DB:
        found |= {(name, step): value for name, value in _error_rates(sides, step).items()}
        if not found["block_error_rate", step]:
            break
    return {key: found.get(key, math.nan) for key in KEYS}


def _rows(cases: Sequence[Case], results: Results) -> list[Row]:
    rows = []
    for number, (base, uplink_db) in enumerate(cases):
        for index, point in enumerate(POINTS):
            for step in STEPS_DB:
                figures = {name: float(results[number, name, step][index]) for name in _FIGURES}
                if figures := {name: value for name, value in figures.items() if not math.isnan(value)}:
                    head = {
                        "channel": base.channel or "random",
                        "hardware": point.hardware,
                        "waveform": point.side,
                        "power_dbm": point.power_dbm + step,
                        "snr_db": downlink_snr_db(base, uplink_db, point.power_dbm + step),
                        "uplink_snr_db": uplink_db,
                    }
                    rows.append(head | figures)
    return rows


def write_errors(folder: Path, cases: Sequence[Case], results: Results, settings: str) -> list[Row]:
    rows = _rows(cases, results)
    write_csv(folder / "errors.csv", rows)
    channels = list(dict.fromkeys(row["channel"] for row in rows))
    for name, up, least in (("ber", "bit error rate", 1e-6), ("block_error_rate", "block error rate", 3e-3)):
        title = f"Errors after decoding, 64-QAM at rate {SCHEME['code_rate']} (▽: none from here)\n{settings}"
        with panels(folder / f"{name}.png", len(HARDWARE), title, 3.5, True, len(channels)) as axes:
            for panel, (channel, hardware) in zip(
                axes, [(c, h) for c in channels for h in HARDWARE], strict=True
            ):
                for side in dict.fromkeys(point.side for point in POINTS):
                    curve, style = (
                        having(rows, channel=channel, hardware=hardware, waveform=side),
                        STYLES[side],
                    )
                    erring = [row for row in curve if row[name]]
                    draw_curve(panel, erring, "snr_db", name, label=SIDES[side].label, **style)
                    # A point with no error has no place on a logarithmic axis, so it is an arrow.
                    for row in curve[len(erring) :][:1]:
                        place = {"transform": panel.get_xaxis_transform(), "fillstyle": "none"}
                        panel.plot(row["snr_db"], 0.03, "v", color=style["color"], **place)
                panel.set_title(plain(f"{Path(channel).name}, {CONDITIONS[hardware]}"), fontsize=10)
                across = "SNR at saturation (dB)" if hardware == "amplifier" else "SNR (dB)"
                panel.set(
                    xlabel=across, ylabel=up if hardware == "ideal" else "", yscale="log", ylim=(least, 1.5)
                )
            axes[0].legend()
    return rows
