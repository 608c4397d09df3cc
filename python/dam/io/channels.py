# SPDX-License-Identifier: GPL-3.0-or-later
"""The user's channels, from any file that docs/formats.md lists."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, number, positive, whole
from ..propagation.panel import Panel
from ..propagation.sampling import Sampled
from ..settings.declare import settings_of
from ..settings.files import FileSettings
from ..settings.scenario import Scenario
from .arrays import MAX_VALUES, holds_arrays, read_arrays
from .file_links import FileLinks
from .files import PathLike
from .foreign import refuse_foreign
from .layouts.arranged import Arranged, arrange, settled_roles
from .layouts.table import recognise
from .path_table import read_path_table
from .sources import channel_files, fingerprint
from .windowing import Window, describe_loss, windowed


def load_channels(
    path: PathLike,
    num_taps: int = Scenario.taps,
    symbol_rate: float = Scenario.symbol_rate,
    rolloff: float = Scenario.rolloff,
    *,
    lead: float | None = None,
    antennas: int | None = None,
    variable: str = "",
    axes: str | Sequence[str] = "",
    frequency_step: float | None = None,
    **options: Any,
) -> Array:
    """The file's channels as (links, antennas, num_taps), at their own path loss.

    path: a file; a folder or a pattern such as "run/*.npy", whose files are taken in natural order; or
        "munich" for the ray-traced links that come with gr-dam.
    lead: the tap on which each link's first path lands. By default it is 3 (at most num_taps // 4),
        and tap arrays are left where they are.
    antennas: keep the first so many; for a table of paths, the array's size (64 by default).
    variable, axes, frequency_step, and as further keywords delay_variable, delay_unit, tap_rate,
        frequency_order, array and series_step: how to read a file that does not say. docs/formats.md has
        each.

    Warns when more than 1% of a link's energy falls outside the taps.
    """
    options |= {"lead": lead, "variable": variable, "axes": axes, "frequency_step": frequency_step}
    how = FileSettings(**options)
    return np.array(
        [link.taps for link in read_links(path, num_taps, symbol_rate, rolloff, antennas, how).links], complex
    )


class Reading(NamedTuple):
    """A file's links; their kind (tap, frequency or path); and, in words, what it holds and how that was
    read."""

    links: list[Sampled]
    kind: str
    holds: list[str]
    how: str


class _Contents(NamedTuple):
    """One file's arrays of links; and, in words, what it holds and how that was read."""

    parts: list[Arranged]
    holds: list[str]
    how: str


def read_links(
    path: PathLike,
    num_taps: int,
    symbol_rate: float,
    rolloff: float,
    antennas: int | None,
    how: FileSettings,
    moving: bool = False,
) -> Reading:
    """With `moving`, paths keep their Doppler shifts, in cycles a symbol."""
    num_taps, rolloff = whole("num_taps", num_taps, 1, MAX_TAPS), number("rolloff", rolloff, 0, 1)
    symbol_rate = positive("symbol_rate", symbol_rate)
    antennas = None if antennas is None else whole("antennas", antennas, 1, MAX_ANTENNAS)
    if how.lead is not None:
        number("lead", how.lead, 0, num_taps - 1)
    parts, holds, words = _read_files(path, num_taps, antennas, how, moving)
    try:
        if len(sizes := {part.values.shape[1] for part in parts}) > 1 and not antennas:
            raise ValueError(
                f"its links have {sorted(sizes)} antennas; name one with --variable, or give --antennas"
            )
        size = _kept(sum(len(part.values) for part in parts), min(sizes), antennas, num_taps)
        links = windowed(parts, Window(size, num_taps, symbol_rate, rolloff), how)
        if not all(np.isfinite(link.energies).all() for link in links):
            raise ValueError("its values are too large to be channel gains")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if (dead := sum(not link.energies.any() for link in links)) == len(links):
        warnings.warn(f"{path}: every channel in it is zero", stacklevel=3)
    elif dead:
        warnings.warn(
            f"{path}: {dead} of its {len(links)} links are dead, with no path; means leave them out",
            stacklevel=3,
        )
    if loss := describe_loss(links, num_taps):
        warnings.warn(f"{path}: {loss}", stacklevel=3)
    return Reading(links, parts[0].kind, holds, words)


