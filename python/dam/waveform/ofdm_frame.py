# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM's modulator: from data symbols to one stream of samples. And its uplink pilot."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np
import scipy.fft

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.units import power
from ..estimation.pilots import zadoff_chu
from .frame import Frame
from .operations import transform
from .sequences import sequence

# 5G NR's 792 of 1,024, in a 100 MHz channel. The pulse is flat over them, and falls in the guard carriers.
USED_SHARE = 792 / 1024
OFDM_ROLLOFF = 0.2
# Unless known_every says otherwise: as dense as 5G NR's phase-tracking carriers, one in 48 of every other
# symbol.
_KNOWN_EVERY = 96
# The head has at least this many carriers, to be found in noise and to give a gain to a hundredth.
_HEAD_CARRIERS = 256
# Known carriers move by this share of their spacing with each symbol, which covers the band most evenly.
_STAGGER = (5**0.5 - 1) / 2
# Taps between two UEs' windows, in which the tails of their pulses die out.
_PILOT_GAP = 8

Kind = TypeVar("Kind", bound="OfdmFrame")


def used_carriers(size: int) -> Array:
    """Rising, about the carrier."""
    count = max(round(size * USED_SHARE), 1)
    return np.arange(count) - count // 2


def ofdm_pilots(users: int, size: int, num_taps: int) -> Array:
    """(users, K - 1 + size): for each UE, one OFDM symbol of `size` carriers behind a prefix, at unit power.

    Where the symbol has room for every UE's window, they are shifts of one sequence, and orthogonal.
    Otherwise each has a sequence of its own.
    """
    used, spectra = used_carriers(size), np.zeros((users, size), complex)
    if size >= users * (num_taps + _PILOT_GAP):
        shifts = size // users * np.arange(users)
        spectra[:, used] = zadoff_chu(len(used)) * np.exp(-2j * np.pi / size * np.outer(shifts, used))
    else:
        others = sequence((users - 1) * len(used), 9).reshape(users - 1, len(used))
        spectra[:, used] = np.vstack([zadoff_chu(len(used)), others])
    symbols = np.fft.ifft(spectra)[:, np.arange(1 - num_taps, size) % size]
    return np.asarray(symbols / np.sqrt(power(symbols).mean(axis=1, keepdims=True)))


