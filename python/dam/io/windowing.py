# SPDX-License-Identifier: GPL-3.0-or-later
"""A file's links, timed so that the first path lands at `lead`, and sampled into the window of taps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..basics.checks import Array, finite
from ..propagation.carriers import even_grid, filled
from ..propagation.sampling import (
    Sampled,
    first_arrival,
    first_peak,
    sample_paths,
    sample_spectrum,
    sample_taps,
)
from ..settings.files import FileSettings
from .layouts.arranged import Arranged

# The first path's tap by default, which leaves its pulse room to rise.
_LEAD = 3
# The share of a link's energy that may fall outside the window with no warning.
_TOLERATED_LOSS = 0.01

_Link = TypeVar("_Link")


@dataclass(frozen=True)
class Window:
    """What a link is sampled into."""

    antennas: int
    num_taps: int
    symbol_rate: float
    rolloff: float


def windowed(parts: Sequence[Arranged], window: Window, how: FileSettings) -> list[Sampled]:
    """The links of all `parts`, which are of one kind."""
    kind = parts[0].kind
    if how.tap_rate and kind != "tap":
        raise ValueError("tap_rate applies only to an array of taps")
    sample = {"path": _from_paths, "frequency": _from_responses, "tap": _from_taps}[kind]
    return list(sample(parts, window, how))


def _timed_together(links: Iterable[_Link], how: FileSettings) -> Iterator[list[_Link]]:
    """Each link has its own timing, but the snapshots of a series share one."""
    if how.series_step:
        yield list(links)
    else:
        yield from ([link] for link in links)


def _lead(window: Window, how: FileSettings) -> float:
    return min(_LEAD, window.num_taps // 4) if how.lead is None else how.lead


def _from_paths(parts: Sequence[Arranged], window: Window, how: FileSettings) -> Iterator[Sampled]:
    def links() -> Iterator[tuple[Array, Array, Array | None]]:
        """Gains as (paths, antennas), delays as (paths, 1 or antennas) in taps, and Doppler shifts."""
        for part in parts:
            assert part.delays is not None
            for index, (gains, delays) in enumerate(zip(part.values, part.delays, strict=True)):
                dopplers = None if part.dopplers is None else part.dopplers[index] / window.symbol_rate
                yield gains[: window.antennas].T, delays[: window.antennas].T * window.symbol_rate, dopplers

    for group in _timed_together(links(), how):
        arrivals = [np.broadcast_to(delays, gains.shape)[gains != 0] for gains, delays, _ in group]
        first = min((one.min() for one in arrivals if one.size), default=0.0)
        for gains, delays, dopplers in group:
            moved = (delays[:, 0] if delays.shape[1] == 1 else delays) - first + _lead(window, how)
            yield sample_paths(gains, moved, window.num_taps, window.rolloff, dopplers)


def _from_taps(parts: Sequence[Arranged], window: Window, how: FileSettings) -> Iterator[Sampled]:
    spacing = window.symbol_rate / how.tap_rate if how.tap_rate else 1
    links = (link[: window.antennas].astype(complex) for part in parts for link in part.values)
    for group in _timed_together(links, how):
        first, lead = 0, 0.0
        if how.lead is not None:
            first, lead = min((first_peak(link) for link in group if link.any()), default=0), how.lead
        for link in group:
            if spacing == 1:
                yield sample_taps(link, window.num_taps, round(lead) - first)
            else:
                delays = (np.arange(link.shape[1]) - first) * spacing + lead
                yield sample_paths(link.T, delays, window.num_taps, window.rolloff)


def _from_responses(parts: Sequence[Arranged], window: Window, how: FileSettings) -> Iterator[Sampled]:
    links = (link for part in parts for link in _even_responses(part, window, how))
    for group in _timed_together(links, how):
        step = group[0][1]
        if not all(math.isclose(other, step, rel_tol=1e-6) for _, other in group):
            raise ValueError("the snapshots of a series must all have the same frequency step")
        start = first_arrival([spectrum for spectrum, _ in group]) / step - _lead(window, how)
        for spectrum, _ in group:
            yield sample_spectrum(spectrum, step, window.num_taps, window.rolloff, start)


def _even_responses(part: Arranged, window: Window, how: FileSettings) -> Iterator[tuple[Array, float]]:
    """Each link's (antennas, frequencies) with no carrier missing, and their step in cycles a tap."""
    count, step = part.values.shape[2], how.frequency_step
    if part.frequencies is not None:
        places, own = even_grid(finite("frequencies", part.frequencies))
        step = step or own
    elif step is None:
        raise ValueError(
            "it is a frequency response with no frequencies; give their spacing in Hz with --frequency-step"
        )
    else:
        places = np.arange(count) - count // 2
        places = np.fft.ifftshift(places) if how.frequency_order == "fft" else places
    _check_band(int(np.ptp(places)) + 1, step, window.symbol_rate, _lead(window, how))
    reach = min(math.floor((1 + window.rolloff) / 2 * window.symbol_rate / step), len(places))
    for link in part.values[:, : window.antennas]:
        # A carrier that is NaN or zero on every antenna was not measured, unless the whole link is silent.
        measured = ~(np.isnan(link) | (link == 0)).all(axis=0)
        if measured.sum() < 2:
            if np.isnan(link).any():
                raise ValueError("a link holds nothing but NaN")
            measured[:] = True
        values = finite("the response", link[:, measured]).astype(complex)
        yield filled(values, places[measured], reach), step / window.symbol_rate


def _check_band(count: int, step: float, symbol_rate: float, lead: float) -> None:
    if count * step < 0.99 * symbol_rate:
        raise ValueError(
            f"its {count} frequencies span {count * step:g} Hz, "
            f"less than the symbol rate of {symbol_rate:g}; "
            "lower --symbol-rate, or check that frequencies are in Hz"
        )
    if symbol_rate / step < lead + 2:
        raise ValueError(
            f"frequencies {step:g} Hz apart resolve only {symbol_rate / step:.1f} "
            "taps at this symbol rate; raise --symbol-rate"
        )


def describe_loss(links: Sequence[Sampled], num_taps: int) -> str:
    """How much energy falls outside the window, and the cure; empty if it is little."""
    lost, early, needed = [], 0.0, num_taps
    for link in links:
        if link.energies.any():
            shares = link.energies / link.energies.sum()
            lost.append(shares[(link.places < 0) | (link.places >= num_taps)].sum())
            front = shares[link.places < 0].sum()
            early = max(early, front)
            enough = 1 - _TOLERATED_LOSS + min(front, _TOLERATED_LOSS / 2)
            needed = max(needed, math.floor(link.places[np.searchsorted(np.cumsum(shares), enough)]) + 1)
    if max(lost, default=0) <= _TOLERATED_LOSS:
        return ""
    text = f"{np.mean(lost):.1%} of the energy falls outside the {num_taps} taps"
    if len(lost) > 1:
        text += f" on average, and {max(lost):.1%} on the worst link"
    if needed > num_taps:
        text += f"; --taps {needed} would hold 99% of every link"
    if early > _TOLERATED_LOSS / 2:
        text += f"; up to {early:.1%} comes before tap 0, so raise --lead"
    return text
