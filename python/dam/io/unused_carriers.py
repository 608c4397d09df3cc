# SPDX-License-Identifier: GPL-3.0-or-later
"""Finds the carriers of a measured response that hold no channel, as a Wi-Fi card's DC and guard carriers.

A channel's carriers can be predicted from their neighbours, even through a deep fade. A constant or noise in
their place cannot. So the band is cut wherever linear prediction fails, and each piece is judged.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..basics.checks import Array
from ..basics.units import power

# With fewer carriers there are too few to learn a predictor from.
_FEWEST_CARRIERS = 32
# Shares of the band, on each side of its middle, between which Wi-Fi, LTE and NR all use their carriers.
_TRUSTED = (0.02, 0.27)
# The predictor has one coefficient for every 16 carriers, within these limits.
_CARRIERS_A_COEFFICIENT, _ORDERS = 16, (4, 16)
# Diagonal loading, -40 dB, keeps the predictor of a noiseless response from magnifying a filter's corner.
_LOADING = 1e-4
# Noise, averaged over n responses, is 6 + 11 / sqrt(n) deviations over its median about once in 10^9.
_OUTLIER, _OUTLIER_OF_FEW = 6, 11
# A long predictor overshoots at a filter's steep edge, which one this short follows.
_SHORT_ORDER = 2
# An error under this share of the channel's power is a blemish on a real carrier.
_BLEMISH = 0.05
# A lone carrier 20 dB over the median of the nine around it is no channel, wherever it lies.
_SPIKE, _AROUND = 100, 9
# A carrier that has too few neighbours to be predicted is no channel if it is 12 dB over the usual power.
_LARGE = 16
# A piece is noise if it is 6 dB under the channel and prediction removes less than half of it.
_FAINT, _UNPREDICTED = 0.25, 0.5
# A piece is a constant if its variance is 30 dB under its power.
_CONSTANT = 1e-3
# A frame is narrower than its capture if noise, 9 dB under it, fills over this share of the band on one side.
_EMPTY_SHARE, _OVER_NOISE = 0.2, 8
# Interpolation by a cubic errs this much on a lone wrong carrier and its neighbours.
_CUBIC = np.array([1, -4, 6, -4, 1]) / 6
# Its neighbours' errors are under this share of its own, and mending it leaves under that share. At a step
# the shares are 1 and over a quarter.
_NEIGHBOUR, _LONE = 0.65, 0.15


def find_unused(links: Sequence[Array], places: Array) -> Array:
    """(carriers,) of bool. links: each (antennas, carriers). places: the carriers' numbers, in any order.

    Carriers that are zero or NaN are already known to be missing, and are not marked.
    """
    unused = np.zeros(len(places), bool)
    some, columns = sampled(links, places, 64, 16)
    if len(columns) >= _FEWEST_CARRIERS:
        band = _occupied(some)
        unused[columns] = True
        some, columns = [link[:, band] for link in some], columns[band]
        some, lone = _without_lone_carriers(some, places[columns])
        unused[columns] = lone | _judged(some, places[columns])
    return unused


def sampled(links: Sequence[Array], places: Array, most: int, antennas: int) -> tuple[list[Array], Array]:
    """Some links and antennas, since all share a card's faults, at the carriers that they all have; and those
    carriers' indices, from the lowest up."""
    rising = np.argsort(places)
    some = [
        np.nan_to_num(link[:antennas, rising].astype(complex), posinf=0, neginf=0)
        for link in links[:: -(-len(links) // most)]
    ]
    some = [link / np.abs(link).max() for link in some if link.any()]
    if not some:
        return [], rising[:0]
    present = np.all([link.any(axis=0) for link in some], axis=0)
    return [link[:, present] for link in some], rising[present]


def centred(values: Array, places: Array) -> Array:
    """(responses, carriers) at rising `places`, each less its mean delay, so that it changes slowly."""
    step = np.bincount(np.diff(places)).argmax()
    turns = (values[:, 1:] * values[:, :-1].conj())[:, np.diff(places) == step]
    # Large guard carriers and spurs count no more than the usual carrier.
    turns /= np.maximum(np.abs(turns), np.median(np.abs(turns), axis=1, keepdims=True).clip(1e-300))
    return np.asarray(values * np.exp(-1j * np.outer(np.angle(turns.sum(axis=1)) / step, places)))


def _running_median(level: Array) -> Array:
    return np.asarray(np.median(sliding_window_view(np.pad(level, _AROUND // 2, "reflect"), _AROUND), axis=1))


def _occupied(links: list[Array]) -> slice:
    """The part of the band that holds a frame, which may be narrower than the capture."""
    values = np.vstack(links)
    level = _running_median(power(values).mean(axis=0))
    stretches = sliding_window_view(level, _FEWEST_CARRIERS * 3 // 4)
    strong, faint = stretches.min(axis=1).max(), stretches.mean(axis=1).min()
    if strong < _OVER_NOISE * faint:
        return slice(None)

    def is_empty(side: Array) -> bool:
        """Noise is not correlated from one carrier to the next."""
        alike = np.abs((side[:, 1:] * side[:, :-1].conj()).sum(axis=1)).sum()
        return side.shape[1] > _EMPTY_SHARE * len(level) and alike < _UNPREDICTED * np.sum(power(side))

    runs = _runs(np.flatnonzero(level > (strong * faint) ** 0.5))
    runs = [run for run in runs if run[1] - run[0] >= 2 * _AROUND] or runs
    first, end = runs[0][0], runs[-1][1] + 1
    # Cards fill their outermost carriers with anything.
    inner = values[:, _AROUND:first], values[:, end:-_AROUND]
    return slice(first if is_empty(inner[0]) else 0, end if is_empty(inner[1]) else None)


def _without_lone_carriers(links: list[Array], places: Array) -> tuple[list[Array], Array]:
    """With each carrier interpolated that alone breaks a smooth response, as Wi-Fi's pilots do when there are
    several streams; and which those are."""
    values = np.vstack(links)
    slow = centred(values, places)
    errors = np.pad(sliding_window_view(slow, len(_CUBIC), axis=1) @ _CUBIC, [(0, 0), (2, 2)])
    errors[values == 0] = 0  # a gap on one antenna, which is filled later
    error, level = power(errors).mean(axis=0), _running_median(power(values).mean(axis=0))
    # Taking a lone carrier's error out must also take out its neighbours'.
    around = sliding_window_view(np.pad(errors, [(0, 0), (2, 2)]), len(_CUBIC), axis=1)
    left = power(around - errors[..., None] * _CUBIC).sum(axis=2).mean(axis=0)
    even = np.pad(_all_of(np.diff(places) == np.median(np.diff(places)), 4), 2)
    usual = np.median(error)
    large = error > np.maximum(_BLEMISH * level, (2 + _OUTLIER_OF_FEW * 2 / len(values) ** 0.5) * usual)
    alone = np.maximum(np.roll(error, 1), np.roll(error, -1)) < _NEIGHBOUR * error
    lone = even & large & alone & (left < _LONE * error + 2 * usual)
    mended = values * (1 - lone * errors / np.where(slow == 0, 1, slow))
    return np.split(mended, np.cumsum([len(link) for link in links[:-1]], dtype=int)), lone


def _judged(links: list[Array], places: Array) -> Array:
    """As `find_unused`, for rising places at which every link has a value."""
    offsets = np.abs(places - (places[0] + places[-1] + 1) // 2) / np.ptp(places)
    trusted = (offsets > _TRUSTED[0]) & (offsets < _TRUSTED[1])
    if not trusted.any():
        return np.zeros(len(places), bool)
    links = [link / np.sqrt(np.median(power(link[:, trusted]).mean(axis=0))) for link in links]
    level = np.mean([power(link).mean(axis=0) for link in links], axis=0)
    spikes = level > _SPIKE * _running_median(level)
    order = int(np.clip(len(places) // _CARRIERS_A_COEFFICIENT, *_ORDERS))

    # Window j is the carriers from j to j + order. It tells nothing if it has a gap or a spike.
    even = _all_of(np.diff(places) == np.median(np.diff(places)), order) & _all_of(~spikes, order + 1)
    training = even & _all_of(trusted, order + 1)
    if training.sum() < 2 * order:
        return np.asarray(spikes)
    errors, short_errors = (
        np.mean([_prediction_errors(link, training, order, used) for link in links], axis=0)
        for used in (order, _SHORT_ORDER)
    )
    median, upper = np.quantile(errors[:, training], [0.5, 0.84])
    usual = float(level[trusted & ~spikes].mean())
    local = np.maximum(sliding_window_view(level, order + 1).mean(axis=1), usual)
    deviations = _OUTLIER + _OUTLIER_OF_FEW / sum(map(len, links)) ** 0.5
    outliers = errors > median + deviations * (upper - median)
    failed = even & outliers & (np.minimum(errors, short_errors) > _BLEMISH * local)

    # A stretch of 2 * order carriers is whole if prediction fails nowhere in it.
    whole = _all_of(even & ~failed.any(axis=0), order)
    channel = np.zeros(len(places), bool)
    for first, last in _runs(np.flatnonzero(whole)):
        piece, windows = slice(first, last + 2 * order), slice(first, last + order)
        strength = level[piece].mean()
        noise = strength < _FAINT * usual and errors[:, windows].mean() > _UNPREDICTED * strength
        variation = np.mean([link[:, piece].var(axis=1).mean() for link in links])
        if trusted[piece].any() or not (noise or variation < _CONSTANT * strength):
            channel[piece] = True
    # Carriers in a run too short for a stretch, between gaps or spikes, can be judged only by their size.
    judged = np.convolve(_all_of(even, order), np.ones(2 * order)) > 0
    return np.asarray(spikes | np.where(judged, ~channel, level > _LARGE * usual))


def _prediction_errors(link: Array, training: Array, order: int, used: int) -> Array:
    """(2, windows): the error's power in each window's last carrier and in its first, from `used` others.

    A sum of delays has one predictor for both directions, but for a conjugate.
    """
    windows = sliding_window_view(link, order + 1, axis=1)
    both = np.stack([windows, windows[..., ::-1].conj()])[..., -used - 1 :]
    examples = both[:, :, training].reshape(-1, used + 1)
    covariance = examples.conj().T @ examples
    loading = _LOADING * covariance[-1, -1].real * np.eye(used)
    weights = np.linalg.solve(covariance[:-1, :-1] + loading, covariance[:-1, -1])
    return np.asarray(power(both[..., -1] - both[..., :-1] @ weights).mean(axis=1))


def _all_of(flags: Array, count: int) -> Array:
    """For each start, whether the `count` flags from there are all set."""
    return np.asarray(sliding_window_view(flags, count).all(axis=1))


def _runs(numbers: Array) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    pieces = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return [(int(piece[0]), int(piece[-1])) for piece in pieces if len(piece)]


def carriers_text(numbers: Array) -> str:
    """As -28:-1,1:28."""
    runs = _runs(np.sort(numbers))
    return ",".join(str(first) if first == last else f"{first}:{last}" for first, last in runs)


def named_carriers(text: str, places: Array) -> Array:
    """(carriers,) of bool: which of `places` are named by text such as -28:-1,1:28."""
    named = np.zeros(len(places), bool)
    for piece in text.split(","):
        match = re.fullmatch(r"\s*([-+]?[0-9]{1,9})\s*(?::\s*([-+]?[0-9]{1,9})\s*)?", piece)
        if not match:
            raise ValueError(f"measured_carriers is {text!r}, but must be all, or like -28:-1,1:28")
        first, last = sorted((int(match[1]), int(match[2] or match[1])))
        if first < places.min() or last > places.max():
            raise ValueError(
                f"measured_carriers names {piece.strip()}, but its carriers are numbered from "
                f"{places.min()} to {places.max()}, with 0 in the middle of the band"
            )
        named |= (places >= first) & (places <= last)
    if named.sum() < 2:
        raise ValueError(f"measured_carriers is {text!r}, but must name at least two of its carriers")
    return named
