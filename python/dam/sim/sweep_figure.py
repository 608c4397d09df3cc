# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a sweep over settings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..settings.declare import flag_of, settings_of
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having
from .drawing import panels, plain

_RATES = {"rate": "rate", "sum_rate": "sum rate", "worst_rate": "worst UE's rate"}


def _per_occupied_hz(row: Row, scenario: Scenario) -> Row:
    """Two waveforms at one sample rate occupy different bands, so their rates are drawn over those."""
    scaled = dict(row)
    for side in ("", "ofdm_"):
        width = row[f"{side}occupied_bandwidth_hz"] / scenario.symbol_rate
        for key in (f"{side}{name}{bound}" for name in _RATES for bound in ("", "_low", "_high")):
            if key in row and width:
                scaled[key] = row[key] / width
    return scaled


def draw_sweep(
    path: Path, columns: Sequence[str], rows: Sequence[Row], cases: Sequence[Scenario], title: str
) -> None:
    """The first of `columns` lies along each plot, and each combination of the others is a curve."""
    setting, measured = columns[0], "ofdm_goodput" in rows[0]
    numeric = all(isinstance(row[setting], (int, float)) and abs(row[setting]) < 1e300 for row in rows)
    points = [
        (_per_occupied_hz(row, case) if measured else row)
        | {"x": row[setting] if numeric else plain(row[setting])}
        for row, case in zip(rows, cases, strict=True)
    ]
    unit = "bit/s/Hz occupied" if measured else "bit/s/Hz"
    rates = [name for name in _RATES if name in rows[0]]
    labels = {name: f"{_RATES[name]} ({unit})" for name in rates} | {
        "goodput": "goodput (bit/s/Hz occupied)",
        "ber": "bit errors (solid), block errors (dashed)",
        "nmse_db": "NMSE (dB)",
    }
    declared = settings_of(Scenario)[setting]
    heading = f"The link against {flag_of(setting, declared)}\n{title}"
    with panels(path, len(labels) // 2, heading, width=5.6, rows=2) as axes:
        panel = dict(zip(labels, axes, strict=True))
        ofdm_drawn = set()
        for index, names in enumerate(
            dict.fromkeys(tuple(row[name] for name in columns[1:]) for row in rows)
        ):
            chosen = dict(zip(columns[1:], names, strict=True))
            curve = having(points, **chosen)
            curve = sorted(curve, key=lambda row: row["x"]) if numeric else curve
            style: dict[str, Any] = {"marker": "o", "color": f"C{index}"}
            for name in (*rates, "goodput"):
                draw_curve(panel[name], curve, "x", name, label=_legend(chosen), **style)
            draw_curve(
                panel["nmse_db"],
                [row for row in curve if row["estimator"] != "perfect"],
                "x",
                "nmse_db",
                **style,
            )
            # A point with no error has no place on a logarithmic axis.
            for name, line in (("ber", "-"), ("block_error_rate", "--")):
                draw_curve(
                    panel["ber"], [row for row in curve if row[name]], "x", name, linestyle=line, **style
                )
            # OFDM has no use for DAM's beamformer.
            if (rival := _legend({k: v for k, v in chosen.items() if k != "beamformer"})) not in ofdm_drawn:
                ofdm_drawn.add(rival)
                label = ", ".join(filter(None, ["OFDM" if measured else "OFDM's formula", rival]))
                for name in (*rates, "goodput"):
                    if f"ofdm_{name}" in rows[0]:
                        draw_curve(
                            panel[name],
                            curve,
                            "x",
                            f"ofdm_{name}",
                            label=label,
                            linestyle=":",
                            **style | {"marker": "s"},
                        )
        if any(row["ber"] for row in rows):
            panel["ber"].set_yscale("log")
        else:
            panel["ber"].set_yticks([])
            panel["ber"].text(0.5, 0.5, "no bit was wrong", ha="center", transform=panel["ber"].transAxes)
        for name, label in labels.items():
            panel[name].set(xlabel=declared.caption, ylabel=label)
            if numeric:
                panel[name].set_xlim(axes[0].get_xlim())
        axes[0].legend(fontsize=8)


def _legend(chosen: Row) -> str:
    methods = " + ".join(str(chosen[name]) for name in ("estimator", "beamformer") if name in chosen)
    others = [f"{name} {value}" for name, value in chosen.items() if name not in ("estimator", "beamformer")]
    return plain(", ".join(filter(None, [methods, *others])))
