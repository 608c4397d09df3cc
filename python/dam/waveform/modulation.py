# SPDX-License-Identifier: GPL-3.0-or-later
"""Gray-coded square constellations of unit mean power."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from .. import _kernel
from ..basics.checks import Array, complex_array
from ..basics.units import power

MODULATIONS = {"bpsk": 1, "qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


# Soft bits are looked up in this many steps, out to this far from 0 on each axis.
_TABLE_STEPS, _TABLE_REACH = 8192, 3.0
# Soft decisions are looked up in this many steps, for each half decibel of noise in this range.
_SOFT_STEPS, _SOFT_RANGE_DB = 1024, (-40, 10)
# Symbols that lie this many times the noise power from their soft decisions are of other points.
MISFIT = 1.5


def _nearest_llrs(values: Array, points: Array) -> Array:
    distances, bits = power(values[:, None] - points), len(points).bit_length() - 1
    ones = np.arange(len(points)) >> np.arange(bits)[::-1, None] & 1 > 0
    return np.array(
        [distances[:, one].min(axis=1) - distances[:, ~one].min(axis=1) for one in ones], np.float32
    ).T.copy()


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

    def llrs(self, symbols: Array, variance: float | Array) -> Array:
        """(symbols, bits) of log(P0 / P1), first bit first, by the nearest point with each bit."""
        parts = (
            np.ascontiguousarray(symbols, np.complex64)
            .view(np.float32)
            .reshape(-1, 2)[:, : min(self.bits, 2)]
        )
        if self.bits <= 2:
            found = parts * np.float32(-2 / self._per_step)
        else:
            place = np.clip(
                parts * np.float32(_TABLE_STEPS / (2 * _TABLE_REACH)) + _TABLE_STEPS / 2, 0, _TABLE_STEPS - 1
            )
            found = self._axis_llrs.take(place.astype(np.intp), axis=0).reshape(len(parts), -1)
        found /= np.asarray(variance, np.float32).reshape(-1, 1)
        return np.asarray(found)

    @cached_property
    def _axis_llrs(self) -> Array:
        places = ((np.arange(_TABLE_STEPS) + 0.5) / _TABLE_STEPS * 2 - 1) * _TABLE_REACH
        return _nearest_llrs(places, self.points[:: self._levels].real)

    def expected(self, symbols: Array, variance: float | Array) -> tuple[Array, Array]:
        """Soft decisions: the mean and the variance of the point that was sent, for each of `symbols`."""
        parts = np.ascontiguousarray(symbols, np.complex64)[..., None].view(np.float32)
        steps = parts * np.float32(_SOFT_STEPS / (2 * _TABLE_REACH)) + _SOFT_STEPS / 2
        levels = np.clip(10 * np.log10(variance), *_SOFT_RANGE_DB) - _SOFT_RANGE_DB[0]
        places = np.clip(steps, 0, _SOFT_STEPS - 1, out=steps).astype(np.int32)
        places += (np.rint(2 * levels).astype(np.int32) * _SOFT_STEPS)[..., None]
        means, variances = (table.take(places) for table in self._axis_expected)
        if self.bits == 1:
            means[..., 1] = variances[..., 1] = 0
        return means.view(np.complex64)[..., 0], variances[..., 0] + variances[..., 1]

    @cached_property
    def _axis_expected(self) -> tuple[Array, Array]:
        """Means and variances on one axis, each (noise levels, steps)."""
        places = ((np.arange(_SOFT_STEPS) + 0.5) / _SOFT_STEPS * 2 - 1) * _TABLE_REACH
        noises = 10 ** (np.arange(2 * _SOFT_RANGE_DB[0], 2 * _SOFT_RANGE_DB[1] + 1) / 20)
        levels = np.unique(self.points.real)
        distances = (places[:, None] - levels) ** 2
        distances -= distances.min(axis=1, keepdims=True)
        chances = np.exp(-np.minimum(distances / noises[:, None, None], 50).astype(np.float32))
        chances /= chances.sum(axis=2, keepdims=True)
        means = chances @ levels
        return means, np.maximum(chances @ levels**2 - means**2, 0)

    def points_for(self, bits: Array) -> Array:
        """For (bits, symbols) of 0 and 1."""
        labels = np.zeros(bits.shape[1:], np.uint8)
        for row in bits:
            labels += labels + row
        return self.points.take(labels)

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
        if 8 % self.bits == 0:
            return np.asarray(self._for_byte.take(data, axis=0).ravel())
        bits = np.unpackbits(data)
        return self.points_for(np.pad(bits, (0, -len(bits) % self.bits)).reshape(-1, self.bits).T)

    @cached_property
    def _for_byte(self) -> Array:
        bits = np.unpackbits(np.arange(256, dtype=np.uint8))
        return self.points_for(bits.reshape(-1, self.bits).T).reshape(256, -1)

    def demodulate(self, symbols: Array) -> Array:
        """The whole bytes that `symbols` carry."""
        if self.bits <= 2:
            bits: Array = np.ascontiguousarray(symbols, np.complex64).view(np.float32)[:: 3 - self.bits] >= 0
        else:
            bits = np.unpackbits(self.labels(symbols)).reshape(-1, 8)[:, 8 - self.bits :].ravel()
        return np.packbits(bits[: len(bits) // 8 * 8])


class ListedConstellation(Constellation):
    """Any points, at any power, labelled by their order, as GNU Radio's constellation objects are."""

    def __init__(self, given: Any) -> None:
        if getattr(given, "dimensionality", lambda: 1)() != 1:
            raise ValueError("constellation must have one complex value a symbol")
        listed = given.points() if callable(getattr(given, "points", None)) else given
        self.points = complex_array("constellation", listed, points=256).astype(np.complex64)
        self.bits = len(self.points).bit_length() - 1
        if (
            len(self.points) != 2**self.bits
            or not self.bits
            or len(set(self.points.tolist())) != len(self.points)
        ):
            raise ValueError(
                f"constellation must have 2, 4, 8 ... 256 distinct points, not these {len(self.points)}"
            )
        self._levels, self._per_step, self._by_byte = 2, np.float32(1), np.resize(self.points, 256)

    def _pieces(self, symbols: Array) -> list[Array]:
        return np.array_split(symbols, len(symbols) * len(self.points) // 2**18 + 1)

    def labels(self, symbols: Array) -> Array:
        found = [power(part[:, None] - self.points).argmin(axis=1) for part in self._pieces(symbols)]
        return np.asarray(np.concatenate(found), np.uint8)

    def compare(self, symbols: Array, sent: Array) -> tuple[float, float, complex, int]:
        return *super().compare(symbols, sent)[:3], int(
            np.unpackbits(np.bitwise_xor(self.labels(symbols), self.labels(sent))).sum()
        )

    def expected(self, symbols: Array, variance: float | Array) -> tuple[Array, Array]:
        noises, moments = np.broadcast_to(variance, symbols.shape).ravel(), []
        for part, noise in zip(self._pieces(symbols.ravel()), self._pieces(noises), strict=True):
            distances = power(part[:, None] - self.points)
            chances = np.exp((distances.min(axis=1, keepdims=True) - distances) / noise[:, None])
            chances /= chances.sum(axis=1, keepdims=True)
            moments.append([chances @ self.points, chances @ power(self.points)])
        means, squares = np.concatenate(moments, axis=1).astype(np.complex64).reshape(2, *symbols.shape)
        return means, np.maximum(squares.real - power(means), 0)

    def llrs(self, symbols: Array, variance: float | Array) -> Array:
        found = np.concatenate([_nearest_llrs(part, self.points) for part in self._pieces(symbols)])
        return np.asarray(found / np.asarray(variance, np.float32).reshape(-1, 1))


@cache
def constellation(name: str) -> Constellation:
    return Constellation(MODULATIONS[name])
