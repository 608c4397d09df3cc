# SPDX-License-Identifier: GPL-3.0-or-later
"""Numeric arrays out of .npy, .npz and MATLAB files. The content decides the format; nothing is unpickled."""

import math
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..basics.checks import Array
from .files import PathLike, file_head
from .foreign import refuse_foreign

MAX_VALUES = 2**27

_NPY, _ZIP, _HDF5, _MATLAB = b"\x93NUMPY", b"PK", b"\x89HDF", b"MATLAB"
# The type of a compressed element in a v5 MATLAB file.
_PACKED = 15
# The names that a complex number's two fields go by, in lower case and with no marks.
_PARTS = {"real": ("imag", "imaginary"), "re": ("im",), "r": ("i",), "i": ("q",), "realpart": ("imagpart",)}
# Bits have about as many ones as zeros. A few ones among zeros are impulses, and are meant as they are.
_SHARE_OF_ONES = (0.2, 0.8)


class _Refused(ValueError):
    """Already worded for the user, unlike the errors of the libraries."""


def holds_arrays(path: PathLike) -> bool:
    return file_head(path).startswith((_NPY, _ZIP, _HDF5, _MATLAB)) or Path(path).suffix.lower() in (
        ".npy",
        ".npz",
        ".mat",
    )


def read_arrays(path: PathLike, kinds: str = "iufc") -> dict[str, Array]:
    """Every numeric array by name, in its writer's axis order. Parts are named as in MATLAB: `struct.field`,
    `cell{2}`, `structs(2).field`."""
    head = file_head(path)
    if not head.startswith((_NPY, _ZIP, _HDF5, _MATLAB)):
        refuse_foreign(path)
    try:
        if head.startswith(_NPY):
            with open(path, "rb") as file:
                found = {"array": _read_npy(file, _Budget())}
        elif head.startswith(_ZIP):
            found = _read_npz(path)
        elif is_hdf5(path):
            found = _read_hdf5(path)
        elif head.startswith(_MATLAB):
            found = _read_matlab(path)
        else:
            raise _Refused("it is not a .npy, .npz or MATLAB (v5 or v7.3) file" if head else "it is empty")
    except _Refused as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise ValueError(f"cannot read {path}: it is damaged or cut short ({error})") from None
    arrays = {name: array for name, array in found.items() if array is not None and array.dtype.kind in kinds}
    if not arrays:
        objects = (
            "only pickled objects, which are never loaded"
            if head.startswith((_NPY, _ZIP))
            else "only MATLAB objects; save struct(NAME) of one"
        )
        raise ValueError(
            f"{path} holds no numeric arrays"
            + (f", {objects}" if any(array is None for array in found.values()) else "")
        )
    return arrays


def is_hdf5(path: PathLike) -> bool:
    return file_head(path).startswith((_HDF5, b"MATLAB 7.3"))


def read_pilot(path: PathLike) -> Array:
    """The one row or column in a file. Bits are taken for BPSK."""
    arrays = read_arrays(path, "biufc")
    arrays = {name: array for name, array in arrays.items() if array.size > 1} or arrays
    if len(arrays) > 1 and "pilot" not in arrays:
        raise ValueError(f"{path} holds {', '.join(arrays)}; it must hold one array, or one named pilot")
    pilot = np.array(np.squeeze(arrays.get("pilot", next(iter(arrays.values())))), ndmin=1)
    if np.isin(pilot, (0, 1)).all() and _SHARE_OF_ONES[0] < np.mean(pilot != 0) < _SHARE_OF_ONES[1]:
        warnings.warn(
            f"{path} holds only 0 and 1, so it is read as bits of BPSK: 0 is +1, and 1 is -1", stacklevel=1
        )
        return np.where(pilot == 0, 1.0, -1.0)
    return pilot


class _Budget:
    """Counts declared sizes, so that a huge file is refused before it is read."""

    def __init__(self) -> None:
        self._values = 0

    def spend(self, shape: tuple[int, ...]) -> None:
        self._values += math.prod(shape)
        if self._values > MAX_VALUES:
            raise _Refused(f"it holds {self._values} values or more, but the limit is {MAX_VALUES}")


def _read_npy(file: IO[bytes], budget: _Budget) -> Array | None:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    if dtype.kind not in "biufc" and not part_names(dtype):
        return np.empty(0, str)
    budget.spend(shape)
    file.seek(0)
    return joined_parts(npy.read_array(file, allow_pickle=False))


def _read_npz(path: PathLike) -> dict[str, Array | None]:
    found, budget = {}, _Budget()
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            raise _Refused("it is a spreadsheet; save the sheet as CSV")
        if any(name.endswith((".mat", ".npz")) for name in archive.namelist()):
            raise _Refused("it is an archive of other files; unpack it, and give the folder")
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    found[name.removesuffix(".npy")] = _read_npy(file, budget)
    return found


