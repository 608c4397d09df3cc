# SPDX-License-Identifier: GPL-3.0-or-later
"""What a channel's files hold, as arrays of links in the file's own units."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..basics.checks import MAX_ANTENNAS, Array
from ..propagation.panel import Panel
from ..settings.files import FileSettings
from .arrays import MAX_VALUES, holds_arrays, read_arrays
from .deepmimo_rays import MOST_USERS, read_rays
from .files import PathLike
from .foreign import refuse_foreign
from .layouts.arranged import Arranged, arrange
from .layouts.described import Described
from .layouts.roles import settled
from .layouts.table import recognise
from .path_table import DOPPLER, ELEVATION, UE_ANGLE, read_path_table
from .sources import channel_files


class Request(NamedTuple):
    """`array` receives plane waves. With `moving`, paths keep their Doppler shifts."""

    how: FileSettings
    num_taps: int
    array: Panel
    ue_antennas: int
    moving: bool


class Contents(NamedTuple):
    """parts: all of one kind. holds and how: in words, what is there and how it was read.

    used: those of `CONDITIONS` that had an effect. doubts: what was guessed.
    """

    parts: list[Arranged]
    holds: list[str]
    how: str
    used: set[str]
    doubts: set[str]


# The settings that only some files need. Each text completes "It applies only ...".
CONDITIONS = {
    "variable": "to a file of arrays",
    "axes": "to a file of arrays",
    "frequency_step": "to a frequency response",
    "frequency_order": "to a frequency response with no frequencies",
    "measured_carriers": "to a frequency response",
    "delay_variable": "to an array of paths",
    "delay_unit": "to an array of paths",
    "tap_rate": "to an array of taps",
    "array": "to a tool's layout that has both ends' antennas",
    "time_step": "with a speed, to snapshots of paths that have no Doppler shifts",
    "antenna_order": "with a panel, to a file of arrays",
}


def read_contents(path: PathLike, request: Request) -> Contents:
    first, *others = channel_files(path)
    most_users = max(MOST_USERS // (len(others) + 1), 1)
    parts, holds, words, used, doubts = _read_file(first, request, most_users)
    total = sum(part.values.size for part in parts)
    for file in others:
        more = _read_file(file, request, most_users)
        if more.parts[0].kind != parts[0].kind:
            raise ValueError(
                f"{path}: {first.name} is read as {words}, but {file.name} as {more.how}; "
                "choose files of one kind with a pattern"
            )
        parts += more.parts
        used |= more.used
        doubts |= more.doubts
        total += sum(part.values.size for part in more.parts)
        if total > MAX_VALUES:
            raise ValueError(f"{path}: its files hold more than {MAX_VALUES} values, which is the limit")
    if others:
        holds = [f"{len(others) + 1} files, from {first.name} to {others[-1].name}; the first has", *holds]
    return Contents(parts, holds, words, used, doubts)


def check_size(links: int, antennas: int, num_taps: int) -> None:
    if antennas > MAX_ANTENNAS:
        raise ValueError(f"it has {antennas} antennas, but the limit is {MAX_ANTENNAS}")
    if links * antennas * num_taps > MAX_VALUES:
        raise ValueError(
            f"{links} links of {antennas} antennas and {num_taps} taps exceed the limit of "
            f"{MAX_VALUES} values"
        )


def _read_file(file: Path, request: Request, most_users: int) -> Contents:
    arrays = read_arrays(file) if holds_arrays(file) else None
    if arrays is None:
        refuse_foreign(file)
    how, num_taps, _, ue_antennas, moving = request
    try:
        if arrays is None:
            return _table_contents(read_path_table(file), request, "a table of")
        if rays := read_rays(file, arrays, most_users):
            return _table_contents(rays[0], request, "a DeepMIMO scenario's")._replace(doubts=rays[1])
        layout, found = recognise(arrays, how, num_taps)
        ready = [settled(one, how, moving, ue_antennas) for one in found]
        return Contents(
            [arrange(one, how, moving) for one in ready],
            [f"{name} {values.shape} {values.dtype}" for name, values in arrays.items()],
            f"{layout}: {ready[0].name} as {', '.join(ready[0].roles)}",
            _used_by(found[0], moving),
            {doubt for one in ready for doubt in one.doubts},
        )
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _used_by(described: Described, moving: bool) -> set[str]:
    sizes = dict(zip(described.roles, described.values.shape, strict=True))
    used = {"variable", "axes", "antenna_order"}
    if "transmitter" in sizes:
        used.add("array")
    if "tap" in sizes:
        used.add("tap_rate")
    elif "frequency" in sizes:
        used |= {"frequency_step", "measured_carriers"}
        if described.frequencies is None:
            used.add("frequency_order")
    else:
        used |= {"delay_variable", "delay_unit"}
        if moving and described.dopplers is None and sizes.get("time", sizes.get("step", 1)) > 1:
            used.add("time_step")
    return used


def _table_contents(tables: list[dict[str, Array]], request: Request, source: str) -> Contents:
    array, ue_antennas = request.array, request.ue_antennas
    paths = sum(len(table["delay_ns"]) for table in tables)
    check_size(len(tables) * ue_antennas, array.antennas, request.num_taps)
    if paths * ue_antennas * array.antennas > MAX_VALUES:
        raise ValueError(
            f"{paths} paths on {array.antennas} antennas exceed the limit of {MAX_VALUES} values"
        )
    if ue_antennas > 1 and UE_ANGLE not in tables[0]:
        raise ValueError(f"ue_antennas is {ue_antennas}, so it needs the column {UE_ANGLE}")
    shape = "line" if array == Panel.line(array.antennas) else f"panel of {array}"
    return Contents(
        [_plane_waves(table, array, ue_antennas) for table in tables],
        [f"{source} {paths} paths"],
        f"plane waves on a half-wavelength {shape}",
        set(),
        set(),
    )


def _plane_waves(table: dict[str, Array], array: Panel, ue_antennas: int) -> Arranged:
    """A table has one gain for each path, which both polarisations get."""
    gains = 10 ** (table["gain_db"] / 20) * np.exp(1j * np.deg2rad(table["phase_deg"]))
    steering = array.steering(np.deg2rad(table["angle_deg"]), np.deg2rad(table.get(ELEVATION, 0.0)))
    at_ue = Panel.line(ue_antennas).steering(np.deg2rad(table.get(UE_ANGLE, 0.0)))
    values = np.tile(gains[:, None] * steering, array.polarisations).T
    values = np.vstack([values * phases for phases in at_ue.T])
    dopplers = table[DOPPLER][None] if DOPPLER in table else None
    return Arranged("path", values[None], table["delay_ns"][None, None] * 1e-9, dopplers, antenna_order=None)
