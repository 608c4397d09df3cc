# SPDX-License-Identifier: GPL-3.0-or-later
"""The covariance of all UEs' CSI errors over the antennas, and the whitening that allows for it."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from .request import Request

# With no noise and no error, this much loading keeps the systems solvable.
LEAST_LOADING = 1e-12


class ErrorCovariance:
    """Splits the error into a part along known beams, and a part that is even over the antennas.

    Whatever is sent along those beams leaks as interference. Shrinking the channel along them turns that
    into an even `loading`: design for the `shrunk` channel, then send the `restored` weights.

    even_errors: for each UE, the share of the transmit power that the even part leaks to it.
    """

    def __init__(self, request: Request) -> None:
        self.even_errors = [
            max(one.error - energy(one.split_errors), 0) * scale**2 / request.antennas
            for one, scale in zip(request.estimates, request.scales, strict=True)
        ]
        self.loading = max(request.loading + sum(self.even_errors), LEAST_LOADING)
        known = [request.seen(user, one.split_errors) for user, one in enumerate(request.estimates)]
        rows = np.concatenate(known)
        self._directions = self._cuts = rows.T
        if rows.size:
            self._directions, sizes, _ = np.linalg.svd(rows.T, full_matrices=False)
            self._cuts = self._directions * (1 - (1 + sizes**2 / self.loading) ** -0.5)

    def shrunk(self, vectors: Array) -> Array:
        """vectors: (..., beams)."""
        return vectors - vectors @ self._directions.conj() @ self._cuts.T if self._cuts.size else vectors

    def restored(self, weights: Array) -> Array:
        """weights: (beams, delays)."""
        return weights - self._cuts.conj() @ (self._directions.T @ weights) if self._cuts.size else weights
