# SPDX-License-Identifier: GPL-3.0-or-later
"""A CSV table of paths, as people and spreadsheets save it."""

import codecs
import csv
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..basics.checks import Array
from .files import PathLike

COLUMNS = ("delay_ns", "gain_db", "phase_deg", "angle_deg")
ELEVATION, DOPPLER, UE_ANGLE = "elevation_deg", "doppler_hz", "ue_angle_deg"
_NUMERIC = (*COLUMNS, ELEVATION, DOPPLER, UE_ANGLE)
# Other names for columns, by their letters.
_ALIASES = {"doppler": DOPPLER, "dopplers": DOPPLER}
# The largest size of a column's values, where it has one.
_LIMITS = {"gain_db": 400, ELEVATION: 90}
# The ways to write each unit that a column's name ends in.
_UNITS = {
    "ns": ("ns", "nsec", "nanoseconds"),
    "db": ("db",),
    "deg": ("deg", "degree", "degrees"),
    "hz": ("hz",),
}
MAX_BYTES = 2**25

_Row = tuple[int, list[str]]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
# One mark before three digits may be a decimal mark or a thousands mark.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_path_table(path: PathLike) -> list[dict[str, Array]]:
    """For each link, in order of first appearance, its paths' `COLUMNS` by name, and any optional ones."""
    if Path(path).stat().st_size > MAX_BYTES:
        raise ValueError(f"it is larger than {MAX_BYTES >> 20} MB, the limit for a table")
    delimiter, names, rows = _find_table(_decode(Path(path).read_bytes()))
    for name in (*_NUMERIC, "link"):
        if names.count(name) > 1:
            raise ValueError(f"the column {name} appears twice")
    if not rows:
        raise ValueError("the table has a header but no paths")
    for line, cells in rows:
        if any(cells[len(names) :]):
            hint = "; with decimal commas, separate the columns by semicolons" if delimiter == "," else ""
            raise ValueError(f"line {line} has {len(cells)} cells, but the header has {len(names)}{hint}")
        cells += [""] * (len(names) - len(cells))

    columns = [name for name in _NUMERIC if name in names]
    places = [names.index(name) for name in columns]
    if ELEVATION not in names and (near := [name for name in names if name.startswith(("elev", "zenith"))]):
        warnings.warn(f"the column {near[0]} is ignored; elevations go in {ELEVATION}", stacklevel=1)
    if _is_units(*rows[0], names, places):
        del rows[0]
    if not rows:
        raise ValueError("the table has a header but no paths")
    mark = _decimal_mark([cells[place] for _, cells in rows for place in places], delimiter)
    links: dict[str, list[list[float]]] = {}
    for line, cells in rows:
        label = cells[names.index("link")] if "link" in names else "only"
        if not label:
            raise ValueError(f"line {line} has no link; give one on every row")
        if label.lower().rstrip(":") in ("total", "sum", "mean", "average"):
            raise ValueError(f"line {line} is a summary row ({label}), not a path; remove it")
        values = [_number(cells[place], mark, f"line {line}: {names[place]}") for place in places]
        for name, value in zip(columns, values, strict=True):
            if abs(value) > _LIMITS.get(name, math.inf):
                raise ValueError(f"line {line}: {name} is {value:g}, but must lie within +-{_LIMITS[name]}")
        links.setdefault(re.sub(r"^(\d+)[.,]0+$", r"\1", "".join(label.casefold().split())), []).append(
            values
        )
    _warn_of_twins(links)
    return [dict(zip(columns, np.array(paths).T, strict=True)) for paths in links.values()]


def _warn_of_twins(labels: Iterable[str]) -> None:
    """Labels that differ only by a stray mark, pasted markup or a damaged accent may be meant as one."""
    seen: dict[str, str] = {}
    for label in labels:
        bare = re.sub(r"\x1b\[[\d;]*m|</?\w+>|[^!-~]", "", label).strip(".,;:!*_'\"")
        if re.search("[a-z]", bare) and (other := seen.setdefault(bare, label)) != label:
            warnings.warn(
                f"the labels {other!r} and {label!r} look alike, but are read as two links", stacklevel=2
            )
            return


