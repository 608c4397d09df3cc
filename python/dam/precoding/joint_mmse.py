# SPDX-License-Identifier: GPL-3.0-or-later
"""The MMSE filters of any number of UEs, on any delays. docs/theory/users.md has the equations."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg

from ..basics.checks import Array
from ..basics.pulses import overlaps
from .spectra import Filters, Spectra, padded

# Half-symbol delays can make signals that the pulse does not pass; this much power is charged for them.
RIDGE = 1e-6
# Conjugate gradients stop when the last so many steps have removed under this share of each UE's error.
_LAST_STEPS, _SETTLED = 3, 2e-3
# A step takes longer with more UEs, so that share grows with their number, up to this. It costs 0.03 dB.
_SETTLED_MOST = 0.02
_SETTLED_EXACTLY = 1e-5
_MOST_STEPS = 200
# Weights that turn take many steps, so up to this many of them are solved for directly.
_FEW_UNKNOWNS = 200
# Signals that the pulse passes more weakly than this are not boosted further by the preconditioner.
_OVERLAP_FLOOR = 0.05
# Between these loadings, single precision resolves that share, and takes half the time.
_SINGLE_FROM, _SINGLE_TO = 1e-4, 1e4


class JointMmse:
    """Each UE's filter minimises its error:

        ||its response - one clean arrival||^2 + ||what the others hear||^2 + loading * power sent

    alias_errors: (beams,), a further loading on the power that is sent to what the taps do not show.
    """

    def __init__(self, spectra: Spectra, loading: float, alias_errors: Array | None = None) -> None:
        precision = np.float32 if _SINGLE_FROM < loading < _SINGLE_TO else np.float64
        self.spectra, self.loading = spectra, loading
        self._values: Array = spectra.values.astype(
            np.result_type(precision, np.complex64), order="C", copy=False
        )
        self._pulse: Array = spectra.pulse.astype(precision)
        self.alias_errors: Array | None = None if alias_errors is None else alias_errors.astype(precision)

    def unlimited(self) -> Array:
        """The filters of unlimited length: regularised zero forcing at each frequency.

        Returns (aliases * size, UEs, beams): row k is at position k / aliases, and the rows go round.
        """
        aliases, size, users, beams = self._values.shape
        trusted = self._values
        if aliases > 1:
            # Outside the pulse's band nothing is sent, so a smooth fall there keeps the filters short.
            room = max((1 - self.spectra.rolloff) / 2, 1e-9)
            fall = np.clip((1 - np.abs(self.spectra.frequencies)) / room, 0, 1)
            trusted = trusted * (np.sin(np.pi / 2 * fall) ** 2).astype(self._pulse.dtype)
        if self.alias_errors is not None:
            taps = self._channel.sum(axis=0)
            trusted = taps + (trusted - taps) * (self.loading / (self.loading + self.alias_errors))
        matched = trusted.conj()
        if users == 1:
            gram = (matched * self._channel).real.sum(axis=(0, 3), keepdims=True)
            filters = matched * (1 / (gram + self.loading))
        else:
            gram = (matched @ self._channel.swapaxes(2, 3)).sum(axis=0) + self.loading * np.eye(users)
            filters = np.linalg.inv(gram).astype(matched.dtype) @ matched
        return _in_time(filters.reshape(aliases * size, users, beams))

    def weights(
        self,
        positions: Sequence[Array],
        start: Sequence[Array] | None = None,
        exact: bool = False,
        dopplers: Sequence[Array] = (),
    ) -> list[Array]:
        """Each UE's best (beams, positions) weights.

        start: weights that are nearly right. exact: go on until the weights settle, not just their SINR.
        dopplers: at which each position's weight turns, for channels that move.
        """
        filters = Filters(self.spectra, positions, self._values.dtype, dopplers)
        if dopplers and max(map(len, positions)) * self._values.shape[3] <= _FEW_UNKNOWNS:
            return [self._solved(user, filters.tones[user, : len(one)]) for user, one in enumerate(positions)]

        def normal(weights: Array) -> Array:
            pulled = filters.correlated(self._pull(filters.spectra(weights)))
            return np.asarray(pulled + RIDGE * self.loading * weights)

        wanted = filters.correlated(self._matched.copy())
        first = np.zeros_like(wanted) if start is None else padded(start).astype(wanted.dtype)
        settled = _SETTLED_EXACTLY if exact else min(_SETTLED * len(positions), _SETTLED_MOST)
        precondition = self._preconditioner(positions, dopplers)
        found = conjugate_gradients(normal, wanted, first, precondition, settled).astype(complex)
        return [found[user, : len(places)].T for user, places in enumerate(positions)]

    def _solved(self, user: int, tones: Array) -> Array:
        """The same directly, for one UE whose positions have these (positions, aliases * size) spectra."""
        aliases, size, _, beams = self._values.shape
        tones = tones.reshape(-1, aliases, size).transpose(1, 2, 0).astype(complex)
        heard: Any = sum(
            one[:, None, :, None] * channel[:, :, None]
            for one, channel in zip(tones, self._channel, strict=True)
        )
        rows, passed = heard.reshape(size * heard.shape[1], -1), tones * self._pulse[..., 0]
        sent = tones.reshape(aliases * size, -1).conj().T @ passed.reshape(aliases * size, -1)
        penalty = np.kron(sent + RIDGE * size * np.eye(len(sent)), self.loading * np.eye(beams))
        if self.alias_errors is not None:
            on_taps = passed.sum(axis=0)
            penalty += np.kron(sent - on_taps.conj().T @ on_taps, np.diag(self.alias_errors))
        wanted = heard[:, user].sum(axis=0).conj().ravel()
        return np.linalg.solve(rows.conj().T @ rows + penalty, wanted).reshape(-1, beams).T

    def worth_of_more(self, positions: Sequence[Array], weights: Sequence[Array]) -> Array:
        """(aliases * size, UEs), on the rows of `unlimited`: how much a further delay at each place would
        take off the error, with these weights held."""
        filters = Filters(self.spectra, positions, self._values.dtype)
        slope = self._matched - self._pull(filters.spectra(padded(weights).astype(self._values.dtype)))
        rows = _in_time(slope.reshape(-1, *slope.shape[2:])) * len(slope)
        steps = (rows.reshape(-1, rows.shape[2]) @ self._inverse_covariance).reshape(rows.shape)
        return np.asarray((rows.conj() * steps).real.sum(axis=2))

    @cached_property
    def _channel(self) -> Array:
        return np.asarray(self._pulse * self._values)

    @cached_property
    def _matched(self) -> Array:
        return self._channel.conj()

    @cached_property
    def _inverse_covariance(self) -> Array:
        """(beams, beams). It would solve for one delay alone, and nearly does for far-apart ones."""
        _, size, _, beams = self._values.shape
        covariance = self._channel.reshape(-1, beams).T @ self._matched.reshape(-1, beams) / size
        return np.linalg.inv(covariance + self.loading * np.eye(beams)).astype(self._values.dtype)

    def _preconditioner(
        self, positions: Sequence[Array], dopplers: Sequence[Array]
    ) -> Callable[[Array], Array]:
        """Undoes the channels' covariance over the beams, and the overlap of pulses under a symbol apart."""
        if len(self._values) == 1:
            return lambda residual: residual @ self._inverse_covariance
        count, real = max(map(len, positions)), self._pulse.dtype
        times = self.spectra.times
        inverses = np.zeros((len(positions), count, count), real if times is None else self._values.dtype)
        for user, (inverse, places) in enumerate(zip(inverses, positions, strict=True)):
            overlap = overlaps(places, places, self.spectra.rolloff)
            if times is not None:
                turns = np.exp(2j * np.pi * np.outer(times, dopplers[user]))
                overlap = overlap * (turns.conj().T @ turns) / len(times)
            overlap = (overlap + _OVERLAP_FLOOR * np.eye(len(places))).astype(inverses.dtype)
            inverse[: len(places), : len(places)] = _positive_inverse(overlap)
        if times is not None:
            return lambda residual: inverses @ (residual @ self._inverse_covariance)
        return lambda residual: (inverses @ _parts(residual @ self._inverse_covariance)).view(residual.dtype)

    def _pull(self, sent: Array) -> Array:
        """The normal equations' matrix, times filters' spectra. `sent` is overwritten."""
        if sent.shape[2] == 1:  # NumPy is slow at many products of one row
            pulled = np.einsum("afub,afub->fu", sent, self._channel)[..., None] * self._matched
        else:
            pulled = (sent @ self._channel.swapaxes(2, 3)).sum(axis=0) @ self._matched
        sent = np.ascontiguousarray(sent)
        parts = _parts(sent)
        if self.alias_errors is None:
            parts *= self.loading * self._pulse
        else:
            errors = np.repeat(self.alias_errors, 2)
            parts *= self._pulse
            on_taps = parts.sum(axis=0) * errors
            parts *= self.loading + errors
            parts -= self._pulse * on_taps
        pulled += sent
        return np.asarray(pulled)


