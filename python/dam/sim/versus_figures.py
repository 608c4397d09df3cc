# SPDX-License-Identifier: GPL-3.0-or-later
"""The comparison's tables and pictures."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import Array
from ..io.files import write_csv
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having, interval
from .drawing import panels, plain
from .runner import Results
from .versus import BASE_POINTS, CURVES, FIGURES, SIDES, UE_POINTS, Point

STYLES: dict[str, dict[str, Any]] = {
    side: {"color": colour, "marker": marker}
    for side, colour, marker in zip(
        SIDES, ("C4", "C0", "C9", "C2", "C3", "C6", "C1", "0.45"), "Pov*sXD^", strict=True
    )
}
CONDITIONS = {
    "ideal": "ideal hardware",
    "amplifier": "802.11ad amplifier",
    "tr38803": "TR 38.803 oscillator",
    "r1-163984": "R1-163984 oscillator",
}
# For each curve: the column along it, and that axis's label.
AXES = {
    "power": ("power_dbm", "power (dBm); with the amplifier, saturated"),
    "uplink": ("uplink_snr_db", "uplink SNR at each antenna (dB)"),
    "converter": ("ue_converter_bits", "the UE's converter bits"),
    "users": ("users", "UEs"),
    "streams": ("streams", "most streams to a UE"),
}
_GOODPUT = "goodput (bit/s/Hz occupied)"
_COST_TICKS = [step * 10**decade for decade in range(1, 6) for step in (1, 2, 5)]
# The sides of one contest share these.
TERMS = ("channel", "hardware", "power_dbm", "uplink_snr_db", "ue_converter_bits", "users", "streams")


class Case(NamedTuple):
    base: Scenario
    uplink_snr_db: float


def paired_lead(own: Array, rival: Array, groups: Array | None = None) -> dict[str, float]:
    """In per cent of the rival's mean, with the interval of the differences, group by group."""
    return interval("lead_percent", (own - rival) * (100 / rival.mean()), units=groups) if rival.any() else {}


def goodput_rows(cases: Sequence[Case], points: Sequence[Point], results: Results) -> list[Row]:
    rows: list[Row] = []
    goodputs = []
    for number, (base, uplink_db) in enumerate(cases):
        tested, dealt = (
            np.array([values for key, values in results.items() if key[:2] == (number, name) and key[2:]]).T
            for name in ("goodput", "group")
        )
        for index, point in enumerate(points):
            if not len(each := tested[index][~np.isnan(tested[index])]):
                continue
            head = {
                "channel": base.channel or "random",
                "hardware": point.hardware,
                "waveform": point.side,
                "power_dbm": point.power_dbm,
                "uplink_snr_db": round(uplink_db if point.uplink_snr_db is None else point.uplink_snr_db, 2),
                "ue_converter_bits": point.ue_converter_bits or "exact",
                "users": point.users or base.users,
                "streams": point.streams or base.streams,
                "channels": len(each),
            }
            means = {name: float(results[number, name][index]) for name in (*FIGURES, "worst_leakage_db")}
            groups = dealt[index][~np.isnan(dealt[index])].astype(int)
            row = head | interval("goodput", each, units=groups)
            row |= {name: value for name, value in means.items() if not math.isnan(value)}
            if "beamformer" in point.fixed:
                row["beamformer"] = point.fixed["beamformer"]
            rows.append(row)
            goodputs.append((each, groups))
    for row, (own, groups) in zip(rows, goodputs, strict=True):
        rivals = [
            (other["waveform"], each)
            for other, (each, _) in zip(rows, goodputs, strict=True)
            if SIDES[other["waveform"]].rival and all(other[name] == row[name] for name in TERMS)
        ]
        if rivals:
            row["best_rival"], best = max(rivals, key=lambda rival: float(rival[1].mean()))
            row |= paired_lead(own, best, groups)
    return rows


def condition(row: Row) -> str:
    """What the row's contest is, in a few words."""
    words = [CONDITIONS[row["hardware"]], f"{row['power_dbm']:g} dBm", f"uplink {row['uplink_snr_db']:g} dB"]
    if row["ue_converter_bits"] != "exact":
        words.append(f"{row['ue_converter_bits']} bits")
    if row["users"] > 1:
        words.append(f"{row['users']} UEs")
    if row["streams"] > 1:
        words.append(f"up to {row['streams']} streams")
    return ", ".join(words)


