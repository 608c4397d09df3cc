# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the first path lies in measured taps or a measured response."""

from collections.abc import Sequence

import numpy as np

from ..basics.checks import Array
from ..basics.units import power

# A peak of a delay profile is a path if it is within 25 dB of the strongest, and at least 10 dB over the
# median, which stands for the noise.
_FAINTEST_PEAK, _OVER_NOISE = 10**-2.5, 10.0
# The chance that noise alone makes such a peak anywhere in a response's profile.
_FALSE_ALARM = 1e-4
# A response's profile is searched this many times more finely than its band resolves.
_OVERSAMPLING = 8
# Where more than this share of the carriers was interpolated, the noise is far from white.
_INTERPOLATED = 0.05
# Under -20 dB, what is left of the stronger paths cannot be told from its images.
_FAINTEST_PURSUED = 0.01
# Limits on the search among measured carriers, whose cost is their product.
_MOST_ANTENNAS, _MOST_PATHS = 8, 48


def first_peak(taps: Array) -> int:
    """The tap of the first path in (antennas, taps) `taps`."""
    profile = power(taps).sum(axis=0)
    # A short array may have paths on most taps, so a tap within 10 dB of the strongest always counts.
    noise = min(_OVER_NOISE * float(np.median(profile)), profile.max() / _OVER_NOISE)
    return int(_peaks(profile, noise, circular=False)[0])


def wrapped_taps(profile: Array) -> int:
    """How many of the last taps of a power delay profile come before its first, as after an inverse FFT."""
    eighth = len(profile) // 8
    if not eighth or not profile.any():
        return 0
    late, middle = profile[-2 * eighth :], profile[2 * eighth : -2 * eighth]
    if late.sum() < max(middle.sum() * _OVER_NOISE / 2, profile.sum() * _FAINTEST_PURSUED):
        return 0
    heard = np.flatnonzero(late >= max(profile.max() * _FAINTEST_PEAK, 2 * float(np.median(middle))))
    return len(late) - int(heard[0]) if len(heard) and heard[-1] >= eighth else 0


def first_arrival(arrivals: Sequence[Array]) -> float:
    """The first of several responses' `arrivals`: the one that follows the longest silence."""
    every = np.sort(np.concatenate(arrivals))
    if not len(every):
        return 0.0
    return float(every[np.argmax(np.diff(every, prepend=every[-1] - 1))])


def arrivals(spectrum: Array, measured: Array) -> Array:
    """The delays of a response's paths, as shares of its period.

    spectrum: (antennas, frequencies) on an even grid. measured: the rising indices of those frequencies that
    were not interpolated.
    """
    if not spectrum.any():
        return np.empty(0)
    antennas, count = spectrum.shape
    size = _OVERSAMPLING * count
    profile = _profile(spectrum * np.hanning(count + 2)[1:-1], size)
    # However noisy it is, a peak within 3 dB of the strongest counts.
    noise = min(_noise_margin(antennas, count) * float(np.median(profile)), profile.max() / 2)
    peaks = _peaks(profile, noise, circular=True)
    span = measured[-1] - measured[0] + 1
    if len(measured) < (1 - _INTERPOLATED) * span:
        # Interpolation magnifies some noise and leaves images, so the measured carriers must confirm a peak.
        some = spectrum[:: -(-antennas // _MOST_ANTENNAS), measured]
        sure = _pursued(some, measured, profile >= max(noise, profile.max() * _FAINTEST_PEAK))
        apart = np.abs((peaks[:, None] - sure + size // 2) % size - size // 2)
        confirmed = (apart <= size / span).any(axis=1)
        peaks = peaks[confirmed] if confirmed.any() else np.array([profile.argmax()])
    # A parabola through each peak and its two neighbours places it between the grid's points.
    around = profile.take([peaks - 1, peaks, peaks + 1], mode="wrap")
    before, at, after = np.log(around + 1e-12 * profile.max())
    return np.asarray((peaks + (before - after) / (2 * np.minimum(before - 2 * at + after, -1e-12))) / size)


def _profile(spectrum: Array, size: int) -> Array:
    """(size,): the power at each delay. One antenna at a time bounds the memory."""
    return sum((power(np.fft.ifft(row, size)) for row in spectrum), np.zeros(size))


def _noise_margin(antennas: int, delays: int) -> float:
    """How far a path must stand over the median. Noise summed over antennas has a gamma distribution."""
    from scipy.special import gammainccinv  # slow to load, and only responses need it

    rare, median = gammainccinv(antennas, [_FALSE_ALARM / delays, 0.5])
    return max(_OVER_NOISE, float(rare / median))


def _peaks(profile: Array, noise: float, circular: bool) -> Array:
    """The indices of the local maxima that stand for paths."""
    padded = np.pad(profile, 1, "wrap" if circular else "constant")
    floor = max(profile.max() * _FAINTEST_PEAK, noise)
    return np.flatnonzero((profile >= padded[:-2]) & (profile >= padded[2:]) & (profile >= floor))


def _pursued(values: Array, places: Array, allowed: Array) -> Array:
    """The delays, among those `allowed` of a period, that orthogonal matching pursuit finds above the noise.

    values: (antennas, carriers) at the carrier numbers `places`.
    """
    size, residual, margin = len(allowed), values.copy(), _noise_margin(*values.shape)
    basis = np.empty((0, len(places)), complex)
    padded = np.zeros((len(values), places[-1] + 1), complex)
    delays, sure, strongest = [], 1, 0.0
    for _ in range(min(_MOST_PATHS, len(places) // 3 + 1)):
        padded[:, places] = residual
        profile = _profile(padded, size)
        best = int(np.where(allowed, profile, 0).argmax())
        strongest = max(strongest, profile[best])
        if profile[best] <= _FAINTEST_PURSUED * strongest:
            break
        delays.append(best)
        # At first the median may be the other paths' sidelobes, so one weak step does not end the search.
        if profile[best] > margin * np.median(profile):
            sure = len(delays)
        atom = np.exp(-2j * np.pi * places * delays[-1] / size)
        atom -= (basis.conj() @ atom) @ basis
        basis = np.vstack([basis, atom / np.linalg.norm(atom)])
        residual -= np.outer(residual @ basis[-1].conj(), basis[-1])
    return np.array(delays[:sure], int)
