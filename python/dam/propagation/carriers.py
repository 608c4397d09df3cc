# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequency responses on an even grid, with the carriers that were left out filled in."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import total_power

# A gap is filled from this many of the nearest carriers.
_NEIGHBOURS = 128
_MOST_CARRIERS = 2**20
# A frequency may be this many steps off the grid, as when it was printed with few digits.
_OFF_GRID = 0.05
# Frequencies that fill less than one place in this many are taken for an uneven sweep.
_SPARSEST = 16
# The delay profile is measured this many times, each with the gaps filled from the last.
_ROUNDS = 3
# One antenna's gap may be wide, and in the middle of the band, where it spoils the first profile most.
_SHARED_ROUNDS = 6
# Diagonal loading, -70 dB, keeps the covariance of a noiseless response invertible.
_LOADING = 1e-7
# Where more than this share of the carriers is followed by a gap, every path has strong images.
_MANY_GAPS = 0.2
# Images are told from paths by taking the channel to fill this share of the period, with all else 20 dB down.
_COMPACT, _ELSEWHERE = 0.25, 0.01


def even_grid(frequencies: Array) -> tuple[Array, float]:
    """Each frequency's place, in steps from the carrier, and that step.

    The carrier is 0 Hz if the frequencies lie about it, and otherwise their middle.
    """
    gaps = np.diff(np.sort(frequencies))
    if not gaps.min() > 0 or np.ptp(frequencies) / gaps.min() > _MOST_CARRIERS:
        raise ValueError("its frequencies are not distinct and evenly spaced")
    step = np.ptp(frequencies) / np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
    places = (frequencies - frequencies.min()) / step
    if np.abs(places - np.round(places)).max() > _OFF_GRID or places.max() > _SPARSEST * len(places):
        raise ValueError("its frequencies are not evenly spaced")
    centre = (
        -frequencies.min() / step
        if frequencies.min() < 0 < frequencies.max()
        else (round(places.max()) + 1) // 2
    )
    return np.round(places).astype(int) - round(centre), float(step)


def _likely_delays(values: Array, places: Array, size: int) -> Array:
    """(size,): each delay's weight, which is low far from the short span that best explains `values`.

    values: (antennas, carriers) at the rising `places`.
    """
    middle = slice(max(len(places) - _NEIGHBOURS, 0) // 2, (len(places) + _NEIGHBOURS) // 2)
    values, lags = values[:, middle], places[middle, None] - places[middle]
    precision = np.linalg.inv(np.sinc(_COMPACT * lags) + _ELSEWHERE * np.eye(len(lags)))
    # The misfit of a span about each delay is a Fourier series in the lag.
    by_lag = np.zeros(size, complex)
    np.add.at(by_lag, lags, precision * (values.T @ values.conj()))
    best = np.fft.ifft(by_lag).real.argmin()
    away = np.abs((np.arange(size) - best + size // 2) % size - size // 2)
    return np.where(away < _COMPACT * size, 1.0, _ELSEWHERE)


def filled(values: Array, places: Array, reach: int) -> Array:
    """(antennas, n) with the carrier at n // 2, from `values` at `places`, out to at least +-`reach`.

    Missing carriers are the Wiener estimate for the response's own delay profile. Far from any carrier that
    was measured, it fades to zero.
    """
    half = max(-int(places.min()), int(places.max()), reach)
    count = 2 * half + 1 if max(int(places.max()), reach) == half else 2 * half
    out, missing = np.zeros((len(values), count), complex), np.ones(count, bool)
    out[:, places + half], missing[places + half] = values, False
    known = np.flatnonzero(~missing)
    wanted = np.flatnonzero(missing & (np.abs(np.arange(count) - half) <= max(reach, 1)))
    inner = np.flatnonzero(missing[known[0] : known[-1]]) + known[0]
    if not len(wanted := np.union1d(wanted, inner)) or not values.any():
        return out
    span, taper = slice(known[0], known[-1] + 1), np.blackman(known[-1] - known[0] + 3)[1:-1]
    prior = np.ones(2 * count)
    if np.mean(np.diff(known) > 1) > _MANY_GAPS:
        prior = _likely_delays(out[:, known], known, 2 * count)
    for _ in range(_ROUNDS):
        profile = prior * total_power(np.fft.ifft(out[:, span] * taper, 2 * count))
        prior[:] = 1
        correlation = np.fft.fft(profile / profile.sum())
        _interpolate(out, known, wanted, correlation)
    return out


def filled_by_antenna(values: Array, places: Array, missing: Array) -> Array:
    """(antennas, carriers) `values` at `places`, with those that are `missing` on single antennas filled in.

    The antennas share their paths' delays, so the profile is that of them all.
    """
    indices, count = places - places.min(), int(np.ptp(places)) + 1
    out, taper = np.zeros((len(values), count), complex), np.blackman(count + 2)[1:-1]
    out[:, indices] = np.where(missing, 0, values)
    absent = np.setdiff1d(np.arange(count), indices)
    for _ in range(_SHARED_ROUNDS):
        profile = total_power(np.fft.ifft(out * taper, 2 * count))
        correlation = np.fft.fft(profile / profile.sum())
        if len(absent):
            _interpolate(out, indices, absent, correlation)
        for antenna in np.flatnonzero(missing.any(axis=1)):
            gaps = missing[antenna]
            _interpolate(out[antenna : antenna + 1], indices[~gaps], np.sort(indices[gaps]), correlation)
    return np.asarray(out[:, indices])


def _interpolate(out: Array, known: Array, wanted: Array, correlation: Array) -> None:
    """Sets the rising `wanted` columns of `out` to their Wiener estimate. correlation: by lag in carriers."""
    for gap in np.split(wanted, np.flatnonzero(np.diff(wanted // (_NEIGHBOURS // 4))) + 1):
        near = known[np.argsort(np.abs(known - gap.mean()))[:_NEIGHBOURS]]
        covariance = correlation[near - near[:, None]] + _LOADING * np.eye(len(near))
        out[:, gap] = out[:, near] @ np.linalg.solve(covariance, correlation[gap - near[:, None]])
