# SPDX-License-Identifier: GPL-3.0-or-later
"""Numeric arrays out of .npy, .npz and MATLAB files. The content decides the format; nothing is unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..basics.checks import Array
from .files import PathLike

MAX_VALUES = 2**27

_NPY, _ZIP, _HDF5, _MATLAB = b"\x93NUMPY", b"PK", b"\x89HDF", b"MATLAB"


class _Refused(ValueError):
    """Already worded for the user, unlike the errors of the libraries."""


def _head(path: PathLike) -> bytes:
    if not Path(path).is_file():
        raise ValueError(f"{path} is not a file" if Path(path).exists() else f"{path} does not exist")
    with open(path, "rb") as file:
        return file.read(128)


def holds_arrays(path: PathLike) -> bool:
    return _head(path).startswith((_NPY, _ZIP, _HDF5, _MATLAB)) or Path(path).suffix.lower() in (
        ".npy",
        ".npz",
        ".mat",
    )


def read_arrays(path: PathLike) -> dict[str, Array]:
    """Every numeric array by name, in its writer's axis order. A struct's fields are `name.field`."""
    head = _head(path)
    try:
        if head.startswith(_NPY):
            with open(path, "rb") as file:
                found = {"array": _read_npy(file, _Budget())}
        elif head.startswith(_ZIP):
            found = _read_npz(path)
        elif head.startswith((_HDF5, b"MATLAB 7.3")):
            found = _read_hdf5(path, matlab=not head.startswith(_HDF5))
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
    arrays = {
        name: array for name, array in found.items() if array is not None and array.dtype.kind in "iufc"
    }
    if not arrays:
        pickled = any(array is None for array in found.values())
        raise ValueError(
            f"{path} holds no numeric arrays"
            + (", only pickled objects, which are never loaded" if pickled else "")
        )
    return arrays


def read_vector(path: PathLike) -> Array:
    """The one row or column in a file, such as a pilot."""
    arrays = read_arrays(path)
    if len(arrays) > 1 and "pilot" not in arrays:
        raise ValueError(f"{path} holds {', '.join(arrays)}; it must hold one array, or one named pilot")
    return np.array(np.squeeze(arrays.get("pilot", next(iter(arrays.values())))), ndmin=1)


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
    if dtype.kind not in "iufc":
        return np.empty(0, bool)
    budget.spend(shape)
    file.seek(0)
    return np.asarray(npy.read_array(file, allow_pickle=False))


def _read_npz(path: PathLike) -> dict[str, Array | None]:
    found, budget = {}, _Budget()
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" in archive.namelist():
            raise _Refused("it is a spreadsheet; save the sheet as CSV")
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as file:
                    found[name.removesuffix(".npy")] = _read_npy(file, budget)
    return found


def _read_matlab(path: PathLike) -> dict[str, Array | None]:
    import scipy.io

    found: dict[str, Array | None] = {}

    def collect(name: str, value: Any) -> None:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                collect(f"{name}.{field}", value.flat[0][field])
        else:
            found[name] = value

    budget = _Budget()
    with open(path, "rb") as file:
        for _, shape, _ in scipy.io.whosmat(file):
            budget.spend(shape)
        for name, value in scipy.io.loadmat(file).items():
            collect(name, value)
    return found


def _read_hdf5(path: PathLike, matlab: bool) -> dict[str, Array | None]:
    import h5py

    found: dict[str, Array | None] = {}
    budget = _Budget()

    def collect(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external or item.is_virtual:
            return
        if (
            item.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical")
            or "MATLAB_empty" in item.attrs
        ):
            return
        budget.spend(item.shape)
        values = np.asarray(item[()])
        if values.dtype.names == ("real", "imag"):
            values = values["real"] + 1j * values["imag"]
        # MATLAB stores its axes in reverse.
        found[name.replace("/", ".")] = values.T if matlab or "MATLAB_class" in item.attrs else values

    with h5py.File(path, "r") as file:
        file.visititems(collect)
    return found