def _read_matlab(path: PathLike) -> dict[str, Array | None]:
    import scipy.io

    found: dict[str, Array | None] = {}
    budget = _Budget()

    def collect(name: str, value: Any) -> None:
        if isinstance(value, scipy.io.matlab.MatlabOpaque):
            found[name] = None
        elif isinstance(value, np.ndarray) and value.dtype.names:
            for index, one in enumerate(value.ravel("F"), 1):
                for part in value.dtype.names:
                    collect(f"{name}({index}).{part}" if value.size > 1 else f"{name}.{part}", one[part])
        elif isinstance(value, np.ndarray) and value.dtype == object:
            for index, one in enumerate(value.ravel("F"), 1):
                collect(f"{name}{{{index}}}", one)
        elif isinstance(value, np.ndarray):
            budget.spend(value.shape)
            found[name] = value

    with open(path, "rb") as file, warnings.catch_warnings():
        # SciPy gives every string object the same name, and warns of that.
        warnings.simplefilter("ignore")
        _weigh_matlab(file)
        for name, value in scipy.io.loadmat(file).items():
            if not name.startswith("__"):
                collect(name, value)
    return found


def _weigh_matlab(file: IO[bytes]) -> None:
    """Refuses a huge file before it is unpacked. SciPy's own listing fails on a string."""
    order = "<" if file.read(128).endswith(b"IM") else ">"
    total = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        start = file.read(min(size, 1024))
        total += (
            struct.unpack(f"{order}II", zlib.decompressobj().decompress(start, 8))[1]
            if kind == _PACKED
            else size
        )
        file.seek(size - len(start), 1)
    if total > 16 * MAX_VALUES:
        raise _Refused(f"it unpacks to {total} bytes, but the limit is {MAX_VALUES} values")
    file.seek(0)


def hdf5_arrays(file: Any) -> Iterator[tuple[str, Any, bool]]:
    """Each numeric dataset's name, the unread dataset (None for a MATLAB object), and whether MATLAB wrote
    it."""
    import h5py

    budget = _Budget()

    def walk(name: str, item: Any, depth: int) -> Iterator[tuple[str, Any, bool]]:
        budget.spend((256,))  # references may form a maze
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if depth > 32 or kind == "char" or "MATLAB_empty" in item.attrs or "MATLAB_sparse" in item.attrs:
            return
        if "MATLAB_object_decode" in item.attrs:
            yield name, None, True
        elif isinstance(item, h5py.Group):
            for key in item:
                if not key.startswith("#") and isinstance(item.get(key, getlink=True), h5py.HardLink):
                    yield from walk(f"{name}.{key}".lstrip("."), item[key], depth + 1)
        elif not isinstance(item, h5py.Dataset) or item.external or item.is_virtual or item.shape is None:
            return
        elif h5py.check_ref_dtype(item.dtype):
            # A cell has a class; a field of an array of structs has none.
            owner, _, part = name.rpartition(".")
            budget.spend(item.shape)
            for index, reference in enumerate(np.ravel(item[()]), 1):
                if reference:
                    yield from walk(
                        f"{name}{{{index}}}" if kind else f"{owner}({index}).{part}",
                        file[reference],
                        depth + 1,
                    )
        elif item.dtype.kind in "iufc" or part_names(item.dtype):
            yield name, item, bool(kind) or file.userblock_size > 0

    return walk("", file, 0)


def part_names(dtype: "np.dtype[Any]") -> tuple[str, str] | None:
    """The real and the imaginary field, if this is a compound of those two."""
    fields = {re.sub("[^a-z]", "", name.lower()): name for name in dtype.names or ()}
    if len(fields) == 2 and all(dtype[name].kind in "iuf" for name in fields.values()):
        for real, imaginary in permutations(fields):
            if imaginary in _PARTS.get(real, ()):
                return fields[real], fields[imaginary]
    return None


def joined_parts(values: Array) -> Array:
    parts = part_names(values.dtype)
    return values[parts[0]] + 1j * values[parts[1]] if parts else values


def _read_hdf5(path: PathLike) -> dict[str, Array | None]:
    import h5py

    found: dict[str, Array | None] = {}
    budget = _Budget()
    with h5py.File(path, "r") as file:
        for name, item, matlab in hdf5_arrays(file):
            found[name] = None
            if item is not None:
                budget.spend(item.shape)
                values = joined_parts(np.asarray(item[()]))
                # MATLAB stores its axes in reverse.
                found[name] = values.T if matlab else values
    return found
