# SPDX-License-Identifier: GPL-3.0-or-later
"""Least squares on the few taps that stand out from the noise, for equalisers and channel estimates."""

import math
from collections.abc import Callable

import numpy as np

from ..basics.checks import Array
from ..basics.units import power

# The best of n taps that hold only noise explains about ln(n) times the noise power. A tap must beat that
# by this much, so that about one fit in seven takes a false one.
_MARGIN = 2.0
# A tap with under this share of its energy outside those already chosen would only add rounding errors.
_INDEPENDENT = 1e-7


def significance(candidates: int) -> float:
    """The energy that a tap must explain, over the noise power."""
    return math.log(candidates) + _MARGIN


def sparse_fit(
    gram_column: Callable[[int], Array],
    energies: Array,
    matches: Array,
    noise: Callable[[float, int], float],
    first: int,
    most: int,
) -> Array:
    """The taps x, (candidates,), that minimise ||target - A x||^2 with at most `most` in use.

    This is orthogonal least squares: it starts from tap `first`, and adds whichever explains most.
    gram_column(i): column i of A^H A. energies: its diagonal. matches: A^H target.
    noise(explained, taps): the noise power, once so many taps explain so much of the target's energy.
    """
    most, price = min(most, len(matches)), significance(len(matches))
    left, unmatched = energies.astype(float), matches.astype(complex)
    factor, projections = np.empty((most, len(matches)), complex), np.empty(most, complex)
    taps, chosen = np.zeros(len(matches), complex), list[int]()
    best, explained = first, 0.0
    if not left[first] > 0:
        return taps
    for count in range(most):
        column = gram_column(best) - factor[:count, best].conj() @ factor[:count]
        factor[count], projections[count] = column / left[best] ** 0.5, unmatched[best] / left[best] ** 0.5
        unmatched -= factor[count] * projections[count]
        left -= power(factor[count])
        explained += abs(projections[count]) ** 2
        chosen.append(best)
        free = left > _INDEPENDENT * energies
        free[chosen] = False
        gains = np.where(free, power(unmatched), 0) / np.where(free, left, 1)
        best = int(gains.argmax())
        if not gains[best] > price * noise(explained, count + 1):
            break
    taps[chosen] = np.linalg.solve(np.triu(factor[: len(chosen), chosen].conj()), projections[: len(chosen)])
    return taps


def residual_noise(total: float, count: int) -> Callable[[float, int], float]:
    """For `sparse_fit`: the noise as what is left of a target of `count` values and this `total` energy."""
    # Single-precision samples hold nothing under this share of their power.
    floor = 1e-13 * total / count
    return lambda explained, taps: max((total - explained) / max(count - taps, 1), floor)
