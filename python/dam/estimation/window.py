# SPDX-License-Identifier: GPL-3.0-or-later
"""The last few pilot bursts, kept as what a fit of paths needs of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array


class Heard(NamedTuple):
    """With Y the samples and X the pilot's matrix: (Y X^H)^T, (X X^H)^T, ||Y||^2 and Y's size."""

    time: float
    match: Array
    gram: Array
    energy: float
    size: int


class Window:
    """`times` count back from the newest burst. `grams` has one entry if all bursts share a pilot."""

    def __init__(self, bursts: Sequence[Heard]) -> None:
        self.times = np.array([burst.time - bursts[-1].time for burst in bursts])
        self.matches = np.array([burst.match for burst in bursts])
        shared = all(burst.gram is bursts[0].gram for burst in bursts)
        self.grams = bursts[0].gram[None] if shared else np.array([burst.gram for burst in bursts])
        self.energies = np.array([burst.energy for burst in bursts])
        self.sizes = np.array([burst.size for burst in bursts])
        _, self.num_taps, self.antennas = self.matches.shape
        self.span = float(-self.times[0]) or 1.0
        # What one unit of tap energy puts into a burst.
        self.gain = float(np.trace(self.grams[-1]).real) / self.num_taps

    def __len__(self) -> int:
        return len(self.times)

    def seen(self, pulses: Array, matches: Array | None = None) -> Array:
        """(bursts, pulses, antennas): each burst along each of these real (pulses, taps)."""
        return np.asarray((pulses @ (self.matches if matches is None else matches).view(float)).view(complex))
