# SPDX-License-Identifier: GPL-3.0-or-later
"""Pictures of channels and symbols."""

from typing import Any

import numpy as np

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..io.files import PathLike
from ..link.pictures import FLOOR_DB, delay_profile, relative_db, responses_db
from ..precoding.precoder import Precoder
from .drawing import panels


def plot_frame(
    path: PathLike, title: str, truth: Csi, estimate: Array, precoder: Precoder, symbols: Array
) -> None:
    with panels(path, 3, title, width=4.6) as (profile, arrivals, scatter):
        true, found = (delay_profile(taps) for taps in (truth.taps, estimate))
        profile.bar(
            np.arange(len(true)),
            relative_db(true, true.max()) - FLOOR_DB,
            bottom=FLOOR_DB,
            color="0.75",
            label="true",
        )
        kept = np.flatnonzero(found)
        profile.plot(kept, relative_db(found[kept], true.max()), "o", markersize=4, label="estimated")
        profile.set(title="Delay profile", xlabel="tap", ylabel="power (dB)", ylim=(FLOOR_DB, 12))
        profile.legend(loc="upper right", ncol=2)

        before, after = responses_db(truth, precoder)
        for level, label, colour in ((before, "same beams, no delays", "C1"), (after, "aligned", "C0")):
            arrivals.plot(level, ".-", color=colour, linewidth=0.8, label=label)
        arrivals.set(
            title="Response at the UE", xlabel="delay (symbols)", ylabel="power (dB)", ylim=(FLOOR_DB, 12)
        )
        arrivals.legend(loc="upper right", ncol=2)

        _constellation(scatter, symbols)


def _constellation(panel: Any, symbols: Array) -> None:
    panel.plot(symbols.real, symbols.imag, ".", markersize=2, alpha=0.5)
    reach = max(1.5, float(np.percentile(np.abs(symbols), 99))) if len(symbols) else 1.5
    panel.set(
        title="Received symbols",
        xlabel="I",
        ylabel="Q",
        aspect="equal",
        xlim=(-reach, reach),
        ylim=(-reach, reach),
    )


def note_profile(profiles: list[Array], taps: Array) -> None:
    """Keeps the delay profiles of as many frames as a picture can show."""
    if len(profiles) < 2000:
        profiles.append(delay_profile(taps))


def plot_profiles(
    path: PathLike,
    profiles: list[Array],
    symbols: Array | None = None,
    *,
    title: str = "",
    row: str = "frame",
    tap_ns: float | None = None,
) -> None:
    """For channels whose truth is unknown: their delay profiles, and any received symbols."""
    across = "tap" + (f" ({tap_ns:.3g} ns each)" if tap_ns else "")
    with panels(path, max(2 * bool(profiles) + (symbols is not None), 1), title, width=4.8) as axes:
        if profiles:
            table = np.array(profiles)
            mean = table.mean(axis=0)
            axes[0].bar(np.arange(len(mean)), relative_db(mean, mean.max()) - FLOOR_DB, bottom=FLOOR_DB)
            axes[0].set(title="Mean delay profile", xlabel=across, ylabel="power (dB)")
            image = axes[1].imshow(
                relative_db(table, table.max(), -40), aspect="auto", origin="lower", interpolation="nearest"
            )
            axes[1].set(title=f"{row.capitalize()} by {row}", xlabel=across, ylabel=row)
            axes[1].yaxis.get_major_locator().set_params(integer=True)
            axes[1].grid(False)
            axes[1].figure.colorbar(image, ax=axes[1], label="power (dB)")
        if symbols is not None:
            _constellation(axes[-1], symbols)
