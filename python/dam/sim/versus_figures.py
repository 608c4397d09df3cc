# SPDX-License-Identifier: GPL-3.0-or-later
"""The comparison's tables and pictures."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

from ..basics.units import db
from ..io.files import write_csv
from ..precoding.design import BEAMFORMERS
from ..settings.scenario import Scenario
from .curves import Row, draw_curve, having
from .drawing import panels, plain
from .equal_terms import OCCUPIED_SHARE
from .runner import Results
from .versus import (
    ERROR_FIGURES,
    ERROR_SCHEME,
    ERROR_STEPS_DB,
    FIGURES,
    HARDWARE,
    POINTS,
    TUNED,
    WAVEFORMS,
)

STYLES = {"dam": ("DAM", "C0", "o"), "ofdm": ("OFDM", "C3", "s"), "strongest-path": ("one beam", "0.45", "^")}
_HARDWARE = {
    "ideal": "ideal hardware",
    "amplifier": "802.11ad amplifier",
    "tr38803": "TR 38.803 oscillator",
    "r1-163984": "R1-163984 oscillator",
}


def _tables(cases: Sequence[Scenario], results: Results) -> tuple[list[Row], list[Row]]:
    goodputs, errors = [], []
    for (case, base), (index, point) in itertools.product(enumerate(cases), enumerate(POINTS)):
        head = {"channel": base.channel or "random", **point._asdict()}
        row = {
            name: value
            for name in (*FIGURES, *TUNED)
            if not math.isnan(value := float(results[case, name][index]))
        }
        goodputs.append(
            head
            | row
            | ({"beamformer": list(BEAMFORMERS)[int(row["beamformer"])]} if "beamformer" in row else {})
        )
        for step in ERROR_STEPS_DB:
            if math.isnan(results[case, "channels", step][index]):
                continue
            level = {"power_dbm": point.power_dbm + step}
            if base.path_gain:
                level["snr_db"] = (
                    level["power_dbm"] + db(base.path_gain * base.antennas / OCCUPIED_SHARE) - base.noise_dbm
                )
            found = {name: float(results[case, name, step][index]) for name in ERROR_FIGURES}
            errors.append(
                head | level | {name: value for name, value in found.items() if not math.isnan(value)}
            )
    return goodputs, errors


def _waterfall(rows: Sequence[Row], x: str) -> tuple[float, float]:
    """The range of x in which DAM's and OFDM's errors fall."""
    falling = [
        row[x] for row in rows if 0 < row["block_error_rate"] < 1 and row["waveform"] != "strongest-path"
    ]
    places = falling or [row[x] for row in rows]
    return min(places) - 1.5, max(places) + 1.5


def write_versus(folder: Path, cases: Sequence[Scenario], results: Results, settings: str) -> list[Row]:
    goodputs, errors = _tables(cases, results)
    write_csv(folder / "goodput.csv", goodputs)
    write_csv(folder / "errors.csv", errors)
    scheme = f"{ERROR_SCHEME['modulation']} at rate {ERROR_SCHEME['code_rate']}".replace("qam", "-QAM")
    level = (
        ("snr_db", "SNR with every path combined (dB)")
        if "snr_db" in errors[0]
        else ("power_dbm", "power (dBm)")
    )
    kinds = list(dict.fromkeys(row["channel"] for row in goodputs))
    for name, rows, (x, across), up, title in (
        (
            "goodput",
            goodputs,
            ("power_dbm", "power (dBm)"),
            "goodput (bit/s/Hz occupied)",
            "Goodput against power, each side tuned",
        ),
        ("ber", errors, level, "bit error rate", f"Bit errors after decoding, {scheme} (▽: none from here)"),
        (
            "block_error_rate",
            errors,
            level,
            "block error rate",
            f"Block errors, {scheme} (▽: none from here)",
        ),
    ):
        with panels(
            folder / f"{name}.png", len(HARDWARE), f"{title}\n{settings}", 3.5, True, len(kinds)
        ) as axes:
            for panel, (kind, hardware) in zip(axes, itertools.product(kinds, HARDWARE), strict=True):
                for waveform in WAVEFORMS:
                    label, colour, marker = STYLES[waveform]
                    curve = having(rows, channel=kind, hardware=hardware, waveform=waveform)
                    # A point with no error has no place on a logarithmic axis, so the first is an arrow.
                    shown = [row for row in curve if row[name] or name == "goodput"]
                    draw_curve(panel, shown, x, name, label=label, color=colour, marker=marker)
                    if clean := [row[x] for row in curve if row not in shown]:
                        panel.plot(
                            clean[0],
                            0.03,
                            "v",
                            color=colour,
                            fillstyle="none",
                            transform=panel.get_xaxis_transform(),
                        )
                panel.set_title(plain(f"{Path(kind).name}, {_HARDWARE[hardware]}"), fontsize=10)
                panel.set(
                    xlabel=across + ", at saturation" * (hardware == "amplifier"),
                    ylabel=up if hardware == "ideal" else "",
                )
                if name != "goodput":
                    panel.set(
                        yscale="log",
                        ylim=(1e-6 if name == "ber" else 3e-3, 1.5),
                        xlim=_waterfall(having(rows, hardware=hardware), x),
                    )
                panel.xaxis.label.set_size(9)
            axes[0].legend(loc="upper left" if name == "goodput" else "center right")
    return goodputs
