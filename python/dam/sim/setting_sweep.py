# SPDX-License-Identifier: GPL-3.0-or-later
"""Any one setting over a list of values: its trial, table and picture."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..basics.units import db, from_db
from ..io.files import write_csv
from ..link import ofdm_formula as ofdm
from ..link.channel import Links
from ..link.downlink import sending_truth
from ..link.frames import Link, frame_symbols
from ..link.metrics import nmse, rate
from ..link.waveforms import frame_transmitter
from ..settings.declare import flag_of, settings_of
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having, interval
from .drawing import panels, plain
from .runner import Key, Results

# A tracker hears this many bursts before the one that is scored.
WARM_UP = 15


def trained(scenario: Scenario, trial: int, links: Links | None) -> tuple[Link, int]:
    """The trial's link, and the frame to score. A channel that lasts is this trial's own."""
    link = Link(scenario, links, trial)
    if scenario.speed is None:
        return link, trial
    frame = trial * (WARM_UP + 1) + WARM_UP
    for earlier in range(frame - WARM_UP, frame) if scenario.estimator == "tracked" else ():
        link.train(earlier)
    return link, frame


def setting_trial(scenario: Scenario, trial: int, links: Links | None) -> dict[Key, float]:
    """Trial t sees the channel, pilot and noise of dam_loop's frame t. Real hardware has no formula, so with
    it the SINR is measured."""
    link, frame = trained(scenario, trial, links)
    if scenario.hardware.ideal:
        ((truth,), _, (csi,)), reached = link.train(frame), None
    else:
        outcome = link.run(frame, frame_symbols(scenario, frame))
        truth, csi, reached = outcome.truth, outcome.csi, from_db(outcome.result["sinr_db"])
    channel, taps = sending_truth(scenario, truth), truth.taps
    formula, ideal = (
        frame_transmitter(scenario, known).sinr(channel, scenario.noise_power) for known in (csi, truth)
    )
    reached = formula if reached is None else reached
    perfect = scenario.estimator == "perfect"
    believed = None if perfect else ofdm.estimate(scenario, trial, taps, "irregular", scenario.estimator).taps
    share = scenario.data_share if "carriers" in scenario.scheme.uses else scenario.paper_data_share
    return {
        ("nmse_db",): nmse(csi.taps, taps),
        ("sinr_db",): db(reached),
        ("rate",): rate(reached, share),
        ("perfect_rate",): rate(ideal, share),
        ("ofdm_rate",): ofdm.rate(scenario, taps, believed, "irregular"),
    }


def write_sweep(
    folder: Path, setting: str, labels: Sequence[Row], results: Results, settings: str
) -> list[Row]:
    """`labels` holds, for each case, the setting's value, the estimator and the beamformer."""
    rows = [dict(label) for label in labels]
    for (case, name), values in results.items():
        rows[case] |= {"trials": len(values)} | interval(name, values, in_db=name == "nmse_db")
    write_csv(folder / "sweep.csv", rows)

    numeric = all(isinstance(row[setting], (int, float)) and abs(row[setting]) < 1e300 for row in rows)
    points = [row | {"x": row[setting] if numeric else plain(row[setting])} for row in rows]
    fixed = [name for name in ("estimator", "beamformer") if name != setting]
    declared = settings_of(Scenario)[setting]
    with panels(
        folder / "sweep.png",
        2,
        f"Estimation and rate against {flag_of(setting, declared)}\n{settings}",
        width=5.6,
    ) as (errors, rates):
        drawn: set[Any] = set()
        for index, names in enumerate(dict.fromkeys(tuple(row[name] for name in fixed) for row in rows)):
            chosen = dict(zip(fixed, names, strict=True))
            curve = having(points, **chosen)
            curve = sorted(curve, key=lambda row: row["x"]) if numeric else curve
            style = {"marker": "o", "color": f"C{index}"}
            draw_curve(rates, curve, "x", "rate", label=plain(" + ".join(names)), **style)
            if (estimator := chosen.get("estimator", "estimated")) not in drawn:
                drawn.add(estimator)
                draw_curve(
                    errors,
                    [row for row in curve if row["estimator"] != "perfect"],
                    "x",
                    "nmse_db",
                    label=plain(estimator),
                    **style,
                )
                draw_curve(
                    rates,
                    curve,
                    "x",
                    "ofdm_rate",
                    label=plain(f"OFDM's formula, {estimator}"),
                    linestyle=":",
                    color=f"C{index}",
                )
        for panel, quantity in ((errors, "NMSE (dB)"), (rates, "rate (bit/s/Hz)")):
            panel.set(xlabel=declared.caption, ylabel=quantity)
            panel.legend(fontsize=9)
    return rows
