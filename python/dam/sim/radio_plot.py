# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a run on radios."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..io.files import PathLike
from ..link.pictures import FLOOR_DB, relative_db
from ..radio.figures import LinkLog, Row
from ..waveform.registry import WAVEFORMS
from .drawing import panels, plain
from .frame_plot import plot_profiles

# Each panel of bars: its figure, its title, and the factor to its unit.
_BARS = (("delivered_bps", "Delivered (Mbit/s)", 1e-6), ("papr_db", "PAPR (dB)", 1))


def plot_radio_run(path: PathLike, title: str, heard: LinkLog, sides: Mapping[str, Row]) -> None:
    """sides: each waveform's summary. If there are several, they are set against each other."""
    tap_ns = 1e9 / heard.link.symbol_rate
    if len(sides) == 1:
        symbols = next(iter(heard.symbols.values()), None)
        plot_profiles(path, heard.profiles, symbols, title=title, tap_ns=tap_ns)
        return
    labels = [_label(name, side) for name, side in sides.items()]
    bars = [bar for bar in _BARS if any(bar[0] in side for side in sides.values())]
    with panels(path, bool(heard.profiles) + 1 + len(bars), title, width=4.0) as axes:
        rest = list(axes)
        if heard.profiles:
            mean = np.mean(heard.profiles, axis=0)
            heights = relative_db(mean, mean.max()) - FLOOR_DB
            panel = rest.pop(0)
            panel.bar(np.arange(len(mean)), heights, bottom=FLOOR_DB, color="0.5")
            panel.set(title="Mean delay profile", xlabel=f"tap ({tap_ns:.3g} ns each)", ylabel="power (dB)")
        _draw_sinrs(rest.pop(0), labels, list(heard.sides().values()))
        for panel, (name, caption, factor) in zip(rest, bars, strict=True):
            values = [side.get(name, 0) * factor for side in sides.values()]
            drawn = panel.bar(labels, values, color=[f"C{number}" for number in range(len(labels))])
            panel.bar_label(drawn, fmt="%.3g")
            panel.set(title=caption)
            panel.margins(y=0.1)
            panel.grid(False, axis="x")


def _label(name: str, side: Row) -> str:
    label = WAVEFORMS[name].label if name in WAVEFORMS else plain(name)
    if side.get("equaliser"):
        return f"{label},\n{side['equaliser']}-tap equaliser"
    return f"{label},\n{side['taps_used']:g} delays" if side.get("taps_used", 0) > 1 else label


def _draw_sinrs(panel: Any, labels: list[str], tables: list[list[Row]]) -> None:
    start = min((row["utc"] for rows in tables for row in rows), default=0)
    for label, rows in zip(labels, tables, strict=True):
        times, levels = [row["utc"] - start for row in rows], [row["sinr_db"] for row in rows]
        panel.plot(times, levels, ".-", linewidth=0.8, label=label.partition(",\n")[0])
    panel.set(title="Measured at the UE", xlabel="time (s)", ylabel="SINR (dB)")
    panel.legend()
