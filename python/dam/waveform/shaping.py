# SPDX-License-Identifier: GPL-3.0-or-later
"""Root-raised-cosine shaping and matched filtering, at any fractional time.

A stream of unit-power symbols has unit-power samples. Times and offsets are in samples and in cycles
a symbol.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import pulse_reach, root_raised_cosine, tone
from ..precoding.precoder import Precoder
from ..propagation.filters import delaying

# On radios the pulse is cut this many symbols from its centre.
REACH = 10
_PHASES = 512
# SciPy transforms this many rows at once, in less time than it takes for one that is left over.
_FFT_ROWS = 4
# The precoder of a lone antenna that sends its symbols as they are.
BARE = Precoder(np.zeros(1, np.int64), np.ones((1, 1)))


def simulated_reach(rolloff: float) -> int:
    """Where the simulated link cuts its pulse: far enough for errors near -65 dB."""
    return 2 * pulse_reach(rolloff)


def pulse(time: Array, rolloff: float, reach: int = REACH) -> Array:
    return np.where(np.abs(time) <= reach, root_raised_cosine(time, rolloff), 0)


def bank_times(half_width: int) -> Array:
    """For `_kernel.resample`: how far each weight's sample lies from the wanted time."""
    return np.asarray(np.arange(1 - half_width, half_width + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES)


@lru_cache(maxsize=8)
def _matched_bank(sps: float, rolloff: float, reach: int) -> Array:
    if sps == 1:
        return delaying(bank_times(48), 48).astype(np.float32)
    half_width = math.ceil(reach * sps / 8) * 8  # whole vectors are faster than a shorter filter
    return (pulse(bank_times(half_width) / sps, rolloff, reach) / sps).astype(np.float32)


def matched(
    samples: Array,
    sps: float,
    rolloff: float,
    start: float | Array,
    count: int,
    step: float | None = None,
    reach: int = REACH,
) -> Array:
    """(antennas, count) symbols from (antennas, n) samples, the first at `start`, `step` samples apart.

    Each antenna may have its own `start`. One sample a symbol is taken to be filtered already, and is
    only interpolated.
    """
    starts, step = start.tolist() if isinstance(start, np.ndarray) else [start] * len(samples), step or sps
    picked = sps == 1 and not (step % 1 or any(first % 1 for first in starts))
    bank = np.eye(2, dtype=np.float32) if picked else _matched_bank(sps, rolloff, reach)
    return np.array(
        [_kernel.resample(row, bank, first, step, count) for row, first in zip(samples, starts, strict=True)]
    )


def shaping_filter(
    precoder: Precoder,
    sps: int,
    rolloff: float,
    reach: int,
    advance: Array | float = 0.0,
    offset: float = 0.0,
    lead: int = 0,
) -> Array:
    """(sps times antennas, symbols): the precoder and the pulse as one filter, with an output for each
    sample phase and antenna. Symbol 0 of delay 0 comes out `reach + lead` symbols late.

    Each antenna's signal is sent `advance` symbols early, at most `lead`, and all are moved up by `offset`.
    """
    antennas, centre = len(precoder.weights), reach + lead
    starts = np.floor(np.asarray(precoder.delays) * sps).astype(int)
    parts, width = precoder.delays - starts / sps, (2 * centre + 1) * sps
    length = math.ceil(precoder.delays.max()) + 2 * centre + 1
    near = np.arange(width)[:, None] / sps - centre + np.atleast_1d(advance)
    filters = np.zeros((length * sps, antennas), complex)
    for part in np.unique(parts):
        shaped, alike = pulse(near - part, rolloff, reach), parts == part
        for start, weights in zip(starts[alike].tolist(), precoder.weights.T[alike], strict=True):
            filters[start : start + width] += shaped * weights
    if offset:
        filters *= np.exp(2j * np.pi * offset / sps * np.arange(length * sps))[:, None]
    return filters.reshape(length, -1).T


class Shaper:
    """A `shaping_filter` for each row of a precoder, applied by FFT."""

    def __init__(self, precoder: Precoder, sps: int, rolloff: float) -> None:
        filters = shaping_filter(precoder, sps, rolloff, simulated_reach(rolloff))
        self._sps, self._count = sps, precoder.antennas
        rows = filters.T.reshape(-1, self._count).T.astype(np.complex64)
        self._rows = np.pad(rows, ((0, -self._count % _FFT_ROWS if self._count > 1 else 0), (0, 0)))
        self._spectra = np.empty((0, 0, 0))

    def __call__(self, symbols: Array) -> Array:
        """(streams, at least n sps) samples for (1, n) symbols or, through one filter, for (streams, n).

        As many symbols at the start as the filter is long are spoilt by the last ones.
        """
        if (size := self._spectra.shape[2]) < symbols.shape[1]:
            size = scipy.fft.next_fast_len(symbols.shape[1])
            self._spectra = scipy.fft.fft(self._rows, size * self._sps).reshape(-1, self._sps, size)
        shaped = (self._spectra * scipy.fft.fft(symbols, size)[:, None]).reshape(-1, size * self._sps)
        return np.asarray(scipy.fft.ifft(shaped, overwrite_x=True)[: max(self._count, len(symbols))])


@lru_cache(maxsize=8)
def _pulses(advances: tuple[float, ...], sps: int, rolloff: float, lead: int) -> Array:
    """(antennas, sample phases, symbols)."""
    times = np.arange(-REACH - lead, REACH + lead + 1) + np.arange(sps)[:, None] / sps
    return pulse(times + np.array(advances)[:, None, None], rolloff).astype(np.float32)


def shape(
    symbols: Array,
    precoder: Precoder,
    sps: int,
    rolloff: float,
    advance: Array | float = 0.0,
    offset: float = 0.0,
    lead: int = 0,
) -> Array:
    """(samples, antennas): a radio's whole burst in one pass, with symbol 0 of delay 0 at sample
    (REACH + lead) * sps."""
    if not precoder.fractional:
        advances = tuple(np.broadcast_to(advance, len(precoder.weights)).tolist())
        pulses, count = (
            _pulses(advances, sps, rolloff, lead),
            len(symbols) + int(precoder.delays.max()) + 2 * (REACH + lead),
        )
        return _kernel.shape_burst(symbols, precoder.weights, precoder.delays, pulses, offset / sps, count)
    filters = shaping_filter(precoder, sps, rolloff, REACH, advance, offset, lead)
    padded = np.zeros(len(symbols) + filters.shape[1] - 1, np.complex64)
    padded[: len(symbols)] = symbols * tone(offset, 0, len(symbols)) if offset else symbols
    used = np.flatnonzero(filters.any(axis=0)) if filters.any() else np.zeros(1, int)
    out = np.empty((len(padded) * sps, precoder.antennas), np.complex64)
    _kernel.Spreader(filters[:, used], used).run(padded, out)
    return out


def peak(samples: Array) -> float:
    """The largest I or Q, where a radio's full scale is 1; NaN if any is not finite."""
    return _kernel.peak(samples)
