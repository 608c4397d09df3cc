# SPDX-License-Identifier: GPL-3.0-or-later
"""WAV files: I on the left and Q on the right, and a further pair for each further antenna.

The chunks are walked here because Python's `wave` refuses the extensible and the float kinds, SciPy's reader
cannot map 24-bit data, and neither follows a KiwiSDR's many data chunks.
"""

import struct
import warnings
from functools import partial
from pathlib import Path

from .stream import ByteStream, Stream, open_file

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE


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
                # A recorder that was killed never wrote the size.
                size = long_size or (size if size not in (0, 2**32 - 1) else total - start)
                if start + size > total:
                    warnings.warn(
                        f"{path} is truncated: it has {total - start} of its {size} bytes", stacklevel=1
                    )
                chunks.append((start, min(size, total - start)))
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
