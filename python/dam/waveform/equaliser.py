# SPDX-License-Identifier: GPL-3.0-or-later
"""An adaptive linear equaliser whose few taps go where the echoes are. See docs/theory/waveforms.md."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.units import energy, power
from .frame import SILENT, before_silence
from .modulation import MISFIT, Constellation
from .sparse_fit import residual_noise, significance, sparse_fit

MAX_EQUALISER = 256
# Steps of adaptation for one stretch. A head's estimate of a poor channel needs three.
_STEPS = 4
# A stretch is cut in two, for a channel that moves, only while each half keeps this many known symbols.
_LEAST_KNOWN = 64
# Cutting halves what each fit learns from, so the evidence must be this many times a tap's.
_CUT_EVIDENCE = 2.0


class Stretch(NamedTuple):
    """taps: (2 reach + 1,), mostly zeros. Symbol n, from `first` to `end`, is taps @ samples[n : n + 2 reach
    + 1], where the samples start `reach` before the frame."""

    first: int
    end: int
    taps: Array

    @property
    def lags(self) -> tuple[int, ...]:
        """Of the taps in use, besides the main one."""
        return tuple(lag for lag in (np.flatnonzero(self.taps) - len(self.taps) // 2).tolist() if lag)


def _correlated(samples: Array, pattern: Array) -> Array:
    """sum_n pattern[n] conj(samples[n + lag]), for each lag at which the pattern lies inside."""
    size = scipy.fft.next_fast_len(len(samples))
    product = scipy.fft.fft(samples, size) * scipy.fft.fft(pattern, size).conj()
    return np.asarray(scipy.fft.ifft(product, overwrite_x=True)[: len(samples) - len(pattern) + 1].conj())


def equalised(samples: Array, stretches: list[Stretch]) -> Array:
    """The stretches' symbols, one after another."""
    out, origin = np.zeros(stretches[-1].end - stretches[0].first, np.complex64), stretches[0].first
    for first, end, taps in stretches:
        for lag in np.flatnonzero(taps):
            out[first - origin : end - origin] += samples[first + lag : end + lag] * np.complex64(taps[lag])
    return out


def from_head(samples: Array, reach: int, head: Array, most: int) -> Stretch:
    """The whole frame, with the taps that best turn the first of its `samples` into its `head`."""
    count, wanted, near = len(head), head.astype(complex), samples[: len(head) + 2 * reach].astype(complex)
    running = np.concatenate([[0], np.cumsum(power(near))])
    taps = sparse_fit(
        lambda lag: _correlated(near, near[lag : lag + count]),
        running[count:] - running[:-count],
        _correlated(near, wanted),
        residual_noise(energy(wanted), count),
        reach,
        most,
    )
    return Stretch(0, len(samples) - 2 * reach, taps)


