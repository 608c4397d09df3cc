# SPDX-License-Identifier: GPL-3.0-or-later
"""Orthogonal matching pursuit, the paper's benchmark."""

import math

import numpy as np

from ..basics.checks import Array
from .bomp import Bomp
from .csi import Csi, strongest_first
from .solver import Solver, noise_gains, split_users

# Added to the log of the number of taps, for the noise powers that a step must remove. Noise alone then
# passes on the share `_FALSE_ALARMS` of the antennas.
_FLOOR_MARGIN = 2.6
_FALSE_ALARMS = 0.07
# This share of the antennas is always a detection, so that a single antenna can make one.
_ENOUGH_ANTENNAS = 0.9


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
        floor = math.log(self._num_taps) + _FLOOR_MARGIN
        solver = Bomp(self._pilot, self._num_taps, noise, self._sparsity, floor=floor)
        rows, _, figures = solver.stacked(received[:, None])
        _, noises, errors, detections = figures.T
        taps = rows[:, 0]
        return Csi(taps, strongest_first(taps), noises[0], errors.sum(), bool(_beyond_chance(detections)))

    def each_user(self, received: Array, users: int) -> list[Csi]:
        csi = self(received)
        gains = np.sum([noise_gains(self._pilot, np.flatnonzero(row)) for row in csi.taps], axis=0)
        antennas_with_taps = csi.taps.reshape(len(received), users, -1).any(axis=2)
        return split_users(csi, csi.noise_power * gains, _beyond_chance(antennas_with_taps) & csi.detected)


def _beyond_chance(detections: Array) -> Array:
    """Whether more of the antennas, along the first axis, found a tap than noise alone would explain."""
    usual = min(_FALSE_ALARMS + 1 / math.sqrt(len(detections)), _ENOUGH_ANTENNAS)
    return np.asarray(detections.mean(axis=0) > usual)
