# SPDX-License-Identifier: GPL-3.0-or-later
"""Writes a SigMF recording. It appears under its name when it is closed."""

import base64
import contextlib
import json
import shutil
from collections.abc import Callable, Mapping
from typing import IO, Any

import numpy as np

from ..basics.checks import Array
from ..version import __version__
from .files import PathLike, check_writable, replacing

VERSION = 1
# Debian has no sigmf package, so the metadata is written here. The tests have that package validate it.
_SIGMF_VERSION = "1.2.0"


def symbols_to_text(symbols: Array) -> str:
    return base64.b64encode(symbols.astype("<c8").tobytes()).decode()


def symbols_from_text(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text, validate=True), "<c8").astype(np.complex64)


class Recorder:
    """`fields` go into the metadata under the `dam:` namespace. `utc` gives a stream index's time."""

    def __init__(
        self,
        name: PathLike,
        channels: int,
        sample_rate: float,
        frequency: float | None,
        fields: Mapping[str, Any],
        utc: Callable[[int], str] | None = None,
    ) -> None:
        self._utc = utc
        self._stem = str(name).removesuffix(".sigmf-meta").removesuffix(".sigmf-data").removesuffix(".sigmf")
        for part in ("data", "meta"):
            check_writable(f"{self._stem}.sigmf-{part}")
        self._global = {
            "core:version": _SIGMF_VERSION,
            "core:datatype": "cf32_le",
            "core:offset": 0,
            "core:num_channels": channels,
            "core:sample_rate": sample_rate,
            "core:recorder": f"gr-dam {__version__}",
            "core:extensions": [{"name": "dam", "version": f"{VERSION}.0.0", "optional": True}],
            **{f"dam:{key}": value for key, value in {"version": VERSION, **fields}.items()},
        }
        self._tuning = {"core:frequency": frequency} if frequency else {}
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._open = contextlib.ExitStack()
        self._file: IO[bytes] | None = None
        self._written = 0
        self._next: int | None = None

    @property
    def first(self) -> int:
        """The stream index of the first sample."""
        return int(self._captures[0]["core:global_index"]) if self._captures else 0

    def write(self, samples: Array, index: int, **notes: Any) -> None:
        """samples: (n, channels) from this stream index, annotated with `notes`. A jump starts a capture."""
        if self._file is None:
            scratch = self._open.enter_context(replacing(f"{self._stem}.sigmf-data"))
            if self._written:  # the flowgraph was stopped, and has started again
                shutil.copyfile(f"{self._stem}.sigmf-data", scratch)
            self._file = self._open.enter_context(scratch.open("ab" if self._written else "wb"))
        self._file.write(np.ascontiguousarray(samples, "<c8").data)
        if index != self._next:
            capture = {"core:sample_start": self._written, "core:global_index": max(index, 0), **self._tuning}
            self._captures.append(capture | ({"core:datetime": self._utc(index)} if self._utc else {}))
        if notes:
            span = {"core:sample_start": self._written, "core:sample_count": len(samples)}
            self._annotations.append(span | {f"dam:{key}": value for key, value in notes.items()})
        self._written += len(samples)
        self._next = index + len(samples)

    def close(self, **fields: Any) -> None:
        """`fields` are those that were not known at the start."""
        if self._file is None:
            return
        self._file = None
        known = fields | {"samples": self._written}
        metadata = {
            "global": self._global | {f"dam:{key}": value for key, value in known.items()},
            "captures": self._captures,
            "annotations": self._annotations,
        }
        with replacing(f"{self._stem}.sigmf-meta") as scratch, self._open:
            scratch.write_text(json.dumps(metadata, indent=4) + "\n")
