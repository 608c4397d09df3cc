# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths with Doppler shifts, fitted to a window of bursts. docs/paths.md has the equations.

A path is a *ray*, a plane wave on a uniform line with one complex gain, or a *cluster*, with a gain of its
own on every antenna. Rays come first in every array.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import pulse_rows
from ..basics.units import power
from .window import Window

MOST_PATHS = 56
# Fewer antennas than this say too little of a plane wave for rays to pay.
_ANTENNAS_FOR_RAYS = 12
# One step moves a delay by at most this many taps, and a phase by a radian across the window.
_DELAY_STEP = 0.3
# A vector is taken for plane waves if an eighth of its beams hold this share; a random one gives 0.4.
_SPARSE_SHARE = 0.62
# In one search, peaks under this share of the highest may be its sidelobes, and wait.
_SIDELOBES = 0.15
_MOST_DOPPLER_BINS = 65


@dataclass(frozen=True)
class Guess:
    """turns: radians a symbol. frequencies: the rays' radians an antenna. variances: of one antenna's
    gain."""

    delays: Array
    turns: Array
    frequencies: Array
    variances: Array

    def only(self, kept: Array) -> "Guess":
        rays = len(self.frequencies)
        return Guess(self.delays[kept], self.turns[kept], self.frequencies[kept[:rays]], self.variances[kept])

    def joined(self, other: "Guess") -> "Guess":
        rays = len(self.frequencies)
        pairs = zip(
            (self.delays, self.turns, self.variances),
            (other.delays, other.turns, other.variances),
            strict=True,
        )
        # The other's rays follow these, and its clusters come before these.
        delays, turns, variances = (np.concatenate([old[:rays], new, old[rays:]]) for old, new in pairs)
        return Guess(delays, turns, np.concatenate([self.frequencies, other.frequencies]), variances)


