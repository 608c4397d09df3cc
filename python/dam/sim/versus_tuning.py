# SPDX-License-Identifier: GPL-3.0-or-later
"""Tuning a side's settings, one at a time, and keeping the channels that tune apart from those that test."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..estimation.csi import Csi
from ..link.channel import Links
from ..settings.scenario import Scenario
from .equal_terms import split_draws

# A step must gain this share of the merit, or it would only follow the measurement's noise.
_LEAST_GAIN = 0.001
# A setting that takes more multiplications must gain this share.
_DEARER_GAIN = 0.005
# The test channels are dealt into so many groups. Each is tested with a tuning of its own, so the spread
# between the groups holds the tuning's luck as well as the channels'.
GROUPS = 5


class Choice(NamedTuple):
    """Values in their natural order, and the one to start from. dearer: the step, 1 or -1, to a value that
    takes more multiplications; 0 if they take about as many."""

    values: tuple[Any, ...]
    start: Any
    dearer: int = 0


def climb(choices: Mapping[str, Choice], merit: Callable[[dict[str, Any]], float]) -> dict[str, Any]:
    """Steps each setting one way or the other while that pays. After a round in which a later one has moved,
    those before it get a second turn."""
    merits: dict[tuple[int, ...], float] = {}

    def chosen(places: tuple[int, ...]) -> dict[str, Any]:
        return {name: one.values[place] for (name, one), place in zip(choices.items(), places, strict=True)}

    def at(places: tuple[int, ...]) -> float:
        if places not in merits:
            merits[places] = merit(chosen(places))
        return merits[places]

    def pays(before: tuple[int, ...], after: tuple[int, ...], dearer: int) -> bool:
        old, new = at(before), at(after)
        if dearer < 0:  # against the best so far, so that small losses cannot add up
            return new > old or max(merits.values()) <= new + _DEARER_GAIN * abs(new)
        return new > old + (_DEARER_GAIN if dearer else _LEAST_GAIN) * abs(old)

    def climbed(best: tuple[int, ...], axis: int, choice: Choice) -> tuple[int, ...]:
        start = best
        for step in (choice.dearer or 1, -(choice.dearer or 1)):
            while 0 <= best[axis] + step < len(choice.values):
                other = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                if not pays(best, other, step * choice.dearer):
                    break
                best = other
            if best != start:
                break
        return best

    best = tuple(one.values.index(one.start) for one in choices.values())
    axes, last_moved = list(choices.values()), 0
    for axis, choice in enumerate(axes):
        before, best = best, climbed(best, axis, choice)
        last_moved = axis if best != before else last_moved
    for axis in range(last_moved):
        best = climbed(best, axis, axes[axis])
    return chosen(best)


class Group(NamedTuple):
    """The draws that tune a side, and by their numbers those that then test it. Each has a channel for each
    UE."""

    tuning: list[list[Csi]]
    test: dict[int, list[Csi]]


def grouped_draws(base: Scenario, links: Links | None, tuning: int, test: int) -> list[Group]:
    """A group is never tuned on a link that tests it. A file with too few links is gone through again, with
    other pilots and noise, and each link stays in its group."""
    apart, tested = split_draws(base, links, tuning * (1 if links else GROUPS), test)
    if links is None or len(links) < 2 * base.all_ue_antennas:
        count = min(GROUPS, len(tested))
        return [
            Group(apart[group * tuning :][:tuning], dict(list(enumerate(tested))[group::count]))
            for group in range(count)
        ]
    pool, groups = tested + apart, []
    for group in range(min(GROUPS, len(pool), test)):
        others = [place % len(pool) for place in range(group * tuning, group * tuning + len(pool))]
        numbers = [number for number in range(test) if number % len(pool) % GROUPS == group]
        groups.append(
            Group(
                [pool[place] for place in others if place % GROUPS != group][:tuning],
                {number: pool[number % len(pool)] for number in numbers},
            )
        )
    return groups
