# SPDX-License-Identifier: GPL-3.0-or-later
"""Zero forcing: the paper's eq. 6."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, power
from .precoder import Precoder, Request, aligning
from .taps import significant_taps


def zf(request: Request) -> Precoder:
    positions = significant_taps(request.taps, request.threshold, request.budget)
    kept = independent_taps(request.taps[:, positions])
    weights = zero_forcing(request.taps[:, positions[kept]])
    return aligning(positions[kept], weights, tuple(np.delete(positions, kept).tolist()))


def independent_taps(strong: Array) -> Array:
    """The columns of `strong` that zero forcing can separate: all, unless they are dependent."""
    norms = np.linalg.norm(strong, axis=0)
    left = strong / norms
    antennas, count = left.shape
    if count <= antennas and np.linalg.svd(left, compute_uv=False)[-1] > 1e-6:
        return np.arange(count)
    # A path's neighbouring taps differ only by the tails of other paths. Nulling one would null
    # the other, so a tap stays only if a fair share of it is new.
    kept = []
    for column in np.argsort(-norms, kind="stable"):
        fresh = energy(left[:, column])
        if fresh > 0.1:
            kept.append(column)
            direction = left[:, column] / np.sqrt(fresh)
            left = left - np.outer(direction, direction.conj() @ left)
    return np.sort(kept)


def zero_forcing(strong: Array) -> Array:
    """Eq. 6: each tap's vector projected off the others. That is a scaled column of the dual basis."""
    norms = np.linalg.norm(strong, axis=0)
    dual = np.linalg.pinv(strong / norms).T
    return np.asarray(dual * norms / power(dual).sum(axis=0))
