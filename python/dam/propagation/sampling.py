# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels as other tools describe them, turned into taps."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import raised_cosine, raised_cosine_spectrum
from ..basics.units import power
from .paths import Paths

# A path's pulse is followed for this many taps on either side when its energy is counted.
_REACH = 16
# Pulse values that one link may need: 2 GB of them.
_MOST_PULSE_VALUES = 2**28
# The error in amplitude, -80 dB, allowed when delays that differ by antenna are made from shared ones.
_DELAY_TOLERANCE = 1e-4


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
    gains: Array, delays: Array, num_taps: int, rolloff: float, dopplers: Array | None = None
) -> Sampled:
    """gains: (paths, antennas). delays, in taps: (paths,), or (paths, antennas) for a large array."""
    used = gains.any(axis=1)
    gains, delays = gains[used].astype(complex), delays[used]
    dopplers = None if dopplers is None else dopplers[used]
    if not used.any():
        silence = sample_taps(np.zeros((gains.shape[1], num_taps), complex), num_taps)
        return replace(silence, paths=Paths(gains, np.empty(0)))
    near = np.unique(np.round(delays))[:, None] + np.arange(-_REACH, _REACH + 1)
    places = np.union1d(np.arange(num_taps), near)
    if places.size * delays.size > _MOST_PULSE_VALUES:
        raise ValueError(f"{len(gains)} paths over {places.size} taps are too many for one link")
    inside = (delays > -1) & (delays < num_taps)
    if delays.ndim == 1:
        values = gains.T @ raised_cosine(places - delays[:, None], rolloff)
        paths = Paths(gains, delays, dopplers).only(inside)
    else:
        values = np.array(
            [g @ raised_cosine(places - d[:, None], rolloff) for g, d in zip(gains.T, delays.T, strict=True)]
        )
        paths = _with_shared_delays(gains * inside, delays, dopplers)
    return Sampled(values[:, (places >= 0) & (places < num_taps)], places, power(values).sum(axis=0), paths)


def _with_shared_delays(gains: Array, delays: Array, dopplers: Array | None) -> Paths:
    """Each path, whose (paths, antennas) `delays` differ across the array, as a few that all antennas share.

    Lagrange interpolation between the shared delays gives each antenna its own.
    """
    new_gains, new_delays, owners = [np.empty((0, gains.shape[1]), complex)], [np.empty(0)], []
    for index in np.flatnonzero(gains.any(axis=1)):
        reached = gains[index] != 0
        own = delays[index, reached]
        nodes = _interpolation_nodes(own)
        shares = np.zeros((len(nodes), gains.shape[1]))
        shares[:, reached] = _lagrange_weights(nodes, own)
        new_gains.append(shares * gains[index])
        new_delays.append(nodes)
        owners += [index] * len(nodes)
    return Paths(
        np.concatenate(new_gains), np.concatenate(new_delays), None if dopplers is None else dopplers[owners]
    )


def _interpolation_nodes(delays: Array) -> Array:
    """The fewest Chebyshev nodes that span `delays` within the tolerance, or else those delays themselves.

    With n nodes over +-r taps, a signal of up to one cycle a tap is in error by at most 2 (pi r)^n / n!.
    """
    distinct = np.unique(delays)
    middle, radius = (distinct[0] + distinct[-1]) / 2, (distinct[-1] - distinct[0]) / 2
    error = 2.0
    for count in range(1, len(distinct)):
        error *= math.pi * float(radius) / count
        if error < _DELAY_TOLERANCE:
            return np.asarray(middle - radius * np.cos(np.pi * (np.arange(count) + 0.5) / count))
    return distinct


def _lagrange_weights(nodes: Array, points: Array) -> Array:
    """(nodes, points), for nodes from `_interpolation_nodes`, by the barycentric formula."""
    on_node = nodes[:, None] == points
    order = np.arange(len(nodes))
    barycentric = (-1.0) ** order * np.sin(np.pi * (order + 0.5) / len(nodes))
    between = ~on_node.any(axis=0)
    terms = barycentric[:, None] / (points[between] - nodes[:, None])
    weights = on_node.astype(float)
    weights[:, between] = terms / terms.sum(axis=0)
    return np.asarray(weights)


def sample_taps(taps: Array, num_taps: int, shift: int = 0) -> Sampled:
    """Delays (antennas, any) `taps` by `shift`, and cuts or pads them."""
    places = np.arange(taps.shape[1]) + shift
    inside = (places >= 0) & (places < num_taps)
    window = np.zeros((len(taps), num_taps), complex)
    window[:, places[inside]] = taps[:, inside]
    return Sampled(window, places, power(taps).sum(axis=0))


def sample_spectrum(spectrum: Array, step: float, num_taps: int, rolloff: float, start: float) -> Sampled:
    """spectrum: (antennas, frequencies), rising by `step` cycles a tap, with the carrier at index n // 2.

    The delay `start`, in taps, becomes tap 0. Such a measurement repeats every 1 / step taps, so only one
    period is kept.
    """
    if not spectrum.any():
        return sample_taps(spectrum, num_taps)
    # Imported here: scipy.signal takes longer to load than the rest of the package.
    from scipy.signal import czt

    count = spectrum.shape[1]
    frequencies = (np.arange(count) - count // 2) * step

    def response(shape: Array, first: float, spacing: float, size: int) -> Array:
        """(antennas, size): through a filter of this `shape`, at delays from `first`."""
        moved = spectrum * (shape * step * np.exp(2j * np.pi * frequencies * (start + first)))
        values = czt(moved, size, np.exp(2j * np.pi * step * spacing))
        return np.asarray(values * np.exp(2j * np.pi * frequencies[0] * spacing * np.arange(size)))

    period = max(int(1 / step + 1e-6), 1)
    sampled = sample_taps(response(raised_cosine_spectrum(frequencies, rolloff), 0, 1, period), num_taps)
    if period <= _REACH:
        return sampled
    # The same band at two values a tap, with no pulse: paths that any pulse can be sent through.
    before = _REACH // 2
    delays = np.arange(-2 * before, 2 * min(num_taps, period - before)) / 2
    edge = np.clip((1 - np.abs(frequencies)) / max((1 - rolloff) / 2, 1e-9), 0, 1)
    paths = Paths(response(np.sin(np.pi / 2 * edge) ** 2 / 2, -before, 0.5, len(delays)).T, delays)
    return replace(sampled, paths=_exact_at_taps(paths, sampled.taps[:, :period], rolloff))


def _exact_at_taps(paths: Paths, taps: Array, rolloff: float) -> Paths:
    """Adds, on whole delays, what the paths leave of (antennas, taps) `taps`."""
    rest = taps - paths.taps(taps.shape[1], rolloff)
    delays = np.union1d(paths.delays, np.arange(taps.shape[1]))
    gains = np.zeros((len(delays), len(taps)), complex)
    gains[np.searchsorted(delays, paths.delays)] = paths.gains
    gains[np.searchsorted(delays, np.arange(taps.shape[1]))] += rest.T
    return Paths(gains, delays)