class MovingFit:
    """The best gains, `vectors` (paths, antennas) at the newest burst, for the paths of `guess`."""

    def __init__(self, window: Window, guess: Guess, noise: float, rolloff: float) -> None:
        self.window, self.guess, self.noise, self.rolloff = window, guess, noise, rolloff
        count, rays, antennas = len(guess.delays), len(guess.frequencies), window.antennas
        self.price = math.log(antennas * window.num_taps * len(window)) + 3

        # Three signals for each path: itself, and its slopes in delay and in Doppler.
        pulses = _kernel.raised_cosines(guess.delays, 0, window.num_taps, rolloff, True)
        self._pulses = pulses[:count]
        self._phases = np.exp(1j * np.outer(window.times, guess.turns))
        courses = np.hstack([self._phases, self._phases, 1j * window.times[:, None] * self._phases])
        pulses = np.vstack([pulses, self._pulses])
        overlaps = window.seen(pulses, window.grams) @ pulses.T
        if len(overlaps) == 1:
            self._gram = overlaps[0] * (courses.conj().T @ courses)
        else:
            self._gram = np.einsum("bi,bij->ij", courses.conj(), overlaps * courses[:, None])
        self._match = (courses.T.conj()[:, None] @ window.seen(pulses).transpose(1, 0, 2))[:, 0]

        # Clusters are coloured noise to the rays.
        ridges, free = noise / guess.variances, slice(rays, count)
        self._whitened, match = self._gram, self._match
        if rays < count:
            spread = np.linalg.inv(self._gram[free, free] + np.diag(ridges[free]))
            hidden = self._gram[:, free] @ spread
            self._whitened, match = self._gram - hidden @ self._gram[free], match - hidden @ match[free]
        self._places = np.arange(antennas) - (antennas - 1) / 2
        self._waves = np.exp(1j * np.outer(guess.frequencies, self._places))
        probes = self._waves.conj()
        inverse = np.linalg.inv(
            probes @ self._waves.T * self._whitened[:rays, :rays] + np.diag(ridges[:rays])
        )
        gains = inverse @ np.einsum("rm,rm->r", probes, match[:rays])
        self.vectors = gains[:, None] * self._waves
        doubts = noise * inverse.diagonal().real
        self.worths, self.variances = power(gains) / doubts, power(gains) + doubts
        # In complex values' worth of noise: a ray's gain, angle and delay; a cluster's gains and delay.
        self.freedoms = np.full(count, 2.0)
        if rays < count:
            clusters = spread @ (self._match[free] - self._gram[free, :rays] @ self.vectors)
            doubts = spread.diagonal().real
            known = np.maximum(1 - ridges[free] * doubts, 1e-9)
            ratios = np.maximum(power(clusters).mean(axis=1) / (doubts * known * noise), 1 + 1e-9)
            self.vectors = np.vstack([self.vectors, clusters])
            self.worths = np.append(self.worths, _cluster_worth(ratios, antennas) + math.log(antennas))
            self.variances = np.append(self.variances, (ratios - 1) * noise * doubts / known)
            self.freedoms[free] = antennas * known + 0.5
        self.cost = float(window.energies.sum() - np.vdot(self.vectors, self._match[:count]).real)

    def _with(self, guess: Guess) -> "MovingFit":
        return MovingFit(self.window, guess, self.noise, self.rolloff)

    def proposal(self, damping: float = 1e-4) -> tuple[Guess, float]:
        """One Gauss-Newton step on every angle, delay and Doppler, and the fall in cost that it promises."""
        guess, window, vectors = self.guess, self.window, self.vectors
        count, rays = len(vectors), len(guess.frequencies)
        # A parameter's derivative is a vector across the antennas times one of the three signals.
        across = np.vstack(
            [self._waves, 1j * self._waves, 1j * self._places * vectors[:rays], vectors, vectors]
        )
        signals = np.concatenate([np.arange(3 * rays) % max(rays, 1), np.arange(count, 3 * count)])
        left = self._match - self._gram[:, :count] @ vectors
        probes = across.conj()
        normal = (probes @ across.T * self._whitened[signals][:, signals]).real
        gradient = np.einsum("im,im->i", probes, left[signals]).real
        # A weak path's Doppler is drawn towards the range of the strong ones'.
        usual = np.average(guess.turns**2, weights=self.variances) * 2 + (0.3 / window.span) ** 2
        priors = (
            np.concatenate(
                [1 / guess.variances[:rays]] * 2
                + [np.full(rays, window.antennas**2 / 4), np.full(count, 4.0), np.full(count, 0.5 / usual)]
            )
            * self.noise
        )
        gradient[: 2 * rays] = 0
        gradient[-count:] -= priors[-count:] * guess.turns * (len(window) > 1)
        normal[np.diag_indices(len(normal))] = normal.diagonal() * (1 + damping) + priors
        step = np.linalg.solve(normal, gradient)
        reach = np.pi / window.antennas
        moved = Guess(
            (guess.delays + step[3 * rays : -count].clip(-_DELAY_STEP, _DELAY_STEP)).clip(
                -0.6, window.num_taps - 0.4
            ),
            guess.turns + step[-count:].clip(-1 / window.span, 1 / window.span),
            guess.frequencies + step[2 * rays : 3 * rays].clip(-reach, reach),
            guess.variances,
        )
        return moved, float(step @ gradient) / self.noise

    def polished(self, steps: int) -> "MovingFit":
        fit = self
        for _ in range(steps if len(self.vectors) else 0):
            for damping in (1e-4, 0.03, 1.0):
                guess, promised = fit.proposal(damping)
                if promised < 1:
                    return fit
                if (trial := fit._with(guess)).cost < fit.cost:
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
        while len(weak := np.flatnonzero(fit.worths < fit.price - 3)):
            weak = weak[np.argsort(fit.worths[weak])]
            sizes = np.sqrt(fit._gram.diagonal().real[weak] + 1e-300)
            near = np.abs(fit._gram[np.ix_(weak, weak)]) > 0.3 * np.outer(sizes, sizes)
            kept = np.ones(len(fit.worths), bool)
            kept[weak[~np.tril(near, -1).any(axis=1)]] = False
            fit = fit._with(fit.settled.only(kept))
        return fit

    def unaliased(self) -> "MovingFit":
        """Evenly spaced bursts cannot tell Dopplers a whole turn apart, so the slowest is taken."""
        times, turns = self.window.times, self.guess.turns
        gap = np.diff(times).min()
        whole_turns = np.round(turns * gap / (2 * np.pi))
        if not whole_turns.any() or np.abs(times / gap - np.round(times / gap)).max() > 0.01:
            return self
        return self._with(replace(self.settled, turns=turns - whole_turns * 2 * np.pi / gap))

    @property
    def settled(self) -> Guess:
        return replace(self.guess, variances=self.variances)

    def taps(self, bursts: slice = slice(None)) -> Array:
        """(bursts, taps, antennas): the fitted channel at these bursts."""
        return self.window.seen(self._pulses.T, self._phases[bursts, :, None] * self.vectors)

    def newest_misfit(self) -> float:
        window, taps = self.window, self.taps(slice(-1, None))[0]
        return float(
            window.energies[-1] + np.vdot(taps, window.grams[-1] @ taps - 2 * window.matches[-1]).real
        )

    def grown(self) -> "MovingFit | None":
        """With the paths that a search of the residual finds, or None if it finds none."""
        window, room = self.window, MOST_PATHS - len(self.vectors)
        if room <= 0:
            return None
        delays, turns = np.arange(-1, 2 * window.num_taps) / 2, self._searched_turns()
        pulses = pulse_rows(delays, 0, window.num_taps, self.rolloff)
        sizes = (
            np.einsum("dk,bdk->d", pulses, pulses @ window.grams.real.copy())
            * len(window)
            / len(window.grams)
        )
        sizes = np.maximum(sizes, 1e-6 * sizes.max())
        left = window.seen(
            pulses / np.sqrt(sizes * self.noise)[:, None], window.matches - window.grams @ self.taps()
        )
        courses = np.exp(-1j * np.outer(turns, window.times)).astype(np.complex64)
        picture = (courses @ left.astype(np.complex64).reshape(len(window), -1)).reshape(
            len(turns), len(delays), -1
        )
        ratios = power(picture).mean(axis=2)
        top = np.unravel_index(ratios.argmax(), ratios.shape)
        worth = float(_cluster_worth(max(ratios[top], 1), window.antennas)) + math.log(window.antennas)
        if window.antennas >= _ANTENNAS_FOR_RAYS:
            size = scipy.fft.next_fast_len(2 * window.antennas)
            heights = power(scipy.fft.fft(picture, size)) / window.antennas
            beams = np.sort(heights[top]) - 1
            sparse = beams[-size // 8 :].sum() > _SPARSE_SHARE * beams.sum() and ratios[top] > 3
            if heights.max() > self.price and (sparse or heights.max() > 0.8 * worth):
                turn, delay, beam = _peaks(heights, max(self.price, _SIDELOBES * heights.max()), room, 2)
                variances = heights[turn, delay, beam] * self.noise / sizes[delay] / window.antennas
                return self._with(
                    self.settled.joined(Guess(delays[delay], turns[turn], 2 * np.pi * beam / size, variances))
                )
        if worth < self.price:
            return None
        turn, delay = _peaks(ratios, 1 + 0.5 * (ratios[top] - 1), room, 1)
        variances = (ratios[turn, delay] - 1) * self.noise / sizes[delay]
        return self._with(self.settled.joined(Guess(delays[delay], turns[turn], np.empty(0), variances)))

    def _searched_turns(self) -> Array:
        """Half a resolution cell apart: up to where the bursts' spacing aliases, or well past the known
        paths."""
        window = self.window
        if len(window) == 1:
            return np.zeros(1)
        step, most = np.pi / window.span, np.pi / np.diff(window.times).min()
        if len(window) > 3 and len(self.vectors):
            most = min(most, 2 * np.abs(self.guess.turns).max() + step)
        side = min(math.ceil(most / step + 0.01), _MOST_DOPPLER_BINS // 2)
        return np.asarray(
            np.linspace(-most, most, 2 * side + 1)[1:] if side > 2 else np.linspace(-most, most, 5) * 0.8
        )


def _cluster_worth(ratio: Any, antennas: int) -> Array:
    return np.asarray(antennas * (ratio - 1 - np.log(ratio)))


def _peaks(heights: Array, least: float, most: int, axis: int) -> Array:
    """Indices of the highest cells over `least`, no two of them close along `axis`."""
    cells = np.flatnonzero(heights.ravel() >= least)
    cells = np.array(np.unravel_index(cells[np.argsort(-heights.ravel()[cells])], heights.shape))
    taken, size = list[Any](), heights.shape[axis]
    while cells.size and len(taken) < min(most, 12):
        taken.append(cells[:, 0])
        cells = cells[:, (cells[axis] - cells[axis, 0] + 3) % size > 6]
    return np.array(taken).T
