# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds where the phase of a measured response jumps from one carrier to the next.

Wi-Fi turns its 20 MHz subbands by multiples of 90 degrees, and some cards leave that in their CSI. Bands or
antennas that were joined end to end jump too, but each by an angle of its own.

A channel has a short span of delays, so its carriers have a known covariance C. About each boundary the
misfit is x' inv(C) x, and there is a jump if turning the carriers on one side removes much of it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..basics.checks import Array
from .unused_carriers import centred, sampled

# Carriers on each side of a boundary; and the fewest and most of a response that is searched.
_SIDE, _CARRIERS = 12, (48, 2048)
# The models that are tried: the span of delays as a share of the period, and the noise.
_MODELS = [(span, noise) for span in (0.03, 0.06, 0.12, 0.25, 0.5) for noise in (0.001, 0.01, 0.1)]
# Turning n responses by one angle must remove this share of their misfit, and that over sqrt(n). Turning each
# by its own must remove more.
_REMOVED, _OF_FEW, _BY_OWN = 0.15, 0.3, 0.7
_LEAST_ANGLE = 0.8
# Where no model suits, any turn removes some. So a jump must remove this many times the usual share.
_OVER_USUAL = 8


class Jump(NamedTuple):
    """place: the first carrier above it. angle: in radians, or NaN if each response has its own."""

    place: int
    angle: float


def find_jumps(links: Sequence[Array], places: Array) -> list[Jump]:
    """links: each (antennas, carriers). places: the carriers' numbers, in any order."""
    some, columns = sampled(links, places, 16, 4)
    if not _CARRIERS[0] <= len(columns) <= _CARRIERS[1]:
        return []
    places = places[columns]
    windows = sliding_window_view(centred(np.vstack(some), places), 2 * _SIDE, axis=1)
    near = sliding_window_view(places, 2 * _SIDE) / np.median(np.diff(places))
    precision = _precision(windows, near - near[:, :1])
    misfit = np.einsum("rwi,wij,rwj->w", windows.conj(), precision, windows, optimize=True).real
    across = np.einsum("wij,rwj->rwi", precision[:, :_SIDE, _SIDE:], windows[..., _SIDE:])
    products = -(windows[..., :_SIDE].conj() * across).sum(axis=2)
    total = products.sum(axis=0)
    common, own = (2 * (size - total.real) / misfit for size in (np.abs(total), np.abs(products).sum(axis=0)))
    is_common = (common > _REMOVED + _OF_FEW / len(windows) ** 0.5) & (np.abs(np.angle(total)) > _LEAST_ANGLE)
    is_common &= common > np.maximum(own / 2, _OVER_USUAL * np.median(common))
    found = np.flatnonzero(
        is_common | ((own > max(_BY_OWN, _OVER_USUAL * np.median(own))) & (len(windows) > 1))
    )
    jumps: dict[int, Jump] = {}
    for window in found[np.argsort(-own[found])]:
        if all(abs(window - other) >= _SIDE for other in jumps):
            angle = np.angle(total[window]) if is_common[window] else np.nan
            jumps[window] = Jump(int(places[window + _SIDE]), float(angle))
    return sorted(jumps.values())


def _precision(windows: Array, places: Array) -> Array:
    """(windows, n, n): inv(C) at each window's (windows, n) `places`, by the model that suits most."""
    patterns, which = np.unique(places, axis=0, return_inverse=True)
    which, lags = which.ravel(), patterns[:, :, None] - patterns[:, None]
    products = np.einsum("rwi,rwj->wij", windows[:, ::4].conj(), windows[:, ::4]).real
    models = []
    for span, noise in _MODELS:
        precision = np.linalg.inv(np.sinc(span * lags) + noise * np.eye(2 * _SIDE))
        misfit = (precision[which[::4]] * products).sum(axis=(1, 2))
        unlikely = 2 * _SIDE * np.log(misfit) - np.linalg.slogdet(precision)[1][which[::4]]
        models.append((np.median(unlikely), precision))
    return np.asarray(min(models, key=lambda model: model[0])[1][which])
