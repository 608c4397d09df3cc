# SPDX-License-Identifier: GPL-3.0-or-later
"""The user's channels, from any file that docs/formats.md lists."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, finite, number, positive, whole
from ..estimation.csi import Csi
from ..propagation.carriers import even_grid, filled
from ..propagation.models import steering
from ..propagation.sampling import Sampled, first_peak, sample_paths, sample_spectrum, sample_taps
from ..settings.declare import settings_of
from ..settings.files import FileSettings
from ..settings.scenario import Scenario
from .arrays import MAX_VALUES, holds_arrays, read_arrays
from .files import PathLike
from .foreign import refuse_foreign
from .layouts.arranged import Arranged, arrange, settled_roles
from .layouts.table import recognise
from .path_table import read_path_table

SHIPPED = {"munich": Path(__file__).parent.parent / "data" / "munich.npz"}
_TOLERATED_LOSS = 0.01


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

    path: a file, or "munich" for the ray-traced links that come with gr-dam.
    lead: the tap on which each link's first path lands. By default it is 3 (at most num_taps // 4),
        and tap arrays are left where they are.
    antennas: keep the first so many; for a table of paths, the array's size (64 by default).
    variable, axes, frequency_step, and as further keywords delay_variable, delay_unit, tap_rate,
        frequency_order and array: how to read a file that does not say. docs/formats.md has each.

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
    source = _located(path)
    arrays = read_arrays(source) if holds_arrays(source) else None
    if arrays is None:
        refuse_foreign(source)
    try:
        if arrays is None:
            tables = read_path_table(source)
            _kept(len(tables), antennas or Scenario.antennas, None, num_taps)
            parts = [_from_table(table, antennas or Scenario.antennas) for table in tables]
            holds, words = (
                [f"a table of {sum(map(len, tables))} paths"],
                "plane waves on a half-wavelength line",
            )
        else:
            layout, found = recognise(arrays, how, num_taps)
            parts = [arrange(one, how, moving) for one in found]
            holds = [f"{name} {array.shape} {array.dtype}" for name, array in arrays.items()]
            words = f"{layout}: {found[0].name} as {', '.join(settled_roles(found[0], how, moving))}"
        if len(sizes := {part.values.shape[1] for part in parts}) > 1 and not antennas:
            raise ValueError(
                f"its links have {sorted(sizes)} antennas; name one with --variable, or give --antennas"
            )
        size = _kept(sum(len(part.values) for part in parts), min(sizes), antennas, num_taps)
        links = [link for part in parts for link in _sampled(part, size, num_taps, symbol_rate, rolloff, how)]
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
    if loss := _describe_loss(links, num_taps):
        warnings.warn(f"{path}: {loss}", stacklevel=3)
    return Reading(links, parts[0].kind, holds, words)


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


def _sampled(
    part: Arranged, antennas: int, num_taps: int, symbol_rate: float, rolloff: float, how: FileSettings
) -> Iterator[Sampled]:
    lead, values = min(3, num_taps // 4) if how.lead is None else how.lead, part.values[:, :antennas]
    if how.tap_rate and part.kind != "tap":
        raise ValueError("tap_rate applies only to an array of taps")
    if part.delays is not None:
        for index, (gains, delays) in enumerate(
            zip(values, part.delays[:, :antennas] * symbol_rate, strict=True)
        ):
            dopplers = None if part.dopplers is None else part.dopplers[index] / symbol_rate
            yield sample_paths(
                gains.T, delays.T if len(delays) > 1 else delays[0], num_taps, rolloff, lead, dopplers
            )
    elif part.kind == "frequency":
        yield from _responses(values, part.frequencies, num_taps, symbol_rate, rolloff, lead, how)
    elif how.tap_rate in (None, symbol_rate):
        yield from (sample_taps(link.astype(complex), num_taps, how.lead) for link in values)
    else:
        delays = np.arange(values.shape[2]) * symbol_rate / positive("tap_rate", how.tap_rate)
        for link in values:
            first = 0 if how.lead is None or not link.any() else delays[first_peak(link)] - how.lead
            yield sample_paths(link.T, delays - first, num_taps, rolloff, None)


def _responses(
    values: Array,
    frequencies: Array | None,
    num_taps: int,
    symbol_rate: float,
    rolloff: float,
    lead: float,
    how: FileSettings,
) -> Iterator[Sampled]:
    count, step = values.shape[2], how.frequency_step
    if frequencies is not None:
        places, own = even_grid(finite("frequencies", frequencies))
        step = step or own
    elif step is None:
        raise ValueError(
            "it is a frequency response with no frequencies; give their spacing in Hz with --frequency-step"
        )
    else:
        places = np.arange(count) - count // 2
        places = np.fft.ifftshift(places) if how.frequency_order == "fft" else places
    _check_band(int(np.ptp(places)) + 1, step, symbol_rate, lead)
    reach = min(math.floor((1 + rolloff) / 2 * symbol_rate / step), len(places))
    for link in values:
        # A carrier that is NaN or zero on every antenna was not measured.
        measured = ~(np.isnan(link) | (link == 0)).all(axis=0)
        measured |= measured.sum() < 2 and not np.isnan(link).any()
        if measured.sum() < 2:
            raise ValueError("a link holds nothing but NaN")
        spectrum = filled(finite("the response", link[:, measured]).astype(complex), places[measured], reach)
        yield sample_spectrum(spectrum, step / symbol_rate, num_taps, rolloff, lead)


def _located(path: PathLike) -> Path:
    return Path(path) if Path(path).is_file() else SHIPPED.get(str(path).lower(), Path(path))


def _from_table(table: Array, antennas: int) -> Arranged:
    gains = 10 ** (table[:, 1] / 20) * np.exp(1j * np.deg2rad(table[:, 2]))
    values = (gains[:, None] * steering(np.deg2rad(table[:, 3]), antennas)).T
    return Arranged(
        "path",
        values[None],
        table[None, None, :, 0] * 1e-9,
        table[None, :, 4] if table.shape[1] > 4 else None,
    )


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


def _describe_loss(links: list[Sampled], num_taps: int) -> str:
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


def scenario_reading(scenario: Scenario, all_antennas: bool = False) -> Reading:
    """The scenario's file, read once however many blocks ask."""
    source = _located(scenario.channel)
    return _cached_reading(
        (str(source.resolve()), source.stat().st_mtime_ns) if source.exists() else None,
        scenario.channel,
        *(getattr(scenario, name) for name in ("taps", "symbol_rate", "rolloff")),
        None if all_antennas else scenario.antennas,
        FileSettings(**{name: getattr(scenario, name) for name in settings_of(FileSettings)}),
        bool(scenario.speed),
    )


def scenario_links(scenario: Scenario, all_antennas: bool = False) -> list[Csi] | None:
    """The links of the scenario's file; None for the random model."""
    if not scenario.channel:
        return None
    reading = scenario_reading(scenario, all_antennas)
    if scenario.speed and reading.kind != "path":
        raise ValueError(f"{scenario.channel} holds no paths, so it cannot move; leave speed out, or give 0")
    if scenario.beamformer == "fractional" and reading.links[0].paths is None:
        warnings.warn(
            f"{scenario.channel} does not say what lies between its taps, so paths are fitted to them",
            stacklevel=1,
        )
    every = np.arange(scenario.taps)
    return [Csi(link.taps, every, model=link.paths, rolloff=scenario.rolloff) for link in reading.links]


@lru_cache(maxsize=8)
def _cached_reading(_identity: object, *arguments: Any) -> Reading:
    return read_links(*arguments)
