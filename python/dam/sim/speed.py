# SPDX-License-Identifier: GPL-3.0-or-later
"""DAM and OFDM, each with and without the tracker, as the UE moves faster."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.units import db, power
from ..io.files import write_csv
from ..link.channel import Links, first_channel
from ..link.downlink import receive_frames
from ..link.frames import frame_symbols
from ..link.metrics import rate
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having, interval
from .drawing import panels
from .equal_terms import exact_transmitter, nominal_width, on_equal_terms
from .runner import Key, Results
from .setting_sweep import trained
from .versus_figures import STYLES

SPEEDS = (0.0, 0.5, 1.4, 3.0, 5.0, 7.0, 10.0, 15.0, 30.0)
# Both UEs follow their gain by known symbols. These are near each side's best in `versus`.
_SIDES: dict[str, dict[str, Any]] = {
    "dam": {"rolloff": 0.1, "beamformer": "fractional", "known_every": 64},
    "ofdm": {"carriers": 1024, "known_every": 64},
}
_ESTIMATORS = ("tracked", "refined")


# OFDM may repeat its known symbol, and gets whichever spacing is best at each speed.
_RETRAINING = (0, 28, 7)


def speed_trial(base: Scenario, trial: int, links: Links | None) -> dict[Key, float]:
    """The SINR is measured on a whole frame's samples. The rate is Shannon's for it, over the occupied
    band."""
    figures: dict[Key, float] = {}
    for (waveform, settings), estimator in itertools.product(_SIDES.items(), _ESTIMATORS):
        first, own = on_equal_terms(
            base, first_channel(base, trial, links), waveform=waveform, estimator=estimator, **settings
        )
        link, frame = trained(first, trial, own)
        truths, _, (csi,) = link.train(frame)
        for retrain in _RETRAINING if waveform == "ofdm" else (0,):
            scenario = first.replace(retrain_every=retrain).filling(first.block_symbols)
            symbols = frame_symbols(scenario, frame)
            (reception,) = receive_frames(
                scenario, frame, truths, [exact_transmitter(scenario, csi)], [scenario.frame.build(symbols)]
            )
            # Each symbol counts by how sure the receiver is of it, as it would for a decoder.
            sureness = np.broadcast_to(reception.variance, symbols.shape) ** -0.5
            errors = power((reception.symbols - symbols) * sureness).mean() * np.exp(
                -2 * np.log(sureness).mean()
            )
            share = scenario.data_share / nominal_width(waveform, scenario.rolloff)
            figures[waveform, estimator, retrain, "sinr_db"] = -db(errors)
            figures[waveform, estimator, retrain, "rate"] = rate(1 / errors, share)
    return figures


def write_speed(folder: Path, speeds: Sequence[float], results: Results, settings: str) -> list[Row]:
    rows: dict[Key, Row] = {}
    for (case, waveform, estimator, retrain, name), values in results.items():
        head = {
            "speed": speeds[case],
            "waveform": waveform,
            "estimator": estimator,
            "retrain_every": retrain,
            "trials": len(values),
        }
        rows.setdefault((case, waveform, estimator, retrain), head).update(interval(name, values))
    groups = itertools.groupby(rows.items(), lambda item: item[0][:3])
    best = (max((row for _, row in group), key=lambda row: row["rate"]) for _, group in groups)
    table = sorted(best, key=lambda row: row["speed"])
    write_csv(folder / "speed.csv", table)
    with panels(folder / "speed.png", 2, f"A UE that moves, on equal terms\n{settings}", width=5.6) as axes:
        for panel, name, up in zip(
            axes, ("sinr_db", "rate"), ("measured SINR (dB)", "rate (bit/s/Hz occupied)"), strict=True
        ):
            for waveform, estimator in itertools.product(_SIDES, _ESTIMATORS):
                (label, colour, marker), tracked = STYLES[waveform], estimator == "tracked"
                style = {"color": colour, "marker": marker, "linestyle": "-" if tracked else ":"}
                curve = having(table, waveform=waveform, estimator=estimator)
                draw_curve(
                    panel,
                    curve,
                    "speed",
                    name,
                    label=f"{label}, {'tracked' if tracked else 'one burst at a time'}",
                    **style,
                )
            panel.set_xscale("symlog", linthresh=1, linscale=0.5)
            panel.set_xticks(sorted(speeds), [f"{speed:g}" for speed in sorted(speeds)])
            panel.set(xlabel="speed (m/s)", ylabel=up)
        axes[0].legend(fontsize=9)
    return table
