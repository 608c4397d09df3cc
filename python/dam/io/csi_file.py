# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes estimates to an .npz or a MATLAB file in bounded memory. See docs/reference/formats.md."""

import shutil
import tempfile
import zipfile
from array import array
from pathlib import Path
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..estimation.csi import Csi
from .files import PathLike, check_format, check_writable, replacing

VERSION = 1
CSI_ENDINGS = (".npz", ".mat")
# SciPy builds a v5 MATLAB file in memory. More bytes of taps than this are written as v7.3, piece by piece.
_LARGEST_V5 = 2**28
# HDF5 works best on chunks of about this many bytes.
_CHUNK = 2**20


class CsiWriter:
    def __init__(self, path: PathLike, antennas: int, num_taps: int) -> None:
        check_format(path, *CSI_ENDINGS)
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
        columns = {name: np.asarray(values) for name, values in {"version": VERSION, **self._columns}.items()}
        if Path(self._path).suffix.lower() != ".mat":
            write = self._write_npz
        else:
            write = self._write_v5 if self._taps.tell() <= _LARGEST_V5 else self._write_v73
        with self._taps, replacing(self._path) as scratch:
            self._taps.seek(0)
            write(scratch, columns)

    def _write_npz(self, path: Path, columns: dict[str, Array]) -> None:
        npy: Any = np.lib.format
        with zipfile.ZipFile(path, "w") as archive:
            with archive.open("taps.npy", "w", force_zip64=True) as member:
                npy.write_array_header_1_0(
                    member, {"descr": "<c8", "fortran_order": False, "shape": (len(self), *self._shape)}
                )
                shutil.copyfileobj(self._taps, member)
            for name, values in columns.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array(member, values)

    def _write_v5(self, path: Path, columns: dict[str, Array]) -> None:
        import scipy.io

        taps = np.frombuffer(self._taps.read(), "<c8").reshape(-1, *self._shape)
        doubles = {name: values.astype(float) for name, values in columns.items()}
        with path.open("wb") as file:
            scipy.io.savemat(file, {"taps": taps, **doubles}, oned_as="column")

    def _write_v73(self, path: Path, columns: dict[str, Array]) -> None:
        """HDF5 behind MATLAB's header, with the axes reversed and complex numbers as pairs."""
        import h5py

        pair = np.dtype([("real", "<f4"), ("imag", "<f4")])
        frame_bytes = pair.itemsize * self._shape[0] * self._shape[1]
        step = min(max(_CHUNK // frame_bytes, 1), len(self))
        with h5py.File(path, "w", userblock_size=512) as file:
            frame = self._shape[::-1]
            taps = file.create_dataset("taps", (*frame, len(self)), pair, chunks=(*frame, step))
            taps.attrs["MATLAB_class"] = np.bytes_("single")
            for first in range(0, len(self), step):
                piece = np.frombuffer(self._taps.read(step * frame_bytes), pair).reshape(-1, *self._shape)
                taps[:, :, first : first + len(piece)] = piece.T
            for name, values in columns.items():
                column = file.create_dataset(name, data=values.astype(float).reshape(1, -1))
                column.attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as header:
            header.write(b"MATLAB 7.3 MAT-file, written by gr-dam".ljust(116) + bytes(8) + b"\x00\x02IM")
