# SPDX-License-Identifier: GPL-3.0-or-later
"""Frequency responses on an even grid, with the carriers that were left out filled in."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import total_power

# A gap is filled from this many of the nearest carriers.
_NEIGHBOURS = 128
_MOST_CARRIERS = 2**20


def even_grid(frequencies: Array) -> tuple[Array, float]:
    """Each frequency's place, in steps from the carrier, and that step.

    The carrier is 0 Hz if the frequencies lie about it, and otherwise their middle.
    """
    gaps = np.diff(np.sort(frequencies))
    if not gaps.min() > 0 or np.ptp(frequencies) / gaps.min() > _MOST_CARRIERS:
        raise ValueError("its frequencies are not distinct and evenly spaced")
    step = np.ptp(frequencies) / np.round(gaps / np.median(gaps[gaps < 1.5 * gaps.min()])).sum()
    places = (frequencies - frequencies.min()) / step
    if np.abs(places - np.round(places)).max() > 0.05 or places.max() > 16 * len(places):
        raise ValueError("its frequencies are not evenly spaced")
    centre = (
        -frequencies.min() / step
        if frequencies.min() < 0 < frequencies.max()
        else (round(places.max()) + 1) // 2
    )
    return np.round(places).astype(int) - round(centre), float(step)


def filled(values: Array, places: Array, reach: int) -> Array:
    """(antennas, n) with the carrier at n // 2, from `values` at `places`, out to at least +-`reach`.

    Missing carriers are the Wiener estimate for the response's own delay profile. Far from any carrier that
    was measured, it fades to zero.
    """
    half = max(-int(places.min()), int(places.max()), reach)
    count = 2 * half + (max(int(places.max()), reach) == half)
    out, missing = np.zeros((len(values), count), complex), np.ones(count, bool)
    out[:, places + half], missing[places + half] = values, False
    known = np.flatnonzero(~missing)
    wanted = np.flatnonzero(missing & (np.abs(np.arange(count) - half) <= max(reach, 1)))
    inner = np.flatnonzero(missing[known[0] : known[-1]]) + known[0]
    if not len(wanted := np.union1d(wanted, inner)) or not values.any():
        return out
    span, taper = slice(known[0], known[-1] + 1), np.blackman(known[-1] - known[0] + 3)[1:-1]
    for _ in range(3):
        profile = total_power(np.fft.ifft(out[:, span] * taper, 2 * count))
        likeness = np.fft.fft(profile / profile.sum())
        for gap in np.split(wanted, np.flatnonzero(np.diff(wanted // (_NEIGHBOURS // 4))) + 1):
            near = known[np.argsort(np.abs(known - gap.mean()))[:_NEIGHBOURS]]
            among = likeness[near - near[:, None]] + 1e-7 * np.eye(len(near))
            out[:, gap] = out[:, near] @ np.linalg.solve(among, likeness[gap - near[:, None]])
    return out
