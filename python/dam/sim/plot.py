# SPDX-License-Identifier: GPL-3.0-or-later
"""`dam.plot`: any table of results as a figure that a journal can print."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics.checks import number
from ..io.files import PathLike
from .curves import Row
from .drawing import check_picture, save
from .tables import Table, column_named, columns_of, is_setting, name_and_unit, table_rows, value_words

# One column of an IEEE journal, in inches, and the size of its captions' type, in points.
COLUMN_WIDTH, _TYPE_SIZE = 3.5, 8
_MOST_CURVES = 64
# Okabe and Ito's colours, which the colour-blind can tell apart. In grey, the markers and dashes do that.
_COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MARKERS = "os^DxP*<"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_LOGARITHMIC = ("ber", "block_error_rate", "ccdf")
_DISTRIBUTIONS = ("cdf", "ccdf")
# A curve of more points than this has only a few markers, and a band in place of error bars.
_DENSE = 25
# Of the parts of a curve's name: all but the last, and the last.
_CUTS = slice(-1), slice(-1, None)


def plot(
    rows: Table,
    x: str,
    y: str | Sequence[str],
    by: str | Sequence[str] | None = None,
    out: PathLike | None = None,
    *,
    where: Mapping[str, Any] | None = None,
    width: float = COLUMN_WIDTH,
    axes: Any = None,
) -> Any:
    """Draws column `y` against column `x`, with its 95% intervals, and returns the matplotlib Figure.

    rows: from `dam.sweep`; or a DataFrame, a CSV file or a sweep's folder.
    y: a column, or several in one unit. "cdf" and "ccdf" draw the distribution of `x` over the rows.
    by: the columns whose values each get a curve. Any other setting that varies is added to them.
    out: a .pdf, .svg or .png file. where: draw only the rows with these values, as {"code": "ldpc"}.
    width: in inches. axes: draw into these matplotlib Axes, and not a new figure.
    """
    if out is not None:
        check_picture(out)
    width, table = number("width", width, 1.5, 40), _chosen(table_rows(rows), where or {})
    columns = columns_of(table)
    x = column_named(x, columns)
    ys = [name if name in _DISTRIBUTIONS else column_named(name, columns) for name in _listed(y)]
    if not ys:
        raise ValueError("y names no column")
    by = _splitting(table, x, [column_named(name, columns) for name in _listed(by)], ys[0] not in columns)
    curves = _curves(table, x, ys, by)
    if axes is None:
        from matplotlib.figure import Figure

        axes = Figure(figsize=(width, min(0.76 * width, 3.2)), constrained_layout=True).subplots()
    _draw(axes, curves, x, ys, by)
    if out is not None:
        save(axes.figure, out, dpi=600)
    return axes.figure


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names or ()))


def _chosen(table: list[Row], where: Mapping[str, Any]) -> list[Row]:
    for name, wanted in where.items():
        column = column_named(name, columns_of(table))
        values = wanted if isinstance(wanted, (list, tuple, set)) else [wanted]
        if not (kept := [row for row in table if row.get(column) in values]):
            found = ", ".join(map(str, _values(table, column)[:20]))
            raise ValueError(f"no row's {column} is {wanted!r}; there are: {found}")
        table = kept
    return table


def _values(table: Sequence[Row], column: str) -> list[Any]:
    return list(dict.fromkeys(row.get(column) for row in table))


def _groups(table: list[Row], by: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in table:
        groups.setdefault(tuple(row.get(name) for name in by), []).append(row)
    return groups


def _splitting(table: list[Row], x: str, by: list[str], distribution: bool) -> list[str]:
    """`by`, and the other settings that vary within a curve, so that no line joins unlike points."""
    varying = [name for name in columns_of(table) if is_setting(name) and len(_values(table, name)) > 1]
    along = [x]
    if not distribution and not is_setting(x) and x != "papr_db":
        # A figure, such as Eb/N0, follows the setting that was swept first, which is the first column.
        along = [name for name in varying if name not in by][:1] or along
    for name in varying:
        known = by if distribution else [*along, *by]
        if len(_groups(table, [*known, name])) > len(_groups(table, known)):
            by = [*by, name]
    return by


def _curves(table: list[Row], x: str, ys: list[str], by: list[str]) -> dict[tuple[Any, ...], list[Row]]:
    """For each of the values of `by` and then each of `ys`, points with `x`, `y`, and perhaps `low` and
    `high`."""
    curves, columns = {}, columns_of(table)
    for values, group in _groups([row for row in table if x in row], by).items():
        for y in ys:
            if y not in columns:
                levels = np.sort([_figure(row, x) for row in group])
                below = np.arange(1, len(levels) + 1) / len(levels)
                shares = below if y == "cdf" else below[::-1]
                points = [{"x": level, "y": share} for level, share in zip(levels, shares, strict=True)]
            else:
                sides = {"y": y, "low": f"{y}_low", "high": f"{y}_high"}
                points = [
                    {"x": row[x]} | {side: _figure(row, name) for side, name in sides.items() if name in row}
                    for row in group
                    if y in row
                ]
            # A CCDF starts where it leaves 1.
            if y == "ccdf" and y in columns:
                start = max((point["x"] for point in points if point["y"] == 1), default=-math.inf)
                points = [point for point in points if point["x"] >= start]
            if points:
                curves[(*values, y)] = points
    if not 0 < len(curves) <= _MOST_CURVES:
        raise ValueError(f"that makes {len(curves)} curves, but a figure takes 1 to {_MOST_CURVES}")
    return curves


def _figure(row: Row, name: str) -> float:
    try:
        return float(row[name])
    except (TypeError, ValueError):
        raise ValueError(f"the column {name} holds {row[name]!r}, which is no number") from None


def _style(first: int, second: int | None) -> dict[str, Any]:
    """The first thing that tells curves apart has the colour and the marker, and the second the dashes."""
    return {
        "color": _COLOURS[first % len(_COLOURS)],
        "marker": _MARKERS[first % len(_MARKERS)],
        "linestyle": _DASHES[(first if second is None else second) % len(_DASHES)],
        "linewidth": 1.0,
        "markersize": 4,
        "markerfacecolor": "white",
        "markeredgewidth": 0.8,
    }


def _draw(axes: Any, curves: dict[tuple[Any, ...], list[Row]], x: str, ys: list[str], by: list[str]) -> None:
    from matplotlib.lines import Line2D

    def words(key: tuple[Any, ...]) -> list[str]:
        names = [value_words(name, value) for name, value in zip(by, key, strict=False)]
        return [*names, name_and_unit(key[-1])[0]] if len(ys) > 1 else names

    names = {key: words(key) for key in curves}
    if len({tuple(parts) for parts in names.values()}) < len(names):  # two files or methods of one name
        names = {key: [str(part).replace("$", r"\$") for part in key[: len(names[key])]] for key in curves}
    # The last part of a curve's name has the dashes, if there are enough of them.
    heads, tails = (list(dict.fromkeys(", ".join(parts[cut]) for parts in names.values())) for cut in _CUTS)
    crossed = 1 < len(tails) <= len(_DASHES) and len(heads) > 1
    across = [point["x"] for points in curves.values() for point in points]
    numeric = all(isinstance(one, (int, float)) and math.isfinite(one) for one in across)
    logarithmic = all(y in _LOGARITHMIC for y in ys)
    handles = []
    for index, (key, points) in enumerate(curves.items()):
        head, tail = (", ".join(names[key][cut]) for cut in _CUTS)
        style = _style(heads.index(head), tails.index(tail)) if crossed else _style(index, None)
        if key[-1] not in _DISTRIBUTIONS and len({point["x"] for point in points}) < len(points):
            style["linestyle"] = "none"  # several trials at each place
        if numeric:
            points = sorted(points, key=lambda point: point["x"])
        else:
            points = [point | {"x": _tick(x, point["x"])} for point in points]
        handles.append(_draw_curve(axes, points, logarithmic, style | {"label": ", ".join(names[key])}))
    if crossed and len(curves) > len(heads) + len(tails):
        plain = {"linestyle": "none"}, {"marker": "", "color": "0.35"}
        handles = [Line2D([], [], label=one, **_style(n, 0) | plain[0]) for n, one in enumerate(heads)]
        handles += [Line2D([], [], label=one, **_style(0, n) | plain[1]) for n, one in enumerate(tails)]
    if logarithmic:
        axes.set_yscale("log")
    if numeric:
        _scale_across(axes, sorted(set(across)))
    _label(axes, x, ys)
    if len(curves) > 1:
        labels = [one.get_label().lstrip("_") for one in handles]
        spacing = {"labelspacing": 0.25, "handlelength": 2.6, "ncol": 1 + len(handles) // 9}
        axes.legend(handles, labels, fontsize=_TYPE_SIZE - 1, edgecolor="0.8", framealpha=0.9, **spacing)


def _tick(x: str, value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else value_words(x, str(value)).rpartition(": ")[2]


def _draw_curve(axes: Any, points: list[Row], logarithmic: bool, style: dict[str, Any]) -> Any:
    shown = [point for point in points if point["y"] > 0 or not logarithmic]
    across, up = [point["x"] for point in shown], np.array([point["y"] for point in shown])
    dense = len(shown) > _DENSE and style["linestyle"] != "none"
    (line,) = axes.plot(across, up, markevery=0.12 if dense else None, zorder=3, **style)
    low, high = (np.array([point.get(side, point["y"]) for point in shown]) for side in ("low", "high"))
    if (high > low).any():
        limits = axes.dataLim.frozen()
        if dense:
            axes.fill_between(across, low, high, color=style["color"], alpha=0.15, linewidth=0)
        else:
            reach = np.maximum([up - low, high - up], 0)
            axes.errorbar(across, up, reach, fmt="none", color=style["color"], lw=0.6, capsize=1.5, mew=0.6)
        # An interval that reaches far down must not flatten the curves, so it runs off the axes.
        floor = np.maximum(low, up / 3 if logarithmic else 2 * up - high)
        axes.dataLim.set(limits)
        axes.update_datalim(np.column_stack([np.tile(line.get_xdata(orig=False), 2), [*floor, *high]]))
    # A point with no errors is an arrow at its upper bound, where that says more than the curve does.
    lowest = up.min(initial=math.inf)
    if bounds := [one for one in points if logarithmic and not one["y"] and 0 < one.get("high", 0) < lowest]:
        places = ([one[side] for one in bounds] for side in ("x", "high"))
        axes.plot(
            *places, linestyle="none", marker=r"$\downarrow$", markersize=6, mew=0, color=style["color"]
        )
    return line


def _scale_across(axes: Any, values: list[float]) -> None:
    """Values that were chosen by doubling, or the like, get a logarithmic axis."""
    from matplotlib.ticker import MaxNLocator

    steps = np.diff(np.log(values)) if 4 <= len(values) <= 12 and values[0] > 0 else np.zeros(1)
    if steps.min() > 0.5 and steps.max() < 1.5 * steps.min():
        axes.set_xscale("log")
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.set_xticks([], minor=True)
    elif all(float(value).is_integer() for value in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _label(axes: Any, x: str, ys: list[str]) -> None:
    def caption(name: str, unit: str) -> str:
        return f"{name} ({unit})" if unit else name

    name, unit = name_and_unit(ys[0].removeprefix("ofdm_"))
    if len(ys) > 1 and all(y in _LOGARITHMIC for y in ys):
        name = "Error rate"
    if len({name_and_unit(y)[1] for y in ys}) > 1:
        raise ValueError(f"{' and '.join(ys)} have different units; draw them apart")
    axes.set_xlabel(caption(*name_and_unit(x)), fontsize=_TYPE_SIZE)
    axes.set_ylabel(caption(name, unit), fontsize=_TYPE_SIZE)
    axes.tick_params(which="both", direction="in", labelsize=_TYPE_SIZE, top=True, right=True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_offset_text().set_fontsize(_TYPE_SIZE)
    axes.grid(color="0.88", linewidth=0.5)
    if ys == ["cdf"]:
        axes.set_ylim(0, 1)
