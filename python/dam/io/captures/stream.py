# SPDX-License-Identifier: GPL-3.0-or-later
"""One dataset of samples."""

import contextlib
import hashlib
import re
import tarfile
import warnings
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from lzma import LZMAError
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...basics.checks import MAX_ANTENNAS, Array, whole

_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|24|32))(?:_(le|be))?")
UHD_TYPES = {
    "sc8": "ci8",
    "sc16": "ci16_le",
    "short": "ci16_le",
    "fc32": "cf32_le",
    "float": "cf32_le",
    "fc64": "cf64_le",
    "double": "cf64_le",
}
DAMAGE = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, LZMAError)

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


class Stream(ABC):
    """`origin` is its first sample's index in the radio's stream. `metadata` is in SigMF's form."""

    name: str
    channels: int
    length: int
    datatype: str = ""
    origin: int = 0
    metadata: dict[str, Any]

    @abstractmethod
    def pieces(self, count: int) -> Iterator[tuple[int, Array]]:
        """(index from its start, at most `count` by channels of complex64). The index jumps at a gap."""


def open_file(path: Path) -> IO[bytes]:
    return path.open("rb")


def sigmf_type(datatype: str) -> str:
    name = str(datatype).strip().lower()
    return UHD_TYPES.get(name, name)


@dataclass
class ByteStream(Stream):
    """Interleaved I and Q. Each of `captures` is (first sample, header bytes before it, samples lost before
    it)."""

    name: str = field()
    open: Opener = field()
    size: int = field()
    datatype: str = field()
    channels: int = field()
    captures: list[tuple[int, int, int]] = field(default_factory=lambda: [(0, 0, 0)])
    metadata: dict[str, Any] = field(default_factory=dict)
    origin: int = 0

    def __post_init__(self) -> None:
        match = _DATATYPE.fullmatch(sigmf_type(self.datatype))
        if not match or (match[3] is None and match[2][1:] != "8"):
            raise ValueError(
                f"{self.name}: the sample type {self.datatype!r} is unknown; "
                "SigMF's are like cf32_le, ci16_be and cu8, and UHD's like sc16"
            )
        if match[1] == "r":
            raise ValueError(
                f"{self.name} holds real samples ({self.datatype}), but channel estimation needs complex ones"
            )
        self._bytes = int(match[2][1:]) // 8
        self._type = np.dtype(
            f"{'>' if match[3] == 'be' else '<'}{match[2][0]}{4 if self._bytes == 3 else self._bytes}"
        )
        self._width = (
            2 * self._bytes * whole(f"{self.name}: the channel count", self.channels, 1, MAX_ANTENNAS)
        )
        self.length, spare = divmod(
            max(self.size - sum(header for _, header, _ in self.captures), 0), self._width
        )
        if spare:
            warnings.warn(f"{self.name} is truncated: it ends inside a sample", stacklevel=1)

    def _decode(self, data: bytes) -> Array:
        raw = np.frombuffer(data, np.uint8, len(data) // self._width * self._width)
        if self._bytes == 3:  # a zero byte below makes each a 32-bit value
            raw = np.pad(raw.reshape(-1, 3), ((0, 0), (0, 1) if self._type.str[0] == ">" else (1, 0))).ravel()
        values = raw.view(self._type).astype(np.float32)
        if self._type.kind != "f":
            half = 2 ** (8 * self._type.itemsize - 1)
            values = (values - half if self._type.kind == "u" else values) / np.float32(half)
        return np.asarray(values, np.float32).view(np.complex64).reshape(-1, self.channels)

    def pieces(self, count: int) -> Iterator[tuple[int, Array]]:
        ends = [min(start, self.length) for start, _, _ in self.captures[1:]] + [self.length]
        index, digest = 0, hashlib.sha512()
        stated = self.metadata.get("global", {}).get("core:sha512")

        def read(file: IO[bytes], size: int) -> bytes:
            data = file.read(size)
            digest.update(data if stated else b"")
            return data

        try:
            with self.open() as file:
                for (start, header, jump), end in zip(self.captures, ends, strict=True):
                    read(file, header)
                    index += jump
                    for first in range(start, end, count):
                        wanted = min(count, end - first)
                        samples = self._decode(read(file, wanted * self._width))
                        yield index, samples
                        index += len(samples)
                        if len(samples) < wanted:
                            raise EOFError("it ends early")
                while stated and read(file, 2**20):
                    pass
            if stated and str(stated).lower() != digest.hexdigest():
                warnings.warn(f"{self.name} is truncated or changed: its SHA-512 differs", stacklevel=1)
        except DAMAGE as error:
            warnings.warn(f"{self.name} is truncated or damaged after {index} samples: {error}", stacklevel=1)
