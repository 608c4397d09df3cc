# SPDX-License-Identifier: GPL-3.0-or-later
"""Packets into a frame's symbols, and out of them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array
from ...waveform.payload import Payload
from ...waveform.receiver import Reception
from .packets import PACKET_BYTES, PAYLOAD_BYTES, Packet, seal, unseal

# So many frames of test packets take turns. It is a prime, so that each of several waveforms sends them all.
_KNOWN_FRAMES = 7


def packet_symbols(payload: Payload, packets: list[Packet]) -> Array:
    return payload.encode(seal(*(packet.pack() for packet in packets)))


class KnownFrame(NamedTuple):
    data: Array
    symbols: Array


def known_frame(payload: Payload, number: int) -> KnownFrame:
    """Test packets, with no session, that both ends can make from the burst's number."""
    return _known_frame(payload, number % _KNOWN_FRAMES)


@lru_cache(maxsize=8 * _KNOWN_FRAMES)
def _known_frame(payload: Payload, seed: int) -> KnownFrame:
    noise = np.random.default_rng(seed).integers(256, size=payload.capacity, dtype=np.uint8)
    starts = range(0, payload.capacity - PACKET_BYTES + 1, PACKET_BYTES)
    packets = seal(*(Packet(0, 0, 0, 0, noise[start:][:PAYLOAD_BYTES].tobytes()).pack() for start in starts))
    data = np.append(packets, noise[len(packets) :])
    return KnownFrame(data, payload.encode(data))


def packets_in(data: Array) -> list[Packet | None]:
    """None for each that fails its CRC."""
    sizes = [PACKET_BYTES] * (len(data) // PACKET_BYTES)
    return [Packet.unpack(body) if body else None for body in unseal(data, *sizes)]


def received_packets(payload: Payload, reception: Reception) -> list[Packet | None]:
    return packets_in(payload.decode(reception.symbols, reception.variance)[0][: payload.capacity])
