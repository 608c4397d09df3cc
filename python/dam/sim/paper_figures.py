# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's figures, as tables and pictures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..basics.checks import Array
from ..io.files import write_csv
from .curves import Row, draw_curve, having, interval
from .drawing import panels
from .paper import FIG3_PILOTS, FIG3_POWERS_DBM, PILOTS
from .papr import ccdf_rows
from .runner import Results

_STYLES = {
    "bomp": ("BOMP", "C0"),
    "omp": ("OMP", "C1"),
    "ls": ("LS", "C2"),
    "known-support": ("known support", "0.3"),
    "refined": ("refined", "C3"),
    "zf": ("ZF", "C2"),
    "mrt": ("MRT", "C1"),
    "mmse": ("MMSE", "C0"),
    "robust": ("robust", "C3"),
    "ofdm": ("OFDM", "C4"),
    "ofdm-equal-energy": ("OFDM, equal pilot energy", "C6"),
    "ofdm-irregular": ("OFDM, irregular pilots", "0.3"),
    "perfect": ("perfect CSI", ""),
}
_TITLES = {
    "fig1": "Estimation error against pilot length",
    "fig2": "Rate against pilot length, on the paper's terms",
    "fig3": "Rate against downlink power, on the paper's terms",
    "papr": "Peak-to-average power ratio",
}
_RATE = "rate (bit/s/Hz)"


def write_figures(folder: Path, kinds: Sequence[str], results: Results, settings: str, units: Array) -> None:
    """`kinds` names the delays of each of the study's cases. `units` are the trials', for the intervals."""
    tables = _tables(kinds, results, units)
    for name, draw in (("fig1", _fig1), ("fig2", _fig2), ("fig3", _fig3), ("papr", _papr)):
        write_csv(folder / f"{name}.csv", tables[name])
        with panels(
            folder / f"{name}.png",
            len(kinds),
            f"{_TITLES[name]}\n{settings}",
            width=5.0 + 2.6 / len(kinds),
            sharey=True,
        ) as axes:
            for panel, kind in zip(axes, kinds, strict=True):
                panel.set_title("the file's channels" if kind == "file" else f"{kind} delays")
                draw(panel, having(tables[name], delays=kind))
                panel.label_outer()
            axes[-1].legend(loc="center left", bbox_to_anchor=(1.01, 0.5), fontsize=9, frameon=False)


def _tables(kinds: Sequence[str], results: Results, units: Array) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {"fig1": [], "fig2": [], "fig3": [], "papr": []}
    peaks: dict[tuple[str, str], Results] = {}
    for (case, figure, *key), values in results.items():
        head = {"delays": kinds[case]}
        if figure == "fig1":
            row = head | {"estimator": key[0], "pilots": key[1]} | interval("nmse_db", values, True, units)
        elif figure == "papr":
            peaks.setdefault((kinds[case], key[0]), {})[tuple(key[1:])] = values
            continue
        else:
            row = (
                head
                | dict(zip(("scheme", "csi", "pilots", "downlink_dbm"), key, strict=False))
                | interval("rate", values, units=units)
            )
        tables[figure].append(row | {"trials": len(values)})
    for name in ("fig1", "fig2", "fig3"):
        tables[name].sort(
            key=lambda row: [row[c] for c in ("delays", "estimator", "scheme", "csi", "pilots") if c in row]
        )
    tables["papr"] = [
        {"delays": kind, "scheme": scheme} | row
        for (kind, scheme), found in peaks.items()
        for row in ccdf_rows(found, units)
        if 2 <= row["papr_db"] <= 14
    ]
    return tables


def _distinct(rows: list[Row], *columns: str) -> list[tuple[Any, ...]]:
    """In the order of `_STYLES`."""
    order = list(_STYLES)
    return sorted(
        {tuple(row[column] for column in columns) for row in rows},
        key=lambda names: [order.index(n) for n in names],
    )


def _fig1(panel: Any, rows: list[Row]) -> None:
    for (estimator,) in _distinct(rows, "estimator"):
        label, colour = _STYLES[estimator]
        line = {"linestyle": "--"} if estimator == "known-support" else {"marker": "o"}
        draw_curve(
            panel, having(rows, estimator=estimator), "pilots", "nmse_db", label=label, color=colour, **line
        )
    # LS at N = K inverts a square random matrix, and its mean error has no bound.
    panel.set(xlabel="pilots N", ylabel="NMSE (dB)", ylim=(min(row["nmse_db"] for row in rows) - 3, 3))


def _fig2(panel: Any, rows: list[Row]) -> None:
    for scheme, csi in _distinct(rows, "scheme", "csi"):
        label, colour = _STYLES[scheme]
        curve = having(rows, scheme=scheme, csi=csi)
        if csi == "perfect":
            curve = [curve[0] | {"pilots": pilots} for pilots in (PILOTS[0], PILOTS[-1])]
        line = {"linestyle": "--"} if csi == "perfect" else {"marker": "s" if csi == "refined" else "o"}
        line |= {"linestyle": ":"} if csi == "refined" and scheme != "robust" else {}
        draw_curve(panel, curve, "pilots", "rate", label=f"{label}, {_STYLES[csi][0]}", color=colour, **line)
    panel.set(xlabel="pilots N", ylabel=_RATE)


def _fig3(panel: Any, rows: list[Row]) -> None:
    for scheme, csi in _distinct(rows, "scheme", "csi"):
        label, colour = _STYLES[scheme]
        if csi == "perfect":
            curve = having(rows, scheme=scheme, csi=csi)
            draw_curve(
                panel, curve, "downlink_dbm", "rate", label=f"{label}, perfect CSI", color="k", linestyle="--"
            )
            continue
        for pilots, line in zip(FIG3_PILOTS, (":", "-"), strict=True):
            curve = having(rows, scheme=scheme, csi=csi, pilots=pilots)
            name = f"{label}, {_STYLES[csi][0]}, N = {pilots}"
            draw_curve(
                panel, curve, "downlink_dbm", "rate", label=name, color=colour, linestyle=line, marker="o"
            )
    panel.set(xlabel="downlink power (dBm)", ylabel=_RATE, xticks=FIG3_POWERS_DBM)


def _papr(panel: Any, rows: list[Row]) -> None:
    for (scheme,) in _distinct(rows, "scheme"):
        label, colour = _STYLES[scheme]
        curve = [row for row in having(rows, scheme=scheme) if row["ccdf"] > 0]
        name = label if scheme == "ofdm" else f"DAM, {label}"
        panel.semilogy(
            [row["papr_db"] for row in curve], [row["ccdf"] for row in curve], label=name, color=colour
        )
    panel.set(xlabel="PAPR at one antenna (dB)", ylabel="probability of a higher PAPR")
