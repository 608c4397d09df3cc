# SPDX-License-Identifier: GPL-3.0-or-later
"""One or more files side by side, as the channels of one array."""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...basics.checks import MAX_ANTENNAS, Array, whole
from ..files import PathLike, file_head
from .meta_sink import read_meta_sink
from .raw import LOOKED_AT, read_raw, type_advice
from .sample_arrays import read_sample_arrays
from .sigmf_files import read_sigmf
from .stream import DAMAGE, ByteStream, Stream, sigmf_type
from .wav import read_wav

_PIECE_VALUES = 2**18

# Each takes a file and its first bytes, and returns None if the file is not its own.
FORMATS: tuple[Callable[[Path, bytes], list[Stream] | None], ...] = (read_wav, read_meta_sink)


class Recording:
    """`channels` and `datatype` describe raw files, which have no metadata. `variable` names an array.

    swap_iq: the file has Q before I.
    """

    def __init__(
        self,
        paths: Sequence[PathLike],
        channels: int | None = None,
        datatype: str | None = None,
        variable: str = "",
        swap_iq: bool = False,
    ) -> None:
        self.swap_iq = swap_iq
        self._most_samples: int | None = None
        self._raw: list[tuple[Path, str]] = []
        self._streams = [
            stream for path in paths for stream in self._read(Path(path), channels, datatype, variable)
        ]
        first = self._streams[0]
        self.channels = whole(
            "the channel count", sum(stream.channels for stream in self._streams), 1, MAX_ANTENNAS
        )
        self.fields: dict[str, Any] = first.metadata.get("global", {})
        self.annotations: list[Any] = first.metadata.get("annotations") or []
        if not (shortest := min(self._streams, key=lambda stream: stream.length)).length:
            raise ValueError(f"{shortest.name} holds no samples")
        self._origin = max(stream.origin for stream in self._streams)
        ends = [stream.origin + stream.length for stream in self._streams]
        self.length = min(ends) - self._origin
        for stream in self._streams[1:]:
            if len({one.metadata.get("global", {}).get("core:sample_rate") for one in (first, stream)}) > 1:
                raise ValueError(
                    f"{first.name} and {stream.name} differ in sample rate, so they are not channels "
                    "of one recording"
                )
        starts = ", ".join(str(stream.origin) for stream in self._streams[:8])
        if self.length <= 0:
            raise ValueError(
                f"by core:offset, core:global_index or rx_time the files start at samples {starts}, "
                "and do not overlap"
            )
        if any(stream.origin != self._origin for stream in self._streams):
            warnings.warn(
                f"the files start at samples {starts}; they are lined up from the latest", stacklevel=1
            )
        elif len(set(ends)) > 1:
            warnings.warn(
                f"the files differ in length: one is truncated, and only {self.length} samples are read",
                stacklevel=1,
            )
        promised = self.fields.get("dam:samples")
        if isinstance(promised, int) and promised > first.length:
            warnings.warn(
                f"{first.name} is truncated: it has {first.length} of its {promised} samples", stacklevel=1
            )

    def _read(self, path: Path, channels: int | None, datatype: str | None, variable: str) -> list[Stream]:
        found = read_sigmf(path)
        if found is None:
            head = file_head(path)
            readers: list[Callable[..., Any]] = [*FORMATS, partial(read_sample_arrays, variable=variable)]
            found = next(filter(None, (read(path, head) for read in readers)), None)
        if found is None:
            if path.suffix == ".sigmf-data" and not datatype:
                raise ValueError(
                    f"{path} has no {path.stem}.sigmf-meta beside it; to read it as raw samples give "
                    "--datatype and --channels"
                )
            self._raw.append((path, datatype or "cf32_le"))
            return read_raw(path, channels, datatype)
        for stream in found:
            if channels not in (None, stream.channels) or sigmf_type(
                datatype or stream.datatype
            ) != sigmf_type(stream.datatype):
                raise ValueError(
                    f"{stream.name} says that it has {stream.channels} channels of "
                    f"{stream.datatype or 'complex samples'}; "
                    "leave --channels and --datatype out"
                )
        return found

    @property
    def advice(self) -> str:
        """For a raw file in which nothing was found: the other type that it looks like, if any."""
        return next(filter(None, (type_advice(*raw) for raw in self._raw)), "")

    @property
    def is_raw(self) -> bool:
        return bool(self._raw)

    @property
    def file_channels(self) -> int:
        """Of the first file."""
        return self._streams[0].channels

    @property
    def datatype(self) -> str:
        return sigmf_type(self._streams[0].datatype)

    @cached_property
    def head(self) -> bytes:
        """The first bytes of its samples, if a person chose their type and so may have slipped."""
        first = self._streams[0]
        if isinstance(first, ByteStream) and (self.is_raw or "core:datatype" in self.fields):
            with contextlib.suppress(*DAMAGE), first.open() as file:
                file.read(first.captures[0][1])
                return file.read(LOOKED_AT)
        return b""

    def read_as(
        self, datatype: str, swap_iq: bool, most_samples: int | None, channels: int | None = None
    ) -> "Recording":
        """The same files in another reading, or only their start. channels: of each file."""
        other = copy.copy(self)
        other.swap_iq, other._most_samples = swap_iq, most_samples
        if datatype != self.datatype or channels:
            other._streams = [
                replace(stream, datatype=datatype, channels=channels or stream.channels)
                if isinstance(stream, ByteStream)
                else stream
                for stream in self._streams
            ]
            other.channels = sum(stream.channels for stream in other._streams)
        return other

    def pieces(self) -> Iterator[tuple[int, Array]]:
        """(stream index, (n, channels) complex64), where every file has samples. The index jumps at a gap."""
        done = 0
        for index, samples in self._side_by_side():
            yield index, np.complex64(1j) * samples.conj() if self.swap_iq else samples
            done += len(samples)
            if self._most_samples is not None and done >= self._most_samples:
                return

    def _side_by_side(self) -> Iterator[tuple[int, Array]]:
        count = max(_PIECE_VALUES // self.channels, 1)
        sources = [stream.pieces(count) for stream in self._streams]
        held: list[tuple[int, Array]] = [(0, np.empty(0))] * len(sources)
        while True:
            ended = False
            for place, (source, stream) in enumerate(zip(sources, self._streams, strict=True)):
                if not len(held[place][1]):
                    index, samples = next(source, (0, None))
                    ended |= samples is None
                    held[place] = (
                        index + stream.origin - self._origin,
                        np.empty(0) if samples is None else samples,
                    )
            if ended:
                return
            first, end = max(index for index, _ in held), min(index + len(samples) for index, samples in held)
            if first < end:
                yield first, np.hstack([samples[first - index : end - index] for index, samples in held])
            held = [(max(index, end), samples[max(end - index, 0) :]) for index, samples in held]
