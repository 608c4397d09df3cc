# SPDX-License-Identifier: GPL-3.0-or-later
"""The CSI's error, as the precoders that allow for it see it."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, power
from .precoder import Request
from .taps import significant_taps


class Doubt:
    """Splits the error into a part along known beams and an `even_error` with no direction.

    Whatever is sent along those beams leaks as interference. Shrinking the channel along them turns that
    into an even loading: design for the `shrunk` channel, then send the `restored` weights.
    """

    def __init__(self, request: Request) -> None:
        beams = _doubtful_beams(request.taps, request.error)
        self.even_error = max(request.error - energy(beams), 0)
        self._directions = self._cuts = beams
        if beams.size:
            self._directions, sizes, _ = np.linalg.svd(beams, full_matrices=False)
            loading = max(request.loading + self.even_error / len(beams), 1e-12)
            self._cuts = self._directions * (1 - (1 + sizes**2 / loading) ** -0.5)

    def shrunk(self, vectors: Array) -> Array:
        """vectors: (any, antennas)."""
        return vectors - vectors @ self._directions.conj() @ self._cuts.T if self._cuts.size else vectors

    def restored(self, weights: Array) -> Array:
        return weights - self._cuts.conj() @ (self._directions.T @ weights) if self._cuts.size else weights


def _doubtful_beams(taps: Array, error: float) -> Array:
    """(antennas, n): the part of the error that lies along known beams, as columns of that energy.

    An estimator that cannot tell which of two delays a path has splits it between them, as a and b
    times one beam. Either way, its error along that beam is 2 a b on average.
    """
    if error < 0.02 or len(taps) < 8:  # fewer antennas see alike beams by chance
        return taps[:, :0]
    places = significant_taps(taps, 0.003, 32)
    sizes = np.linalg.norm(taps[:, places], axis=0)
    beams = taps[:, places] / sizes
    twins = (power(beams.conj().T @ beams) > 0.9) & (np.abs(places[:, None] - places) >= 4)
    doubts = sizes * (twins @ sizes)
    return np.asarray((beams * np.sqrt(doubts * error / max(doubts.sum(), error)))[:, doubts > 0])
