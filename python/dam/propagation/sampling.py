# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels as other tools describe them, turned into taps."""

from dataclasses import dataclass, replace

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import raised_cosine, raised_cosine_spectrum
from ..basics.units import power
from .paths import Paths

# A path's pulse is followed for this many taps on either side when its energy is counted.
_REACH = 16


# A path whose delay differs across the array by up to this, in taps, is still kept as a path.
_SQUINT = 0.3


@dataclass(frozen=True)
class Sampled:
    """One link: its (antennas, taps) window, and its `energies` at all `places`, inside it or not.

    paths: the same window in continuous time, where the file tells that.
    """

    taps: Array
    places: Array
    energies: Array
    paths: Paths | None = None


def sample_paths(
    gains: Array,
    delays: Array,
    num_taps: int,
    rolloff: float,
    lead: float | None,
    dopplers: Array | None = None,
) -> Sampled:
    """gains: (paths, antennas). delays, in taps: (paths,), or (paths, antennas) for a large array.

    The first path is moved to `lead`, unless that is None.
    """
    used = gains.any(axis=1)
    gains, delays, dopplers = (
        gains[used].astype(complex),
        delays[used],
        None if dopplers is None else dopplers[used],
    )
    if not used.any():
        return replace(
            sample_taps(np.zeros((gains.shape[1], num_taps), complex), num_taps, None),
            paths=Paths(gains, np.empty(0)),
        )
    if lead is not None:
        delays = delays - (delays.min() if delays.ndim == 1 else delays[gains != 0].min()) + lead
    near = np.unique(np.round(delays))[:, None] + np.arange(-_REACH, _REACH + 1)
    places = np.union1d(np.arange(num_taps), near)
    if places.size * delays.size > 2**28:
        raise ValueError(f"{len(gains)} paths over {places.size} taps are too many for one link")
    paths: Paths | None
    if delays.ndim == 1:
        values, paths = (
            gains.T @ raised_cosine(places - delays[:, None], rolloff),
            Paths(gains, delays, dopplers),
        )
    else:
        values = np.array(
            [g @ raised_cosine(places - d[:, None], rolloff) for g, d in zip(gains.T, delays.T, strict=True)]
        )
        paths = _unsquinted(gains, delays, dopplers)
    inside = paths and paths.only((paths.delays > -1) & (paths.delays < num_taps))
    return Sampled(values[:, (places >= 0) & (places < num_taps)], places, power(values).sum(axis=0), inside)


def _unsquinted(gains: Array, delays: Array, dopplers: Array | None) -> Paths | None:
    """Each path as three that all antennas share, between which a parabola places each antenna's own
    delay."""
    middles = np.average(delays, axis=1, weights=gains != 0)
    away = (delays - middles[:, None]) * (gains != 0) / _SQUINT
    if np.abs(away).max() > 1:
        return None
    shares = np.array([away * (away - 1) / 2, 1 - away**2, away * (away + 1) / 2])
    places = middles + _SQUINT * np.arange(-1, 2)[:, None]
    return Paths(
        (shares * gains).reshape(-1, gains.shape[1]),
        places.ravel(),
        None if dopplers is None else np.tile(dopplers, 3),
    )


def sample_taps(taps: Array, num_taps: int, lead: float | None) -> Sampled:
    """Cuts or pads (antennas, any) `taps`; with a `lead`, the first path is first moved to that tap."""
    energies = power(taps).sum(axis=0)
    places = np.arange(len(energies))
    if lead is not None and energies.any():
        places = places - first_peak(taps) + round(lead)
    inside = (places >= 0) & (places < num_taps)
    window = np.zeros((len(taps), num_taps), complex)
    window[:, places[inside]] = taps[:, inside]
    return Sampled(window, places, energies)


def sample_spectrum(spectrum: Array, step: float, num_taps: int, rolloff: float, lead: float) -> Sampled:
    """spectrum: (antennas, frequencies), rising by `step` cycles a tap, with the carrier at index n // 2.

    Such a measurement repeats every 1 / step taps, so only one period is kept.
    """
    count = spectrum.shape[1]
    if not spectrum.any():
        return sample_taps(spectrum, num_taps, None)
    frequencies = (np.arange(count) - count // 2) * step
    first = _first_arrival(spectrum) / step
    shape = raised_cosine_spectrum(frequencies, rolloff) * step
    # Imported here: scipy.signal takes longer to load than the rest of the package.
    from scipy.signal import czt

    shaped = spectrum * (shape * np.exp(2j * np.pi * frequencies * (first - lead)))
    places = np.arange(max(int(1 / step + 1e-6), 1))
    values = czt(shaped, len(places), np.exp(2j * np.pi * step)) * np.exp(
        2j * np.pi * frequencies[0] * places
    )
    # The same band at two values a tap, with no pulse: paths that any pulse can be sent through.
    halves = np.arange(-_REACH, 2 * min(num_taps, len(places) - _REACH // 2)) / 2
    band = np.sin(np.pi / 2 * np.clip((1 - np.abs(frequencies)) / max((1 - rolloff) / 2, 1e-9), 0, 1)) ** 2
    flat = spectrum * (band * step / 2 * np.exp(2j * np.pi * frequencies * (first - lead + halves[0])))
    fine = czt(flat, len(halves), np.exp(1j * np.pi * step)) * np.exp(
        2j * np.pi * frequencies[0] * (halves - halves[0])
    )
    return replace(
        sample_taps(values, num_taps, None), paths=Paths(fine.T, halves) if len(places) > _REACH else None
    )


def _peaks(profile: Array, circular: bool) -> Array:
    """Local maxima within 25 dB of the strongest and 10 dB over the median, which stands for the noise."""
    padded = np.pad(profile, 1, "wrap" if circular else "constant")
    floor = max(profile.max() * 10**-2.5, min(10 * float(np.median(profile)), profile.max() / 10))
    return np.flatnonzero((profile >= padded[:-2]) & (profile >= padded[2:]) & (profile >= floor))


def _first_arrival(spectrum: Array) -> float:
    """As a share of the period: the first peak after the longest silence."""
    count = spectrum.shape[1]
    size = 8 * count
    profile = sum(
        (power(np.fft.ifft(row * np.hanning(count + 2)[1:-1], size)) for row in spectrum), np.zeros(size)
    )
    peaks = _peaks(profile, circular=True)
    first = peaks[np.argmax(np.diff(peaks, prepend=peaks[-1] - size))]
    before, at, after = np.log(
        profile.take([first - 1, first, first + 1], mode="wrap") + 1e-12 * profile.max()
    )
    return float(first + (before - after) / (2 * min(before - 2 * at + after, -1e-12))) / size


def first_peak(taps: Array) -> int:
    return int(_peaks(power(taps).sum(axis=0), circular=False)[0])
