# SPDX-License-Identifier: GPL-3.0-or-later
"""A file in numbered pieces. Both ends are on one host, so a lost piece is simply queued again."""

import struct
from collections import deque
from pathlib import Path

import numpy as np

from ..basics.checks import Array
from ..io.files import PathLike, check_writable, replacing
from ..radio.mac.packets import seal, unseal

_NUMBER = struct.Struct("<I")
_CRC_BYTES = 4
_NO_PIECE = 2**32 - 1
OVERHEAD_BYTES = _NUMBER.size + _CRC_BYTES
# At the default settings this is nearly a day of sound.
MAX_FILE_BYTES = 10_000_000


def packet(number: int, data: bytes, capacity: int) -> Array:
    """`capacity` bytes."""
    return seal(_NUMBER.pack(number) + data.ljust(capacity - OVERHEAD_BYTES, b"\0"))


def unpacked(received: Array, capacity: int) -> tuple[int, bytes] | None:
    """A packet's number and data, or None if it fails its CRC."""
    if (body := unseal(received, capacity)[0]) is None:
        return None
    return _NUMBER.unpack_from(body)[0], body[_NUMBER.size :]


def filler(seed: int, frame: int, capacity: int) -> Array:
    return packet(_NO_PIECE, np.random.default_rng([seed, frame]).bytes(capacity - OVERHEAD_BYTES), capacity)


class Transfer:
    """`receive` is written, from what was heard, only once every piece has come."""

    def __init__(self, send: PathLike, receive: PathLike, capacity: int) -> None:
        if not Path(send).exists() or Path(send).is_dir():
            raise ValueError(f"cannot send {send}: it is a folder, or does not exist")
        check_writable(receive, send)
        with open(send, "rb") as file:
            self._sent = file.read(MAX_FILE_BYTES + 1)
        if len(self._sent) > MAX_FILE_BYTES:
            raise ValueError(f"cannot send {send}: the limit for sound is {MAX_FILE_BYTES} bytes")
        self._path, self._capacity, self._piece_bytes = receive, capacity, capacity - OVERHEAD_BYTES
        self.size = len(self._sent)
        self._count = max(-(-self.size // self._piece_bytes), 1)
        self._waiting = deque(range(self._count))
        self._received: dict[int, bytes] = {}
        self.complete = False

    @property
    def bytes_received(self) -> int:
        return min(len(self._received) * self._piece_bytes, self.size)

    def next_packet(self) -> tuple[int, Array] | None:
        """A piece's number and its packet; None while all that are missing are on their way."""
        if not self._waiting:
            return None
        number = self._waiting.popleft()
        first = number * self._piece_bytes
        return number, packet(number, self._sent[first : first + self._piece_bytes], self._capacity)

    def send_again_if_missing(self, number: int) -> None:
        if number not in self._received:
            self._waiting.append(number)

    def take(self, number: int, data: bytes) -> None:
        if self.complete or number >= self._count:
            return
        self._received[number] = data
        if len(self._received) < self._count:
            return
        whole = b"".join(self._received[piece] for piece in range(self._count))[: self.size]
        if whole != self._sent:
            raise ValueError(f"a damaged piece passed its checks, so {self._path} was not written")
        with replacing(self._path) as scratch:
            scratch.write_bytes(whole)
        self.complete = True


def transfer_of(send: PathLike, receive: PathLike, capacity: int) -> Transfer | None:
    if bool(send) != bool(receive):
        raise ValueError("the sound link runs both ends, so name the files to send and to receive together")
    return Transfer(send, receive, capacity) if send else None
