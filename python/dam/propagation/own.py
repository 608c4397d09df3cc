# SPDX-License-Identifier: GPL-3.0-or-later
"""Checking the paths that a user's function gives."""

from typing import Any

import numpy as np

from ..basics.checks import finite
from .paths import Paths


def checked_paths(found: Any, antennas: int, name: str, ue_antennas: int = 1) -> Paths:
    """`name` says whose they are, in errors. Several `ue_antennas` come back as one larger array."""
    if not isinstance(found, Paths):
        raise ValueError(f"{name} is a {type(found).__name__}, not a dam.Paths")
    if np.iscomplexobj(found.delays) or np.iscomplexobj(np.asarray(found.dopplers)):
        raise ValueError(f"{name} has complex delays or Doppler shifts; the gains come first")
    gains = finite("gains", np.array(found.gains, complex))
    delays = finite("delays", np.array(found.delays, float))
    dopplers = None if found.dopplers is None else finite("dopplers", np.array(found.dopplers, float))
    shape: tuple[int, ...]
    shape, axes = (delays.size, antennas), "paths, antennas"
    if ue_antennas > 1 or gains.ndim == 3:
        shape, axes = (delays.size, ue_antennas, antennas), "paths, ue_antennas, antennas"
    if delays.ndim != 1 or gains.shape != shape or (dopplers is not None and dopplers.shape != delays.shape):
        raise ValueError(
            f"{name} has gains of shape {gains.shape}, not ({axes}) = {shape} "
            "with one delay and Doppler shift a path"
        )
    return Paths(gains.reshape(len(delays), ue_antennas * antennas), delays, dopplers)
