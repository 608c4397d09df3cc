# SPDX-License-Identifier: GPL-3.0-or-later
"""Sample indices and gr-uhd's times, as fractions: a float cannot hold a sample's time at 1.7e9 s."""

import math
import time
from datetime import datetime, timedelta, timezone
from fractions import Fraction
from typing import Any

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
# A radio whose clock reads between these many seconds, the years 2001 and 2286, has been set to UTC.
_UTC_TIMES = 10**9, 10**10


def host_utc(moment: Fraction, now: Fraction) -> Fraction:
    """A `moment` on a radio's clock, which reads `now`, in seconds since 1970. Unless that clock has been set
    to UTC, as from GPS, this is only as good as the host's."""
    return moment if _UTC_TIMES[0] < now < _UTC_TIMES[1] else moment - now + Fraction(time.time())


def utc_text(seconds: float) -> str:
    """From seconds since 1970 to ISO 8601, as SigMF has it."""
    return (_EPOCH + timedelta(microseconds=round(seconds * 10**6))).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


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
