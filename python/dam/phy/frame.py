# SPDX-License-Identifier: GPL-3.0-or-later
"""The downlink frame, and the UE that receives it without knowing the channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .checks import Array
from .modulation import Constellation
from .pilots import zadoff_chu
from .units import db, energy, ratio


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

    def receive(self, samples: Array) -> tuple[Array, int, complex]:
        """The data symbols in a frame's `samples`, and the lag and gain of the strongest arrival."""
        heard = np.fft.fft(samples[self.guard : self.data_start])
        arrivals = np.fft.ifft(heard / np.fft.fft(self.preamble[self.guard :]))[: self.guard + 1]
        lag = int(np.abs(arrivals).argmax())
        gain = complex(arrivals[lag])
        start = self.data_start + lag
        return (
            samples[start : start + self.data] * np.complex64(1 / gain if abs(gain) > 1e-30 else 0),
            lag,
            gain,
        )


@dataclass(frozen=True)
class Quality:
    """evm is RMS, as a fraction. bits is 0 where errors could not be counted."""

    sinr_db: float
    evm: float
    bits: int
    bit_errors: int


def fit_gain(symbols: Array, sent: Array) -> tuple[float, float]:
    """The linear SINR and the EVM of `symbols`, given what was `sent`."""
    sent = sent.astype(complex)
    error = symbols - sent
    size, miss = energy(sent), energy(error)
    if size == 0:
        return 0.0, 1.0
    bias = np.vdot(sent, error) / size
    return ratio(abs(1 + bias) ** 2 * size, miss - abs(bias) ** 2 * size), (miss / size) ** 0.5


def measure(symbols: Array, sent: Array | None, points: Constellation) -> Quality:
    """Without `sent`, the nearest points stand in for it, which flatters a low SINR."""
    sinr, evm = fit_gain(symbols, points.nearest(symbols) if sent is None else sent)
    if sent is None or (scale := points.scale_of(sent)) is None:
        return Quality(db(sinr), evm, 0, 0)
    if scale != 1:
        symbols, sent = symbols / scale, sent / scale
    return Quality(db(sinr), evm, len(sent) * points.bits, points.bit_errors(symbols, sent))
