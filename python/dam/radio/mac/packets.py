# SPDX-License-Identifier: GPL-3.0-or-later
"""What the two ends say to each other, as bytes. Each message ends in a CRC-32 and is whitened."""

import struct
import zlib
from dataclasses import astuple, dataclass
from enum import IntFlag

import numpy as np

from ...basics.checks import Array
from ...waveform.sequences import whitening

# It seeds every CRC, so that ends with different formats reject each other's messages.
AIR_VERSION = 2
WINDOW = 512
PAYLOAD_BYTES = 240

_PACKET = struct.Struct(f"<IIIB{PAYLOAD_BYTES}sB")
_ACK = struct.Struct(f"<II{WINDOW // 8}s?b")
_REPORT = struct.Struct("<BBf")
PACKET_BYTES = _PACKET.size + 4
ACK_BYTES = _ACK.size + 4


def seal(*bodies: bytes) -> Array:
    """The bodies, each with its CRC, end to end and whitened."""
    data = b"".join(body + struct.pack("<I", zlib.crc32(body, AIR_VERSION)) for body in bodies)
    return np.asarray(np.frombuffer(data, np.uint8) ^ whitening(len(data), 0))


def unseal(data: Array, *sizes: int) -> list[bytes | None]:
    """The bodies of messages of these sizes; None for each that fails its CRC."""
    plain = (data[: sum(sizes)] ^ whitening(sum(sizes), 0)).tobytes()
    bodies, start = [], 0
    for size in sizes:
        body, check = plain[start : start + size - 4], plain[start + size - 4 : start + size]
        bodies.append(body if struct.pack("<I", zlib.crc32(body, AIR_VERSION)) == check else None)
        start += size
    return bodies


class Part(IntFlag):
    """A packet with no DATA only fills the frame."""

    DATA = 1
    FIRST = 2
    LAST = 4
    FILE = 8
    FILE_END = 16


@dataclass(frozen=True)
class Packet:
    """`base` is the lowest sequence number that the base station still holds."""

    session: int
    sequence: int
    base: int
    part: int
    payload: bytes

    def pack(self) -> bytes:
        return _PACKET.pack(
            self.session, self.sequence % 2**32, self.base % 2**32, self.part, self.payload, len(self.payload)
        )

    @classmethod
    def unpack(cls, body: bytes) -> "Packet":
        session, sequence, base, part, payload, length = _PACKET.unpack(body)
        return cls(session, sequence, base, part, payload[:length])


@dataclass(frozen=True)
class Ack:
    """The UE has all below `expected`, and `expected` + i for each bit i of `held`.

    `failed`: it could not keep a file. `sinr_db` is its newest measurement, or NO_SINR.
    """

    session: int
    expected: int
    held: bytes
    failed: bool
    sinr_db: int

    def pack(self) -> bytes:
        return _ACK.pack(*astuple(self))

    @classmethod
    def unpack(cls, body: bytes) -> "Ack":
        return cls(*_ACK.unpack(body))


NO_SINR = -128


# A report's largest I or Q, in its eight bits.
_REPORT_STEPS = 127


def rounding_noise(responses: Array) -> Array:
    """(antennas,): the noise power that `pack_report` adds to each sample of these (antennas, n)."""
    steps = np.maximum(np.abs(responses.real), np.abs(responses.imag)).max(axis=1) / _REPORT_STEPS
    return np.asarray(steps**2 / 6)


def report_bytes(taps: int) -> int:
    return _REPORT.size + 4 * taps + 4


def pack_report(sounding: int, antenna: int, response: Array) -> bytes:
    """One antenna's downlink response, at two samples a tap and eight bits a value."""
    parts = response.astype(np.complex64).view(np.float32)
    unit = float(np.abs(parts).max()) / _REPORT_STEPS or 1.0
    return _REPORT.pack(sounding % 256, antenna, unit) + bytes(np.round(parts / unit).astype(np.int8))


def unpack_report(body: bytes) -> tuple[int, int, Array]:
    sounding, antenna, unit = _REPORT.unpack_from(body)
    return sounding, antenna, (np.frombuffer(body, np.int8, offset=_REPORT.size) * float(unit)).view(complex)
