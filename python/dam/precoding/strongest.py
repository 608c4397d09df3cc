# SPDX-License-Identifier: GPL-3.0-or-later
"""One beam for each UE and no delays: what a simple system would do."""

import numpy as np

from .error_covariance import LEAST_LOADING
from .precoder import Precoder, aligning
from .request import Request
from .taps import significant_taps


def strongest_beam(request: Request) -> list[Precoder]:
    """Matched to the UE's strongest tap, and turned away from the other UEs as far as that pays."""
    users, beams, _ = request.taps.shape
    precoders = []
    for user, own in enumerate(request.taps):
        position = significant_taps(own, 0.0, 1)
        weights = own[:, position].conj()
        if users > 1:
            others = np.hstack(list(np.delete(request.taps, user, axis=0)))
            loading = max(request.loading, LEAST_LOADING)
            weights = np.linalg.solve(others.conj() @ others.T + loading * np.eye(beams), weights)
        precoders.append(aligning(position, weights))
    return precoders