def _read_files(
    path: PathLike, num_taps: int, antennas: int | None, how: FileSettings, moving: bool
) -> _Contents:
    first, *others = channel_files(path)
    parts, holds, words = _read_file(first, num_taps, antennas, how, moving)
    total = sum(part.values.size for part in parts)
    for file in others:
        more = _read_file(file, num_taps, antennas, how, moving)
        if more.parts[0].kind != parts[0].kind:
            raise ValueError(
                f"{path}: {first.name} is read as {words}, but {file.name} as {more.how}; "
                "choose files of one kind with a pattern"
            )
        parts += more.parts
        total += sum(part.values.size for part in more.parts)
        if total > MAX_VALUES:
            raise ValueError(f"{path}: its files hold more than {MAX_VALUES} values, which is the limit")
    if others:
        holds = [f"{len(others) + 1} files, from {first.name} to {others[-1].name}; the first has", *holds]
    return _Contents(parts, holds, words)


def _read_file(file: Path, num_taps: int, antennas: int | None, how: FileSettings, moving: bool) -> _Contents:
    arrays = read_arrays(file) if holds_arrays(file) else None
    if arrays is None:
        refuse_foreign(file)
    try:
        if arrays is None:
            tables = read_path_table(file)
            _kept(len(tables), antennas or Scenario.antennas, None, num_taps)
            return _Contents(
                [_from_table(table, antennas or Scenario.antennas) for table in tables],
                [f"a table of {sum(map(len, tables))} paths"],
                "plane waves on a half-wavelength line",
            )
        layout, found = recognise(arrays, how, num_taps)
        return _Contents(
            [arrange(one, how, moving) for one in found],
            [f"{name} {array.shape} {array.dtype}" for name, array in arrays.items()],
            f"{layout}: {found[0].name} as {', '.join(settled_roles(found[0], how, moving))}",
        )
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def _kept(links: int, present: int, antennas: int | None, num_taps: int) -> int:
    count = antennas or present
    if count > min(present, MAX_ANTENNAS):
        raise ValueError(
            f"it has {present} antennas, but "
            + (f"{count} are needed" if antennas else f"the limit is {MAX_ANTENNAS}")
        )
    if links * count * num_taps > MAX_VALUES:
        raise ValueError(
            f"{links} links of {count} antennas and {num_taps} taps exceed the limit of {MAX_VALUES} values"
        )
    return count


def _from_table(table: Array, antennas: int) -> Arranged:
    gains = 10 ** (table[:, 1] / 20) * np.exp(1j * np.deg2rad(table[:, 2]))
    values = (gains[:, None] * Panel.line(antennas).steering(np.deg2rad(table[:, 3]))).T
    return Arranged(
        "path",
        values[None],
        table[None, None, :, 0] * 1e-9,
        table[None, :, 4] if table.shape[1] > 4 else None,
    )


def scenario_reading(scenario: Scenario, all_antennas: bool = False) -> Reading:
    """The scenario's file. It is read once however many blocks ask, and again if it changes."""
    return _scenario_file(scenario, all_antennas)[0]


def scenario_links(scenario: Scenario, all_antennas: bool = False) -> FileLinks | None:
    """The links of the scenario's file; None for the random model."""
    if not scenario.channel:
        return None
    reading, links = _scenario_file(scenario, all_antennas)
    if scenario.speed and reading.kind != "path" and not scenario.series_step:
        raise ValueError(
            f"{scenario.channel} holds no paths, so it cannot move; leave speed out, or give 0. "
            "If its links are consecutive snapshots, give --series-step"
        )
    return links


def _scenario_file(scenario: Scenario, all_antennas: bool) -> tuple[Reading, FileLinks]:
    return _read_once(
        fingerprint(channel_files(scenario.channel)),
        scenario.channel,
        scenario.taps,
        scenario.symbol_rate,
        scenario.rolloff,
        None if all_antennas else scenario.antennas,
        FileSettings(**{name: getattr(scenario, name) for name in settings_of(FileSettings)}),
        bool(scenario.speed) and not scenario.series_step,
    )


@lru_cache(maxsize=8)
def _read_once(
    _fingerprint: str,
    path: str,
    num_taps: int,
    symbol_rate: float,
    rolloff: float,
    antennas: int | None,
    how: FileSettings,
    moving: bool,
) -> tuple[Reading, FileLinks]:
    reading = read_links(path, num_taps, symbol_rate, rolloff, antennas, how, moving)
    return reading, FileLinks(reading.links, rolloff)
