# SPDX-License-Identifier: GPL-3.0-or-later
"""Size limits, and the checks that turn bad input into a ValueError which names the cause."""

import math
import numbers
import re
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

MAX_ANTENNAS = 1024
MAX_TAPS = 4096
MAX_PILOTS = 16384
MAX_FRAME_SYMBOLS = 10_000_000


def _as_float(value: Any) -> float:
    """NaN for anything that is not a real number in a float's range."""
    try:
        return (
            float(value)
            if isinstance(value, (float, int, numbers.Real)) and not isinstance(value, bool)
            else math.nan
        )
    except OverflowError:
        return math.nan


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value` as an int from `least` to `most`. GRC and sweeps may write one as 64.0."""
    if _as_float(value).is_integer() and least <= value <= most:
        return int(value)
    raise ValueError(f"{name} is {value!r}, but must be a whole number from {least} to {most}")


def number(name: str, value: Any, least: float = 0.0, most: float = math.inf) -> float:
    """`value` as a finite float from `least` to `most`."""
    if math.isfinite(real := _as_float(value)) and least <= real <= most:
        return real
    bounds = f"of at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
    raise ValueError(f"{name} is {value!r}, but must be a finite number {bounds}")


def positive(name: str, value: Any) -> float:
    if 0 < (real := _as_float(value)) < math.inf:
        return real
    raise ValueError(f"{name} is {value!r}, but must be a finite number above 0")


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """The choice that `value` spells, in any letter case."""
    if isinstance(value, str):
        if value in choices:
            return value
        for choice in choices:
            if re.sub("[-_ ]", "", value.lower()) == re.sub("[-_ ]", "", choice):
                return choice
    raise ValueError(f"{name} is {value!r}, but must be one of: {', '.join(choices)}")


def shaped(name: str, value: ArrayLike, **axes: int) -> Array:
    """`value` as a non-empty numeric array with these axes, each no longer than its limit."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise ValueError(f"{name} is not a rectangular array") from None
    if array.dtype.kind not in "iufc":
        raise ValueError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim != len(axes) or not array.size:
        raise ValueError(f"{name} has shape {array.shape}, but must be ({', '.join(axes)}) and not empty")
    for length, (axis, most) in zip(array.shape, axes.items(), strict=True):
        if length > most:
            raise ValueError(f"{name} has {length} {axis}, but the limit is {most}")
    return array


def finite(name: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinite values")
    return array


def complex_array(name: str, value: ArrayLike, **axes: int) -> Array:
    """As `shaped`, finite and in double precision."""
    return finite(name, shaped(name, value, **axes).astype(complex, copy=False))


def tap_matrix(taps: ArrayLike) -> Array:
    return complex_array("taps", taps, antennas=MAX_ANTENNAS, taps=MAX_TAPS)
