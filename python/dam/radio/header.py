# SPDX-License-Identifier: GPL-3.0-or-later
"""The header that starts each downlink burst, and tells the UE how the frame after it is sent.

It is on one carrier whatever that frame's waveform is, as Wi-Fi's legacy preamble is the same in every mode.
"""

import struct
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..basics.checks import Array
from ..waveform.frame import Frame
from ..waveform.modulation import MODULATIONS
from ..waveform.payload import Payload
from ..waveform.receiver import Reception
from ..waveform.registry import WAVEFORMS

if TYPE_CHECKING:
    from .radio_link import RadioLink

# Bursts are numbered modulo this, which is itself the number of one whose header was lost.
BURST_NUMBERS = 2**16 - 1
# The symbols that end a burst. With the header they show the sample clock and the carrier across the frame.
TRAILER = 128
_FIELDS = struct.Struct("<H?BBHH")
_OWN_WAVEFORM = 255
# Code rates are sent in these steps, which hold halves, thirds, quarters and four decimals exactly.
_RATE_STEPS = 60_000


def header_frame(guard: int) -> Frame:
    """It has a preamble of its own, so that a DAM frame's is not taken for another burst."""
    return Frame(256, guard, 16, user=1)


def trailer_symbols() -> Array:
    return header_frame(0).own_sequence(TRAILER, 8)


@cache
def _payload() -> Payload:
    """At this rate the header gets through under the SINR that any frame needs."""
    return Payload(header_frame(0).data, "qpsk", 0.2)


class Format(NamedTuple):
    """What a UE must be told of a frame. A code_rate of 0 is no code."""

    waveform: int
    modulation: int
    code_rate: int
    equaliser: int

    @classmethod
    def of(cls, link: "RadioLink") -> "Format":
        return cls(
            _OWN_WAVEFORM if "waveform" in link.own_methods else list(WAVEFORMS).index(link.waveform),
            list(MODULATIONS).index(link.modulation),
            0 if link.code == "none" else round(link.code_rate * _RATE_STEPS),
            link.equaliser,
        )

    def applied_to(self, link: "RadioLink") -> "RadioLink":
        """A UE that has a longer equaliser than is asked for keeps it."""
        if self.waveform == _OWN_WAVEFORM and "waveform" not in link.own_methods:
            raise ValueError("the base station sends a waveform of its user's own; give the UE the same one")
        if len(WAVEFORMS) <= self.waveform < _OWN_WAVEFORM or self.modulation >= len(MODULATIONS):
            raise ValueError("the base station sends in a way that this version does not know")
        return link.replace(
            waveform=link.waveform if self.waveform == _OWN_WAVEFORM else list(WAVEFORMS)[self.waveform],
            modulation=list(MODULATIONS)[self.modulation],
            code="ldpc" if self.code_rate else "none",
            code_rate=self.code_rate / _RATE_STEPS or link.code_rate,
            equaliser=max(self.equaliser, link.equaliser),
        )


class Header(NamedTuple):
    """is_test: the frame holds test packets, which the UE knows from the burst's `number`."""

    number: int
    is_test: bool
    format: Format

    def symbols(self) -> Array:
        data = np.frombuffer(_FIELDS.pack(self.number, self.is_test, *self.format), np.uint8)
        return header_frame(0).build(_payload().encode(data))

    @classmethod
    def read(cls, reception: Reception) -> "Header | None":
        """None if it fails its CRC."""
        data, passed = _payload().decode(reception.symbols, reception.variance)
        if passed is None or not passed.all():
            return None
        number, is_test, *format = _FIELDS.unpack_from(data.tobytes())
        return cls(number, is_test, Format(*format))
