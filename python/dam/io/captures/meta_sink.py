# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes, with its headers inline or detached in NAME.hdr."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from ..files import file_head
from .stream import ByteStream, Stream, open_file

_HEADER_BYTES = 149
# By gr_file_types.
_TYPES = {0: "i8", 1: "i16_le", 2: "i32_le", 3: "i32_le", 5: "f32_le", 6: "f64_le"}


def _is_header(head: bytes) -> bool:
    return b"\x02\x00\x04strt" in head[:_HEADER_BYTES] and b"rx_rate" in head[:_HEADER_BYTES]


def _headers(path: Path, inline: bool) -> Iterator[dict[str, Any]]:
    try:
        import pmt
    except ImportError:
        raise ImportError(f"{path} is from a File Meta Sink, and reading it needs GNU Radio's pmt") from None
    with path.open("rb") as file:
        while len(header := file.read(_HEADER_BYTES)) == _HEADER_BYTES:
            try:
                fields = pmt.to_python(pmt.deserialize_str(header)) if _is_header(header) else {}
                sound = fields["strt"] >= _HEADER_BYTES and fields["size"] > 0 and fields["bytes"] >= 0
            except (RuntimeError, KeyError, TypeError, ValueError):
                sound = False
            if not sound:
                raise ValueError(
                    f"{path}: the File Meta Sink header at byte {file.tell() - len(header)} is damaged"
                )
            yield fields
            if inline and not fields["bytes"]:  # a sink that was killed never wrote its last segment's size
                place = file.seek(fields["strt"] - _HEADER_BYTES, 1)
                if not _is_header(file.read(_HEADER_BYTES)):
                    return
                file.seek(place)
            else:
                file.seek(fields["strt"] - _HEADER_BYTES + (fields["bytes"] if inline else 0), 1)


def read_meta_sink(path: Path, head: bytes) -> list[Stream] | None:
    if path.suffix == ".hdr" and _is_header(head) and path.with_suffix("").is_file():
        path, head = path.with_suffix(""), b""
    detached, inline = Path(f"{path}.hdr"), _is_header(head)
    if not inline and not (detached.is_file() and _is_header(file_head(detached))):
        return None
    headers = _headers(path if inline else detached, inline)
    first = last = next(headers)
    if not first["cplx"] or first["type"] not in _TYPES:
        raise ValueError(f"{path} holds real samples, but channel estimation needs complex ones")
    datatype, rate, item = f"c{_TYPES[first['type']]}", first["rx_rate"], first["size"]
    width = int(re.findall(r"\d+", datatype)[0]) // 4

    def index(header: dict[str, Any]) -> int:
        return round((int(header["rx_time"][0]) + Fraction(header["rx_time"][1])) * Fraction(rate))

    captures = [(0, first["strt"] if inline else 0, 0)]
    for header in headers:
        if any(header[key] != first[key] for key in ("size", "type", "cplx")):
            raise ValueError(f"{path} changes its sample type part of the way through")
        # The sink starts with its own settings, and takes the radio's from the first tags.
        if not captures[-1][0] and not last["bytes"]:
            first, rate, jump = header, header["rx_rate"], 0
        elif header["rx_rate"] != rate:
            raise ValueError(f"{path} changes its sample rate from {rate:g} to {header['rx_rate']:g}")
        else:
            jump = index(header) - index(last) - last["bytes"] // item
        # One sample either way is the rounding of rx_time.
        lost = jump if abs(jump) > 1 else 0
        captures.append((captures[-1][0] + last["bytes"] // item, header["strt"] if inline else 0, lost))
        last = header
    metadata = {"global": {"core:sample_rate": rate}}
    return [
        ByteStream(
            str(path),
            partial(open_file, path),
            path.stat().st_size,
            datatype,
            item // width,
            captures,
            metadata,
            index(first),
        )
    ]
