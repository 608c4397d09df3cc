# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray-coded square constellations of unit mean power."""

from functools import cache

import numpy as np

from .. import _kernel
from ..basics.checks import Array

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


class Constellation:
    """A symbol's label has its in-phase bits above its quadrature bits."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self._levels = 2 ** max(bits // 2, 1)
        index = np.arange(self._levels)
        self._gray = (index ^ (index >> 1)).astype(np.uint8)
        axis = (2.0 * index - (self._levels - 1))[np.argsort(self._gray)]
        points = axis + 0j if bits == 1 else (axis[:, None] + 1j * axis).ravel()
        unit = np.sqrt(np.mean(np.abs(points) ** 2))
        self._per_step = np.float32(unit / 2)
        self.points: Array = (points / unit).astype(np.complex64)
        self._by_byte = np.resize(self.points, 256)

    def _level_of(self, symbols: Array) -> Array:
        """(symbols, 2): the nearest level on each axis."""
        position = np.ascontiguousarray(symbols, np.complex64).view(np.float32) * self._per_step
        position += self._levels / 2
        return np.asarray(
            np.clip(position, 0, self._levels - 1, out=position).astype(np.uint8).reshape(-1, 2)
        )

    def labels(self, symbols: Array) -> Array:
        """The label of the nearest point."""
        gray = self._gray[self._level_of(symbols)]
        return np.asarray(gray[:, 0] if self.bits == 1 else gray[:, 0] << (self.bits // 2) | gray[:, 1])

    def nearest(self, symbols: Array) -> Array:
        return self.points.take(self.labels(symbols))

    def compare(self, symbols: Array, sent: Array) -> tuple[float, float, complex, int]:
        """With e = symbols - sent: ||sent||^2, ||e||^2, the sum of e conj(sent), and the bit errors."""
        return _kernel.compare(symbols, sent, self._levels, 1 / float(self._per_step), self.bits > 1)

    def fill(self, labels: Array, out: Array) -> None:
        """The points for these bytes, of which only the low bits count."""
        _kernel.look_up(self._by_byte, labels, out)

    def scale_of(self, sent: Array) -> float | None:
        """The factor by which `sent` is this constellation, or None if it is something else."""
        probe = sent[:256]
        for scale in (1.0, float(np.abs(probe.real).max() / self.points.real.max())):
            if scale > 0 and np.abs(probe / scale - self.nearest(probe / scale)).max() < 0.01:
                return scale
        return None

    def modulate(self, data: Array) -> Array:
        """Symbols for the bytes in `data`, most significant bit first, padded with zero bits."""
        bits = np.unpackbits(data)
        groups = np.pad(bits, (0, -len(bits) % self.bits)).reshape(-1, self.bits)
        labels = np.zeros(len(groups), np.uint8)
        for column in groups.T:
            labels += labels + column
        return self.points.take(labels)

    def demodulate(self, symbols: Array) -> Array:
        """The whole bytes that `symbols` carry."""
        bits = np.unpackbits(self.labels(symbols)).reshape(-1, 8)[:, 8 - self.bits :].ravel()
        return np.packbits(bits[: len(bits) // 8 * 8])


@cache
def constellation(name: str) -> Constellation:
    return Constellation(MODULATIONS[name])
