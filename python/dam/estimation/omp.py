# SPDX-License-Identifier: GPL-3.0-or-later
"""Orthogonal matching pursuit, the paper's benchmark."""

import math

from ..basics.checks import Array
from .bomp import Bomp
from .csi import Csi, strongest_first
from .solver import Solver


class Omp(Solver):
    """Single atoms of the Kronecker dictionary.

    Atoms of different antennas are orthogonal, so the pursuit splits into one for each antenna. Each
    stops by itself, at a threshold that noise alone passes on about one antenna in 14. On the reference
    scenario no other threshold gives OMP an NMSE that is 0.2 dB lower.
    """

    def __init__(self, pilot: Array, num_taps: int, noise_power: float | None, sparsity: int | None) -> None:
        self._pilot, self._num_taps, self._sparsity = pilot, num_taps, sparsity
        self._noise_power = noise_power
        # All antennas together tell the noise far better than one can.
        self._noise_finder = Bomp(pilot, num_taps, None) if noise_power is None else None

    def __call__(self, received: Array) -> Csi:
        noise = self._noise_finder(received).noise_power if self._noise_finder else self._noise_power
        floor = math.log(self._num_taps) + 2.6
        solver = Bomp(self._pilot, self._num_taps, noise, self._sparsity, floor=floor)
        rows, _, figures = solver.stacked(received[:, None])
        taps = rows[:, 0]
        detected = figures[:, 3].mean() > min(0.07 + 1 / math.sqrt(len(taps)), 0.9)
        return Csi(taps, strongest_first(taps), figures[0, 1], figures[:, 2].sum(), bool(detected))
