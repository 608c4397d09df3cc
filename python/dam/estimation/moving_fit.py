# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths with Doppler shifts, fitted to a window of bursts. docs/motion.md has the equations.

A path is a *ray*, a plane wave on a uniform line with one complex gain, or a *cluster*, with a gain of its
own on every antenna. Rays come first in every array.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import pulse_reach, pulse_rows
from .window import ReceivedBurst, Window, along_pulses

MOST_PATHS = 56
# Fewer antennas than this say too little of a plane wave for rays to pay.
_ANTENNAS_FOR_RAYS = 12
# A vector is taken for plane waves if an eighth of its beams hold this share; a random one gives 0.4.
_SPARSE_SHARE = 0.62
# In one search, peaks under this share of the highest may be its sidelobes, and wait.
_SIDELOBES = 0.15
_MOST_DOPPLER_BINS = 65


class Guess(NamedTuple):
    """delays: in taps. dopplers: in radians a symbol. variances: of one antenna's gain. Each is (paths,).

    spatial_frequencies: (rays,), in radians an antenna.
    """

    delays: Array
    dopplers: Array
    spatial_frequencies: Array
    variances: Array

    @property
    def rays(self) -> int:
        return len(self.spatial_frequencies)

    def only(self, kept: Array) -> "Guess":
        rays = len(self.spatial_frequencies)
        return Guess(
            self.delays[kept],
            self.dopplers[kept],
            self.spatial_frequencies[kept[:rays]],
            self.variances[kept],
        )

    def joined(self, other: "Guess") -> "Guess":
        rays = len(self.spatial_frequencies)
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
        self.price = math.log(window.antennas * window.num_taps * len(window)) + 3
        self.vectors, self._gram, self.worths, self.variances, self.freedoms, explained = _kernel.fit_moving(
            window.for_kernel, guess, noise, rolloff
        )
        self.cost = window.energy - explained

    def refitted(self, guess: Guess) -> "MovingFit":
        return MovingFit(self.window, guess, self.noise, self.rolloff)

    def proposal(self, damping: float = 1e-4) -> tuple[Guess, float]:
        """One Gauss-Newton step on every angle, delay and Doppler, and the fall in cost that it promises."""
        guess, window = self.guess, self.window
        # A weak path's Doppler is drawn towards the range of the strong ones'.
        usual = (
            guess.dopplers**2 @ self.variances / self.variances.sum() * 2 + (0.3 / window.span) ** 2
        ) ** 0.5
        delays, dopplers, spatial_frequencies, promised = _kernel.step_moving(
            window.for_kernel, guess, self.noise, self.rolloff, self.vectors, usual, damping
        )
        return Guess(delays, dopplers, spatial_frequencies, guess.variances), promised

    def polished(self, steps: int) -> "MovingFit":
        fit = self
        for _ in range(steps if len(self.vectors) else 0):
            for damping in (1e-4, 0.03, 1.0):
                guess, promised = fit.proposal(damping)
                if promised < 1:
                    return fit
                if (trial := fit.refitted(guess)).cost < fit.cost:
                    break
            else:
                break
            fit, gained = trial, (fit.cost - trial.cost) / fit.noise
            # Noise alone offers about half a unit for each of a path's three parameters.
            if gained < 2 * len(fit.vectors):
                break
        return fit

    def pruned(self) -> "MovingFit":
        """Without the paths that do not earn their price. Of two that share a job, one stays."""
        fit = self
        while len(weak := (fit.worths < fit.price - 3).nonzero()[0]):
            weak = weak[np.argsort(fit.worths[weak])]
            sizes = np.sqrt(fit._gram.diagonal().real[weak] + 1e-300)
            near = np.abs(fit._gram[np.ix_(weak, weak)]) > 0.3 * np.outer(sizes, sizes)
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
        if np.abs(times / gap - np.round(times / gap)).max() > 0.01:
            return self
        return self.refitted(self.settled._replace(dopplers=dopplers - aliases * 2 * np.pi / gap))

    @property
    def settled(self) -> Guess:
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
        return complex(np.vdot(gains, along_pulses(pulses, burst.match))), float(
            np.vdot(gains, overlaps @ gains).real
        )

    def newest_misfit(self) -> float:
        match, expected = self.compared(self.window.newest)
        return self.window.newest.energy + expected - 2 * match.real

    def grown(self) -> "MovingFit | None":
        """With the paths that a search of the residual finds, or None if it finds none."""
        window, room = self.window, MOST_PATHS - len(self.vectors)
        if room <= 0:
            return None
        delays, dopplers = np.arange(-1, 2 * window.num_taps) / 2, self._searched_dopplers()
        pulses = pulse_rows(delays, 0, window.num_taps, self.rolloff)
        sizes = (
            np.einsum("dk,bdk->d", pulses, pulses @ window.grams.real.copy())
            * len(window)
            / len(window.grams)
        )
        sizes = np.maximum(sizes, 1e-6 * sizes.max())
        weights = 1 / (sizes * self.noise * window.antennas)
        ratios, beams, heights, cells = _kernel.search_residual(
            window.for_kernel,
            self.guess,
            self.noise,
            self.rolloff,
            self.vectors,
            dopplers.tolist(),
            weights.tolist(),
            pulse_reach(self.rolloff),
        )
        top, size = ratios.max(), len(heights)
        ratio = max(top, 1)
        worth = window.antennas * (ratio - 1 - math.log(ratio)) + math.log(window.antennas)
        if window.antennas >= _ANTENNAS_FOR_RAYS:
            beams = np.sort(beams) - 1
            sparse = beams[-size // 8 :].sum() > _SPARSE_SHARE * beams.sum() and top > 3
            if heights.max() > self.price and (sparse or heights.max() > 0.8 * worth):
                (beam,) = _peaks(heights, max(self.price, _SIDELOBES * heights.max()), room)
                doppler, delay = np.divmod(cells[beam], len(delays))
                variances = heights[beam] * self.noise / sizes[delay] / window.antennas
                return self.refitted(
                    self.settled.joined(
                        Guess(delays[delay], dopplers[doppler], 2 * np.pi * beam / size, variances)
                    )
                )
        if worth < self.price:
            return None
        doppler, delay = _peaks(ratios, 1 + 0.5 * (top - 1), room)
        variances = (ratios[doppler, delay] - 1) * self.noise / sizes[delay]
        return self.refitted(
            self.settled.joined(Guess(delays[delay], dopplers[doppler], np.empty(0), variances))
        )

    def _searched_dopplers(self) -> Array:
        """Half a resolution cell apart: up to where the bursts' spacing aliases, or well past the known
        paths."""
        window = self.window
        if len(window) == 1:
            return np.zeros(1)
        step, most = np.pi / window.span, np.pi / window.least_gap
        if len(window) > 3 and len(self.vectors):
            most = min(most, 2 * np.abs(self.guess.dopplers).max() + step)
        side = min(math.ceil(most / step + 0.01), _MOST_DOPPLER_BINS // 2)
        return np.asarray(
            np.linspace(-most, most, 2 * side + 1)[1:] if side > 2 else np.linspace(-most, most, 5) * 0.8
        )


def _peaks(heights: Array, least: float, most: int) -> Array:
    """Indices of the highest cells over `least`, no two of them close along the last axis."""
    cells = np.flatnonzero(heights.ravel() >= least)
    cells = np.array(np.unravel_index(cells[np.argsort(-heights.ravel()[cells])], heights.shape))
    taken, size = list[Any](), heights.shape[-1]
    while cells.size and len(taken) < min(most, 12):
        taken.append(cells[:, 0])
        cells = cells[:, (cells[-1] - cells[-1, 0] + 3) % size > 6]
    return np.array(taken).T
