# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing taps, and what arrives through them."""

import math

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import pulse_reach, pulse_rows
from ..basics.units import power, ratio
from ..estimation.continuous import continuous_paths
from ..estimation.csi import Csi
from ..propagation.paths import Paths
from .precoder import Precoder


def significant_taps(taps: Array, threshold: float, budget: int) -> Array:
    """The paper's set Omega, in order: taps within `threshold` of the strongest one's power.

    taps: (antennas, taps). Beyond `budget` of them, the strongest are kept.
    """
    strength = power(taps).sum(axis=0)
    chosen = np.flatnonzero(strength >= max(threshold, 1e-300) * strength.max())
    return chosen if len(chosen) <= budget else np.sort(np.argsort(-strength, kind="stable")[:budget])


def all_but_weakest(energies: Array, spare: float) -> Array:
    """The rising indices that stay when the weakest, which together hold `spare`, go. One always stays."""
    order = np.argsort(energies)
    dropped = np.count_nonzero(np.cumsum(energies[order[:-1]]) <= spare)
    return np.sort(order[dropped:])


def response(taps: Array, delays: Array, weights: Array) -> Array:
    """The end-to-end impulse response from symbols to the UE, K + max(delays) long."""
    num_taps = taps.shape[1]
    total = np.zeros(num_taps + delays.max(), complex)
    for delay, arrival in zip(delays.tolist(), weights.T @ taps, strict=True):
        total[delay : delay + num_taps] += arrival
    return total


def path_response(paths: Paths, precoder: Precoder, rolloff: float) -> tuple[Array, int]:
    """The response at the UE's whole symbols through uncut pulses, and the lag of its first value."""
    delays = np.asarray(precoder.delays, float)
    whole = np.floor(delays).astype(int)
    reach = pulse_reach(rolloff)
    first = math.floor(paths.delays.min(initial=0)) - reach
    length = math.ceil(paths.delays.max(initial=0)) + reach + 2 - first
    total = np.zeros(length + whole.max(), complex)
    parts, gains = delays - whole, (paths.gains @ precoder.weights).T
    for part in np.unique(parts):
        alike = parts == part
        for delay, arrival in zip(
            whole[alike], gains[alike] @ pulse_rows(paths.delays + part, first, length, rolloff), strict=True
        ):
            total[delay : delay + length] += arrival
    return total, first


def carrier_gains(taps: Array, precoder: Precoder) -> Array:
    """What arrives on each carrier of a precoder that has `carriers`."""
    assert precoder.carriers is not None
    slopes = np.exp(-2j * np.pi * np.add.outer(np.arange(taps.shape[1]), precoder.delays) * precoder.carriers)
    return np.asarray(np.sum(taps.T @ precoder.beams @ precoder.filters * slopes, axis=0))


def csi_response(csi: Csi, precoder: Precoder) -> Array:
    """The response from lag 0: through the taps for whole delays, and through the paths for others."""
    if precoder.carriers is not None:
        lags = np.arange(2 * csi.taps.shape[1])
        tones = np.exp(2j * np.pi * np.outer(lags, precoder.carriers))
        return np.asarray(tones @ carrier_gains(csi.taps, precoder) / len(precoder.carriers))
    if not precoder.fractional:
        return response(csi.taps, precoder.delays.astype(int), precoder.weights)
    total, first = path_response(continuous_paths(csi), precoder, csi.rolloff)
    return total[-first:]


def response_sinr(arrivals: Array, noise_power: float) -> float:
    powers = np.sort(power(arrivals))
    return ratio(float(powers[-1]), float(powers[:-1].sum()) + noise_power)
