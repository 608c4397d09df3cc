# SPDX-License-Identifier: GPL-3.0-or-later
"""Means with confidence intervals, and their curves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..basics.checks import Array
from ..basics.units import db

Row = dict[str, Any]


def interval(name: str, values: Array, in_db: bool = False) -> dict[str, float]:
    """The mean and its 95% confidence interval (Student's t), as `name`, `name_low` and `name_high`.

    With `in_db` the values are averaged as ratios and then converted. One trial gives no interval.
    """
    mean, count = float(values.mean()), len(values)
    reach = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / np.sqrt(count)) if count > 1 else None
    convert = db if in_db else float
    bounds = (
        {} if reach is None else {f"{name}_low": convert(mean - reach), f"{name}_high": convert(mean + reach)}
    )
    return {name: convert(mean), **bounds}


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
