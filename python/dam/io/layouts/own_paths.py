# SPDX-License-Identifier: GPL-3.0-or-later
"""gr-dam's own arrays of paths: `gains`, `delays` and, if it moves, `dopplers`."""

import numpy as np

from .described import Described, Scope


def read_own_paths(scope: Scope) -> Described | None:
    name, delays = scope.name("gains"), scope.delays("delays")
    if name is None:
        return None
    if delays is None:
        raise ValueError("paths need both gains and delays; for taps or a frequency response, give --axes")
    gains, dopplers = scope.arrays[name], scope.get("dopplers")
    shapes = f"gains has shape {gains.shape} and delays {delays.shape}"
    if gains.ndim == 2 and delays.shape == gains.shape and 1 not in gains.shape:  # one antenna, in MATLAB
        gains = gains[..., None]
    elif gains.ndim == 2 and delays.size == len(gains) and delays.size in delays.shape:
        gains, delays = gains[None], delays.reshape(1, -1)
    if gains.ndim not in (3, 4) or delays.shape != gains.shape[:2]:
        raise ValueError(
            f"{shapes}, but they must be (links, paths, antennas), or (links, paths, UE antennas, antennas), "
            "and (links, paths)"
        )
    if dopplers is not None and np.squeeze(dopplers).shape != np.squeeze(delays).shape:
        raise ValueError(f"dopplers has shape {dopplers.shape}, but must have that of delays, {delays.shape}")
    roles = ("link", "path", *("ue_antenna", "antenna")[4 - gains.ndim :])
    shape = (*delays.shape, 1, 1)[: gains.ndim]
    dopplers = None if dopplers is None else dopplers.reshape(shape)
    return Described(name, gains, roles, delays.reshape(shape), dopplers=dopplers)
