# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM's frame, and its uplink pilot."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.units import energy
from ..estimation.pilots import zadoff_chu
from .frame import Frame
from .sequences import sequence

# 5G NR's 792 of 1,024, in a 100 MHz channel. The pulse is flat over them, and falls in the guard carriers.
USED_SHARE = 792 / 1024
OFDM_ROLLOFF = 0.2
# Unless known_every says otherwise: 5G NR's sparser spacing of phase-tracking carriers.
_PHASE_PILOT_EVERY = 48


def used_carriers(size: int) -> Array:
    """Rising, about the carrier."""
    count = max(round(size * USED_SHARE), 1)
    return np.arange(count) - count // 2


def ofdm_pilot(size: int, num_taps: int) -> Array:
    """One OFDM symbol of `size` carriers behind a prefix of K - 1, at unit power."""
    used, spectrum = used_carriers(size), np.zeros(size, complex)
    spectrum[used] = zadoff_chu(len(used))
    symbols = np.fft.ifft(spectrum)[np.arange(1 - num_taps, size) % size]
    return np.asarray(symbols * (len(symbols) / energy(symbols)) ** 0.5)


@dataclass(frozen=True)
class OfdmFrame(Frame):
    """One known OFDM symbol, then `body` samples of OFDM symbols that hold `count` data symbols.

    In those, each `known_every`th carrier is known. With `retrain`, the known symbol comes again after each
    so many of them, and after the last.
    """

    carriers: int = 1024
    prefix: int = 72
    retrain: int = 0
    count: int = 0

    @staticmethod
    def holding(
        data: int | None, room: int, guard: int, known_every: int, carriers: int, prefix: int, retrain: int
    ) -> "OfdmFrame":
        """As `Frame.holding_data`."""
        bare = OfdmFrame(0, guard, known_every or _PHASE_PILOT_EVERY, carriers, prefix, retrain)
        each, rows = int(bare.is_data.sum()), (room - bare.length) // bare.data_start
        filled = max(rows - (retrain and -(-rows // (retrain + 1))), 1) if data is None else -(-data // each)
        rows = filled + (retrain and -(-filled // retrain))
        return replace(bare, body=rows * bare.data_start, count=data or filled * each)

    @cached_property
    def has_data(self) -> Array:
        """For each OFDM symbol, the first known one included."""
        rows = np.arange(1 + self.symbols)
        return np.asarray(
            (rows % (self.retrain + 1) > 0) & (rows < self.symbols) if self.retrain else rows > 0
        )

    @property
    def data(self) -> int:
        return self.count

    @property
    def data_start(self) -> int:
        """Which is also the length of one OFDM symbol."""
        return self.carriers + self.prefix

    @property
    def symbols(self) -> int:
        return self.body // self.data_start

    @cached_property
    def used(self) -> Array:
        return used_carriers(self.carriers)

    @cached_property
    def is_data(self) -> Array:
        every = min(self.known_every, len(self.used) // 2)
        return np.asarray(np.arange(len(self.used)) % every != every // 2)

    @cached_property
    def training(self) -> Array:
        return sequence(len(self.used), 8)

    @property
    def known(self) -> Array:
        """(OFDM symbols that have data, known carriers)."""
        rows = int(self.has_data.sum())
        return sequence(rows * int((~self.is_data).sum()), 4).reshape(rows, -1)

    def in_time(self, values: Array) -> Array:
        """(..., used carriers) of unit power to (..., prefix + carriers) samples of unit power."""
        spectrum = np.zeros((*values.shape[:-1], self.carriers), np.complex64)
        spectrum[..., self.used] = values * np.float32(self.carriers / len(self.used) ** 0.5)
        samples = scipy.fft.ifft(spectrum, overwrite_x=True)
        return np.concatenate([samples[..., self.carriers - self.prefix :], samples], axis=-1)

    @cached_property
    def preamble(self) -> Array:
        return self.in_time(self.training)

    def place_of(self, symbol: int) -> int:
        """Symbols lie side by side, so this only keeps their order."""
        return self.data_start + symbol

    def symbol_at(self, place: int) -> int | None:
        return place - self.data_start if 0 <= place - self.data_start < self.data else None

    def build(self, data: Array, kind: str = "data") -> Array:
        """(OFDM symbols, used carriers), the known one first."""
        grid, known = np.tile(self.training, (1 + self.symbols, 1)), self.known
        rows = np.empty((len(known), len(self.used)), np.complex64)
        rows[:, ~self.is_data] = known
        rows[:, self.is_data] = excerpt(data, 0, len(rows) * int(self.is_data.sum())).reshape(len(rows), -1)
        grid[self.has_data] = rows
        return grid
