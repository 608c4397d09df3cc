# SPDX-License-Identifier: GPL-3.0-or-later
"""A file's links, timed so that the first path lands at `lead`, and sampled into the window of taps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..basics.checks import Array
from ..basics.units import power
from ..propagation.sampling import Sampled, sample_paths, sample_spectrum, sample_taps
from ..settings.files import FileSettings
from .first_path import first_arrival, first_peak, wrapped_taps
from .layouts.arranged import Arranged
from .responses import Responses

# The first path's tap by default, which leaves its pulse room to rise.
_LEAD = 3
# The share of a link's energy that may fall outside the window with no warning.
_TOLERATED_LOSS = 0.01
# Taps that wrap round have this share of their energy in their first quarter and their last eighth.
_ABOUT_THE_ENDS = 0.97

_Link = TypeVar("_Link")


@dataclass(frozen=True)
class Window:
    """What a link is sampled into."""

    num_taps: int
    symbol_rate: float
    rolloff: float


def windowed(parts: Sequence[Arranged], window: Window, how: FileSettings) -> tuple[list[Sampled], list[str]]:
    """The links of all `parts`, which are of one kind; and what the user should be told of them."""
    notes = []
    if parts[0].kind == "frequency":
        responses = Responses(parts, how, window.symbol_rate, window.rolloff, _lead(window, how))
        links, notes = list(_from_responses(responses, window, how)), responses.notes
    elif parts[0].kind == "path":
        links = list(_from_paths(parts, window, how))
    else:
        parts, notes = _unwrapped(parts, window, how)
        links = list(_from_taps(parts, window, how))
    if parts[0].kind != "frequency" and _are_magnitudes(parts):
        notes.append("its values are real and never negative: if they are magnitudes, their phase is lost")
    if not all(np.isfinite(link.energies).all() for link in links):
        raise ValueError("its values are too large to be channel gains")
    notes += [_describe_dead(links), _describe_loss(links, window.num_taps)]
    return links, [note for note in notes if note]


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
                yield gains.T, delays.T * window.symbol_rate, dopplers

    for group in _timed_together(links(), how):
        arrivals = [np.broadcast_to(delays, gains.shape)[gains != 0] for gains, delays, _ in group]
        first = min((one.min() for one in arrivals if one.size), default=0.0)
        for gains, delays, dopplers in group:
            moved = (delays[:, 0] if delays.shape[1] == 1 else delays) - first + _lead(window, how)
            yield sample_paths(gains, moved, window.num_taps, window.rolloff, dopplers)


def _are_magnitudes(parts: Sequence[Arranged]) -> bool:
    """A channel that was typed by hand has no phase either, but is the same on each antenna, or sparse."""
    return all(
        part.values.shape[2] > 1
        and not part.values.imag.any()
        and (part.values.real > 0).all()
        and np.ptp(part.values.real, axis=1).any()
        for part in parts
    )


def _unwrapped(
    parts: Sequence[Arranged], window: Window, how: FileSettings
) -> tuple[Sequence[Arranged], list[str]]:
    """With the early paths that an inverse FFT leaves at the end put first, and a note of that."""
    count = parts[0].values.shape[2]
    if any(part.values.shape[2] != count for part in parts):
        return parts, []
    profile = np.zeros(count)
    for link in (link for part in parts for link in part.values if link.any()):
        profile += power(link / np.abs(link).max()).mean(axis=0)
    if not (early := wrapped_taps(profile)):
        return parts, []
    note = f"its taps seem to wrap round, as after an inverse FFT, so that the last {early} come first; "
    if count * (window.symbol_rate / how.tap_rate if how.tap_rate else 1) <= window.num_taps:
        # They may well be late paths, unless all lie close to the ends and no tap is empty.
        first, last = profile[: count // 4].sum(), profile[-(count // 8) :].sum()
        likely = profile.all() and first + last > _ABOUT_THE_ENDS * profile.sum()
        return parts, [note + "if so, move them with numpy.roll"] if likely else []
    shift = early + round(_lead(window, how))
    moved = [replace(part, values=np.roll(part.values, shift, axis=2)) for part in parts]
    return moved, [note + "they are moved there, unless --taps holds the whole array"]


def _from_taps(parts: Sequence[Arranged], window: Window, how: FileSettings) -> Iterator[Sampled]:
    spacing = window.symbol_rate / how.tap_rate if how.tap_rate else 1
    links = (link.astype(complex) for part in parts for link in part.values)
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


def _from_responses(responses: Responses, window: Window, how: FileSettings) -> Iterator[Sampled]:
    for group in _timed_together(responses, how):
        step = group[0].step
        if not all(math.isclose(other.step, step, rel_tol=1e-6) for other in group):
            raise ValueError("the snapshots of a series must all have the same frequency step")
        start = first_arrival([response.arrivals for response in group]) / step - _lead(window, how)
        for response in group:
            yield sample_spectrum(response.spectrum, step, window.num_taps, window.rolloff, start)


def _describe_dead(links: Sequence[Sampled]) -> str:
    dead = sum(not link.energies.any() for link in links)
    if dead == len(links):
        return "every channel in it is zero: it has no path"
    return f"{dead} of its {len(links)} links are dead, with no path; means leave them out" if dead else ""


def _describe_loss(links: Sequence[Sampled], num_taps: int) -> str:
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
