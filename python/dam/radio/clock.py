# SPDX-License-Identifier: GPL-3.0-or-later
"""Sample indices and gr-uhd's times, as fractions: a float cannot hold a sample's time at 1.7e9 s."""

import math
from fractions import Fraction
from typing import Any


def time_from_pmt(value: Any, name: str) -> Fraction:
    import pmt

    parts = (
        [pmt.tuple_ref(value, n) for n in range(2)] if pmt.is_tuple(value) and pmt.length(value) == 2 else []
    )
    if not (parts and pmt.is_uint64(parts[0]) and pmt.is_real(parts[1])):
        raise ValueError(
            f"{name} is {pmt.write_string(value)}, but must be a tuple (uint64 seconds, double fraction)"
        )
    return int(pmt.to_uint64(parts[0])) + Fraction(pmt.to_double(parts[1]))


def time_parts(time: Fraction) -> tuple[Any, Any]:
    import pmt

    return pmt.from_uint64(math.floor(time)), pmt.from_double(float(time % 1))


class Clock:
    """Maps between a device's time and the index of its samples, of which the first was at `origin`."""

    def __init__(self, origin: Fraction, rate: float) -> None:
        self._origin, self._rate = origin, Fraction(rate)

    def index(self, time: Fraction) -> int:
        return round((time - self._origin) * self._rate)

    def time(self, index: int) -> Fraction:
        return self._origin + index / self._rate
