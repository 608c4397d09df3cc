# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets into a frame's symbols, and out of them."""

from ...basics.checks import Array
from ...waveform.payload import Payload
from ...waveform.receiver import Reception
from .packets import PACKET_BYTES, Packet, seal, unseal


def packet_symbols(payload: Payload, packets: list[Packet]) -> Array:
    return payload.encode(seal(*(packet.pack() for packet in packets)))


def received_packets(payload: Payload, reception: Reception) -> list[Packet | None]:
    """None for each that fails its CRC."""
    data = payload.decode(reception.symbols, reception.variance)[0]
    return [
        Packet.unpack(body) if body else None
        for body in unseal(data, *[PACKET_BYTES] * (payload.capacity // PACKET_BYTES))
    ]
