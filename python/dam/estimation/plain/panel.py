# SPDX-License-Identifier: GPL-3.0-or-later
"""Plane waves on a panel, and its beams."""

import math
from typing import Any

import numpy as np
from gnuradio import dam
from numpy.typing import NDArray

Array = NDArray[Any]


class PanelShape:
    """An axis is a direction along which the panel has several elements: a line has one, a panel two.

    lengths: (axes,), in elements. places: (axes, elements), from the centre.
    unknowns: a ray's real ones, which are its gains' two parts, its angles and its delay.
    beam_counts: (axes,), how many beams the search tries along each.
    """

    def __init__(self, panel: dam.Panel) -> None:
        sizes = np.array([panel.columns, panel.rows])
        axes = np.flatnonzero(sizes > 1) if panel.elements > 1 else [0]
        self.elements, self.polarisations, self.lengths = panel.elements, panel.polarisations, sizes[axes]
        self.places = (panel.indices[:, axes] - (self.lengths - 1) / 2).T
        self.unknowns = 2 * self.polarisations + len(axes) + 1
        self.beam_counts = np.array([2 ** math.ceil(math.log2(2 * length)) for length in self.lengths])

    def steer(self, spatial_frequencies: Any) -> Array:
        """(waves, elements) from (waves, axes)."""
        return np.asarray(np.exp(1j * np.reshape(spatial_frequencies, (-1, len(self.lengths))) @ self.places))

    def bounded_step(self, step: Array) -> Array:
        """At most half a beam along each axis."""
        return np.asarray(np.clip(step, -np.pi / self.lengths, np.pi / self.lengths))

    @staticmethod
    def beams(counts: Array) -> Array:
        """(beams, axes): each beam's number along each axis, with the first axis changing fastest."""
        return np.transpose(np.unravel_index(np.arange(counts.prod()), counts, order="F"))

    def by_polarisation(self, signals: Array) -> Array:
        """(polarisations, elements, any) from (antennas, any)."""
        return signals.reshape(self.polarisations, self.elements, -1)
