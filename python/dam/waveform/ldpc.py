# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code of 5G NR: 3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2."""

from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _kernel
from ..basics.checks import Array, whole

MAX_INFORMATION_BITS = 8448
MAX_CODE_BITS = 2**17
ITERATIONS = 25
# A code must decode right bits that are this sure, 98%. Any channel that suits a high rate gives surer ones.
_CLEAN_LLR = 4.0
# Soft bits between these multiples of the usual size may be true log-likelihoods, and keep their scale.
_PLAUSIBLE = (0.6, 3.0)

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


def _standard_code(k: int, n: int) -> tuple[int, int, _kernel.Ldpc]:
    """The base graph (section 7.2.2), the lifting size (section 5.2.2), and the code that they make."""
    small = k <= 292 or k <= 0.25 * n or (k <= SMALL_GRAPH_BITS and k <= 0.67 * n)
    if small and k > SMALL_GRAPH_BITS:
        raise ValueError(
            f"k is {k}, but at a rate of 1/4 or less the standard allows {SMALL_GRAPH_BITS}; use "
            "shorter blocks"
        )
    if small:
        graph, systematic = 2, 10
        filled = 10 if k > 640 else 9 if k > 560 else 8 if k > 192 else 6
    else:
        graph, systematic, filled = 1, 22, 22
    lifting, shifts = next(pair for pair in _LIFTINGS if filled * pair[0] >= k)
    return graph, lifting, _kernel.Ldpc(base_graph(graph)[:, [0, 1, 2 + shifts]], systematic, lifting, k, n)


@lru_cache(maxsize=1024)
def decodable(k: int, n: int) -> bool:
    """Whether the decoder recovers the punctured bits of a block that has no errors.

    Which bits it recovers does not depend on the data, and it gives 0 for the others. So one block of ones
    settles it.
    """
    code, ones = _standard_code(k, n)[2], np.ones((1, k), np.uint8)
    llrs = np.where(code.encode(ones), -_CLEAN_LLR, _CLEAN_LLR)
    return bool(code.decode(llrs, ITERATIONS)[0].all())


class Ldpc:
    """`k` information bits, any CRC included, in `n` sent bits: redundancy version 0, with no interleaver.

    `base_graph` and `lifting` are the standard's choices for these sizes. Sizes that could not be decoded
    even with no noise are refused; they have rates above 0.9, or under 10 bits.
    """

    def __init__(self, k: int, n: int) -> None:
        self.k = k = whole("k", k, 1, MAX_INFORMATION_BITS)
        self.n = n = whole("n", n, k + 1, MAX_CODE_BITS)
        self.base_graph, self.lifting, self._kernel = _standard_code(k, n)
        if not decodable(k, n):
            enough = next(more for more in range(n + 1, MAX_CODE_BITS) if decodable(k, more))
            raise ValueError(
                f"{k} bits cannot be decoded from {n}, even with no noise: the code never sends its first "
                f"bits, and too little parity is left to recover them; raise n to {enough}"
            )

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
    usual = 1 / (1 - min(rate, 0.9)) + 2 * rate
    size = float(np.abs(soft).mean())
    if not 0 < size < np.inf or _PLAUSIBLE[0] < size / usual < _PLAUSIBLE[1]:
        return soft
    return soft * np.float32(usual / size)
