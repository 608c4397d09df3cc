# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixed pseudo-random bytes and symbols."""

import hashlib
from functools import lru_cache

import numpy as np

from ..basics.checks import Array


@lru_cache(maxsize=128)
def whitening(count: int, number: int) -> Array:
    return np.frombuffer(hashlib.shake_128(f"gr-dam {number}".encode()).digest(count), np.uint8)


@lru_cache(maxsize=128)
def sequence(length: int, number: int, qpsk: bool = True) -> Array:
    """Fixed pseudo-random symbols, the same on every machine and in every release."""
    signs = 1.0 - 2 * np.unpackbits(whitening(length // 4 + 1, number))[: 2 * length].reshape(2, -1)
    return np.asarray((signs[0] + 1j * signs[1]) / np.sqrt(2) if qpsk else signs[0], np.complex64)
