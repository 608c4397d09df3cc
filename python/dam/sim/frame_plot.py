# SPDX-License-Identifier: GPL-3.0-or-later
"""Pictures of channels and symbols."""

from typing import Any

import numpy as np

from ..io.files import PathLike
from ..phy.checks import Array
from ..phy.metrics import aligned_response
from ..phy.precoder import Precoder, unaligned
from ..phy.units import power
from .drawing import panels, relative_db

_FLOOR = -60


def plot_frame(
    path: PathLike, title: str, truth: Array, estimate: Array, precoder: Precoder, symbols: Array
) -> None:
    with panels(path, 3, title, width=4.6) as (profile, arrivals, scatter):
        true, found = (power(taps.astype(complex)).sum(axis=0) for taps in (truth, estimate))
        profile.bar(
            np.arange(len(true)),
            relative_db(true, true.max(), _FLOOR) - _FLOOR,
            bottom=_FLOOR,
            color="0.75",
            label="true",
        )
        kept = np.flatnonzero(found)
        profile.plot(kept, relative_db(found[kept], true.max(), _FLOOR), "o", markersize=4, label="estimated")
        profile.set(title="Delay profile", xlabel="tap", ylabel="power (dB)", ylim=(_FLOOR, 12))
        profile.legend(loc="upper right", ncol=2)

        before, after = (power(aligned_response(truth, p)) for p in (unaligned(precoder), precoder))
        for response, label, colour in ((before, "same beams, no delays", "C1"), (after, "aligned", "C0")):
            level = relative_db(response, max(before.max(), after.max()), _FLOOR)
            arrivals.plot(level, ".-", color=colour, linewidth=0.8, label=label)
        arrivals.set(
            title="Response at the UE", xlabel="delay (symbols)", ylabel="power (dB)", ylim=(_FLOOR, 12)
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
        profiles.append(power(taps.astype(complex)).sum(axis=0))


def plot_profiles(path: PathLike, profiles: list[Array], symbols: Array | None = None) -> None:
    """For channels whose truth is unknown: their estimated delay profiles, and the symbols if there are any."""
    with panels(path, 2 * bool(profiles) + (symbols is not None), width=4.8) as axes:
        if profiles:
            table = np.array(profiles)
            mean = table.mean(axis=0)
            axes[0].bar(np.arange(len(mean)), relative_db(mean, mean.max(), _FLOOR) - _FLOOR, bottom=_FLOOR)
            axes[0].set(title="Mean delay profile", xlabel="tap", ylabel="power (dB)")
            image = axes[1].imshow(
                relative_db(table, table.max(), -40), aspect="auto", origin="lower", interpolation="nearest"
            )
            axes[1].set(title="Frame by frame", xlabel="tap", ylabel="frame")
            axes[1].yaxis.get_major_locator().set_params(integer=True)
            axes[1].grid(False)
            axes[1].figure.colorbar(image, ax=axes[1], label="power (dB)")
        if symbols is not None:
            _constellation(axes[-1], symbols)
