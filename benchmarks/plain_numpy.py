# SPDX-License-Identifier: GPL-3.0-or-later
"""BOMP and MMSE in NumPy, as peers for the kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def toeplitz(pilot: Array, taps: int) -> Array:
    return np.array([pilot[taps - 1 - k : len(pilot) - k] for k in range(taps)])


def bomp(received: Array, matrix: Array, steps: int | None = None) -> Array:
    """With no `steps`, it stops by the kernel's test for unit noise."""
    antennas, samples = received.shape
    probes = (matrix / np.linalg.norm(matrix, axis=1, keepdims=True)).conj().T
    taps = np.zeros((antennas, len(matrix)), received.dtype)
    chosen: list[int] = []
    residual = received
    for _ in range(steps or samples - 1):
        scores = np.linalg.norm(residual @ probes, axis=0)
        scores[chosen] = 0
        chosen.append(int(scores.argmax()))
        fit = np.linalg.lstsq(matrix[chosen].T, received.T, rcond=None)[0].T
        before, residual = residual, received - fit @ matrix[chosen]
        if (
            not steps
            and len(chosen) > 1
            and np.linalg.norm(before) ** 2 - np.linalg.norm(residual) ** 2
            < antennas + 3.5 * antennas**0.5 + 4
        ):
            break
        taps[:, chosen] = fit
    return taps


def mmse(taps: Array, tx_power: float) -> Array:
    """For unit noise and a threshold of 0.01."""
    count = taps.shape[1]
    strength = np.linalg.norm(taps, axis=0) ** 2
    strong = np.flatnonzero(strength >= 0.01 * strength.max())
    wide = np.pad(taps, ((0, 0), (count - 1, count - 1)))
    arrivals = np.hstack([wide[:, tap : tap + 2 * count - 1].T for tap in strong])
    system = arrivals @ arrivals.conj().T + np.eye(len(arrivals)) / tx_power
    weights = arrivals.conj().T @ np.linalg.solve(system, np.eye(len(arrivals))[count - 1])
    return np.asarray(weights.reshape(len(strong), -1).T * tx_power**0.5 / np.linalg.norm(weights))


def bomp_by_gram(received: Array, matrix: Array, gram: Array, steps: int) -> Array:
    """The fastest that we could write in NumPy: one correlation, then updates through the Gram matrix."""
    matches: Array = matrix.conj() @ received.T
    rows, fits = np.zeros((steps, len(gram)), gram.dtype), np.empty((steps, len(received)), matches.dtype)
    norms, chosen = gram.diagonal().real, []
    for step in range(steps):
        parts = matches.view(matches.real.dtype)
        chosen.append(best := int((np.einsum("km,km->k", parts, parts) / norms).argmax()))
        row = gram[:, best] - rows[:step, best].conj() @ rows[:step]
        size = row[best].real ** -0.5
        rows[step], fits[step] = row * size, matches[best] * size
        matches -= rows[step][:, None] * fits[step]
    taps = np.zeros((len(received), len(matrix)), received.dtype)
    taps[:, chosen] = np.linalg.solve(rows[:, chosen].conj(), fits).T
    return taps
