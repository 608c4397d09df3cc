# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's benchmark, on the paper's terms: a formula for OFDM with per-carrier MRT and water-filling."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ..basics.checks import Array
from ..basics.methods import Method, is_own
from ..basics.units import power
from ..estimation.csi import Csi
from ..estimation.estimator import ESTIMATORS, Estimator
from ..estimation.pilots import pilot_matrix, zadoff_chu
from ..estimation.solver import Setup
from ..precoding.carriers import water_filling
from ..propagation.noise import Noise
from ..settings.scenario import Scenario
from .draws import Draw, generator

# How the N pilot carriers are placed and powered:
#   equispaced    the paper's comb, carrying the whole power of one OFDM symbol, which is charged
#   equal-energy  that comb with only the energy, and the charge, of DAM's N pilots
#   irregular     as equispaced, on carriers that keep the taps apart better when N < K
TRAININGS = ("equispaced", "equal-energy", "irregular")


def holds_for(scenario: Scenario) -> bool:
    """Whether the formula describes this link: one UE, whose channel is still and learnt anew in each frame,
    and a line of antennas with an ideal chain behind each. With carriers or a bandwidth, it is measured."""
    if "carriers" in scenario.scheme.uses or scenario.bandwidth is not None:
        return False
    simple_array = scenario.chains is None and not scenario.panel
    return (
        scenario.all_ue_antennas == 1 and not scenario.lasting and simple_array and scenario.ue_hardware.ideal
    )


def carrier_count(num_taps: int) -> int:
    """The paper's 512, doubled until the prefix of K is under an eighth of the symbol."""
    return max(512, 1 << (8 * num_taps - 1).bit_length())


@lru_cache(maxsize=64)
def pilot_carriers(pilots: int, num_taps: int, irregular: bool) -> Array:
    """Of the candidate combs, the one on which different taps look least alike."""
    size = carrier_count(num_taps)
    count = min(pilots, size)
    steps = np.arange(count)
    # Exactly even spacing makes taps N apart identical, so every narrower spacing may compete.
    combs = [np.floor(steps * spacing).astype(int) for spacing in np.linspace(1, size / count, 200)]
    if irregular:
        rng = np.random.default_rng(0)
        combs += [np.sort(rng.choice(size, count, replace=False)) for _ in range(2000 * 512 // size)]

    def likeness(comb: Array) -> float:
        overlap = np.abs(np.fft.rfft(np.bincount(comb, minlength=size))[1:num_taps]) / count
        return float(np.sum(overlap**4))

    return np.asarray(min(combs, key=likeness))


def estimate(scenario: Scenario, frame: int, taps: Array, training: str, method: Method = "bomp") -> Csi:
    """The taps as this estimator finds them from one uplink OFDM symbol."""
    size, num_taps = carrier_count(scenario.taps), scenario.taps
    carriers = pilot_carriers(scenario.pilots, num_taps, training == "irregular")
    boost = 1 if training == "equal-energy" else size / len(carriers)
    turns = np.exp(-2j * np.pi / size * np.arange(size)) * np.sqrt(scenario.uplink_power * boost)
    noise = Noise(generator(scenario, Draw.OFDM, frame), scenario.noise_power)
    if is_own(method):  # which takes a pilot in time: the same carriers, before the FFT
        pilot = (
            turns[np.outer(np.arange(1 - num_taps, size), -carriers) % size]
            @ zadoff_chu(len(carriers))
            / size**0.5
        )
        received = noise.add_to((taps @ pilot_matrix(pilot, num_taps)).astype(np.complex64))
        return Estimator(pilot, num_taps, method, scenario.told_noise)(received)
    matrix = turns[np.outer(np.arange(num_taps), carriers) % size]
    received = noise.add_to((taps @ matrix).astype(np.complex64))
    solver = ESTIMATORS["refined" if method == "tracked" else str(method)]
    return solver(Setup(matrix, num_taps, scenario.told_noise, rolloff=scenario.rolloff))(received)


def _products(left: Array, right: Array) -> Array:
    """For each carrier, the sum over antennas of left's response times the conjugate of right's.

    Summing over the antennas first leaves one FFT in place of 2 M.
    """
    num_taps = left.shape[1]
    size = carrier_count(num_taps)
    if num_taps > 4 * len(left):
        return np.asarray(np.einsum("ms,ms->s", np.fft.fft(left, size), np.fft.fft(right, size).conj()))
    lags = (np.subtract.outer(np.arange(num_taps), np.arange(num_taps)) % size).ravel()
    products = (left.T @ right.conj()).ravel()
    return np.fft.fft(np.bincount(lags, products.real, size) + 1j * np.bincount(lags, products.imag, size))


def rate_by_power(
    scenario: Scenario, taps: Array, believed: Array | None = None, training: str = "equispaced"
) -> Callable[[float], float]:
    """bit/s/Hz on the true `taps`, for a transmit power. Each carrier has MRT and a water-filled power, and
    the UE knows its gain for free.

    With no `believed` taps the CSI is perfect, and no training is charged.
    """
    length, noise = carrier_count(scenario.taps) + scenario.taps, max(scenario.noise_power, 1e-100)
    known = taps if believed is None else believed.astype(complex)
    strength = np.maximum(_products(known, known).real, 0)
    gains = power(_products(taps, known)) / np.maximum(strength, 1e-300) / noise
    spent = 0 if believed is None else scenario.pilots if training == "equal-energy" else length
    share = max(1 - spent / scenario.block_symbols, 0) / length

    def at(tx_power: float) -> float:
        snrs = gains * water_filling(strength / noise, tx_power)
        return float(share * np.log2(1 + np.minimum(snrs, 1e30)).sum())

    return at


def rate(
    scenario: Scenario, taps: Array, believed: Array | None = None, training: str = "equispaced"
) -> float:
    """At the scenario's own power."""
    return rate_by_power(scenario, taps, believed, training)(scenario.downlink_power)
