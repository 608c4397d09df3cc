# SPDX-License-Identifier: GPL-3.0-or-later
"""The user's channels, from any file that docs/reference/formats.md lists."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, number, positive, whole
from ..estimation.pilots import MAX_UE_ANTENNAS
from ..propagation.panel import Panel, checked_panel
from ..propagation.sampling import Sampled
from ..settings.declare import Unstated, flag_of, settings_of
from ..settings.files import FileSettings
from ..settings.scenario import Scenario
from ..settings.unused import warn_unused
from .antenna_order import file_indices
from .contents import CONDITIONS, Request, check_size, read_contents
from .file_links import FileLinks, each_antenna
from .files import PathLike
from .layouts.arranged import Arranged
from .sources import SHIPPED, channel_files, fingerprint
from .windowing import Window, windowed


def load_channels(
    path: PathLike,
    num_taps: int = Scenario.taps,
    symbol_rate: float = Scenario.symbol_rate,
    rolloff: float = Scenario.rolloff,
    *,
    lead: float | None = None,
    antennas: int | None = None,
    panel: Panel | str | None = None,
    ue_antennas: int = 1,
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
    antennas: keep the first so many; for a table of paths, the line's size (64 by default).
    panel: the array, if it is no line. The file's antennas are put in the panel's order.
    ue_antennas: keep each UE's first so many antennas together, as consecutive links on one delay axis.
        With 1, every UE antenna in the file is a link with a timing of its own.
    variable, axes, frequency_step, and as further keywords the other channel-file settings: how to read a
        file that does not say. docs/reference/formats.md has each.

    Warns when more than 1% of a link's energy falls outside the taps.
    """
    options |= {"lead": lead, "variable": variable, "axes": axes, "frequency_step": frequency_step}
    window = Window(
        whole("num_taps", num_taps, 1, MAX_TAPS),
        positive("symbol_rate", symbol_rate),
        number("rolloff", rolloff, 0, 1),
    )
    antennas = None if antennas is None else whole("antennas", antennas, 1, MAX_ANTENNAS)
    ue_antennas = whole("ue_antennas", ue_antennas, 1, MAX_UE_ANTENNAS)
    reading = read_links(path, window, antennas, checked_panel(panel), FileSettings(**options), ue_antennas)
    return np.array([link.taps for link in reading.links], complex).reshape(
        len(reading.links) * ue_antennas, -1, num_taps
    )


class Reading(NamedTuple):
    """A file's links; their kind (tap, frequency or path); and, in words, what it holds and how that was
    read. A UE with several antennas is one link, with the whole array for each of them in turn."""

    links: list[Sampled]
    kind: str
    holds: list[str]
    how: str


