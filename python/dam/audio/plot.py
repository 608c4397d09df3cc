# SPDX-License-Identifier: GPL-3.0-or-later
"""A picture of the room, and of what each way of sending made of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.units import power
from ..io.files import PathLike
from ..link.metrics import aligned_response
from ..link.pictures import relative_db
from ..sim.drawing import panels
from .link import DAM, ONE_BEAM, AudioLink

_FLOOR_DB = -50
_COLOURS = {ONE_BEAM: "C1", DAM: "C0"}


def plot_room(
    path: PathLike,
    title: str,
    link: AudioLink,
    rows: Sequence[Mapping[str, Any]],
    symbols: Mapping[str, Array],
) -> None:
    """symbols: the last frame that came by each mode."""
    assert link.survey is not None
    taps, tap_ms = link.survey.csi.taps, 1e3 / link.settings.symbol_rate
    modes = [mode for mode in _COLOURS if mode in symbols]
    with panels(path, 2 + len(modes), title, width=4.3) as (echoes, arrivals, *scatters):
        for speaker, row in enumerate(power(taps), 1):
            levels = relative_db(row, power(taps).max(), _FLOOR_DB)
            echoes.plot(tap_ms * np.arange(len(row)), levels, linewidth=0.6, label=f"speaker {speaker}")
        echoes.set(title="The room's echoes, as sounded", xlabel="delay (ms)", ylabel="power (dB)")
        echoes.legend(loc="upper right", fontsize="small", ncol=1 + len(taps) // 5)

        responses = {mode: power(aligned_response(link.survey.csi, link.precoders[mode])) for mode in modes}
        strongest = max((values.max() for values in responses.values()), default=1)
        for mode, values in responses.items():
            delays = tap_ms * (np.arange(len(values)) - values.argmax())
            levels = relative_db(values, strongest, _FLOOR_DB)
            arrivals.plot(delays, levels, color=_COLOURS[mode], linewidth=0.7, label=mode)
        arrivals.set(
            title="One symbol's arrivals, predicted", xlabel="from the strongest (ms)", ylabel="power (dB)"
        )
        arrivals.legend(loc="upper left")

        for mode, scatter in zip(modes, scatters, strict=True):
            median = np.median([row["sinr_db"] for row in rows if row["scheme"] == mode])
            points, reach = symbols[mode], max(2.0, float(np.percentile(np.abs(symbols[mode]), 95)))
            scatter.plot(points.real, points.imag, ".", markersize=2, alpha=0.5, color=_COLOURS[mode])
            scatter.set(title=f"{mode}: {median:.1f} dB measured", xlabel="I", ylabel="Q", aspect="equal")
            scatter.set(xlim=(-reach, reach), ylim=(-reach, reach))
