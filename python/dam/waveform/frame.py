# SPDX-License-Identifier: GPL-3.0-or-later
"""The downlink frame: a head, a body and a guard."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..estimation.pilots import zadoff_chu
from .sequences import sequence

PREAMBLE = 256
MARKER = 128
# The marker after a preamble says what follows, by which fixed sequence it is.
MARKERS = {"data": 2, "sounding": 3, "single beam": 7}
_SEQUENCES_A_USER = 100
# Data under this share of their due power, for more than so many symbols at the end, are padding.
SILENT, _LEAST_SILENCE = 0.4, 32


def before_silence(levels: Array, least: float = SILENT) -> int:
    """How many of these symbols' powers come before the silence that pads a last frame.

    That starts where the sum of what they have over `least` is greatest.
    """
    end = int(np.argmax(np.cumsum(np.append(0, levels - least), dtype=float)))
    return end if len(levels) - end > _LEAST_SILENCE else len(levels)


@cache
def marked_head(kind: str, user: int = 0) -> Array:
    first = _SEQUENCES_A_USER * user
    return np.concatenate([sequence(PREAMBLE, first + 1), sequence(MARKER, first + MARKERS[kind])])


@dataclass(frozen=True)
class Frame:
    """A head, `body` symbols, then `guard` symbols of silence in which the echoes die out.

    With no known symbols this is the paper's frame. Its head is one Zadoff-Chu period behind a cyclic
    prefix as long as the guard, which gives every arrival's gain with no leakage from the others.

    Otherwise each `known_every`th symbol of the body is known, and the head is a random preamble and a
    marker: a chirp could not tell a delay from a carrier offset.

    Each `user` has known symbols of its own, or it would take what leaks from the others for its channel.
    """

    body: int
    guard: int
    known_every: int = 0
    user: int = field(default=0, kw_only=True)

    @staticmethod
    def holding_data(data: int | None, room: int, guard: int, known_every: int) -> "Frame":
        """The frame for so many data symbols or, for None, the one that is `room` long."""
        if data is None:
            return Frame(room - Frame(0, guard, known_every).length, guard, known_every)
        return Frame(data + (known_every and -(-data // (known_every - 1))), guard, known_every)

    @property
    def known_count(self) -> int:
        return self.known_every and -(-self.body // self.known_every)

    @property
    def data(self) -> int:
        return self.body - self.known_count

    @property
    def period(self) -> int:
        return max(128, self.guard + 1)

    @property
    def data_start(self) -> int:
        """Where the body starts."""
        return PREAMBLE + MARKER if self.known_every else self.guard + self.period

    @property
    def length(self) -> int:
        return self.data_start + self.body + self.guard

    @cached_property
    def preamble(self) -> Array:
        """The head of a frame of data."""
        if self.known_every:
            return self.head("data")
        root = [root for root in range(1, self.period) if math.gcd(root, self.period) == 1][self.user]
        return zadoff_chu(self.period, root)[np.arange(-self.guard, self.period) % self.period].astype(
            np.complex64
        )

    def head(self, kind: str) -> Array:
        """Of a frame with known symbols."""
        return marked_head(kind, self.user)

    def own_sequence(self, length: int, number: int) -> Array:
        return sequence(length, _SEQUENCES_A_USER * self.user + number)

    @property
    def known(self) -> Array:
        return self.own_sequence(self.known_count, 4)

    @property
    def multiplications(self) -> float:
        """The modulator's real ones for each symbol period, and as many again in the demodulator."""
        return 0.0

    @property
    def first_decision(self) -> int:
        """The samples up to the last that the first data symbol needs, with its gain."""
        return self.data_start + 1 + self.known_every

    def whole_symbols(self, data: int) -> int:
        """So many data symbols, or the few more that leave no part of the body silent."""
        return data

    def place_of(self, symbol: int) -> int:
        """Where in the frame this data symbol lies."""
        return self.data_start + symbol + (self.known_every and symbol // (self.known_every - 1) + 1)

    def symbol_at(self, place: int) -> int | None:
        """The data symbol at this place in the frame, if there is one."""
        inside = place - self.data_start
        if not 0 <= inside < self.body or (self.known_every and not inside % self.known_every):
            return None
        return inside - (self.known_every and inside // self.known_every + 1)

    def build(self, data: Array, kind: str = "data") -> Array:
        """The whole frame. Silence stands in for data that are missing at the end."""
        symbols = np.zeros(self.length + self.known_every, np.complex64)
        symbols[: self.data_start] = self.preamble if kind == "data" else self.head(kind)
        body = symbols[self.data_start :]
        if self.known_every:
            rows = body[: self.known_count * self.known_every].reshape(-1, self.known_every)
            rows[:, 0] = self.known
            rows[:, 1:] = excerpt(data, 0, rows[:, 1:].size).reshape(len(rows), -1)
        else:
            body[: len(data)] = data
        return symbols[: self.length]

    def data_of(self, body: Array) -> Array:
        return (
            excerpt(body, 0, self.known_count * self.known_every)
            .reshape(-1, self.known_every)[:, 1:]
            .ravel()[: self.data]
        )
