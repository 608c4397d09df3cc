# SPDX-License-Identifier: GPL-3.0-or-later
"""The user's channels, from any file that docs/formats.md lists."""

import math
import warnings
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.checks import MAX_ANTENNAS, MAX_TAPS, Array, number, positive, whole
from ..propagation.models import steering
from ..propagation.sampling import Sampled, sample_paths, sample_spectrum, sample_taps
from ..settings.scenario import Scenario
from .arrays import MAX_VALUES, holds_arrays, read_arrays
from .channel_layouts import as_grid, as_paths
from .files import PathLike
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
) -> Array:
    """The file's channels as (links, antennas, num_taps), at their own path loss.

    path: a file, or "munich" for the ray-traced links that come with gr-dam.
    lead: the tap on which each link's first path lands. By default it is 3 (at most num_taps // 4),
        and tap arrays are left where they are.
    antennas: keep the first so many; for a table of paths, the array's size (64 by default).
    variable, axes, frequency_step: which array to read, what its axes are (such as
        "link,antenna,frequency") and the spacing of its frequencies in Hz, where the file does not say.

    Warns when more than 1% of a link's energy falls outside the taps.
    """
    num_taps, rolloff = whole("num_taps", num_taps, 1, MAX_TAPS), number("rolloff", rolloff, 0, 1)
    symbol_rate = positive("symbol_rate", symbol_rate)
    lead = None if lead is None else number("lead", lead, 0, num_taps - 1)
    first = min(3, num_taps // 4) if lead is None else lead
    antennas = None if antennas is None else whole("antennas", antennas, 1, MAX_ANTENNAS)
    frequency_step = None if frequency_step is None else positive("frequency_step", frequency_step)
    source = _located(path)
    arrays = read_arrays(source) if holds_arrays(source) else None

    def kept(links: int, present: int) -> int:
        count = antennas or present
        if count > min(present, MAX_ANTENNAS):
            raise ValueError(
                f"it has {present} antennas, but "
                + (f"{count} are needed" if antennas else f"the limit is {MAX_ANTENNAS}")
            )
        if links * count * num_taps > MAX_VALUES:
            raise ValueError(
                f"{links} links of {count} antennas and {num_taps} "
                f"taps exceed the limit of {MAX_VALUES} values"
            )
        return count

    links: Iterable[Sampled]
    try:
        if arrays is None:
            tables = read_path_table(source)
            size = kept(len(tables), antennas or Scenario.antennas)
            links = (
                sample_paths(
                    _table_gains(table, size), table[:, 0] * 1e-9 * symbol_rate, num_taps, rolloff, first
                )
                for table in tables
            )
        elif not (variable or axes) and (paths := as_paths(arrays)):
            size = kept(len(paths[0]), paths[0].shape[2])
            links = (
                sample_paths(
                    gains[:, :size],
                    (delays[:, :size] if delays.ndim == 2 else delays) * symbol_rate,
                    num_taps,
                    rolloff,
                    first,
                )
                for gains, delays in zip(*paths, strict=True)
            )
        else:
            grid, step = as_grid(
                arrays, variable, axes if isinstance(axes, str) else ",".join(axes), num_taps, frequency_step
            )
            grid = grid[:, : kept(*grid.shape[:2])]
            if step is None:
                links = (sample_taps(link.astype(complex), num_taps, lead) for link in grid)
            else:
                _check_band(grid.shape[2], step, symbol_rate, first)
                links = (
                    sample_spectrum(link.astype(complex), step / symbol_rate, num_taps, rolloff, first)
                    for link in grid
                )
        sampled = list(links)
        if not any(link.energies.any() for link in sampled):
            warnings.warn(f"{path}: every channel in it is zero", stacklevel=2)
        elif not all(np.isfinite(link.energies).all() for link in sampled):
            raise ValueError("its values are too large to be channel gains")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if loss := _describe_loss(sampled, num_taps):
        warnings.warn(f"{path}: {loss}", stacklevel=2)
    return np.array([link.taps for link in sampled], complex)


def _located(path: PathLike) -> Path:
    return Path(path) if Path(path).is_file() else SHIPPED.get(str(path), Path(path))


def _table_gains(table: Array, antennas: int) -> Array:
    gains = 10 ** (table[:, 1] / 20) * np.exp(1j * np.deg2rad(table[:, 2]))
    return np.asarray(gains[:, None] * steering(np.deg2rad(table[:, 3]), antennas))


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


def scenario_links(scenario: Scenario, all_antennas: bool = False) -> Array | None:
    """The links of the scenario's file, read once however many blocks ask; None for the random model."""
    if not scenario.channel:
        return None
    source = _located(scenario.channel)
    return _cached_links(
        scenario.channel,
        (str(source.resolve()), source.stat().st_mtime_ns) if source.exists() else None,
        *(getattr(scenario, name) for name in ("taps", "symbol_rate", "rolloff")),
        antennas=None if all_antennas else scenario.antennas,
        **{name: getattr(scenario, name) for name in ("lead", "variable", "axes", "frequency_step")},
    )


@lru_cache(maxsize=8)
def _cached_links(path: str, _identity: object, *sizes: Any, **options: Any) -> Array:
    return load_channels(path, *sizes, **options)
