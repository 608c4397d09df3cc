# SPDX-License-Identifier: GPL-3.0-or-later
"""All UEs' channels and filters on one grid of frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..propagation.paths import Paths

# Up to so many delays, a matrix product makes their spectrum faster than an FFT does.
_FEW_DELAYS = 16


@dataclass(frozen=True, eq=False)
class Spectra:
    """Sampling at the symbol rate folds each frequency on its alias, one symbol rate away.

    values: (aliases, size, UEs, beams), at `frequencies`. Whole delays send both aliases alike, so taps need
        only one. `size` must cover the channels' span of delays plus the filters'.
    times: for channels that move. The second axis then holds all the frequencies at each of these in turn.
    """

    values: Array
    rolloff: float = 0.0
    times: Array | None = None

    @classmethod
    def of_taps(cls, taps: Array, size: int) -> "Spectra":
        """taps: (UEs, beams, K)."""
        return cls(scipy.fft.fft(taps.transpose(2, 0, 1), scipy.fft.next_fast_len(size), axis=0)[None])

    @classmethod
    def of_paths(cls, channels: Sequence[Paths], rolloff: float, size: int) -> "Spectra":
        size = scipy.fft.next_fast_len(size)
        values = [tones(-one.delays, 2, size).T @ one.gains for one in channels]
        return cls(np.stack(values, axis=1).reshape(2, size, len(channels), -1), rolloff)

    @classmethod
    def of_moving_paths(cls, channels: Sequence[Paths], rolloff: float, size: int, times: Array) -> "Spectra":
        values = [_turning(-one.delays, one.dopplers, size, times).T @ one.gains for one in channels]
        return cls(np.stack(values, axis=1).reshape(2, len(times) * size, len(channels), -1), rolloff, times)

    @cached_property
    def frequencies(self) -> Array:
        """(aliases, size, 1, 1), in cycles a symbol."""
        aliases, rounds = len(self.values), 1 if self.times is None else len(self.times)
        once = np.fft.fftfreq(aliases * self.values.shape[1] // rounds, 1 / aliases).reshape(aliases, -1)
        return np.tile(once, rounds)[:, :, None, None]

    @cached_property
    def pulse(self) -> Array:
        """Both ends' pulses together, at `frequencies`."""
        if len(self.values) == 1:
            return np.ones((1, 1, 1, 1))
        return raised_cosine_spectrum(self.frequencies, self.rolloff)

    def responses(self, positions: Sequence[Array], weights: Sequence[Array]) -> Array:
        """(size, streams, UEs): what each UE hears of each stream, at lags from 0 that go round."""
        sent = Filters(self, positions, self.values.dtype).spectra(padded(weights))
        heard = (sent @ (self.pulse * self.values).swapaxes(2, 3)).sum(axis=0)
        return np.asarray(scipy.fft.ifft(heard, axis=0))


class Filters:
    """Each UE's positions, which take `padded` weights to spectra in the shape of the channels', and back.

    A weight at position p aligns what the channel delays by p, so its spectrum is exp(2 pi j f p).
    dopplers: each position's, for channels that move.
    """

    def __init__(
        self,
        channels: Spectra,
        positions: Sequence[Array],
        dtype: "np.dtype[np.generic]",
        dopplers: Sequence[Array] = (),
    ) -> None:
        self._shape, self._dtype = channels.values.shape, dtype
        aliases, size, users, _ = self._shape
        counts = np.array([len(one) for one in positions])
        self._used = np.arange(counts.max()) < counts[:, None]
        steps = np.concatenate(positions) * aliases
        self._on_grid = counts.max() > _FEW_DELAYS and not (steps % 1).any() and channels.times is None
        if self._on_grid:
            self._cells = steps.astype(int) % (aliases * size), np.nonzero(self._used)[0]
        else:
            self.tones: Array = np.zeros((users, counts.max(), aliases * size), dtype)
            places, times = steps / aliases, channels.times
            self.tones[self._used] = (
                tones(places, aliases, size)
                if times is None
                else _turning(places, np.concatenate(dopplers), size // len(times), times)
            )
            self._adjoint = self.tones.conj() / size

    def spectra(self, weights: Array) -> Array:
        if not self._on_grid:
            return np.asarray((self.tones.swapaxes(1, 2) @ weights).swapaxes(0, 1).reshape(self._shape))
        aliases, size, users, beams = self._shape
        grid = np.zeros((aliases * size, users, beams), self._dtype)
        grid[self._cells] = weights[self._used]
        return np.asarray(scipy.fft.ifft(grid, axis=0, norm="forward", overwrite_x=True).reshape(self._shape))

    def correlated(self, spectra: Array) -> Array:
        """The adjoint, as a mean over the frequencies. `spectra` is overwritten."""
        _, size, users, beams = self._shape
        rows = spectra.reshape(-1, users, beams)
        if not self._on_grid:
            return np.asarray(self._adjoint @ rows.swapaxes(0, 1))
        weights = np.zeros((*self._used.shape, beams), self._dtype)
        weights[self._used] = scipy.fft.fft(rows, axis=0, overwrite_x=True)[self._cells] * (1 / size)
        return weights


def padded(weights: Sequence[Array]) -> Array:
    """Each UE's (beams, delays) as one (UEs, most delays, beams)."""
    out = np.zeros((len(weights), max(one.shape[1] for one in weights), len(weights[0])), complex)
    for rows, one in zip(out, weights, strict=True):
        rows[: one.shape[1]] = one.T
    return out


def tones(positions: Array, aliases: int, size: int) -> Array:
    """(positions, frequencies): exp(2 pi j f p), by products, which are far cheaper than exponentials."""
    count = aliases * size
    rows = np.empty((len(positions), count), complex)
    rows[:, 0] = np.exp(-2j * np.pi * positions * (count // 2) / size)
    rows[:, 1:] = np.exp(2j * np.pi * positions / size)[:, None]
    return np.asarray(np.fft.ifftshift(np.cumprod(rows, axis=1), axes=1))


def _turning(positions: Array, dopplers: Array | None, size: int, times: Array) -> Array:
    """(positions, frequencies at each time): `tones` for two aliases, each turning at its Doppler shift."""
    turns = np.exp(2j * np.pi * np.outer(np.zeros(len(positions)) if dopplers is None else dopplers, times))
    still = tones(positions, 2, size).reshape(len(positions), 2, 1, size)
    return np.asarray((still * turns[:, None, :, None]).reshape(len(positions), -1))
