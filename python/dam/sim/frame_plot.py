# SPDX-License-Identifier: GPL-3.0-or-later
"""One frame in three pictures."""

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

        scatter.plot(symbols.real, symbols.imag, ".", markersize=2, alpha=0.5)
        reach = max(1.5, float(np.percentile(np.abs(symbols), 99))) if len(symbols) else 1.5
        scatter.set(
            title="Received symbols",
            xlabel="I",
            ylabel="Q",
            aspect="equal",
            xlim=(-reach, reach),
            ylim=(-reach, reach),
        )
