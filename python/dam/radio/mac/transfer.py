# SPDX-License-Identifier: GPL-3.0-or-later
"""A file as messages: its pieces, then its SHA-256."""

import contextlib
import hashlib
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ...io.files import PathLike, check_writable, replacing
from .arq import Message
from .packets import PAYLOAD_BYTES, Part


def file_messages(path: PathLike, piece_bytes: int = 64 * PAYLOAD_BYTES) -> Iterator[Message]:
    if not Path(path).exists() or Path(path).is_dir():
        raise ValueError(
            f"cannot send {path}: it " + ("is a folder" if Path(path).is_dir() else "does not exist")
        )

    def pieces() -> Iterator[Message]:
        digest = hashlib.sha256()
        with open(path, "rb") as file:
            while piece := file.read(piece_bytes):
                digest.update(piece)
                yield Part.FILE, piece
        yield Part.FILE | Part.FILE_END, digest.digest()

    return pieces()


class IncomingFile:
    """It appears under its name only once it is whole and its digest is right."""

    def __init__(self, path: PathLike) -> None:
        check_writable(path)
        self._path = path
        self._digest = hashlib.sha256()
        self._open = contextlib.ExitStack()
        self._file: IO[bytes] | None = None
        # A flowgraph that is stopped may start again, so the scratch file goes only with this object.
        weakref.finalize(self, _discard, self._open)
        self.size = 0
        self.complete = False

    def take(self, message: Message | None) -> None:
        if self.complete:
            return
        if message is None:
            raise ValueError(f"part of the file was lost, so {self._path} was not written")
        if self._file is None:
            self._file = self._open.enter_context(self._open.enter_context(replacing(self._path)).open("wb"))
        flags, data = message
        if not flags & Part.FILE_END:
            self._digest.update(data)
            self.size += self._file.write(data)
        elif data != self._digest.digest():
            raise ValueError(f"the file's checksum is wrong, so {self._path} was not written")
        else:
            self._open.close()
            self.complete = True

    def abandon(self) -> None:
        _discard(self._open)


def _discard(opened: contextlib.ExitStack) -> None:
    with contextlib.suppress(InterruptedError), opened:
        raise InterruptedError
