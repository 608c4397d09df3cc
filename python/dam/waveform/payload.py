# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's data symbols as bytes, through the code if there is one."""

import itertools
import math

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from .ldpc import MAX_INFORMATION_BITS, SMALL_GRAPH_BITS, Ldpc, decodable
from .modulation import constellation
from .sequences import sequence, whitening

_CRC_BYTES = 3
# Uncoded bits are judged in blocks as long as the code's longest.
PLAIN_BLOCK_BITS = MAX_INFORMATION_BITS


def _block_bytes(n: int, rate: float) -> int:
    """What `n` sent bits carry, CRC included. A short block at a high rate may have to give up a byte."""
    size = int(n * rate) // 8
    while size > _CRC_BYTES and not decodable(8 * size, n):
        size -= 1
    return size


class Payload:
    """`capacity` bytes in `symbols` symbols. With a code `rate` they are cut into `blocks` equal blocks,
    each with the standard's CRC-24B."""

    def __init__(self, symbols: int, modulation: str, rate: float | None) -> None:
        self._symbols, self.points = symbols, constellation(modulation)
        bits = symbols * self.points.bits
        self.code, self.blocks, self.capacity = None, -(-bits // PLAIN_BLOCK_BITS), bits // 8
        if rate is not None:
            self.blocks = math.ceil(
                bits * rate / (SMALL_GRAPH_BITS if rate <= 0.26 else MAX_INFORMATION_BITS)
            )
            n = symbols // self.blocks * self.points.bits
            if (size := _block_bytes(n, rate)) <= _CRC_BYTES:
                least = next(
                    more
                    for more in itertools.count(symbols)
                    if _block_bytes(more * self.points.bits, rate) > _CRC_BYTES
                )
                raise ValueError(
                    f"a frame has {symbols} data symbols, but a coded block needs at least {least}"
                )
            self.code, self.capacity = Ldpc(8 * size, n), self.blocks * (size - _CRC_BYTES)
        # The standard's interleaver: a block's first bits take every symbol's best-protected place.
        self._rows = np.argsort(np.arange(self.points.bits) % max(self.points.bits // 2, 1), kind="stable")

    def encode(self, data: Array) -> Array:
        """The symbols for at most `capacity` bytes. Fixed filling makes up the rest."""
        symbols = sequence(self._symbols, 5).copy()
        if self.code is None:
            made = self.points.modulate(data)
        else:
            rows = np.concatenate([data, whitening(self.capacity, 6)[len(data) :]]).reshape(self.blocks, -1)
            checks = _kernel.crc24(rows).astype(">u4").view(np.uint8).reshape(-1, 4)[:, 1:]
            bits = self.code.encode(np.unpackbits(np.hstack([rows, checks]), axis=1)).reshape(
                self.blocks, len(self._rows), -1
            )
            # Blocks take turns, symbol by symbol, so that each meets every part of the frame.
            made = self.points.points_for(bits.transpose(1, 0, 2)[np.argsort(self._rows)]).T.ravel()
        symbols[: len(made)] = made[: len(symbols)]
        return symbols

    def decode(self, symbols: Array, variance: float | Array) -> tuple[Array, Array | None]:
        """The bytes, and for a code which blocks passed their CRC."""
        if self.code is None:
            return self.points.demodulate(symbols), None
        used = self.blocks * self.code.n // self.points.bits
        llrs = self.points.llrs(
            symbols[:used], variance[:used] if isinstance(variance, np.ndarray) else variance
        )
        llrs = llrs.reshape(-1, self.blocks, self.points.bits).transpose(1, 2, 0)[:, self._rows]
        rows = np.packbits(self.code.decode(llrs.reshape(self.blocks, -1)), axis=1)
        # Silence decodes to zeros, whose CRC is right.
        return rows[:, :-_CRC_BYTES].ravel(), (_kernel.crc24(rows) == 0) & llrs.any(axis=(1, 2))
