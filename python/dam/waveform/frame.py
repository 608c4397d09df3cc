# SPDX-License-Identifier: GPL-3.0-or-later
"""The downlink frame, and the UE that receives it without knowing the channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, energy, ratio
from ..estimation.pilots import zadoff_chu
from .modulation import Constellation


@dataclass(frozen=True)
class Frame:
    """Preamble, `data` symbols, then `guard` symbols of silence in which the echoes die out.

    The preamble is one Zadoff-Chu period behind a cyclic prefix as long as the guard. Correlating
    that period gives every arrival's gain with no leakage from the others.
    """

    data: int
    guard: int

    @property
    def period(self) -> int:
        return max(128, self.guard + 1)

    @property
    def data_start(self) -> int:
        return self.guard + self.period

    @property
    def length(self) -> int:
        return self.data_start + self.data + self.guard

    @cached_property
    def preamble(self) -> Array:
        return zadoff_chu(self.period)[np.arange(-self.guard, self.period) % self.period].astype(np.complex64)

    @cached_property
    def _deconvolver(self) -> Array:
        return np.asarray(1 / np.fft.fft(self.preamble[self.guard :]))

    def receive(self, samples: Array) -> tuple[Array, int, complex]:
        """The data symbols, scaled in place in `samples`, and the strongest arrival's lag and gain."""
        arrivals = np.fft.ifft(np.fft.fft(samples[self.guard : self.data_start]) * self._deconvolver)[
            : self.guard + 1
        ]
        lag = int(np.abs(arrivals).argmax())
        gain = complex(arrivals[lag])
        start = self.data_start + lag
        symbols = samples[start : start + self.data]
        symbols *= np.complex64(1 / gain if abs(gain) > 1e-30 else 0)
        return symbols, lag, gain


@dataclass(frozen=True)
class Quality:
    """evm is RMS, as a fraction. bits is 0 where errors could not be counted."""

    sinr_db: float
    evm: float
    bits: int
    bit_errors: int


def measure(symbols: Array, sent: Array | None, points: Constellation) -> Quality:
    """SINR is at the best complex gain. Without `sent` the nearest points stand in, and flatter it."""
    scale = None if sent is None else points.scale_of(sent)
    if sent is None:
        sent = points.nearest(symbols)
    elif scale not in (None, 1):
        symbols, sent = symbols / scale, sent / scale
    size, miss, cross, bit_errors = points.compare(symbols, sent)
    # A gain fitted to a handful of symbols would explain their noise away.
    bias = cross / size if size and len(sent) >= 32 else 0
    rest = miss - abs(bias) ** 2 * size
    if rest < 0.01 * miss:  # too few digits survive that subtraction
        exact = sent.astype(complex)
        bias = complex(np.vdot(exact, symbols)) / energy(exact) - 1
        rest = energy(symbols - (1 + bias) * exact)
    counted = (len(sent) * points.bits, bit_errors) if scale else (0, 0)
    return Quality(
        db(ratio(abs(1 + bias) ** 2 * size, rest)), (miss / size) ** 0.5 if size else 1.0, *counted
    )
