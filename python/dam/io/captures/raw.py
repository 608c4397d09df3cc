# SPDX-License-Identifier: GPL-3.0-or-later
"""Bare samples, as a File Sink and UHD's rx_samples_to_file write them."""

import re
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from ...basics.checks import MAX_ANTENNAS, whole
from ..files import file_head
from .stream import ByteStream, Stream, open_file, sigmf_type

# The bytes from which a file's type is guessed.
LOOKED_AT = 2**18
_FLOATS = {"cf32_le": "<f4", "cf64_le": "<f8", "cf32_be": ">f4", "cf64_be": ">f8"}
_INTEGERS = (
    "ci16_le",
    "ci16_be",
    "ci8",
    "cu8",
    "cu16_le",
    "cu16_be",
    "ci32_le",
    "ci32_be",
    "cu32_le",
    "cu32_be",
)
# Of real samples, nearly all lie within this many decades of their median, and under this exponent.
_MOST, _DECADES, _EXPONENT = 0.98, 8, 25
# Random bytes have this mean size, taken as signed. Quiet unsigned samples, near 128, have a larger one.
_RANDOM_SIZE = 64
# What programs put before their samples: rtl_tcp's greeting; or XML, JSON or lines of text, and then zeros.
_HEADER = re.compile(
    rb"""RTL0.{8}
    | (?:\xef\xbb\xbf)? (?:
        <[?A-Za-z][A-Za-z]{2} (?: [\s -~\x80-\xff]{8,}? [/\w"]> \s{0,8} (?=\0) | [\s -~]* </\w+> \r?\n? )
        | \{\s*" [\s -~]{8,} \} \r?\n?
        | (?= [ -~]{0,80} [ =:] [ -~]{0,80} [a-t]{2} ) (?: [\t -~]{8,} \r?\n )+
    ) \0*""",
    re.DOTALL | re.VERBOSE,
)
# An unsigned zero is full scale, so this many at the start are padding.
_PADDING = re.compile(rb"\0{32,}")
_NAMES = {
    "cf32_le": "32-bit floats",
    "cf32_be": "big-endian floats",
    "cf64_le": "64-bit floats",
    "cf64_be": "big-endian 64-bit floats",
    "ci16_le": "16-bit integers",
    "ci8": "8-bit integers",
    "cu8": "unsigned bytes",
}


def _are_floats(data: bytes, kind: str) -> bool:
    """Integers, read as floats, give NaN and every size from 1e-40 to 1e38."""
    with np.errstate(all="ignore"):
        values = np.frombuffer(data[: len(data) // 8 * 8], kind)
        sizes = np.log10(np.abs(values[values != 0]).astype(float))
        return not len(sizes) or bool(
            np.mean((np.abs(sizes - np.median(sizes)) < _DECADES) & (np.abs(sizes) < _EXPONENT)) > _MOST
        )


def _float_types(data: bytes) -> list[str]:
    return [datatype for datatype, kind in _FLOATS.items() if _are_floats(data, kind)]


def possible_types(data: bytes) -> list[str]:
    """The sample types that these bytes could have, the likeliest first.

    Floats keep their signs when they are read as integers, and so show a frame, but with wrong taps.
    """
    if any(data) and (floats := _float_types(data)):
        return floats
    return list(dict.fromkeys([likely_type(data), *_float_types(data), *_INTEGERS]))


def likely_type(data: bytes) -> str:
    if floats := _float_types(data):
        return floats[0]
    # A 16-bit value's low byte is all but random; its high byte is not.
    low, high = np.frombuffer(data[: len(data) // 2 * 2], np.int8).reshape(-1, 2).T.astype(float)
    if low.std() > 1.5 * high.std() or abs(np.abs(low).mean() - _RANDOM_SIZE) < 3:
        return "ci16_le"
    return "cu8" if np.abs(high).mean() > _RANDOM_SIZE else "ci8"


def _header_size(head: bytes, datatype: str) -> int:
    match = _HEADER.match(head) or (_PADDING.match(head) if datatype.startswith("cu") else None)
    # What fills all that is looked at is no header.
    return match.end() if match and match.end() < len(head) - 2 else 0


def type_advice(path: Path, datatype: str) -> str:
    """What else the file looks like, or nothing."""
    head = file_head(path, LOOKED_AT)
    likely = likely_type(head[_header_size(head, sigmf_type(datatype)) // 16 * 16 :])
    if likely == sigmf_type(datatype):
        return ""
    return f"{path} looks like {_NAMES[likely]}, not {datatype}: try --datatype {likely}"


def read_raw(path: Path, channels: int | None, datatype: str | None) -> list[Stream]:
    head, size = file_head(path, LOOKED_AT), path.stat().st_size
    count = whole(f"{path}: the channel count", 1 if channels is None else channels, 1, MAX_ANTENNAS)
    kind = sigmf_type(datatype or "cf32_le")
    if header := _header_size(head, kind):
        # The first sample may begin with zeros, so whole samples are counted back from the end.
        bits = re.search(r"\d+", kind)
        zeros = header - len(head[:header].rstrip(b"\0"))
        spare = (header - size) % max(count * int(bits[0] if bits else 0) // 4, 1)
        header -= spare if spare <= zeros else 0
        warnings.warn(f"{path} begins with a header of {header} bytes, which is passed over", stacklevel=1)
    if datatype is None and not _are_floats(head[header:], "<f4"):
        raise ValueError(type_advice(path, "cf32_le"))
    return [
        ByteStream(str(path), partial(open_file, path), size, datatype or "cf32_le", count, [(0, header, 0)])
    ]
