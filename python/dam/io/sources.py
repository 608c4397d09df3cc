# SPDX-License-Identifier: GPL-3.0-or-later
"""The files behind a channel's name: one file, a folder, a pattern or a set that comes with gr-dam."""

import glob
import hashlib
import re
from pathlib import Path

from .deepmimo_rays import ray_files
from .files import PathLike

SHIPPED = {"munich": Path(__file__).parent.parent / "data" / "munich.npz"}
# What is taken from a folder. Notes and pictures beside them are passed over.
_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".csv", ".tsv")
# Each takes about a millisecond to open.
MAX_FILES = 2**15
# Files up to this size may be rewritten within one tick of the clock, so their times prove nothing.
_HASHED_BYTES = 2**24


def channel_files(path: PathLike) -> list[Path]:
    """In natural order: 2.npy comes before 10.npy. A name that matches nothing is returned as it is."""
    source = Path(path)
    if source.is_file():
        return [source]
    if str(path).lower() in SHIPPED:
        return [SHIPPED[str(path).lower()]]
    if source.is_dir():
        names = [one for one in source.iterdir() if one.suffix.lower() in _SUFFIXES]
        files = [one for one in names if not one.name.startswith(".")]
        if not files:
            raise ValueError(f"{path} is a folder with no {', '.join(_SUFFIXES)} file in it")
    elif re.search(r"[*?[]", str(path)):
        files = [Path(name) for name in glob.glob(str(path))]
        if not files:
            raise ValueError(f"{path} does not exist, and matches no file")
    else:
        return [source]
    files = ray_files(sorted(files)) or files
    if len(files) > MAX_FILES:
        raise ValueError(
            f"{path} has {len(files)} files, but the limit is {MAX_FILES}; choose some with a pattern"
        )
    return sorted(files, key=_natural_order)


def _natural_order(path: Path) -> tuple[list[int | str], str]:
    pieces = re.split(r"([0-9]+)", str(path).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], str(path)


def fingerprint(files: list[Path]) -> str:
    """Changes whenever one of the files does, and is quick however large they are."""
    states = {file.resolve(): file.stat() for file in files if file.is_file()}
    small = sum(state.st_size for state in states.values()) <= _HASHED_BYTES
    digest = hashlib.sha256()
    for file, state in states.items():
        digest.update(repr((file, state.st_size)).encode())
        times = repr((state.st_ino, state.st_mtime_ns, state.st_ctime_ns)).encode()
        digest.update(file.read_bytes() if small else times)
    return digest.hexdigest()