def _parts(values: Array) -> Array:
    """A view of the real and imaginary parts, which a real factor scales several times faster."""
    return values.view(values.real.dtype)


def _positive_inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, in its own precision."""
    factorise, invert = scipy.linalg.get_lapack_funcs(("potrf", "potri"), (matrix,))
    upper = invert(factorise(matrix)[0])[0]
    return np.asarray(upper + np.triu(upper, 1).conj().T)


def _in_time(spectra: Array) -> Array:
    return np.asarray(scipy.fft.fft(spectra, axis=0, norm="forward", overwrite_x=True))


def conjugate_gradients(
    normal: Callable[[Array], Array],
    wanted: Array,
    found: Array,
    precondition: Callable[[Array], Array],
    settled: float,
) -> Array:
    """Solves normal(found) = wanted for each UE, all in step. Arrays are (UEs, delays, beams)."""

    def dot(left: Array, right: Array) -> Array:
        return np.array([np.vdot(a, b).real for a, b in zip(left, right, strict=True)])[:, None, None]

    def ratio(above: Array, below: Array) -> Array:
        return np.asarray(above / np.where(below > 0, below, np.inf), wanted.dtype)

    residual = wanted - normal(found)
    reached = dot(wanted + residual, found).astype(float)  # 1 less the error
    direction = precondition(residual)
    slope, gains = dot(residual, direction), []
    for _ in range(_MOST_STEPS):
        pushed = normal(direction)
        step = ratio(slope, dot(direction, pushed))
        found += step * direction
        residual -= step * pushed
        gains.append(step.real * slope)
        reached += gains[-1]
        # A faint UE's error stays near 1, so there its distance from 1 counts.
        room = np.maximum(reached * (1 - reached), np.finfo(float).eps * reached)
        if len(gains) >= _LAST_STEPS and (sum(gains[-_LAST_STEPS:]) <= settled * room).all():
            break
        steepest, before = precondition(residual), slope
        slope = dot(residual, steepest)
        direction = steepest + ratio(slope, before) * direction
    return found