def read_links(
    path: PathLike,
    window: Window,
    antennas: int | None,
    panel: Panel | None,
    how: FileSettings,
    ue_antennas: int,
    moving: bool = False,
) -> Reading:
    """With `moving`, paths keep their Doppler shifts, in cycles a symbol."""
    if how.lead is not None:
        number("lead", how.lead, 0, window.num_taps - 1)
    if panel and antennas not in (None, panel.antennas):
        raise ValueError(
            f"antennas is {antennas}, but panel {panel} has {panel.antennas}; leave antennas out"
        )
    array = panel or Panel.line(antennas or Scenario.antennas)
    request = Request(how, window.num_taps, array, ue_antennas, moving)
    parts, holds, words, used, doubts = read_contents(path, request)
    for doubt in sorted(doubts):
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
    try:
        sizes = sorted({part.values.shape[1] // ue_antennas for part in parts})
        kept = _kept_antennas(sizes, antennas, panel)
        check_size(sum(len(part.values) for part in parts) * ue_antennas, kept, window.num_taps)
        parts = [_with_antennas(part, kept, panel, how.antenna_order, ue_antennas) for part in parts]
        links, notes = windowed(parts, window, how)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    if not panel:
        used.discard("antenna_order")
    for name, condition in CONDITIONS.items():
        if name not in used and getattr(how, name) != getattr(FileSettings, name):
            warn_unused(flag_of(name), condition)
    return Reading(links, parts[0].kind, holds, words)


def _kept_antennas(sizes: list[int], antennas: int | None, panel: Panel | None) -> int:
    """sizes: the rising counts of antennas that the file's links have."""
    if panel and sizes != [panel.antennas]:
        size = next(size for size in sizes if size != panel.antennas)
        raise ValueError(f"it has {size} antennas, but panel {panel} has {panel.antennas}")
    if antennas is None and len(sizes) > 1:
        raise ValueError(f"its links have {sizes} antennas; name one with --variable, or give --antennas")
    if antennas is not None and antennas > sizes[0]:
        raise ValueError(f"it has {sizes[0]} antennas, but {antennas} are needed")
    return antennas or sizes[0]


def _with_antennas(part: Arranged, kept: int, panel: Panel | None, order: str, ue_antennas: int) -> Arranged:
    """The first so many; or a panel's, in the `order` that the user names, or else in the file's tool's."""
    chosen, size = np.arange(kept), part.values.shape[1] // ue_antennas
    if panel and part.antenna_order is not None:
        chosen = file_indices(panel, order or part.antenna_order)
    elif kept == size:
        return part
    chosen = (size * np.arange(ue_antennas)[:, None] + chosen).ravel()
    delays = part.delays
    if delays is not None and delays.shape[1] > 1:
        delays = delays[:, chosen]
    return replace(part, values=part.values[:, chosen], delays=delays)


def file_antennas(scenario: Scenario) -> int | None:
    """In the scenario's first file. Whatever is wrong with that is left for the run to say."""
    request = Request(
        _how(scenario),
        scenario.taps,
        Panel.line(scenario.antennas),
        scenario.ue_antennas,
        False,
    )
    with contextlib.suppress(ValueError, OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first = read_contents(channel_files(scenario.channel_file)[0], request).parts[0]
        return whole("antennas", first.values.shape[1] // request.ue_antennas, 1, MAX_ANTENNAS)
    return None


def _how(scenario: Scenario) -> FileSettings:
    return FileSettings(**{name: getattr(scenario, name) for name in settings_of(FileSettings)})


def scenario_reading(scenario: Scenario) -> Reading:
    """The scenario's file. It is read once however many blocks ask, and again if it changes."""
    return _scenario_file(scenario)[0]


def scenario_links(scenario: Scenario) -> FileLinks | None:
    """The links of the scenario's file, in the symbols of its `reference`; None for the random model."""
    if not scenario.channel_file:
        return None
    reading, links = _scenario_file(scenario)
    if scenario.speed and reading.kind != "path" and not scenario.series_step:
        raise ValueError(
            f"{scenario.channel} holds no paths, so it cannot move; leave speed out, or give 0. "
            "If its links are consecutive snapshots, give --series-step"
        )
    return links


def _scenario_file(scenario: Scenario) -> tuple[Reading, FileLinks]:
    scenario = scenario.reference
    if scenario.channel in SHIPPED and scenario.ue_antennas > 1:
        raise ValueError(f"{scenario.channel} has one antenna at each UE; for several, try cdl-a or a file")
    reading, links = _read_once(
        fingerprint(channel_files(scenario.channel_file)),
        scenario.channel_file,
        Window(scenario.taps, scenario.symbol_rate, scenario.rolloff),
        None if isinstance(scenario.antennas, Unstated) else scenario.antennas,
        scenario.geometry if scenario.panel else None,
        _how(scenario),
        scenario.ue_antennas,
        bool(scenario.speed) and not scenario.series_step,
    )
    if links.antennas != scenario.antennas:  # the file has changed since the scenario was made
        return _scenario_file(scenario.replace(antennas=int(scenario.antennas)))
    return reading, links


@lru_cache(maxsize=8)
def _read_once(
    _fingerprint: str,
    path: str,
    window: Window,
    antennas: int | None,
    panel: Panel | None,
    how: FileSettings,
    ue_antennas: int,
    moving: bool,
) -> tuple[Reading, FileLinks]:
    reading = read_links(path, window, antennas, panel, how, ue_antennas, moving)
    return reading, FileLinks(each_antenna(reading.links, ue_antennas), window.rolloff, ue_antennas)
