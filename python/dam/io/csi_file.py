# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes estimates to an .npz file in constant memory. See docs/formats.md."""

import shutil
import tempfile
import zipfile
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from ..estimation.csi import Csi
from .files import PathLike, check_writable, replacing

VERSION = 1


class CsiWriter:
    def __init__(self, path: PathLike, antennas: int, num_taps: int) -> None:
        check_writable(path)
        self._path, self._shape = path, (antennas, num_taps)
        # Beside the result, as the temporary folder may be too small or held in memory.
        folder = None if Path(path).is_char_device() else Path(path).resolve().parent
        self._taps = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._columns = {
            name: array("d") for name in ("start", "carrier_offset", "noise_power", "error_power")
        }

    def __len__(self) -> int:
        return len(self._columns["start"])

    def add(self, csi: Csi, start: float, carrier_offset: float) -> None:
        self._taps.write(np.ascontiguousarray(csi.taps, "<c8").data)
        for column, value in zip(
            self._columns.values(), (start, carrier_offset, csi.noise_power, csi.error_power), strict=True
        ):
            column.append(value)

    def close(self) -> None:
        npy: Any = np.lib.format
        with self._taps, replacing(self._path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            with archive.open("taps.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(
                    member, {"descr": "<c8", "fortran_order": False, "shape": (len(self), *self._shape)}
                )
                self._taps.seek(0)
                shutil.copyfileobj(self._taps, member)
            for name, values in {"version": VERSION, **self._columns}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, np.asarray(values))
