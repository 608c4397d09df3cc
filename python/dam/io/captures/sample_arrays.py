# SPDX-License-Identifier: GPL-3.0-or-later
"""Complex samples in a .npy, .npz, MATLAB or HDF5 file. The long axis is time."""

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...basics.checks import MAX_ANTENNAS, Array, whole
from ..arrays import hdf5_arrays, holds_arrays, is_hdf5, joined_parts, part_names, read_arrays
from .stream import Stream

Opened = Callable[[], contextlib.AbstractContextManager[Any]]


class ArrayStream(Stream):
    """`opened` gives the array, which is read only where it is sliced."""

    def __init__(self, name: str, shape: tuple[int, ...], opened: Opened) -> None:
        if not shape or sum(size > 1 for size in shape) > 2:
            raise ValueError(
                f"{name} has shape {shape}, but samples have one axis of time and at most one of antennas"
            )
        self.name, self.metadata, self._opened = name, {}, opened
        self._time, self.length = int(np.argmax(shape)), max(shape)
        self.channels = whole(f"{name}: the channel count", math.prod(shape) // self.length, 1, MAX_ANTENNAS)

    def pieces(self, count: int) -> Iterator[tuple[int, Array]]:
        for first in range(0, self.length, count):
            # Opened for each piece, so that no page of a mapped file stays in memory.
            with self._opened() as array:
                part = joined_parts(
                    np.asarray(array[(slice(None),) * self._time + (slice(first, first + count),)])
                )
                samples = (
                    np.moveaxis(part, self._time, 0)
                    .reshape(-1, self.channels)
                    .astype(np.complex64, order="C")
                )
            yield first, samples


@contextlib.contextmanager
def _dataset(path: Path, name: str) -> Iterator[Any]:
    import h5py

    with h5py.File(path, "r") as file:
        yield file[name]


def read_sample_arrays(path: Path, head: bytes, variable: str = "") -> list[Stream] | None:
    if not holds_arrays(path):
        return None
    found: dict[str, tuple[tuple[int, ...], Opened]] = {}
    try:
        if head.startswith(b"\x93NUMPY"):
            if (mapped := np.load(path, "r")).dtype.kind == "c" or part_names(mapped.dtype):
                found["array"] = mapped.shape, lambda: contextlib.nullcontext(np.load(path, "r"))
        elif is_hdf5(path):
            import h5py

            with h5py.File(path, "r") as file:
                for name, item, _ in hdf5_arrays(file):
                    if item is not None and (item.dtype.kind == "c" or item.dtype.names):
                        found[name] = item.shape, partial(_dataset, path, item.name)
    except (ValueError, OSError, EOFError) as error:
        raise ValueError(f"cannot read {path}: it is damaged or cut short ({error})") from None
    if not head.startswith(b"\x93NUMPY") and not is_hdf5(path):
        found = {
            name: (array.shape, partial(contextlib.nullcontext, array))
            for name, array in read_arrays(path).items()
            if array.dtype.kind == "c"
        }
    names = [
        name
        for name, (shape, _) in found.items()
        if name == variable or (not variable and math.prod(shape) > 1 and name != "pilot")
    ]
    if not found:
        raise ValueError(f"{path} holds no complex array; join I and Q as I + 1j * Q, and save that")
    if len(names) != 1:
        raise ValueError(
            f"{path} holds the complex arrays {', '.join(found)}; name the samples with --variable"
        )
    return [ArrayStream(str(path), *found[names[0]])]