class Equaliser:
    """Adapts one frame's taps to its known symbols and to soft decisions.

    samples: the frame at about unit gain, from `reach` symbols before it until as many after it.
    places, values: the known symbols, of which the first `head` are the frame's first.
    points: the data's constellation, or None to learn from the known symbols alone.
    """

    def __init__(
        self,
        samples: Array,
        reach: int,
        places: Array,
        values: Array,
        head: int,
        points: Constellation | None,
        most: int,
    ) -> None:
        self._samples, self._reach, self._points, self._most = samples, reach, points, most
        self._places, self._values, self._head = places, values, head

    def _errors(self, stretch: Stretch) -> tuple[Stretch, Array, float, float]:
        """The stretch at unit gain; each symbol's error, as far as that is known; how many known symbols
        those errors are worth; and the noise power."""
        inside = (self._places >= stretch.first) & (self._places < stretch.end)
        places, values = self._places[inside] - stretch.first, self._values[inside]
        symbols = equalised(self._samples, [stretch])
        gain = complex(np.vdot(values, symbols[places])) / energy(values) or 1
        symbols *= np.complex64(1 / gain)
        noise = max(energy(values - symbols[places]) / len(places), 1e-12)
        errors, worth = np.zeros_like(symbols), 0.0
        if self._points is not None:
            means, variances = self._points.expected(symbols, noise)
            decided = means - symbols
            decided[places] = 0
            # Soft decisions shrink every symbol, which says nothing about the echoes.
            decided -= symbols * np.complex64(np.vdot(symbols, decided) / (energy(symbols) or 1))
            if energy(decided) < MISFIT * noise * len(symbols):
                # These agree if the data are as noisy as the known symbols. Too low a worth would overshoot.
                by_errors = energy(decided) / noise * (1 + noise)
                by_doubts = len(symbols) - len(places) - float(variances.sum()) / noise
                errors, worth = decided, min(max(by_errors, by_doubts), len(symbols))
        errors[places] = values * np.float32(1 + noise) - symbols[places]
        errors[places] /= np.float32(1 + noise)
        return stretch._replace(taps=stretch.taps / gain), errors, worth + len(places), noise

    def learnt(self, frame: Stretch) -> list[Stretch]:
        """For the whole frame. The silence that pads a last frame teaches nothing, and is left out."""
        levels = power(self._samples[self._reach :][: frame.end])
        known_share = (len(self._places) - self._head) / max(frame.end - self._head, 1)
        least = levels[: self._head].mean() * (SILENT + (1 - SILENT) * known_share)
        end = self._head + before_silence(levels[self._head :], least)
        *earlier, last = self.adapted(frame._replace(end=end))
        return [*earlier, last._replace(end=frame.end)]

    def adapted(self, stretch: Stretch) -> list[Stretch]:
        """Newton's steps on the mean square error, each of which chooses the taps afresh. The stretch is cut
        into several if the channel is seen to change."""
        width = len(stretch.taps)
        samples = self._samples[stretch.first : stretch.end + width - 1]
        spectrum = scipy.fft.fft(samples, scipy.fft.next_fast_len(len(samples) + width))
        half = scipy.fft.ifft(power(spectrum).astype(float))[:width].conj() / len(samples)
        correlation = np.concatenate([half[:0:-1].conj(), half])

        def column(lag: int) -> Array:
            return np.asarray(correlation[width - 1 - lag : 2 * width - 1 - lag])

        energies = np.full(width, half[0].real)
        for _ in range(_STEPS):
            stretch, errors, worth, noise = self._errors(stretch)
            matches = _correlated(samples, errors) / worth + sum(
                column(lag) * stretch.taps[lag] for lag in np.flatnonzero(stretch.taps)
            )
            doubt = noise / worth
            taps = sparse_fit(column, energies, matches, lambda *_, d=doubt: d, self._reach, self._most)
            if not taps[self._reach] or not stretch.taps[self._reach]:
                return [stretch]
            change = energy(taps / taps[self._reach] - stretch.taps / stretch.taps[self._reach])
            stretch = stretch._replace(taps=taps)
            if change <= doubt * np.count_nonzero(taps):
                break
        stretch, errors, worth, noise = self._errors(stretch)
        if len(self._places) > self._head and self._moves(stretch, samples, errors, worth * noise):
            middle = (stretch.first + stretch.end) // 2
            return self.adapted(stretch._replace(end=middle)) + self.adapted(stretch._replace(first=middle))
        return [stretch]

    def _moves(self, stretch: Stretch, samples: Array, errors: Array, scatter: float) -> bool:
        """Whether some echo differs between the stretch's halves, or between its middle and its ends."""
        later = self._places[self._head :]
        if np.count_nonzero((later >= stretch.first) & (later < stretch.end)) < 2 * _LEAST_KNOWN:
            return False
        quarters = np.arange(len(errors)) * 4 // len(errors)
        least = _CUT_EVIDENCE * significance(len(stretch.taps)) * scatter * energy(samples) / len(samples)
        for signs in ((1, 1, -1, -1), (1, -1, -1, 1), (1, -1, 1, -1)):
            changes = power(_correlated(samples, errors * np.array(signs, np.float32)[quarters]))
            changes[self._reach] = 0  # the gain itself is followed elsewhere
            if changes.max() > least:
                return True
        return False
