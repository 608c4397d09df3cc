# SPDX-License-Identifier: GPL-3.0-or-later
"""Rows of results, and their curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .intervals import interval as interval

Row = dict[str, Any]


def draw_curve(panel: Any, rows: Sequence[Mapping[str, Any]], x: str, y: str, **style: Any) -> None:
    """A line with its confidence band."""
    across, means = [row[x] for row in rows], np.array([row[y] for row in rows])
    (line,) = panel.plot(across, means, **{"markersize": 3.5, "linewidth": 1.3, **style})
    low, high = ([row.get(f"{y}_{side}", row[y]) for row in rows] for side in ("low", "high"))
    # An interval that reaches zero is endless in dB, and would flatten the plot.
    panel.fill_between(
        across, np.maximum(low, means - 10), high, color=line.get_color(), alpha=0.15, linewidth=0
    )


def having(rows: Sequence[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(row[name] == value for name, value in wanted.items())]