def _is_units(line: int, cells: list[str], names: list[str], places: list[int]) -> bool:
    """Whether this row gives the columns' units. They must be those that the names promise."""
    if any(re.search(r"\d", cells[place]) for place in places):
        return False
    for place in places:
        unit, wanted = _column_name(cells[place]), names[place].rpartition("_")[2]
        if unit and unit not in _UNITS[wanted]:
            raise ValueError(
                f"line {line} gives the unit of {names[place]} as {cells[place]!r}; convert it to {wanted}"
            )
    return True


def _decode(data: bytes) -> str:
    if not data.strip():
        raise ValueError("it is empty")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[0:200:2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise ValueError("it is neither text nor a .npy, .npz or MATLAB file, or is cut short") from None
        # The code page is unknown, but numbers and column names are the same in all of them.
        text = data.decode("latin-1")
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-").replace("\0", "").rstrip("\x1a")


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = "".join(c for c in unicodedata.normalize("NFKC", cell) if unicodedata.category(c) != "Cf")
    return cell.strip()


def _column_name(cell: str) -> str:
    """So that `Delay (ns)` and `DelayNs` are delay_ns."""
    letters = re.sub(r"[^a-z0-9]", "", cell.lower().replace("\N{DEGREE SIGN}", "deg"))
    known = {name.replace("_", ""): name for name in _NUMERIC} | _ALIASES
    return known.get(letters, letters)


def _find_table(text: str) -> tuple[str, list[str], list[_Row]]:
    """The delimiter, the column names and the numbered rows below the header."""
    lines = io.StringIO(text, newline=None).readlines()
    missing = list(COLUMNS)
    for index, line in enumerate(lines[:200]):
        for delimiter in ",;\t| ":
            names = [
                _column_name(cell)
                for _, cells in _rows([line.lstrip("# ")[:20000]], delimiter, 0)
                for cell in cells
            ]
            absent = [name for name in COLUMNS if name not in names]
            if not absent:
                while not names[-1]:
                    names.pop()
                body = _rows(lines[index + 1 :], delimiter, index + 1)
                return delimiter, names, [row for row in body if _is_data(row[1], names)]
            missing = min(missing, absent, key=len)
    raise ValueError(
        f"no header row has the column {' or '.join(missing)}; a path table needs {', '.join(COLUMNS)}"
    )


def _rows(lines: list[str], delimiter: str, before: int) -> list[_Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(before + reader.line_num, [_clean(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {before + reader.line_num} is not valid CSV ({error})") from None


def _is_data(cells: list[str], names: list[str]) -> bool:
    """Blank rows, comments and repeats of the header are passed over."""
    if not any(cells):
        return False
    if cells[0].startswith("#") and not (names[0] not in COLUMNS and sum(map(bool, cells)) > len(COLUMNS)):
        return False
    return not (
        "delay" in "".join(cells).lower() and [_column_name(cell) for cell in cells[: len(names)]] == names
    )


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """The table's one decimal mark, judged from the numbers that can be read only one way."""
    marked = [(cell, max(".,", key=cell.rfind)) for cell in cells if "." in cell or "," in cell]
    clear = [mark for cell, mark in marked if not _EITHER.fullmatch(cell)]
    if clear:
        return max(".,", key=clear.count)
    return "," if delimiter != "," and marked and all(mark == "," for _, mark in marked) else "."


def _number(cell: str, mark: str, where: str) -> float:
    other = "," if mark == "." else "."
    text = cell.removeprefix("'")
    if _EITHER.fullmatch(text) and other in text:
        raise ValueError(
            f"{where} is {cell!r}, where '{other}' may mark decimals or thousands; "
            f"write it with '{mark}' or neither"
        )
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark}]\d*)?", text):
        text = re.sub(f"[{other} ']", "", text)
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
        raise ValueError(f"{where} is {repr(cell) if cell else 'empty'}, but must be a finite number")
    return float(text)
