# SPDX-License-Identifier: GPL-3.0-or-later
"""Tuning a side's settings, one at a time."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

# A step must gain this share of the merit, or it would only follow the measurement's noise.
_LEAST_GAIN = 0.001


class Choice(NamedTuple):
    """Values in their natural order, and the one to start from."""

    values: tuple[Any, ...]
    start: Any


def climb(choices: Mapping[str, Choice], merit: Callable[[dict[str, Any]], float]) -> dict[str, Any]:
    """Steps each setting one way or the other while that raises the merit. After a round in which a later
    one has moved, those before it get a second turn."""

    @cache
    def at(places: tuple[int, ...]) -> float:
        return merit(chosen(places))

    def chosen(places: tuple[int, ...]) -> dict[str, Any]:
        return {name: one.values[place] for (name, one), place in zip(choices.items(), places, strict=True)}

    def climbed(best: tuple[int, ...], axis: int, count: int) -> tuple[int, ...]:
        start = best
        for step in (1, -1):
            while 0 <= best[axis] + step < count:
                other = (*best[:axis], best[axis] + step, *best[axis + 1 :])
                if not at(other) > at(best) + _LEAST_GAIN * abs(at(best)):
                    break
                best = other
            if best != start:
                break
        return best

    best = tuple(one.values.index(one.start) for one in choices.values())
    counts, last_moved = [len(one.values) for one in choices.values()], 0
    for axis, count in enumerate(counts):
        before, best = best, climbed(best, axis, count)
        last_moved = axis if best != before else last_moved
    for axis in range(last_moved):
        best = climbed(best, axis, counts[axis])
    return chosen(best)
