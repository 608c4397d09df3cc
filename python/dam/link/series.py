# SPDX-License-Identifier: GPL-3.0-or-later
"""A file of consecutive snapshots, played as motion."""

from collections.abc import Callable

import numpy as np

from ..estimation.csi import Csi
from ..propagation.paths import Paths

# A frame's channel is the sum of three tones that passes through three snapshots. The outer tones turn by
# this many radians from one snapshot to the next, which makes the sum nearly a parabola.
_TURN = 0.5
_SNAPSHOTS = 3


def played(snapshot: Callable[[int], Csi], count: int, position: float, step: float) -> Paths:
    """The channel `position` snapshots into a series of `count`, good for one more, from its time 0.

    step: symbols from one snapshot to the next. At either end the series turns round.
    """
    first, period = int(position), max(2 * count - 2, 1)
    places = [(first + later) % period for later in range(_SNAPSHOTS)]
    models = [snapshot(min(place, period - place)).channel.still_paths() for place in places]
    delays = np.unique(np.concatenate([model.delays for model in models]))
    gains = np.zeros((_SNAPSHOTS, len(delays), models[0].gains.shape[1]), complex)
    for row, model in zip(gains, models, strict=True):
        np.add.at(row, np.searchsorted(delays, model.delays), model.gains)
    turns = _TURN * np.array([-1, 0, 1])
    times = first + np.arange(_SNAPSHOTS) - position
    tones = np.linalg.solve(np.exp(1j * np.outer(times, turns)), gains.reshape(_SNAPSHOTS, -1))
    return Paths(
        tones.reshape(-1, gains.shape[2]),
        np.tile(delays, _SNAPSHOTS),
        np.repeat(turns / (2 * np.pi * step), len(delays)),
    )
