# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths with Doppler shifts, fitted to a window of bursts. docs/theory/motion.md has the equations.

A path is a *ray*, a plane wave on the panel with a gain for each polarisation, or a *cluster*, with a gain of
its own on every antenna. Rays come first in every array.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import pulse_rows
from .window import ReceivedBurst, Window, along_pulses

# A step's time grows as the cube of this.
MOST_PATHS = 56
# A new path must beat the best of the places that noise could have put it by this much. One that is already
# there need not, so that it does not come and go.
_ENTRY_MARGIN = 3
# Each is tried in turn, until a step lowers the cost.
_DAMPINGS = (1e-4, 0.03, 1.0)
# Noise alone offers a path about this fall in cost: half a unit for each of its parameters.
_NOISE_GAIN = 2
# However slow the strong paths are, a weak one may turn by about this many radians across the window.
_LEAST_TURN = 0.3
# Weak paths whose signals correlate this well may each be weak only because of the other.
_SHARED_JOB = 0.3
# Bursts within this share of a gap from an even spacing alias as if they had one.
_EVEN_SPACING = 0.01


class SingularFitError(ArithmeticError):
    """The paths are too alike, and the noise too faint, for their gains to be found in double precision."""


class Guess(NamedTuple):
    """delays: in taps. dopplers: in radians a symbol. variances: of one antenna's gain. Each is (paths,).

    spatial_frequencies: (rays, 2), in radians from column to column, and from row to row.
    """

    delays: Array
    dopplers: Array
    spatial_frequencies: Array
    variances: Array

    @property
    def rays(self) -> int:
        return len(self.spatial_frequencies)

    def only(self, kept: Array) -> "Guess":
        return Guess(
            self.delays[kept],
            self.dopplers[kept],
            self.spatial_frequencies[kept[: self.rays]],
            self.variances[kept],
        )

    def joined(self, other: "Guess") -> "Guess":
        rays = self.rays
        pairs = zip(
            (self.delays, self.dopplers, self.variances),
            (other.delays, other.dopplers, other.variances),
            strict=True,
        )
        # The other's rays follow these, and its clusters come before these.
        delays, dopplers, variances = (np.concatenate([old[:rays], new, old[rays:]]) for old, new in pairs)
        return Guess(
            delays, dopplers, np.concatenate([self.spatial_frequencies, other.spatial_frequencies]), variances
        )


class MovingFit:
    """The best gains, `vectors` (paths, antennas) at the newest burst, for the paths of `guess`.

    Each path has a `worth`, to set against the `price`, and the `freedoms` that it takes from the noise.
    """

    def __init__(self, window: Window, guess: Guess, noise: float, rolloff: float) -> None:
        self.window, self.guess, self.noise, self.rolloff = window, guess, noise, rolloff
        self.price = math.log(window.antennas * window.num_taps * len(window)) + _ENTRY_MARGIN
        self.vectors, self._gram, self.worths, self.variances, self.freedoms, explained = _kernel.fit_moving(
            window.for_kernel, guess, noise, rolloff
        )
        self.cost = window.energy - explained
        if not abs(self.cost) <= 2 * window.energy:
            raise SingularFitError

    def refitted(self, guess: Guess) -> "MovingFit":
        return MovingFit(self.window, guess, self.noise, self.rolloff)

    def proposal(self, damping: float) -> tuple[Guess, float]:
        """One Gauss-Newton step on every angle, delay and Doppler, and the fall in cost that it promises."""
        guess, window = self.guess, self.window
        # A weak path's Doppler is drawn towards the range of the strong ones'.
        mean_square = guess.dopplers**2 @ self.variances / self.variances.sum()
        usual = math.sqrt(2 * mean_square + (_LEAST_TURN / window.span) ** 2)
        delays, dopplers, spatial_frequencies, promised = _kernel.step_moving(
            window.for_kernel, guess, self.noise, self.rolloff, self.vectors, usual, damping
        )
        return Guess(delays, dopplers, spatial_frequencies, guess.variances), promised

    def polished(self, steps: int) -> "MovingFit":
        fit = self
        for _ in range(steps if len(self.vectors) else 0):
            for damping in _DAMPINGS:
                guess, promised = fit.proposal(damping)
                if not math.isfinite(promised):  # without noise, the undamped system can be singular
                    continue
                if promised < 1:
                    return fit
                if (trial := fit.refitted(guess)).cost < fit.cost:
                    break
            else:
                break
            fit, gained = trial, (fit.cost - trial.cost) / fit.noise
            if gained < _NOISE_GAIN * len(fit.vectors):
                break
        return fit

    def pruned(self) -> "MovingFit":
        """Without the paths that do not earn their price. Of two that share a job, one stays."""
        fit = self
        while len(weak := (fit.worths < fit.price - _ENTRY_MARGIN).nonzero()[0]):
            weak = weak[np.argsort(fit.worths[weak])]
            sizes = np.sqrt(fit._gram.diagonal().real[weak] + 1e-300)
            near = np.abs(fit._gram[np.ix_(weak, weak)]) > _SHARED_JOB * np.outer(sizes, sizes)
            kept = np.ones(len(fit.worths), bool)
            kept[weak[~np.tril(near, -1).any(axis=1)]] = False
            fit = fit.refitted(fit.settled.only(kept))
        return fit

    def unaliased(self) -> "MovingFit":
        """Evenly spaced bursts cannot tell Dopplers a whole turn apart, so the slowest is taken."""
        times, dopplers, gap = self.window.times, self.guess.dopplers, self.window.least_gap
        if max(map(abs, dopplers.tolist()), default=0) * gap <= np.pi:
            return self
        aliases = np.round(dopplers * gap / (2 * np.pi))
        if np.abs(times / gap - np.round(times / gap)).max() > _EVEN_SPACING:
            return self
        return self.refitted(self.settled._replace(dopplers=dopplers - aliases * 2 * np.pi / gap))

    @property
    def settled(self) -> Guess:
        """With the variances that the gains have shown."""
        return self.guess._replace(variances=self.variances)

    def taps(self) -> Array:
        """(bursts, taps, antennas): the fitted channel at each burst."""
        return along_pulses(self._pulses.T, self._gains(self.window.times[:, None]))

    @property
    def _pulses(self) -> Array:
        return pulse_rows(self.guess.delays, 0, self.window.num_taps, self.rolloff)

    def _gains(self, time: float | Array) -> Array:
        return np.asarray(np.exp(1j * time * self.guess.dopplers)[..., None] * self.vectors)

    def compared(self, burst: ReceivedBurst) -> tuple[complex, float]:
        """The inner product of the samples that this fit expects with the burst's own, and their energy."""
        pulses, gains = self._pulses, self._gains(burst.time - self.window.newest.time)
        overlaps = along_pulses(pulses, burst.gram) @ pulses.T
        match = np.vdot(gains, along_pulses(pulses, burst.match))
        return complex(match), float(np.vdot(gains, overlaps @ gains).real)

    def newest_misfit(self) -> float:
        match, expected = self.compared(self.window.newest)
        return self.window.newest.energy + expected - 2 * match.real
