# SPDX-License-Identifier: GPL-3.0-or-later
"""Reads SigMF recordings, archives, collections and raw File Sink output, a piece at a time.

The `sigmf` package is not used here: it unpacks compressed archives into memory and refuses a
truncated file, whose whole frames are still worth having.
"""

import contextlib
import hashlib
import itertools
import json
import re
import tarfile
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from lzma import LZMAError
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ..basics.checks import MAX_ANTENNAS, Array, whole
from .files import PathLike, read_json

_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_(le|be))?")
_PIECE_VALUES = 2**18
_DAMAGE = (EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, LZMAError)

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]


@dataclass
class _Stream:
    """One dataset. Each of `captures` is (first sample, header bytes before it, samples lost before it)."""

    name: str
    open: Opener
    size: int
    datatype: str
    channels: int
    captures: list[tuple[int, int, int]] = field(default_factory=lambda: [(0, 0, 0)])
    metadata: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        match = _DATATYPE.fullmatch(str(self.datatype).strip().lower())
        if not match or (match[3] is None and match[2][1:] != "8"):
            raise ValueError(
                f"{self.name}: the sample type {self.datatype!r} is unknown; "
                "SigMF's are like cf32_le, ci16_be and cu8"
            )
        if match[1] == "r":
            raise ValueError(
                f"{self.name} holds real samples ({self.datatype}), but channel estimation needs complex ones"
            )
        self._type = np.dtype(f"{'>' if match[3] == 'be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")
        self._width = (
            2 * self._type.itemsize * whole(f"{self.name}: the channel count", self.channels, 1, MAX_ANTENNAS)
        )
        self.length, spare = divmod(
            max(self.size - sum(header for _, header, _ in self.captures), 0), self._width
        )
        if spare:
            warnings.warn(f"{self.name} is truncated: it ends inside a sample", stacklevel=1)

    def _decode(self, data: bytes) -> Array:
        values = np.frombuffer(data, self._type, len(data) // self._width * 2 * self.channels).astype(
            np.float32
        )
        if self._type.kind != "f":
            half = 2 ** (8 * self._type.itemsize - 1)
            values = (values - half * (self._type.kind == "u")) / np.float32(half)
        return np.asarray(values, np.float32).view(np.complex64).reshape(-1, self.channels)

    def pieces(self, length: int, count: int) -> Iterator[tuple[int, Array]]:
        ends = [min(start, length) for start, _, _ in self.captures[1:]] + [length]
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
        except _DAMAGE as error:
            warnings.warn(f"{self.name} is truncated or damaged after {index} samples: {error}", stacklevel=1)


