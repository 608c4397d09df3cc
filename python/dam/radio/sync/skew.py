# SPDX-License-Identifier: GPL-3.0-or-later
"""The receive chains' differences in delay, from the uplink alone.

Calibration makes each antenna's downlink equal its uplink, skew included. A skewed path spreads over
taps that the paper's beamformers leave unused, which costs several dB. A path reaches all antennas at
once, so whatever delay one antenna adds to every path is its chain's.
"""

import numpy as np
from scipy.linalg import solve_toeplitz

from ...basics.checks import Array
from ...basics.pulses import raised_cosine_spectrum
from ...basics.units import energy, power, total_power
from ...waveform.shaping import matched
from .training import Burst

_MOST_PATHS = 8
_MOST_SKEW = 0.5
# In symbols. Chains that differ by less leak under -35 dB into the next tap.
NEGLIGIBLE_SKEW = 0.01
# The spread, in symbols, that is assumed where the responses say little.
_USUAL_SKEW = 0.1


def chain_skews(responses: Array, rolloff: float) -> Array:
    """How many symbols late each antenna hears, about their mean.

    responses: (antennas, n), at two samples a symbol. Paths are added one by one, and their delays and
    the skews are fitted together each time, so that no second path is spent on patching a skew.
    """
    skews, delays = np.zeros(len(responses)), np.empty(0)
    size = energy(responses)
    if len(responses) == 1 or not size:
        return skews
    count = 1 << responses.shape[1].bit_length()
    frequencies = 2 * np.fft.fftfreq(count, 1)
    pulse = raised_cosine_spectrum(frequencies, rolloff)
    left = spectra = np.fft.fft(responses, count) / np.sqrt(size)
    for _ in range(_MOST_PATHS):
        heights = total_power(np.fft.ifft(left * pulse))
        if heights.max() < max(8 * heights.mean(), 1e-4 / count):
            break
        delays = np.append(delays, heights.argmax() / 2)
        for _ in range(3):
            aligned = spectra * np.exp(2j * np.pi * np.outer(skews, frequencies))
            atoms = pulse * np.exp(-2j * np.pi * np.outer(delays, frequencies))
            step, left = _gauss_newton(aligned, atoms, -2j * np.pi * frequencies * atoms, skews)
            delays, skews = delays + step[: len(delays)], skews + step[len(delays) :]
    return np.asarray(np.clip(skews - skews.mean(), -_MOST_SKEW, _MOST_SKEW))


def _gauss_newton(spectra: Array, atoms: Array, slopes: Array, skews: Array) -> tuple[Array, Array]:
    """The step in the delays and then the skews, and the residual. Each antenna has its own gains."""
    inverse = np.linalg.pinv(atoms, rcond=1e-6)
    gains = spectra @ inverse
    left, slopes = spectra - gains @ atoms, slopes - slopes @ inverse @ atoms
    # For each antenna and path, against the sum of the path's step and the antenna's.
    gradient = (gains.conj() * (left @ slopes.conj().T)).real
    curvature = (gains[:, :, None] * gains[:, None].conj() * (slopes @ slopes.conj().T)).real
    mixed = curvature.sum(axis=2)
    normal = np.block([[curvature.sum(axis=0), mixed.T], [mixed, np.diag(mixed.sum(axis=1))]])
    # The residual's peak, not its mean: a path that is not yet fitted pulls far harder than noise.
    prior = (0.5 * left.shape[1] * power(np.fft.ifft(left)).max(axis=1) + 1e-9) / _USUAL_SKEW**2
    wanted = np.concatenate([gradient.sum(axis=0), gradient.sum(axis=1) - prior * skews])
    step = np.linalg.solve(normal + np.diag(np.append(np.full(len(atoms), prior.mean()), prior)), wanted)
    return np.clip(step, -0.25, 0.25), left


def fine_responses(
    samples: Array, sps: int, rolloff: float, start: float | Array, pilot: Array, taps: int
) -> Array:
    """(antennas, 2 taps): the least-squares response to a lone `pilot`, at two samples a symbol.

    One sample a symbol would alias, and a fractional delay would then not be a plain phase slope.
    """
    halves = [
        matched(samples, sps, rolloff, start + half * sps / 2, len(pilot) + taps - 1) for half in (0, 1)
    ]
    seen = np.array([np.correlate(row, pilot, "valid") for row in np.concatenate(halves)])
    correlation = np.correlate(np.pad(pilot, (0, taps - 1)), pilot, "valid").astype(complex)
    fitted = solve_toeplitz(correlation, seen.T.astype(complex)).T
    return np.asarray(fitted.reshape(2, len(samples), taps).transpose(1, 2, 0).reshape(len(samples), -1))


def _coarse_shifts(responses: Array, reach: int) -> Array:
    """The samples, at most `reach`, by which each antenna's delay profile lies after the others'."""
    levels = power(responses)
    profiles = np.sqrt(np.maximum(levels - 4 * np.median(levels, axis=1, keepdims=True), 0))
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-300
    lags, shifts = np.arange(-reach, reach + 1), np.zeros(len(responses), int)
    order, shifted = np.argsort(-levels.sum(axis=1)), np.zeros_like(profiles)
    shifted[order[0]] = profiles[order[0]]
    for antenna in (*order[1:], *order):
        others = shifted.sum(axis=0) - shifted[antenna]
        match = np.correlate(np.pad(profiles[antenna], reach), others, "valid")
        # Paths fade differently on each antenna, so a shift must earn its place.
        shifts[antenna] = lags[np.argmax(match * np.where(lags, 1, 1.05))] if match.any() else 0
        shifted[antenna] = np.roll(profiles[antenna], -shifts[antenna])
    return np.asarray(shifts - (shifts.max() + shifts.min()) // 2)


def burst_skews(burst: Burst) -> Array:
    """From the pilot: whole half symbols by the delay profiles, and the rest by `chain_skews`."""
    training, reach = burst.training, burst.training.skew or 0
    start, taps = burst.start - (8 + reach) * training.sps, training.taps + 16 + 2 * reach
    responses = fine_responses(burst.samples, training.sps, training.rolloff, start, training.pilot, taps)
    shifts = _coarse_shifts(responses, 2 * reach + 1) if reach else np.zeros(len(responses), int)
    near = np.array([np.roll(row, -shift) for row, shift in zip(responses, shifts, strict=True)])
    skews: Array = np.clip(shifts / 2 + chain_skews(near, training.rolloff), -reach - 0.5, reach + 0.5)
    return skews if np.ptp(skews) >= NEGLIGIBLE_SKEW else np.zeros(len(skews))
