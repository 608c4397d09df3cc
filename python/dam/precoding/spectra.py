# SPDX-License-Identifier: GPL-3.0-or-later
"""All UEs' channels on a grid of frequencies, where their MMSE filters are found. See docs/users.md."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..propagation.paths import Paths

# Half-symbol delays can make signals that the pulse does not pass; this much power is charged for them.
RIDGE = 1e-6
# Conjugate gradients stop when so many steps together have removed under this share of each UE's error.
_LAST_STEPS, _SETTLED = 4, 3e-3
_MOST_STEPS = 200
# Up to so many delays, a matrix product makes their spectrum faster than an FFT does.
_FEW_DELAYS = 16


@dataclass(frozen=True)
class Spectra:
    """Sampling at the symbol rate folds each frequency on its alias, one symbol rate away.

    values: (aliases, size, UEs, beams), at `frequencies`. Whole delays send both aliases alike, so taps need
        only one. `size` must cover the channels' span of delays plus the filters'.
    """

    values: Array
    rolloff: float = 0.0

    @classmethod
    def of_taps(cls, taps: Array, size: int) -> "Spectra":
        """taps: (UEs, beams, K)."""
        return cls(scipy.fft.fft(taps.transpose(2, 0, 1), scipy.fft.next_fast_len(size), axis=0)[None])

    @classmethod
    def of_paths(cls, channels: Sequence[Paths], rolloff: float, size: int) -> "Spectra":
        size = scipy.fft.next_fast_len(size)
        frequencies = np.fft.fftfreq(2 * size, 1 / 2)
        values = [np.exp(-2j * np.pi * np.outer(frequencies, one.delays)) @ one.gains for one in channels]
        return cls(np.stack(values, axis=1).reshape(2, size, len(channels), -1), rolloff)

    @property
    def frequencies(self) -> Array:
        """(aliases, size, 1, 1), in cycles a symbol."""
        aliases, size = self.values.shape[:2]
        return np.fft.fftfreq(aliases * size, 1 / aliases).reshape(aliases, size, 1, 1)

    @property
    def _pulse(self) -> Array:
        if len(self.values) == 1:
            return np.ones((1, 1, 1, 1))
        return raised_cosine_spectrum(self.frequencies, self.rolloff)

    def unlimited(self, loading: float, alias_errors: Array | None = None) -> Array:
        """The MMSE filters of unlimited length: regularised zero forcing at each frequency.

        alias_errors: (beams,), the further loading on what the taps do not show.
        Returns (aliases * size, UEs, beams): row k is at position k / aliases, and the rows go round.
        """
        aliases, size, users, beams = self.values.shape
        pulse, trusted = self._pulse, self.values
        if alias_errors is not None:
            folded = (pulse * self.values).sum(axis=0)
            trusted = folded + (self.values - folded) * (loading / (loading + alias_errors))
        matched = trusted.conj()
        gram = (pulse * (matched @ self.values.swapaxes(2, 3))).sum(axis=0) + loading * np.eye(users)
        filters = matched / gram if users == 1 else np.linalg.inv(gram) @ matched
        if aliases > 1:
            # Outside the pulse's band nothing is sent, so a smooth fall there keeps the filters short.
            fall = np.clip((1 - np.abs(self.frequencies)) / max((1 - self.rolloff) / 2, 1e-9), 0, 1)
            filters *= np.sin(np.pi / 2 * fall) ** 2
        rows = filters.reshape(aliases * size, users, beams)
        return np.asarray(scipy.fft.fft(rows, axis=0, norm="forward", overwrite_x=True))

    def responses(self, positions: Sequence[Array], weights: Sequence[Array]) -> Array:
        """(size, streams, UEs): what each UE hears of each stream, at lags from 0 that go round."""
        sent = self._transforms(positions)[0](_padded(weights))
        heard = (sent @ (self._pulse * self.values).swapaxes(2, 3)).sum(axis=0)
        return np.asarray(scipy.fft.ifft(heard, axis=0))

    def weights(
        self,
        positions: Sequence[Array],
        loading: float,
        alias_errors: Array | None = None,
        start: Sequence[Array] | None = None,
    ) -> list[Array]:
        """For each UE, the (beams, positions) weights that minimise

            ||its response - one clean arrival||^2 + ||what the others hear||^2 + loading * power sent.

        start: weights that are nearly right.
        """
        _, size, users, beams = self.values.shape
        forward, back = self._transforms(positions)
        pulse = self._pulse
        channel = pulse * self.values
        matched, transposed = channel.conj(), channel.swapaxes(2, 3)
        penalty = pulse * (loading if alias_errors is None else loading + alias_errors)

        def normal(weights: Array) -> Array:
            sent = forward(weights)
            pulled = (sent @ transposed).sum(axis=0) @ matched
            pulled += penalty * sent
            if alias_errors is not None:
                pulled -= pulse * (alias_errors * (pulse * sent).sum(axis=0))
            return back(pulled) + (RIDGE * loading) * weights

        # One delay alone would be solved by the inverse of this covariance, and far-apart ones nearly are.
        rows = channel.reshape(-1, beams)
        covariance = rows.T @ rows.conj() / size + loading * np.eye(beams)
        conditioner = np.linalg.inv(covariance)
        wanted = back(matched.copy())
        first = np.zeros_like(wanted) if start is None else _padded(start)
        found = _conjugate_gradients(normal, wanted, first, conditioner)
        return [found[user, : len(positions[user])].T for user in range(users)]

    def _transforms(self, positions: Sequence[Array]) -> tuple[Callable[[Array], Array], ...]:
        """From padded (UEs, delays, beams) weights to their spectra, like `values`; and adjoint / size."""
        aliases, size, users, beams = self.values.shape
        count = max(map(len, positions))
        used = np.arange(count) < np.array([len(one) for one in positions])[:, None]
        places = np.concatenate(positions)
        if count <= _FEW_DELAYS or (places * aliases % 1).any():
            tones = np.zeros((users, count, aliases * size), complex)
            tones[used] = np.exp(2j * np.pi * np.outer(places, self.frequencies))
            adjoint = tones.conj() / size
            return (
                lambda weights: (tones.swapaxes(1, 2) @ weights).swapaxes(0, 1).reshape(self.values.shape),
                lambda spectra: adjoint @ spectra.reshape(-1, users, beams).swapaxes(0, 1),
            )
        cells = (places * aliases).astype(int) % (aliases * size), np.nonzero(used)[0]

        def forward(weights: Array) -> Array:
            grid = np.zeros((aliases * size, users, beams), complex)
            grid[cells] = weights[used]
            spectra = scipy.fft.ifft(grid, axis=0, norm="forward", overwrite_x=True)
            return np.asarray(spectra.reshape(self.values.shape))

        def back(spectra: Array) -> Array:
            weights = np.zeros((users, count, beams), complex)
            grid = scipy.fft.fft(spectra.reshape(-1, users, beams), axis=0, overwrite_x=True)
            weights[used] = grid[cells] / size
            return weights

        return forward, back


def _padded(weights: Sequence[Array]) -> Array:
    """Each UE's (beams, delays) as one (UEs, most delays, beams)."""
    padded = np.zeros((len(weights), max(one.shape[1] for one in weights), len(weights[0])), complex)
    for rows, one in zip(padded, weights, strict=True):
        rows[: one.shape[1]] = one.T
    return padded


