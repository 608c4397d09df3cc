# SPDX-License-Identifier: GPL-3.0-or-later
"""The last few pilot bursts, kept as what a fit of paths needs of them."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from ..propagation.panel import Panel


class PilotMatrix:
    """The paper's (taps, N) X as `matrix`, and (X X^H)^T as `gram`.

    `gain` is what one unit of tap energy puts into a burst. `free` is how many of an antenna's N samples
    hold noise, when `taken` of them went to cancelling other UEs.
    """

    def __init__(self, matrix: Array, taken: float = 0.0) -> None:
        self.free = max(matrix.shape[1] - taken, 1)
        self.matrix = np.ascontiguousarray(matrix, complex)
        self.gram = self.matrix.conj() @ self.matrix.T
        self.gain = energy(self.matrix) / len(matrix)


class ReceivedBurst(NamedTuple):
    """With Y the samples and X the pilot's matrix: (Y X^H)^T, (X X^H)^T, ||Y||^2 and its free samples."""

    time: float
    match: Array
    gram: Array
    energy: float
    size: float

    @classmethod
    def of(cls, samples: Array, time: float, pilot: PilotMatrix) -> "ReceivedBurst":
        """samples: (antennas, N)."""
        match = pilot.matrix.conj() @ samples.T
        return cls(time, match, pilot.gram, energy(samples), len(samples) * pilot.free)

    def turned(self, radians: float) -> "ReceivedBurst":
        return self._replace(match=self.match * np.exp(1j * radians))


class Window:
    """`times` count back from the newest burst. `energy` and `size` are those of all its samples.

    The bursts may hold the panel for each of several UE antennas, which count as further `polarisations`.
    """

    def __init__(self, bursts: Sequence[ReceivedBurst], panel: Panel) -> None:
        self.newest, self.panel = bursts[-1], panel
        times, matches, grams, energies, sizes = zip(*bursts, strict=True)
        self.times = np.array([time - times[-1] for time in times])
        self.energy, self.size = float(sum(energies)), float(sum(sizes))
        self.num_taps, self.antennas = self.newest.match.shape
        self.polarisations = self.antennas // panel.elements
        self.for_kernel = self.times, list(matches), list(grams), panel.rows, self.polarisations
        self.span = float(times[-1] - times[0]) or 1.0
        self.least_gap = float(min((b - a for a, b in pairwise(times)), default=math.inf))
        # What one unit of tap energy puts into a burst.
        self.gain = float(self.newest.gram.trace().real) / self.num_taps

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def matches(self) -> Array:
        return np.array(self.for_kernel[1])

    @cached_property
    def total_gram(self) -> Array:
        return np.asarray(sum(self.for_kernel[2]))


def along_pulses(pulses: Array, matches: Array) -> Array:
    """(..., pulses, antennas): (..., taps, antennas) `matches` along real (pulses, taps)."""
    return np.asarray((pulses @ matches.view(float)).view(complex))
