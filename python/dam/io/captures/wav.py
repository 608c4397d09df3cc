# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files: I on the left and Q on the right, and a further pair for each further antenna.

The chunks are walked here because Python's `wave` refuses the extensible and the float kinds, SciPy's reader
cannot map 24-bit data, and neither follows a KiwiSDR's many data chunks.
"""

import re
import struct
import warnings
from functools import partial
from pathlib import Path
from typing import IO

from .stream import ByteStream, Stream, open_file

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# A chunk's size has 32 bits, and many recorders let it wrap.
_WRAP = 2**32
# These names follow samples, and are chunks even if the file is cut short inside them.
_KNOWN_CHUNKS = (b"data", b"kiwi", b"LIST", b"id3 ", b"ID3 ", b"auxi")


def _chunks_follow(file: IO[bytes], place: int, order: str, total: int) -> bool:
    """Whether the file holds nothing but chunks from `place` on, as against more samples."""
    file.seek(place)
    while len(header := file.read(8)) == 8:
        if header[:4] in _KNOWN_CHUNKS:
            return True
        (size,) = struct.unpack(f"{order}I", header[4:])
        if not re.fullmatch(rb"[\w ]{4}", header[:4]) or file.tell() + size > total:
            return False
        file.seek(size + size % 2, 1)
    return True


def _data_size(file: IO[bytes], path: Path, order: str, stated: int, total: int) -> int:
    """The true size of the data chunk whose header has just been read."""
    start = file.tell()
    present = total - start
    if stated > present and stated != _WRAP - 1:
        warnings.warn(f"{path} is truncated: it has {present} of its {stated} bytes", stacklevel=1)
        return present
    for size in reversed(range(stated, present + 1, _WRAP)):
        if _chunks_follow(file, start + size + size % 2, order, total):
            return size
    # A recorder that was killed, or wrote to a pipe, left one of these in place of the size.
    if stated not in (0, _WRAP - 1):
        warnings.warn(
            f"{path} has {present} bytes of samples, though its header says {stated}; all are read",
            stacklevel=1,
        )
    return present


def read_wav(path: Path, head: bytes) -> list[Stream] | None:
    if head[:4] not in (b"RIFF", b"RF64", b"BW64", b"RIFX") or head[8:12] != b"WAVE":
        return None
    order, total = ">" if head[:4] == b"RIFX" else "<", path.stat().st_size
    layout, chunks, long_size = b"", [], None
    with path.open("rb") as file:
        file.seek(12)
        while len(header := file.read(8)) == 8:
            start, (size,) = file.tell(), struct.unpack(f"{order}I", header[4:])
            if header[:4] == b"fmt ":
                layout = file.read(min(size, 40))
            elif header[:4] == b"ds64" and size >= 16:
                long_size = int.from_bytes(file.read(16)[8:], "little")
            elif header[:4] == b"data":
                size = _data_size(file, path, order, long_size or size, total)
                chunks.append((start, size))
            file.seek(start + size + size % 2)
    if len(layout) < 16 or not chunks:
        raise ValueError(
            f"{path} is a WAV file with no {'samples' if layout else 'format'}; it may be cut short"
        )
    kind, tracks, rate, _, width = struct.unpack_from(f"{order}HHIIH", layout)
    if kind == _EXTENSIBLE and len(layout) >= 26:
        (kind,) = struct.unpack_from(f"{order}H", layout, 24)
    if kind not in (_PCM, _FLOAT) or not width:
        raise ValueError(f"{path} is a compressed WAV file (format {kind}); convert it to PCM")
    if not tracks or tracks % 2:
        raise ValueError(f"{path} has {tracks} audio channels, but each antenna needs two: I, then Q")
    bits = 8 * width // tracks
    datatype = (
        "cu8" if bits == 8 else f"c{'f' if kind == _FLOAT else 'i'}{bits}_{'be' if order == '>' else 'le'}"
    )
    captures, samples, end = [], 0, 0
    for start, size in chunks:
        captures.append((samples, start - end, 0))
        samples, end = samples + size // width, start + size // width * width
    return [
        ByteStream(
            str(path),
            partial(open_file, path),
            end,
            datatype,
            tracks // 2,
            captures,
            {"global": {"core:sample_rate": rate}},
        )
    ]
