# SPDX-License-Identifier: GPL-3.0-or-later
"""Variables that name many parts of a MATLAB file: {:} is every cell, and (:) every struct of an array."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from ...basics.checks import Array
from ...settings.files import FileSettings
from .described import dotted, listing

_WILDCARD = re.compile(r"(?<=[{(]):(?=[})])")


def has_wildcard(variable: str) -> bool:
    return bool(_WILDCARD.search(variable))


@lru_cache(maxsize=16)
def _pattern(variable: str) -> str:
    return r"(\d+)".join(map(re.escape, _WILDCARD.split(variable)))


def is_within(name: str, variable: str) -> bool:
    """Whether the array `name` is the variable or a part of it. Every array is within no variable."""
    if has_wildcard(variable):
        return bool(re.match(_pattern(variable) + r"($|[.({])", name))
    return (
        not variable or name == variable or name.startswith((f"{variable}.", f"{variable}(", f"{variable}{{"))
    )


def every_cell(
    arrays: Mapping[str, Array], options: FileSettings
) -> Iterator[tuple[dict[str, Array], FileSettings] | None]:
    """For each cell in turn, the arrays that it can see and the options that name it; None if it is empty."""
    variable = dotted(options.variable)
    first = variable.split(",")[0].strip()
    if not has_wildcard(first):
        raise ValueError(f"{options.variable} must name the same cells for both of its parts")
    stem = re.compile(_pattern(first[: first.rindex(":") + 2]))
    cells: dict[tuple[str, ...], dict[str, Array]] = {}
    # The arrays outside the cells, by their struct. A cell sees those of the structs around it.
    outside: dict[str, dict[str, Array]] = {}
    for name, array in arrays.items():
        if match := stem.match(name):
            cells.setdefault(match.groups(), {})[name] = array
        elif not name.endswith("}"):  # another array's cells are seen only where they are named
            outside.setdefault(name[: name.rfind(".") + 1], {})[name] = array
    if not any(is_within(name, first) and array.size for name, array in arrays.items()):
        raise ValueError(f"it has no variable {options.variable!r}, only {listing(arrays)}")

    for indices in sorted(cells, key=lambda indices: [int(index) for index in indices]):
        parts = [_filled_in(part.strip(), indices) for part in variable.split(",")]
        delays = _filled_in(dotted(options.delay_variable), indices)
        seen = cells[indices]
        if not any(is_within(name, parts[0]) and array.size for name, array in seen.items()):
            yield None
            continue
        for struct in ["", *(parts[0][: dot.end()] for dot in re.finditer(r"\.", parts[0]))]:
            seen |= outside.get(struct, {})
        seen |= {name: arrays[name] for name in (*parts, delays) if name in arrays}
        yield seen, replace(options, variable=",".join(parts), delay_variable=delays)


def _filled_in(variable: str, indices: tuple[str, ...]) -> str:
    for index in indices:
        variable = _WILDCARD.sub(index, variable, count=1)
    return variable