def _draw_table(path: Path, rows: Sequence[Row], channels: Sequence[str], settings: str) -> None:
    title = f"Each side's goodput against the best rival's, with paired 95% intervals\n{settings}"
    conditions = list(dict.fromkeys(map(condition, rows)))
    with panels(path, len(channels), title, 6.5, sharey=True) as axes:
        for panel, channel in zip(axes, channels, strict=True):
            for place, side in enumerate(SIDES):
                shown = [row for row in having(rows, channel=channel, waveform=side) if "lead_percent" in row]
                leads = np.array([row["lead_percent"] for row in shown])
                reaches = [row.get("lead_percent_high", row["lead_percent"]) for row in shown] - leads
                heights = [conditions.index(condition(row)) + 0.1 * place - 0.35 for row in shown]
                style = STYLES[side] | {"linestyle": "", "markersize": 4, "label": SIDES[side].label}
                panel.errorbar(leads, heights, xerr=reaches, **style)
            panel.set_yticks(
                range(len(conditions)), [text.replace(", ", "\n", 1) for text in conditions], fontsize=8
            )
            panel.set(
                title=plain(Path(channel).name),
                xlabel="lead in goodput (%)",
                ylim=(len(conditions) - 0.5, -0.5),
            )
        axes[-1].legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_curves(path: Path, curve: str, rows: Sequence[Row], channels: Sequence[str], settings: str) -> None:
    (along, label), kinds = AXES[curve], list(dict.fromkeys(row["hardware"] for row in rows))
    places = [(channel, kind) for channel in channels for kind in kinds]
    lines = len(channels) if len(kinds) > 1 else 1
    width = 3.5 if len(kinds) > 1 else 11 / len(channels)
    with panels(
        path, len(places) // lines, f"Each side tuned at each point\n{settings}", width, True, lines
    ) as axes:
        for panel, (channel, kind) in zip(axes, places, strict=True):
            for side in dict.fromkeys(row["waveform"] for row in rows):
                shown = having(rows, channel=channel, hardware=kind, waveform=side)
                draw_curve(panel, shown, along, "goodput", label=SIDES[side].label, **STYLES[side])
            panel.set_title(plain(f"{Path(channel).name}, {CONDITIONS[kind]}"), fontsize=10)
            panel.set_xlabel(label, fontsize=9)
            panel.set_xticks(sorted({row[along] for row in having(rows, hardware=kind)}))
        for panel in axes[:: len(places) // lines]:
            panel.set_ylabel(_GOODPUT)
        axes[0].legend()


def _note(row: Row, end: str) -> str:
    """What sets a point apart from the others on its curve."""
    if end == "base":
        return f"{row['budget']:g}" if "budget" in row else ""
    if "carriers" in row:
        return "adaptive" if row["adaptive"] else f"{row['carriers']:g} carriers"
    if row["equaliser"] or row["known_every"]:
        return "equaliser" if row["equaliser"] else "carrier recovery"
    return f"roll-off {row['rolloff']:g}"


def _draw_costs(path: Path, rows: Sequence[Row], channels: Sequence[str], settings: str) -> None:
    title = "Goodput against work. Bars: 95% intervals of the difference from the best OFDM\n"
    title += fill(settings, 130)
    ends = {
        "base": (BASE_POINTS, "base station, by budget"),
        "ue": (UE_POINTS, "UE, at a budget of 1200"),
    }
    with panels(path, len(ends), title, 5.5, True, len(channels)) as axes:
        for panel, (channel, end) in zip(axes, itertools.product(channels, ends), strict=True):
            (points, label), across = ends[end], f"{end}_total_multiplications"
            pairs = zip(CURVES["cost"], having(rows, channel=channel), strict=True)
            shown = sorted((row for point, row in pairs if point in points), key=lambda row: row[across])
            best = max(row["goodput"] for row in having(rows, channel=channel, waveform="ofdm"))
            for side in SIDES:
                if not (curve := having(shown, waveform=side)):
                    continue
                places = [(row[across], row["goodput"]) for row in curve]
                leads = [(row.get("lead_percent", 0), row.get("lead_percent_high")) for row in curve]
                reaches = [0 if high is None else (high - lead) * best / 100 for lead, high in leads]
                style = STYLES[side] | {"capsize": 2, "elinewidth": 0.8, "label": SIDES[side].label}
                panel.errorbar(*zip(*places, strict=True), yerr=reaches, linestyle="", **style)
                # The line leaves out what costs more and gains nothing.
                front = [one for n, one in enumerate(places) if all(one[1] > y for _, y in places[:n])]
                panel.plot(*zip(*front, strict=True), color=style["color"])
                for place, row in zip(places, curve, strict=True):
                    above = SIDES[side].rival
                    text = {"fontsize": 8, "color": style["color"], "ha": "right" if above else "left"}
                    offset = (-4, 4) if above else (4, -10)
                    panel.annotate(_note(row, end), place, offset, textcoords="offset points", **text)
            panel.set(title=plain(f"{Path(channel).name}: {label}"), xscale="log", ylabel=_GOODPUT)
            panel.set_xlabel("real multiplications a symbol, with the pulse's filter")
            panel.margins(x=0.15)
            ticks = [tick for tick in _COST_TICKS if panel.get_xlim()[0] < tick < panel.get_xlim()[1]]
            panel.set_xticks(ticks, [f"{tick:,}" for tick in ticks])
            panel.minorticks_off()
        axes[0].legend(loc="lower right", fontsize=8)


def write_goodput(folder: Path, curve: str, rows: Sequence[Row], settings: str) -> None:
    write_csv(folder / "goodput.csv", rows)
    channels = list(dict.fromkeys(row["channel"] for row in rows))
    if curve == "cost":
        _draw_costs(folder / "goodput.png", rows, channels, settings)
    elif curve in AXES:
        _draw_curves(folder / "goodput.png", curve, rows, channels, settings)
    else:
        _draw_table(folder / "goodput.png", rows, channels, settings)