def _conjugate_gradients(
    normal: Callable[[Array], Array], wanted: Array, found: Array, conditioner: Array
) -> Array:
    """Solves normal(found) = wanted for each UE, all in step. Arrays are (UEs, delays, beams)."""

    def dot(left: Array, right: Array) -> Array:
        return np.array([np.vdot(a, b).real for a, b in zip(left, right, strict=True)])[:, None, None]

    tiny = np.finfo(float).tiny
    residual = wanted - normal(found)
    errors = [1 - dot(wanted + residual, found)]
    direction = residual @ conditioner
    slope = dot(residual, direction)
    for _ in range(_MOST_STEPS):
        pushed = normal(direction)
        step = slope / np.maximum(dot(direction, pushed), tiny)
        found += step * direction
        residual -= step * pushed
        errors.append(errors[-1] - step * slope)
        if len(errors) > _LAST_STEPS:
            # An error near 1 is all that a faint UE can reach, so there its distance from 1 counts.
            room = np.maximum(errors[-1] * (1 - errors[-1]), np.finfo(float).eps)
            if np.all(errors[-1 - _LAST_STEPS] - errors[-1] <= _SETTLED * room):
                break
        steepest, before = residual @ conditioner, slope
        slope = dot(residual, steepest)
        direction = steepest + slope / np.maximum(before, tiny) * direction
    return found
