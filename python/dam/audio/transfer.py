# SPDX-License-Identifier: GPL-3.0-or-later
"""A file by the radios' selective repeat, a packet a frame. Acknowledgements never leave the host."""

import os
import threading

import numpy as np

from ..basics.checks import Array
from ..io.files import PathLike, check_writable
from ..radio.mac.arq import Reassembler, Sender, unwrapped
from ..radio.mac.packets import NO_SINR, Packet, Part, seal
from ..radio.mac.transfer import IncomingFile, file_messages

# A frame may hold only a dozen bytes, and one host has one session. So the header is four bytes: 12 bits of
# the sequence number, 5 of `Part`, and 15 of length. The CRC takes four more.
_HEADER_BYTES, OVERHEAD_BYTES = 4, 8
_SEQUENCE_BITS, _PARTS, _LENGTHS = 12, 2**5, 2**15
# At the default settings this is nearly a day of sound.
MAX_FILE_BYTES = 10_000_000


def frame_bytes(packet: Packet | None, capacity: int, rng: np.random.Generator) -> Array:
    """`capacity` bytes. Random ones fill what the packet leaves."""
    header, payload = 0, b""
    if packet is not None:
        payload = packet.payload
        header = (packet.sequence % 2**_SEQUENCE_BITS * _PARTS + packet.part) * _LENGTHS + len(payload)
    filling = rng.bytes(capacity - OVERHEAD_BYTES - len(payload))
    return seal(header.to_bytes(_HEADER_BYTES, "little") + payload + filling)


class Transfer:
    """One thread may send while another receives. `file` is the copy, which appears once it is whole."""

    def __init__(self, send: PathLike, receive: PathLike, capacity: int) -> None:
        payload_bytes = capacity - OVERHEAD_BYTES
        messages = file_messages(send, payload_bytes)
        self.size = os.path.getsize(send)
        if self.size > MAX_FILE_BYTES:
            raise ValueError(f"cannot send {send}: the limit for sound is {MAX_FILE_BYTES} bytes")
        check_writable(receive, send)
        self.file, self._receiver, self._lock = IncomingFile(receive), Reassembler(), threading.Lock()
        self._sender = Sender(lambda: next(messages, None), payload_bytes=payload_bytes)

    def next_packet(self) -> Packet | None:
        """None while all that are missing are on their way."""
        with self._lock:
            (packet,) = self._sender.frame(1)
        return packet if packet.part & Part.DATA else None

    def send_again_if_missing(self, packet: Packet) -> None:
        with self._lock:
            self._sender.lost(packet.sequence)

    def take(self, body: bytes) -> None:
        """body: a frame's bytes, which have passed their CRC."""
        rest, length = divmod(int.from_bytes(body[:_HEADER_BYTES], "little"), _LENGTHS)
        number, part = divmod(rest, _PARTS)
        sequence = unwrapped(number, self._receiver.ack(False, NO_SINR).expected, _SEQUENCE_BITS)
        packet = Packet(self._sender.session, sequence, 0, part, body[_HEADER_BYTES:][:length])
        for message in self._receiver.receive(packet):
            self.file.take(message)
        with self._lock:
            self._sender.acknowledge(self._receiver.ack(False, NO_SINR))


def transfer_of(send: PathLike, receive: PathLike, capacity: int) -> Transfer | None:
    if bool(send) != bool(receive):
        raise ValueError("the sound link runs both ends, so name the files to send and to receive together")
    return Transfer(send, receive, capacity) if send else None