@dataclass(frozen=True)
class OfdmFrame(Frame):
    """A short known head, then `body` samples of OFDM symbols that hold `count` data symbols.

    About one in `known_every` of a symbol's values is known. With `retrain`, a whole known symbol comes
    after each so many symbols, and after the last.
    """

    carriers: int = 1024
    prefix: int = 72
    retrain: int = 0
    count: int = 0
    # Whether each value is spread over all the carriers.
    is_spread: ClassVar[bool] = False

    @classmethod
    def holding(
        cls: type[Kind],
        data: int | None,
        room: int,
        guard: int,
        known_every: int,
        carriers: int,
        prefix: int,
        retrain: int,
    ) -> Kind:
        """As `Frame.holding_data`."""
        bare = cls(0, guard, known_every or _KNOWN_EVERY, carriers, prefix, retrain)
        each, rows = bare.data_a_symbol, (room - bare.length) // bare.symbol_length
        if data is not None:
            filled = -(-data // each)
        else:
            filled = max(rows - -(-rows // (retrain + 1)) if retrain else rows, 1)
        rows = filled + -(-filled // retrain) if retrain else filled
        return replace(bare, body=rows * bare.symbol_length, count=data or filled * each)

    @property
    def data(self) -> int:
        return self.count

    @property
    def symbol_length(self) -> int:
        return self.carriers + self.prefix

    @property
    def symbols(self) -> int:
        """The OFDM symbols after the head."""
        return self.body // self.symbol_length

    @cached_property
    def used(self) -> Array:
        return used_carriers(self.carriers)

    @cached_property
    def head_size(self) -> int:
        """The head is an OFDM symbol on evenly spaced carriers, cut after one period of this length.

        That must tell apart every delay that the guard allows, early or late.
        """
        least = max(_HEAD_CARRIERS, 3 * self.guard)
        return next((size for size in range(least, self.carriers) if not self.carriers % size), self.carriers)

    @cached_property
    def head_places(self) -> Array:
        """The head's carriers, as places among the used ones."""
        return np.flatnonzero(self.used % (self.carriers // self.head_size) == 0)

    @property
    def head_margin(self) -> int:
        """Echoes that a short prefix lets by would spoil the short head most, so it runs on this much."""
        return min(max(2 * self.guard - self.prefix, 0), self.guard, self.carriers - self.head_size)

    @property
    def data_start(self) -> int:
        return self.prefix + self.head_size + self.head_margin

    @cached_property
    def has_data(self) -> Array:
        """For each OFDM symbol."""
        numbers = np.arange(1, self.symbols + 1)
        if not self.retrain:
            return np.ones(self.symbols, bool)
        return np.asarray((numbers % (self.retrain + 1) > 0) & (numbers < self.symbols))

    @property
    def known_a_symbol(self) -> int:
        return max(len(self.used) // self.known_every, 1)

    @property
    def data_a_symbol(self) -> int:
        return len(self.used) - self.known_a_symbol

    @property
    def known_count(self) -> int:
        return self.symbols * self.known_a_symbol

    @cached_property
    def known_places(self) -> Array:
        """(symbols, known_a_symbol): where the known values lie among each symbol's."""
        steps = (0.5 + np.arange(self.symbols)[:, None] * _STAGGER) % 1 + np.arange(self.known_a_symbol)
        return np.asarray((steps * len(self.used) / self.known_a_symbol).astype(int))

    @cached_property
    def is_data(self) -> Array:
        """(symbols, used carriers). Known values fill what the data leave of the last symbol."""
        mask = np.repeat(self.has_data[:, None], len(self.used), axis=1)
        np.put_along_axis(mask, self.known_places, False, axis=1)
        mask.flat[np.flatnonzero(mask)[self.count :]] = False
        return mask

    @cached_property
    def known_grid(self) -> Array:
        """(symbols, used carriers): the known values, with zeros where the data go."""
        grid = np.zeros(self.is_data.shape, np.complex64)
        grid[~self.is_data] = self.own_sequence(int((~self.is_data).sum()), 4)
        return grid

    @cached_property
    def _known_cells(self) -> Array:
        return self.known_places + np.arange(self.symbols)[:, None] * len(self.used)

    def known_of(self, grid: Array) -> Array:
        """(symbols, known_a_symbol) of a grid, or of one row that holds for every symbol."""
        return grid.take(self.known_places if grid.ndim == 1 else self._known_cells)

    @property
    def known(self) -> Array:
        return self.known_of(self.known_grid)

    @property
    def head_values(self) -> Array:
        return self.own_sequence(len(self.head_places), 8)

    def spread(self, values: Array) -> Array:
        """(..., used carriers): what the carriers hold for each symbol's values."""
        return values

    def despread(self, carriers: Array) -> Array:
        return carriers

    def in_time(self, carriers: Array) -> Array:
        """(..., used carriers) of unit power to (..., prefix + carriers) samples of unit power."""
        below, scale = -self.used[0], np.float32(self.carriers / len(self.used) ** 0.5)
        spectrum = np.zeros((*carriers.shape[:-1], self.carriers), np.complex64)
        np.multiply(carriers[..., below:], scale, out=spectrum[..., : len(self.used) - below])
        np.multiply(carriers[..., :below], scale, out=spectrum[..., self.carriers - below :])
        samples = scipy.fft.ifft(spectrum, overwrite_x=True)
        return np.concatenate([samples[..., self.carriers - self.prefix :], samples], axis=-1)

    def in_frequency(self, windows: Array) -> Array:
        """(..., carriers) samples with no prefix to (..., used carriers): the inverse of `in_time`."""
        below, spectrum = -self.used[0], scipy.fft.fft(windows)
        used = np.concatenate(
            [spectrum[..., self.carriers - below :], spectrum[..., : len(self.used) - below]], axis=-1
        )
        used *= np.float32(len(self.used) ** 0.5 / self.carriers)
        return np.asarray(used)

    @cached_property
    def preamble(self) -> Array:
        comb = np.zeros(len(self.used), np.complex64)
        comb[self.head_places] = self.head_values * (len(self.used) / len(self.head_places)) ** 0.5
        return self.in_time(comb)[: self.data_start]

    @property
    def spreading_multiplications(self) -> float:
        return transform(len(self.used)) / self.symbol_length if self.is_spread else 0.0

    @property
    def multiplications(self) -> float:
        return transform(self.carriers) / self.symbol_length + self.spreading_multiplications

    @property
    def first_decision(self) -> int:
        return self.data_start + self.symbol_length

    def block_start(self, block: int) -> int:
        """The preamble is block 0, and each symbol is a further block."""
        return self.data_start + (block - 1) * self.symbol_length if block else 0

    def block_at(self, time: float) -> int:
        return max(math.floor((time - self.data_start) / self.symbol_length) + 1, 0)

    def carriers_of(self, built: Array, blocks: range) -> Array:
        """(blocks, used carriers): what `build` put on them."""
        rows = built[self.block_start(max(blocks.start, 1)) : self.block_start(blocks.stop)]
        windows = rows.reshape(-1, self.symbol_length)[:, self.prefix :]
        if not blocks.start:
            head = np.tile(built[self.prefix :][: self.head_size], self.carriers // self.head_size)
            windows = np.concatenate([head[None], windows])
        return self.in_frequency(windows)

    def whole_symbols(self, data: int) -> int:
        return -(-data // self.data_a_symbol) * self.data_a_symbol

    def place_of(self, symbol: int) -> int:
        """Symbols lie side by side, so this only keeps their order."""
        return self.data_start + symbol

    def symbol_at(self, place: int) -> int | None:
        return place - self.data_start if 0 <= place - self.data_start < self.data else None

    def build(self, data: Array, kind: str = "data") -> Array:
        """The whole frame's samples. Silence stands in for data that are missing at the end."""
        grid = self.known_grid.copy()
        grid[self.is_data] = excerpt(data, 0, self.count)
        body = self.in_time(self.spread(grid)).ravel()
        return np.concatenate([self.preamble, body, np.zeros(self.guard, np.complex64)])

    @cached_property
    def known_samples(self) -> Array:
        """The frame without its data."""
        return self.build(np.zeros(0, np.complex64))
