# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE's messages, in BPSK after its pilot: an acknowledgement, then a sounding's or a frame's report."""

import struct
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..precoding.design import design
from ..precoding.precoder import Precoder
from ..precoding.taps import response
from ..waveform.payload import Payload
from .mac.packets import ACK_BYTES, Ack, report_bytes, seal, unseal
from .radio_link import RadioLink
from .sync.training import Burst

# The carrier's phase is found anew in each so many symbols.
_BLOCK = 64
_MEASUREMENTS = struct.Struct("<HIfffIIHHI")


class Measurements(NamedTuple):
    """The UE's, of the burst with this number, which was the `received`th that it received."""

    burst: int
    received: int
    header_snr_db: float
    snr_db: float
    sinr_db: float
    bits: int
    bit_errors: int
    packets: int
    bad_packets: int
    delivered_bits: int

    def pack(self) -> bytes:
        return _MEASUREMENTS.pack(*self)


@lru_cache(maxsize=16)
def _payload(symbols: int, coded: bool) -> Payload:
    return Payload(symbols, "bpsk", 0.5 if coded else None)


def _payload_for(link: RadioLink, size: int) -> Payload:
    return _payload(link.feedback_symbols(size), link.code != "none")


def feedback_symbols(link: RadioLink, bodies: list[bytes]) -> Array:
    parts = np.split(seal(*bodies), np.cumsum([len(body) + 4 for body in bodies])[:-1])
    return np.concatenate([_payload_for(link, len(part)).encode(part) for part in parts])


def _aligned(link: RadioLink, burst: Burst, count: int, aligner: Precoder) -> Array:
    """By reciprocity, a DAM precoder is also the filter that aligns the uplink's paths."""
    arrivals = response(burst.aligned.taps, aligner.delays, aligner.weights)
    lag = int(np.abs(arrivals).argmax())
    longest = int(aligner.delays.max())
    heard = burst.symbols(link.feedback_start + lag - longest, count + longest)
    rows = np.zeros(count + -count % _BLOCK, np.complex64)
    for delay, beam in zip(
        aligner.delays.tolist(),
        (aligner.weights.T / (arrivals[lag] or 1)).astype(np.complex64) @ heard,
        strict=True,
    ):
        rows[:count] += beam[longest - delay :][:count]
    rows = rows.reshape(-1, _BLOCK)
    # Squaring removes BPSK, and leaves twice the phase that the carrier has drifted.
    doubled = np.convolve(np.einsum("ij,ij->i", rows, rows), [1, 2, 1])[1:-1]
    drift = np.cumsum(np.angle(doubled * np.append(1, doubled[:-1].conj()))) / 2
    return np.asarray((rows * np.exp(-1j * drift)[:, None]).ravel()[:count], np.complex64)


def read_feedback(
    link: RadioLink, burst: Burst, calibrating: bool, aligner: Precoder | None
) -> tuple[Ack | None, bytes | Measurements | None]:
    """Whatever passes its CRC. The longer report is read only while it is wanted.

    An `aligner` that is at hand is tried first, and saves designing one.
    """
    size = report_bytes(link.response_taps) if calibrating else _MEASUREMENTS.size + 4
    symbols = _aligned(
        link, burst, link.feedback_symbols(ACK_BYTES, size), aligner or design(burst.aligned, "robust")
    )
    parts = symbols[: link.feedback_symbols(ACK_BYTES)], symbols[link.feedback_symbols(ACK_BYTES) :]
    data = [
        _payload_for(link, count).decode(part, 1.0)[0][:count]
        for count, part in zip((ACK_BYTES, size), parts, strict=True)
    ]
    ack, other = unseal(np.concatenate(data), ACK_BYTES, size)
    if aligner and not ack:
        return read_feedback(link, burst, calibrating, None)
    report = other if calibrating or not other else Measurements(*_MEASUREMENTS.unpack(other))
    return Ack.unpack(ack) if ack else None, report
