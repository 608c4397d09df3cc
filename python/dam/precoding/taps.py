# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing taps, and what arrives through them."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import power


def significant_taps(taps: Array, threshold: float, budget: int) -> Array:
    """The paper's set Omega, in order: taps within `threshold` of the strongest one's power.

    taps: (antennas, taps). Beyond `budget` of them, the strongest are kept.
    """
    strength = power(taps).sum(axis=0)
    chosen = np.flatnonzero(strength >= max(threshold, 1e-300) * strength.max())
    return chosen if len(chosen) <= budget else np.sort(np.argsort(-strength, kind="stable")[:budget])


def response(taps: Array, delays: Array, weights: Array) -> Array:
    """The end-to-end impulse response from symbols to the UE, K + max(delays) long."""
    num_taps = taps.shape[1]
    total = np.zeros(num_taps + delays.max(), complex)
    for delay, arrival in zip(delays.tolist(), weights.T @ taps, strict=True):
        total[delay : delay + num_taps] += arrival
    return total
