# SPDX-License-Identifier: GPL-3.0-or-later
"""The downlink frame: a head, a body and a guard."""

from dataclasses import dataclass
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


@cache
def marked_head(kind: str) -> Array:
    return np.concatenate([sequence(PREAMBLE, 1), sequence(MARKER, MARKERS[kind])])


@dataclass(frozen=True)
class Frame:
    """A head, `body` symbols, then `guard` symbols of silence in which the echoes die out.

    With no known symbols this is the paper's frame. Its head is one Zadoff-Chu period behind a cyclic
    prefix as long as the guard, which gives every arrival's gain with no leakage from the others.

    Otherwise each `known_every`th symbol of the body is known, and the head is a random preamble and a
    marker: a chirp could not tell a delay from a carrier offset.
    """

    body: int
    guard: int
    known_every: int = 0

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
            return marked_head("data")
        return zadoff_chu(self.period)[np.arange(-self.guard, self.period) % self.period].astype(np.complex64)

    @property
    def known(self) -> Array:
        return sequence(self.known_count, 4)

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
        symbols[: self.data_start] = self.preamble if kind == "data" else marked_head(kind)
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
