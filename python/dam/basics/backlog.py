# SPDX-License-Identifier: GPL-3.0-or-later
"""The recent part of an endless stream."""

import numpy as np

from .checks import Array


class Backlog:
    """Holds items `first` to `end`, counted from the stream's start."""

    def __init__(self, *item_shape: int) -> None:
        self._store: Array = np.empty((0, *item_shape), np.complex64)
        self.item_shape = item_shape
        self._origin = self.first = self.end = 0

    def restart(self, index: int, *item_shape: int) -> None:
        """After a gap: the next item has this index."""
        if item_shape != self.item_shape:
            self.item_shape, self._store = item_shape, np.empty((0, *item_shape), np.complex64)
        self._origin = self.first = self.end = index

    def add(self, items: Array) -> None:
        if self.end + len(items) - self._origin > len(self._store):
            held = self.between(self.first, self.end)
            if (needed := 2 * (len(held) + len(items))) > len(self._store):
                self._store = np.empty((needed, *self._store.shape[1:]), np.complex64)
            self._store[: len(held)], self._origin = held, self.first
        self._store[self.end - self._origin :][: len(items)] = items
        self.end += len(items)

    def forget(self, before: int) -> None:
        self.first = min(max(self.first, before), self.end)

    def between(self, first: int, end: int) -> Array:
        """A view where all of it is held. Zeros stand in for the rest."""
        return excerpt(
            self._store[self.first - self._origin : self.end - self._origin],
            first - self.first,
            end - self.first,
        )


def excerpt(values: Array, first: int, end: int) -> Array:
    """values[first:end], with zeros where that lies outside them."""
    if first >= 0 and end <= len(values):
        return values[first:end]
    out = np.zeros((end - first, *values.shape[1:]), values.dtype)
    low, high = max(first, 0), max(min(end, len(values)), first, 0)
    out[low - first : high - first] = values[low:high]
    return out
