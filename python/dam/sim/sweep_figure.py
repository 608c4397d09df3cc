# SPDX-License-Identifier: GPL-3.0-or-later
"""The picture of a sweep over settings: its table's main figures at a glance."""

from collections.abc import Sequence
from pathlib import Path

from .curves import Row
from .drawing import panels
from .plot import plot
from .tables import columns_of

_PANELS = (
    ("rate", "ofdm_rate"),
    ("goodput", "ofdm_goodput"),
    ("ber",),
    ("block_error_rate",),
    ("sinr_db",),
    ("nmse_db",),
    ("sum_rate", "ofdm_sum_rate"),
    ("worst_rate", "ofdm_worst_rate"),
)
# More curves than this cannot be told apart.
_MOST_CURVES = 24


def draw_sweep(path: Path, settings: Sequence[str], rows: Sequence[Row], title: str) -> None:
    """The first of `settings` lies along each panel, and each combination of the others is a curve."""
    curves = list(dict.fromkeys(tuple(row[name] for name in settings[1:]) for row in rows))
    if "ofdm_source" in rows[0] and "waveform" not in settings:
        title += f"\nOFDM: {rows[0]['ofdm_source']}"
    if len(curves) > _MOST_CURVES:
        title += f"\nthe first {_MOST_CURVES} of {len(curves)} curves"
    rows = [row for row in rows if tuple(row[name] for name in settings[1:]) in curves[:_MOST_CURVES]]
    # An estimate that is the truth has no error to draw.
    rows = [
        {name: value for name, value in row.items() if row["estimator"] != "perfect" or "nmse" not in name}
        for row in rows
    ]
    # Where the waveform is swept, OFDM has curves of its own.
    columns = [name for name in columns_of(rows) if "waveform" not in settings or "ofdm_" not in name]
    shown = [ys for names in _PANELS if (ys := [name for name in names if name in columns])]
    by = [name for name in settings[1:] if len({row[name] for row in rows}) > 1]
    with panels(path, -(-len(shown) // 2), title, width=4.2, rows=2) as axes:
        for panel, ys in zip(axes, shown, strict=False):
            plot(rows, settings[0], ys, by, axes=panel)
        for panel in axes[len(shown) :]:
            panel.remove()
