# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernel
from ..basics.checks import Array, whole

MAX_INFORMATION_BITS = 8448
MAX_CODE_BITS = 2**17
ITERATIONS = 25

# Base graph 2 holds this many information bits.
SMALL_GRAPH_BITS = 3840
_SET_BASES = (2, 3, 5, 7, 9, 11, 13, 15)
# Table 5.3.2-1: each lifting size, with its set.
_LIFTINGS = sorted(
    (base << j, index) for index, base in enumerate(_SET_BASES) for j in range(8) if base << j <= 384
)


@cache
def base_graph(number: int) -> Array:
    """Rows of (row, column, the shift for each of the eight sets)."""
    table = Path(__file__).parent.parent / "data" / f"base_graph_{number}.csv"
    return np.loadtxt(table, np.int64, delimiter=",", skiprows=1)


class Ldpc:
    """`k` information bits, any CRC included, in `n` sent bits: redundancy version 0, with no interleaver.

    `base_graph` and `lifting` are the standard's choices for these sizes.
    """

    def __init__(self, k: int, n: int) -> None:
        self.k = k = whole("k", k, 1, MAX_INFORMATION_BITS)
        self.n = n = whole("n", n, k + 1, MAX_CODE_BITS)
        small = k <= 292 or k <= 0.25 * n or (k <= SMALL_GRAPH_BITS and k <= 0.67 * n)
        if small and k > SMALL_GRAPH_BITS:
            raise ValueError(
                f"k is {k}, but at a rate of 1/4 or less the standard allows {SMALL_GRAPH_BITS}; use "
                "shorter blocks"
            )
        self.base_graph = 2 if small else 1
        columns = 22 if not small else 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
        self.lifting, shifts = next(pair for pair in _LIFTINGS if columns * pair[0] >= k)
        edges = base_graph(self.base_graph)[:, [0, 1, 2 + shifts]]
        self._kernel = _kernel.Ldpc(edges, 10 if small else 22, self.lifting, k, n)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ldpc, (self.k, self.n)

    def encode(self, bits: ArrayLike) -> Array:
        """(blocks, k) of 0 and 1 to (blocks, n)."""
        given = _blocks("bits", bits, self.k)
        small = given.astype(np.uint8, copy=False) if np.isfinite(given.sum()) else None
        if small is None or small.max(initial=0) > 1 or not (small is given or np.array_equal(small, given)):
            raise ValueError("bits must be 0 or 1; unpack bytes with numpy.unpackbits")
        return self._kernel.encode(small.reshape(-1, self.k)).reshape(*given.shape[:-1], self.n)

    def decode(self, llrs: ArrayLike, iterations: int = ITERATIONS) -> Array:
        """(blocks, n) of log(P0 / P1) to (blocks, k). A block stops early once it meets every check."""
        given = _blocks("llrs", llrs, self.n)
        bits, _ = self._kernel.decode(given.reshape(-1, self.n), whole("iterations", iterations, 1, 1000))
        return bits.reshape(*given.shape[:-1], self.k)


def _blocks(name: str, values: ArrayLike, length: int) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape[-1:] != (length,):
        raise ValueError(f"{name} has shape {array.shape}, but must be (blocks, {length})")
    return array


def as_llrs(soft: Array, rate: float) -> Array:
    """Soft bits of unknown scale. Unless they could be log-likelihoods, they get the size that those have
    where a code of this rate begins to work."""
    usual, size = 1 / (1 - min(rate, 0.9)) + 2 * rate, float(np.abs(soft).mean())
    return soft if not 0 < size < np.inf or 0.6 < size / usual < 3 else soft * np.float32(usual / size)
