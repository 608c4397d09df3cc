# SPDX-License-Identifier: GPL-3.0-or-later
"""What operations cost, in real multiplications."""

import math

from ..basics.units import PRODUCT


def transform(size: int) -> float:
    """A radix-2 FFT has (size / 2) log2(size) complex products."""
    return PRODUCT * size / 2 * math.log2(size)
