# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables of results: reading one back, and what its columns and values are called in a figure."""

import csv
import difflib
import io
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..io.files import PathLike
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..waveform.registry import WAVEFORMS
from .curves import Row

_MOST_BYTES = 2**28
# The name and the unit of each column that is no setting.
_FIGURES = {
    "nmse_db": ("NMSE", "dB"),
    "sinr_db": ("SINR", "dB"),
    "predicted_sinr_db": ("Predicted SINR", "dB"),
    "ebn0_db": ("$E_b/N_0$", "dB"),
    "rate": ("Rate", "bit/s/Hz"),
    "perfect_rate": ("Rate with perfect CSI", "bit/s/Hz"),
    "sum_rate": ("Sum rate", "bit/s/Hz"),
    "worst_rate": ("Worst UE's rate", "bit/s/Hz"),
    "goodput": ("Goodput", "bit/s/Hz occupied"),
    "delivered_bps": ("Delivered", "bit/s"),
    "ber": ("Bit error rate", ""),
    "block_error_rate": ("Block error rate", ""),
    "occupied_bandwidth_hz": ("Occupied bandwidth", "Hz"),
    "papr_db": ("PAPR", "dB"),
    "power_dbm": ("Downlink power", "dBm"),
    "uplink_snr_db": ("Uplink SNR", "dB"),
    "cdf": ("CDF", ""),
    "ccdf": ("CCDF", ""),
}
# Columns of other tables than sweep.csv that say what was run, as a setting does.
_CONDITIONS = ("scheme", "csi", "hardware", "power_dbm", "uplink_snr_db")
_SPELLED = {"ldpc": "LDPC", "perfect": "perfect CSI"} | {
    name: name.upper() for name in ("bomp", "omp", "ls", "zf", "mrt", "mmse", "ddam", "bpsk", "qpsk")
}

Table = Iterable[Mapping[str, Any]] | PathLike


def table_rows(table: Table) -> list[Row]:
    """Rows, a pandas DataFrame, a CSV file or a sweep's folder, as rows with no empty cells."""
    if isinstance(table, (str, os.PathLike)):
        table = _read(Path(table) / "sweep.csv" if Path(table).is_dir() else Path(table))
    elif hasattr(table, "to_dict"):
        table = table.to_dict("records")
    rows: list[Any] = list(table) if isinstance(table, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise ValueError("there are no rows to draw; give dam.sweep's list of dictionaries, or a CSV file")
    plain = [{k: v.item() if isinstance(v, np.generic) else v for k, v in row.items()} for row in rows]
    return [{k: v for k, v in row.items() if v == v and v not in (None, "")} for row in plain]


def _read(path: Path) -> list[Row]:
    """As gr-dam wrote it, or as a spreadsheet saved it again."""
    if not path.is_file():
        raise ValueError(f"{path} does not exist")
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path} is over {_MOST_BYTES >> 20} MB, too large to be a table of results")
    data = path.read_bytes()
    text = data.decode(json.detect_encoding(data), "replace")
    text = re.sub(r"\Asep=.\s", "", text.strip()).strip()
    delimiter = max(",;\t", key=re.split("[\r\n]", text, maxsplit=1)[0].count)
    try:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        lines = [line for line in reader if any(cell.strip() for cell in line)]
    except csv.Error as error:
        raise ValueError(f"{path} is not a CSV table: {error}") from None
    if len(lines) < 2 or "\0" in text:
        raise ValueError(f"{path} is not a CSV table with a heading and rows")
    names = [name.strip().lower().replace(" ", "_") for name in lines[0]]
    for number, line in enumerate(lines[1:], 1):
        if len(line) != len(names) and (len(line) < len(names) or any(line[len(names) :])):
            raise ValueError(f"{path}: row {number} has {len(line)} cells, but the heading has {len(names)}")
    return [dict(zip(names, map(cell_value, line), strict=False)) for line in lines[1:]]


def cell_value(text: str) -> Any:
    """A number, also with a decimal comma, or else the text without `write_csv`'s apostrophe."""
    text = text.strip()
    for kind in (int, float):
        try:
            return kind(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            pass
    return re.sub(r"^'(?=[=+@-])", "", text)


def columns_of(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def column_named(name: str, columns: list[str]) -> str:
    """Also by its flag's spelling."""
    for spelling in (name, str(name).lower().replace("-", "_")):
        if spelling in columns:
            return spelling
    nearest = difflib.get_close_matches(str(name), columns, 1)
    plain = [column for column in columns if not str(column).endswith(("_low", "_high"))]
    hint = f"did you mean {nearest[0]}?" if nearest else f"it has {', '.join(map(str, plain))}"
    raise ValueError(f"the table has no column {name!r}; {hint}")


def is_setting(name: str) -> bool:
    return name in settings_of(Scenario) or name in _CONDITIONS


def name_and_unit(column: str) -> tuple[str, str]:
    """The name is ready for Matplotlib."""
    if declared := settings_of(Scenario).get(column):
        return re.sub(r" \(.*\)", "", declared.label), declared.unit
    if column.startswith("ofdm_") and column[5:] in _FIGURES:
        return "OFDM", _FIGURES[column[5:]][1]
    return _FIGURES.get(column, (column.replace("$", r"\$"), ""))


def value_words(column: str, value: Any) -> str:
    """A value, as short as a legend can have it."""
    name, unit = name_and_unit(column)
    if isinstance(value, (int, float)) and not isinstance(value, bool):
        return f"{name} {value:g} {unit}".strip()
    if column == "waveform" and value in WAVEFORMS:
        return WAVEFORMS[value].label
    if str(value) in ("none", "file", "True", "False"):
        return "uncoded" if column == "code" else f"{name}: {value}"
    # Of a file or a method of the user's own, only the last part.
    text = re.split(r"[:/](?=[^:/])|<locals>\.", str(value))[-1]
    return _SPELLED.get(text, re.sub(r"^(\d+)qam$", r"\1-QAM", text)).replace("$", r"\$")
