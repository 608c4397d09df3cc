# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's tap selection and beamformers. Weights are returned up to a positive factor."""

import numpy as np

from .. import _kernel
from .channel import low_rank
from .checks import Array
from .units import energy, power

# Above this many lags, it pays to look for a smaller system than the kernel's.
_MANY_LAGS = 400


def significant_taps(taps: Array, threshold: float, budget: int) -> Array:
    """The paper's set Omega, in order: taps within `threshold` of the strongest one's power.

    taps: (antennas, taps). Beyond `budget` of them, the strongest are kept.
    """
    strength = power(taps).sum(axis=0)
    chosen = np.flatnonzero(strength >= max(threshold, 1e-300) * strength.max())
    return chosen if len(chosen) <= budget else np.sort(np.argsort(-strength, kind="stable")[:budget])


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


def mmse(taps: Array, positions: Array, loading: float) -> Array:
    """Eq. 11 for the taps at the rising `positions`; `loading` is noise power over transmit power."""
    num_taps, last = taps.shape[1], positions[-1]
    lags = num_taps + last - positions[0]
    if lags > _MANY_LAGS:
        spatial, temporal = low_rank(taps)
        rank = len(temporal)
        if rank * len(positions) < lags / 2:
            # Beams outside the channel's few directions do nothing, so solve only inside them.
            arrivals = np.zeros((lags, len(positions), rank), complex)
            for column, position in enumerate(positions):
                arrivals[last - position : last - position + num_taps, column] = temporal.T
            flat = arrivals.reshape(lags, -1)
            system = flat.conj().T @ flat + max(loading, 1e-13 * energy(taps)) * np.eye(flat.shape[1])
            solution = np.linalg.solve(system, flat[last].conj())
            return np.asarray(spatial.conj() @ solution.reshape(-1, rank).T)
    return _kernel.mmse_weights(taps, positions, loading)
