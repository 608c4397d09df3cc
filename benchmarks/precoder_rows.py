# SPDX-License-Identifier: GPL-3.0-or-later
"""`low-rank` and `ddam`, each beside `fractional`."""

import warnings
from collections.abc import Callable
from typing import Any

from gnuradio import dam
from timing import share, side_by_side

_BUDGET = 1200
_CODED: dict[str, Any] = {
    "estimator": "refined",
    "channel": "munich",
    "code": "ldpc",
    "modulation": "16qam",
    "rolloff": 0.05,
    "amplifier": "rapp",
}
# The tracker needs so many bursts to settle.
_SETTLING = 8


def _designs(channel: str, rounds: int) -> None:
    scenario = dam.Scenario(channel=channel, estimator="refined", pilots=100)
    csis = [trace.csi for trace in dam.frames(scenario, 10)]
    ours, theirs = side_by_side(
        lambda: [dam.design(csi, "low-rank", budget=_BUDGET) for csi in csis],
        lambda: [dam.design(csi, "fractional") for csi in csis],
        rounds=rounds,
    )
    share(
        f"`low-rank`'s design, {channel or 'random'}", "`fractional`'s", ours / len(csis), theirs / len(csis)
    )


def _next_frame(skipped: int = 0, **settings: Any) -> Callable[[], object]:
    """Each call runs and scores one more."""
    traces = iter(dam.frames(dam.Scenario(**settings), 10**6))
    for _ in range(skipped):
        next(traces).csi  # noqa: B018
    return lambda: next(traces).result


def _frames(work: str, ours: dict[str, Any], rounds: int, skipped: int = 0, **shared: Any) -> None:
    jobs = (_next_frame(skipped, **shared, **own) for own in (ours, {"beamformer": "fractional"}))
    share(work, "with `fractional`", *side_by_side(*jobs, rounds=rounds))


def run(rounds: int = 15) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for channel in ("", "munich"):
            _designs(channel, rounds)
        few, turning = {"beamformer": "low-rank", "budget": _BUDGET}, {"beamformer": "ddam"}
        _frames("a coded frame through the amplifier, with `low-rank`", few, rounds, **_CODED)
        moving: dict[str, Any] = {"speed": 30, "known_every": 64}
        _frames("a frame at 30 m/s, with `ddam`", turning, rounds, estimator="perfect", **moving)
        tracked = {"estimator": "tracked", "frame_symbols": 12_000, **moving}
        _frames("the same, tracked, of 12,000 symbols", turning, rounds, _SETTLING, **tracked)
