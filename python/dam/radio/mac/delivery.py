# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets into a frame's symbols, and out of them."""

import numpy as np

from ...basics.checks import Array
from ...waveform.payload import Payload
from ...waveform.receiver import Reception
from .packets import PACKET_BYTES, PAYLOAD_BYTES, Packet, seal, unseal


def packet_symbols(payload: Payload, packets: list[Packet]) -> Array:
    return payload.encode(seal(*(packet.pack() for packet in packets)))


def known_packets(payload: Payload, number: int) -> Array:
    """All of a frame's bytes: test packets that both ends can make from the burst's number."""
    rng, count = np.random.default_rng(number), payload.capacity // PACKET_BYTES
    packets = seal(*(Packet(0, 0, 0, 0, rng.bytes(PAYLOAD_BYTES)).pack() for _ in range(count)))
    return np.append(packets, np.frombuffer(rng.bytes(payload.capacity - len(packets)), np.uint8))


def packets_in(data: Array) -> list[Packet | None]:
    """None for each that fails its CRC."""
    sizes = [PACKET_BYTES] * (len(data) // PACKET_BYTES)
    return [Packet.unpack(body) if body else None for body in unseal(data, *sizes)]


def received_packets(payload: Payload, reception: Reception) -> list[Packet | None]:
    return packets_in(payload.decode(reception.symbols, reception.variance)[0][: payload.capacity])
