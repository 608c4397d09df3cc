# SPDX-License-Identifier: GPL-3.0-or-later
"""Selective-repeat delivery of messages, which are cut into packets."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from .packets import PAYLOAD_BYTES, WINDOW, Ack, Packet, Part

MAX_MESSAGE_BYTES = 2**20

Message = tuple[int, bytes]


def unwrapped(number: int, near: int, bits: int = 32) -> int:
    """The sequence number nearest to `near` whose lowest `bits` are these."""
    half = 1 << (bits - 1)
    return near + (number - near + half) % (2 * half) - half


@dataclass
class _Held:
    part: int
    payload: bytes
    sends: int = 0
    due: float = 0


class Sender:
    """`source` gives the next message, as its FILE flags and its bytes, or None if there is none now.

    A packet is sent again after `round_trip` frames with no acknowledgement, or once it is said to be `lost`.
    """

    def __init__(
        self,
        source: Callable[[], Message | None],
        round_trip: float = math.inf,
        retries: float = math.inf,
        payload_bytes: int = PAYLOAD_BYTES,
    ) -> None:
        self._source, self._round_trip, self._retries = source, round_trip, retries
        self._payload_bytes = payload_bytes
        # A new session tells a UE that is still running to start afresh.
        self.session = secrets.randbelow(2**32 - 1) + 1
        self._held: dict[int, _Held] = {}
        self._uncut: list[_Held] = []
        self._next = self._frame = 0
        self.resent = self.given_up = self.bytes_acknowledged = 0
        self.file_lost = False

    @property
    def idle(self) -> bool:
        return not self._held and not self._uncut

    @property
    def unused(self) -> bool:
        """Whether it has never had a message."""
        return not self._next and not self._cut()

    def _base(self) -> int:
        return next(iter(self._held), self._next)

    def acknowledge(self, ack: Ack) -> None:
        if ack.session != self.session:
            return
        self.file_lost |= ack.failed
        expected, held = unwrapped(ack.expected, self._next), int.from_bytes(ack.held, "little")
        for sequence in [s for s in self._held if s < expected or held >> (s - expected) & 1]:
            self.bytes_acknowledged += len(self._held.pop(sequence).payload)

    def lost(self, sequence: int) -> None:
        if sequence in self._held:
            self._held[sequence].due = 0

    def frame(self, count: int) -> list[Packet]:
        """The next frame's packets: overdue ones, then new ones, then filling."""
        self._frame += 1
        for sequence, held in list(self._held.items()):
            if held.due <= self._frame and held.sends > self._retries:
                del self._held[sequence]
                self.given_up += 1
                self.file_lost |= bool(held.part & Part.FILE)
        chosen = [sequence for sequence, held in self._held.items() if held.due <= self._frame][:count]
        self.resent += len(chosen)
        while len(chosen) < count and self._next < self._base() + WINDOW and self._cut():
            self._held[self._next] = self._uncut.pop()
            chosen.append(self._next)
            self._next += 1
        packets = []
        for sequence in chosen:
            held = self._held[sequence]
            held.sends, held.due = held.sends + 1, self._frame + self._round_trip
            packets.append(Packet(self.session, sequence, self._base(), held.part, held.payload))
        return packets + [Packet(self.session, 0, self._base(), 0, b"")] * (count - len(packets))

    def _cut(self) -> bool:
        if not self._uncut and (message := self._source()):
            flags, data = message
            size = self._payload_bytes
            starts = range(0, max(len(data), 1), size)
            self._uncut = [_Held(flags | Part.DATA, data[start : start + size]) for start in reversed(starts)]
            self._uncut[-1].part |= Part.FIRST
            self._uncut[0].part |= Part.LAST
        return bool(self._uncut)


class Reassembler:
    """Gives out whole messages, once each and in order. One with a missing packet is dropped."""

    def __init__(self) -> None:
        self.session = self.skipped = self.new_bytes = 0
        self._expected = 0
        self._early: dict[int, Packet] = {}
        self._message: bytearray | None = None

    def receive(self, packet: Packet) -> list[Message | None]:
        """The messages that this packet completes; None marks a place where something was lost."""
        messages: list[Message | None] = []
        if packet.session != self.session:
            if self._expected > 0:
                messages.append(None)
            self.session, self._expected, self._early, self._message = packet.session, 0, {}, None
        sequence, base = unwrapped(packet.sequence, self._expected), unwrapped(packet.base, self._expected)
        if packet.part & Part.DATA and sequence >= self._expected:
            self.new_bytes += 0 if sequence in self._early else len(packet.payload)
            self._early[sequence] = packet
        while self._expected in self._early or self._expected < base:
            if part := self._early.pop(self._expected, None):
                self._expected += 1
                messages += self._assemble(part)
            else:
                following = min([base, *self._early])
                self.skipped += following - self._expected
                self._expected, self._message = following, None
                messages.append(None)
        return messages

    def _assemble(self, packet: Packet) -> list[Message]:
        if packet.part & Part.FIRST:
            self._message = bytearray()
        if self._message is None or len(self._message) > MAX_MESSAGE_BYTES:
            return []
        self._message += packet.payload
        if not packet.part & Part.LAST:
            return []
        whole, self._message = bytes(self._message), None
        return [(packet.part & (Part.FILE | Part.FILE_END), whole)]

    def ack(self, failed: bool, sinr_db: int) -> Ack:
        held = sum(
            1 << (sequence - self._expected) for sequence in self._early if sequence - self._expected < WINDOW
        )
        return Ack(
            self.session, self._expected % 2**32, held.to_bytes(WINDOW // 8, "little"), failed, sinr_db
        )
