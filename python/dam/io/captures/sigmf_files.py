# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF recordings, archives and collections.

The `sigmf` package is not used here: it unpacks compressed archives into memory and refuses a
truncated file, whose whole frames are still worth having.
"""

import contextlib
import itertools
import re
import tarfile
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from ...basics.checks import whole
from ..files import parse_json, read_json
from .stream import DAMAGE, ByteStream, Opener, Stream, open_file


def read_sigmf(path: Path) -> list[Stream] | None:
    meta = Path(re.sub(r"\.sigmf-(data|meta)$", "", str(path)) + ".sigmf-meta")
    if path.suffix == ".sigmf-collection":
        listed = read_json(path, "a SigMF collection").get("collection")
        entries = listed.get("core:streams") if isinstance(listed, dict) else None
        if not entries or not isinstance(entries, list):
            raise ValueError(f"{path} lists no core:streams")
        names = [entry.get("name") if isinstance(entry, dict) else entry[0] for entry in entries]
        return [_from_pair(path.with_name(f"{Path(str(name)).name}.sigmf-meta")) for name in names]
    if re.search(r"\.sigmf(\.(gz|xz|zip))?$", path.name) and path.is_file():
        return _from_archive(path)
    return [_from_pair(meta)] if meta.is_file() else None


def _from_pair(meta: Path) -> Stream:
    metadata = read_json(meta, "SigMF metadata")
    data = meta.with_name(_dataset_name(meta.name, metadata))
    if not data.is_file():
        raise ValueError(f"{meta} has no {data.name} beside it")
    return _described(str(data), partial(open_file, data), data.stat().st_size, metadata)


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
    except DAMAGE as error:
        if not any(name.endswith(".sigmf-meta") for name in members):
            raise ValueError(
                f"{path} is not a SigMF archive, or is cut short before its metadata ({error})"
            ) from None
    return members


def _from_archive(path: Path) -> list[Stream]:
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
                metadata = parse_json(file.read(2**28))
        except (ValueError, *DAMAGE) as error:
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


def _described(name: str, opener: Opener, size: int, metadata: dict[str, Any]) -> Stream:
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
    origin = count(fields, "offset")
    if "core:global_index" in listed[0]:
        origin = count(listed[0], "global_index") - (count(listed[0], "sample_start") - offset)
    channels = count(fields, "num_channels", 1)
    return ByteStream(name, opener, size, fields["core:datatype"], channels, captures, metadata, origin)


def _clock_jump(before: dict[str, Any], capture: dict[str, Any], elapsed: int, rate: Any) -> int:
    """The samples lost between two captures by their times, which are good to a microsecond at best."""
    try:
        first, second = (np.datetime64(part["core:datetime"].rstrip("Z"), "ns") for part in (before, capture))
        lost = float((second - first) / np.timedelta64(1, "s")) * rate - elapsed
        return round(lost) if abs(lost) > max(1.5, 1e-6 * rate) else 0
    except (KeyError, ValueError, TypeError, AttributeError):
        return 0
