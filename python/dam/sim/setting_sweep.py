# SPDX-License-Identifier: GPL-3.0-or-later
"""Any one setting over a list of values: its trial, table and picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..basics.checks import Array
from ..basics.units import db
from ..io.files import write_csv
from ..link import ofdm_formula as ofdm
from ..link.frames import frame_estimator, frame_precoder, perfect_csi, train
from ..link.metrics import nmse, rate, sinr
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having, interval
from .drawing import panels, plain
from .runner import Key, Results


def measure(scenario: Scenario, trial: int, taps: Array) -> dict[Key, float]:
    """Trial t sees the channel, pilot and noise of dam_loop's frame t."""
    truth = perfect_csi(scenario, taps)
    perfect = scenario.estimator == "perfect"
    csi = truth if perfect else frame_estimator(scenario, trial)(train(scenario, trial, taps))
    reached, ideal = (
        sinr(taps, frame_precoder(scenario, known), scenario.noise_power) for known in (csi, truth)
    )
    method = "refined" if scenario.estimator == "refined" else "bomp"
    believed = None if perfect else ofdm.estimate(scenario, trial, taps, "irregular", method).taps
    return {
        ("nmse_db",): nmse(csi.taps, taps),
        ("sinr_db",): db(reached),
        ("rate",): rate(reached, scenario.paper_data_share),
        ("perfect_rate",): rate(ideal, scenario.paper_data_share),
        ("ofdm_rate",): ofdm.rate(scenario, taps, believed, "irregular"),
    }


def write_sweep(folder: Path, setting: str, labels: Sequence[Row], results: Results) -> list[Row]:
    """`labels` holds, for each case, the setting's value, the estimator and the beamformer."""
    rows = [dict(label) for label in labels]
    for (case, name), values in results.items():
        rows[case] |= {"trials": len(values)} | interval(name, values, in_db=name == "nmse_db")
    write_csv(folder / "sweep.csv", rows)

    numeric = all(isinstance(row[setting], (int, float)) and abs(row[setting]) < 1e300 for row in rows)
    points = [row | {"x": row[setting] if numeric else plain(row[setting])} for row in rows]
    fixed = [name for name in ("estimator", "beamformer") if name != setting]
    with panels(folder / "sweep.png", 2, width=5.6) as (errors, rates):
        drawn: set[Any] = set()
        for index, names in enumerate(dict.fromkeys(tuple(row[name] for name in fixed) for row in rows)):
            chosen = dict(zip(fixed, names, strict=True))
            curve = having(points, **chosen)
            curve = sorted(curve, key=lambda row: row["x"]) if numeric else curve
            style = {"marker": "o", "color": f"C{index}"}
            draw_curve(rates, curve, "x", "rate", label=" + ".join(names), **style)
            if (estimator := chosen.get("estimator", "estimated")) not in drawn:
                drawn.add(estimator)
                draw_curve(
                    errors,
                    [row for row in curve if row["estimator"] != "perfect"],
                    "x",
                    "nmse_db",
                    label=estimator,
                    **style,
                )
                draw_curve(
                    rates,
                    curve,
                    "x",
                    "ofdm_rate",
                    label=f"OFDM, beside {estimator}",
                    linestyle=":",
                    color=f"C{index}",
                )
        for panel, quantity in ((errors, "NMSE (dB)"), (rates, "rate (bit/s/Hz)")):
            panel.set(xlabel=setting, ylabel=quantity)
            panel.legend(fontsize=9)
    return rows
