# SPDX-License-Identifier: GPL-3.0-or-later
"""The layouts that are recognised with no flags, and the choice between them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

from ...basics.checks import Array
from ...settings.files import FileSettings
from .cells import every_cell, has_wildcard, is_within
from .deepmimo import read_deepmimo
from .described import Described, Scope, dotted, find, listing, silent_like
from .nr_cdl import read_nr_cdl
from .nyusim import read_nyusim
from .own_paths import read_own_paths
from .plain_array import read_plain_array
from .quadriga import read_quadriga, read_quadriga_file
from .sionna import read_sionna_grid, read_sionna_paths

LAYOUTS: dict[str, Callable[[Scope], Described | None]] = {
    "gr-dam's paths": read_own_paths,
    "Sionna's paths": read_sionna_paths,
    "Sionna's taps or responses": read_sionna_grid,
    "QuaDRiGa": read_quadriga,
    "MATLAB's nrCDLChannel": read_nr_cdl,
    "NYUSIM": read_nyusim,
}


def recognise(
    arrays: Mapping[str, Array], options: FileSettings, num_taps: int
) -> tuple[str, list[Described]]:
    """The layout's name, and its arrays: one, or one for each struct of an array or a cell of them."""
    if not options.axes and (users := read_deepmimo(arrays, options)):
        return "DeepMIMO", [replace(one, downlink=True) for one in users]
    if not options.axes and (channels := read_quadriga_file(arrays, options)):
        return "quadriga-lib", channels
    if not has_wildcard(options.variable):
        return _recognise_one(arrays, options, num_taps)
    layout = ""
    found: list[Described | None] = []
    for cell in every_cell(arrays, options):
        if cell is None:
            found.append(None)
        else:
            layout, described = _recognise_one(*cell, num_taps)
            found += described
    first = next(one for one in found if one is not None)
    return layout, [silent_like(first) if one is None else one for one in found]


def _recognise_one(
    arrays: Mapping[str, Array], options: FileSettings, num_taps: int
) -> tuple[str, list[Described]]:
    wanted = options.variable if options.variable in arrays else dotted(options.variable)
    within = [name for name in arrays if is_within(name, wanted)]
    if not within and "," not in wanted:
        find(arrays, options.variable)
    prefixes = (
        [] if options.axes else dict.fromkeys(Scope.of(arrays, options, name).prefix for name in within)
    )
    found: list[tuple[str, Described]] = []
    for prefix in prefixes:
        # Each reader looks through its scope, which must not be the whole file for each of many structs.
        near = {
            name: array
            for name, array in arrays.items()
            if name.startswith(prefix) or "." not in name or name == options.delay_variable
        }
        for layout, read in LAYOUTS.items():
            try:
                one = read(Scope(near, options, prefix))
            except ValueError:
                if wanted in arrays:  # it is about some other array, or this one is meant in another way
                    continue
                raise
            if (
                one is not None
                and (one.name in within or f"{one.name}{{1}}" in within)
                and not (wanted.endswith("}") and wanted in arrays)
            ):
                found.append((layout, one))
    # Of snapshots the first is taken.
    found = [
        pair
        for pair in found
        if len(found) == 1 or not re.search(r"\.snapshot0*(?!1\.)[1-9]\d*\.", pair[1].name.lower())
    ]
    if len({re.sub(r"[({]\d+[)}]", "", one.name) for _, one in found}) > 1:
        raise ValueError(
            f"it holds {listing({one.name: one.values for _, one in found})}; name one with --variable"
        )
    if found:
        return found[0][0], [one for _, one in found]
    return "a plain array", [read_plain_array(arrays, options, within, num_taps)]