class Recording:
    """One or more datasets side by side, as the channels of one array.

    `channels` and `datatype` describe raw files, which have no metadata.
    """

    def __init__(
        self, paths: Sequence[PathLike], channels: int | None = None, datatype: str | None = None
    ) -> None:
        self._streams = [stream for path in paths for stream in _streams(Path(path), channels, datatype)]
        first = self._streams[0]
        self.channels = whole(
            "the channel count", sum(stream.channels for stream in self._streams), 1, MAX_ANTENNAS
        )
        self.length = min(stream.length for stream in self._streams)
        self.fields: dict[str, Any] = first.metadata.get("global", {})
        self.annotations: list[Any] = first.metadata.get("annotations") or []
        if not self.length:
            raise ValueError(f"{min(self._streams, key=lambda stream: stream.length).name} holds no samples")
        for stream in self._streams[1:]:
            rates = [s.metadata.get("global", {}).get("core:sample_rate") for s in (first, stream)]
            if rates[0] != rates[1] or [(s, j) for s, _, j in stream.captures] != [
                (s, j) for s, _, j in first.captures
            ]:
                raise ValueError(
                    f"{first.name} and {stream.name} differ in sample rate or captures, "
                    "so they are not channels of one recording"
                )
        if any(stream.length > self.length for stream in self._streams):
            warnings.warn(
                f"the files differ in length: one is truncated, and only {self.length} samples are read",
                stacklevel=1,
            )
        promised = self.fields.get("dam:samples")
        if isinstance(promised, int) and promised > self.length:
            warnings.warn(
                f"{first.name} is truncated: it has {self.length} of its {promised} samples", stacklevel=1
            )

    def pieces(self) -> Iterator[tuple[int, Array]]:
        """(stream index, (n, channels) complex64). The index jumps where the recording has a gap."""
        count = max(_PIECE_VALUES // self.channels, 1)
        for parts in zip(*(stream.pieces(self.length, count) for stream in self._streams), strict=False):
            if length := min(len(samples) for _, samples in parts):
                yield parts[0][0], np.hstack([samples[:length] for _, samples in parts])


def _streams(path: Path, channels: int | None, datatype: str | None) -> list[_Stream]:
    meta = Path(re.sub(r"\.sigmf-(data|meta)$", "", str(path)) + ".sigmf-meta")
    if path.suffix == ".sigmf-collection":
        listed = read_json(path, "a SigMF collection").get("collection")
        entries = listed.get("core:streams") if isinstance(listed, dict) else None
        if not entries or not isinstance(entries, list):
            raise ValueError(f"{path} lists no core:streams")
        names = [entry.get("name") if isinstance(entry, dict) else entry[0] for entry in entries]
        found = [_from_pair(path.with_name(f"{Path(str(name)).name}.sigmf-meta")) for name in names]
    elif re.search(r"\.sigmf(\.(gz|xz|zip))?$", path.name) and path.is_file():
        found = _from_archive(path)
    elif meta.is_file():
        found = [_from_pair(meta)]
    elif not path.is_file():
        raise ValueError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    elif path.suffix == ".sigmf-data" and not datatype:
        raise ValueError(
            f"{path} has no {meta.name} beside it; to read it as raw samples give --datatype and --channels"
        )
    else:
        return [
            _Stream(
                str(path),
                partial(_open_file, path),
                path.stat().st_size,
                datatype or "cf32_le",
                1 if channels is None else channels,
            )
        ]
    for stream in found:
        if channels not in (None, stream.channels) or datatype not in (None, stream.datatype):
            raise ValueError(
                f"{stream.name} says that it has {stream.channels} channels of {stream.datatype}; "
                "leave --channels and --datatype out"
            )
    return found


def _open_file(path: Path) -> IO[bytes]:
    return path.open("rb")


def _from_pair(meta: Path) -> _Stream:
    metadata = read_json(meta, "SigMF metadata")
    data = meta.with_name(_dataset_name(meta.name, metadata))
    if not data.is_file():
        raise ValueError(f"{meta} has no {data.name} beside it")
    return _described(str(data), partial(_open_file, data), data.stat().st_size, metadata)


def _dataset_name(meta_name: str, metadata: dict[str, Any]) -> str:
    fields = metadata.get("global")
    if not isinstance(fields, dict) or "core:datatype" not in fields:
        raise ValueError(f"{meta_name} is not SigMF metadata: it has no global core:datatype")
    return Path(str(fields.get("core:dataset") or meta_name.removesuffix("meta") + "data")).name


@contextlib.contextmanager
def _open_member(path: Path, member: Any) -> Iterator[IO[bytes]]:
    if isinstance(member, zipfile.ZipInfo):
        with zipfile.ZipFile(path) as archive, archive.open(member) as file:
            yield file
    else:
        with tarfile.open(path) as tar:
            file = tar.extractfile(member)  # type: ignore[assignment]
            yield file


def _members(path: Path) -> dict[str, tuple[Any, int]]:
    members: dict[str, tuple[Any, int]] = {}
    try:
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                return {info.filename: (info, info.file_size) for info in archive.infolist()}
        with tarfile.open(path) as tar:
            for info in tar:
                members |= {info.name: (info, info.size)} if info.isfile() else {}
    except _DAMAGE as error:
        if not any(name.endswith(".sigmf-meta") for name in members):
            raise ValueError(
                f"{path} is not a SigMF archive, or is cut short before its metadata ({error})"
            ) from None
    return members


def _from_archive(path: Path) -> list[_Stream]:
    """Several recordings in one archive are its channels, in the order of their names."""
    members, streams = _members(path), []
    metas = [
        name
        for name in members
        if name.endswith(".sigmf-meta") and not PurePosixPath(name).name.startswith("._")
    ]
    for name in sorted(metas, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)):
        try:
            with _open_member(path, members[name][0]) as file:
                metadata = json.loads(file.read(2**28))
        except (ValueError, *_DAMAGE) as error:
            raise ValueError(f"{path}: {name} is not valid JSON ({error})") from None
        data = str(
            PurePosixPath(name).with_name(_dataset_name(name, metadata if isinstance(metadata, dict) else {}))
        )
        if data not in members:
            raise ValueError(f"{path} has no {data}")
        streams.append(
            _described(
                f"{path}: {data}", partial(_open_member, path, members[data][0]), members[data][1], metadata
            )
        )
    if not streams:
        raise ValueError(f"{path} holds no SigMF recording")
    return streams


def _described(name: str, opener: Opener, size: int, metadata: dict[str, Any]) -> _Stream:
    fields = metadata["global"]

    def count(source: dict[str, Any], key: str, default: int = 0) -> int:
        return whole(f"{name}: {key}", source.get(f"core:{key}", default), 0, 2**62)

    listed = metadata.get("captures") or [{}]
    if not isinstance(listed, list) or not all(isinstance(capture, dict) for capture in listed):
        raise ValueError(f"{name}: captures must be a list of objects")
    listed = sorted(listed, key=lambda capture: count(capture, "sample_start"))
    offset = min(count(fields, "offset"), count(listed[0], "sample_start"))
    captures: list[tuple[int, int, int]] = [(0, count(listed[0], "header_bytes"), 0)]
    for before, capture in itertools.pairwise(listed):
        elapsed = count(capture, "sample_start") - count(before, "sample_start")
        jump = _clock_jump(before, capture, elapsed, fields.get("core:sample_rate"))
        if "core:global_index" in capture:
            jump = (
                count(capture, "global_index")
                - count(before, "global_index", count(before, "sample_start"))
                - elapsed
            )
        if not jump and capture.get("core:frequency") != before.get("core:frequency"):
            jump = 1
        captures.append((count(capture, "sample_start") - offset, count(capture, "header_bytes"), jump))
    size -= count(fields, "trailing_bytes")
    return _Stream(
        name, opener, size, fields["core:datatype"], count(fields, "num_channels", 1), captures, metadata
    )


def _clock_jump(before: dict[str, Any], capture: dict[str, Any], elapsed: int, rate: Any) -> int:
    """The samples lost between two captures by their times, which are good to a microsecond at best."""
    try:
        first, second = (np.datetime64(part["core:datetime"].rstrip("Z"), "ns") for part in (before, capture))
        lost = float((second - first) / np.timedelta64(1, "s")) * rate - elapsed
        return round(lost) if abs(lost) > max(1.5, 1e-6 * rate) else 0
    except (KeyError, ValueError, TypeError, AttributeError):
        return 0
