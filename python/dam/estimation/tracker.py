# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows paths from burst to burst, and predicts the channel. See docs/paths.md."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, Array, complex_array, number, whole
from ..basics.units import energy, total_power
from ..propagation.paths import Paths
from .csi import Csi, FoundPaths, strongest_first
from .moving_fit import MOST_PATHS, Guess, MovingFit
from .pilots import checked_pilot
from .refined import MAX_REFINED_TAPS, Refined
from .solver import dense_matrix
from .window import Heard, Window

WINDOW = 16
# A settled tracker looks for new paths this often, and whenever a burst holds more than it explains.
_BURSTS_A_SEARCH = 16
_BURSTS_A_STEP = 2
_YOUNG = 4
# Energies of noise within this many standard deviations of their mean are taken for chance.
_CHANCE = 4
# The share of a burst's signal that, left unexplained, means a new channel: by the bursts in the window,
# since a young fit has not yet parted the paths that differ only in Doppler.
_NEW_CHANNEL = {2: 0.7, 3: 0.3}
_CHANGED_CHANNEL = 0.004


class Tracker:
    """Learns each path's delay, direction and Doppler shift from the last 16 pilot bursts.

    pilot: x[1-K] .. x[N-1], transmit amplitude included. noise_power: per sample; None estimates it.
    relative: each burst has an unknown common phase, as between free-running radios.
    Times are in symbols, from any origin. Use one tracker for each UE, from one thread at a time.
    """

    def __init__(
        self,
        pilot: ArrayLike,
        num_taps: int,
        noise_power: float | None = None,
        *,
        rolloff: float = 0.5,
        relative: bool = False,
    ) -> None:
        self._num_taps = whole("num_taps", num_taps, 1, MAX_REFINED_TAPS)
        self._told = None if noise_power is None else number("noise_power", noise_power)
        self._rolloff, self._relative = number("rolloff", rolloff, 0, 1), relative
        self._use(checked_pilot(pilot, self._num_taps))
        self._bursts: list[Heard] = []
        self._fit: MovingFit | None = None
        self._fresh: Csi | None = None
        self._noise = self._excess = self._surprise = 0.0
        self._updates = 0

    def _use(self, pilot: Array) -> None:
        self._pilot, self._adjoint = pilot, np.conj(dense_matrix(pilot, self._num_taps, "the tracker"))
        self._gram = self._adjoint @ self._adjoint.conj().T

    def update(self, received: ArrayLike, time: float, pilot: ArrayLike | None = None) -> None:
        """received: (antennas, N), heard at `time`. `pilot` replaces the pilot from this burst on."""
        samples = complex_array("received", received, antennas=MAX_ANTENNAS, samples=2**62)
        time = number("time", time, -1e18, 1e18)
        symbols = self._pilot if pilot is None else checked_pilot(pilot, self._num_taps)
        wanted = (
            self._bursts[-1].match.shape[1] if self._bursts else len(samples),
            len(symbols) - self._num_taps + 1,
        )
        if samples.shape != wanted:
            raise ValueError(
                f"received has shape {samples.shape}, but this pilot and the earlier bursts need {wanted}"
            )
        if self._bursts and time <= self._bursts[-1].time:
            raise ValueError(
                f"time is {time:g}, but must be after the last burst's, {self._bursts[-1].time:g}"
            )
        if pilot is not None and not np.array_equal(symbols, self._pilot):
            self._use(symbols)
        burst = Heard(time, self._adjoint @ samples.T, self._gram, energy(samples), samples.size)
        self._updates += 1
        if not self._follow(burst):
            self._restart(burst, samples)

    def _restart(self, burst: Heard, samples: Array) -> None:
        """From this burst alone. A path that was known before keeps its Doppler shift."""
        before = self._fit
        csi = self._fresh = Refined(self._pilot, self._num_taps, self._told, self._rolloff)(samples)
        self._bursts, self._fit, self._excess, self._surprise = [burst], None, 0.0, 0.0
        self._noise = max(csi.noise_power, 1e-9 * burst.energy / burst.size)
        if csi.paths is None or not len(csi.paths.delays):
            return
        found = csi.paths
        order = np.argsort(np.isnan(found.angles_deg[:MOST_PATHS]), kind="stable")
        angles = found.angles_deg[order]
        frequencies = -np.pi * np.sin(np.radians(angles[~np.isnan(angles)]))
        guess = Guess(
            found.delays[order], np.zeros(len(order)), frequencies, found.powers[order] / len(samples)
        )
        self._fit = fit = MovingFit(Window([burst]), guess, self._noise, csi.rolloff)
        if before is not None and before.guess.turns.any():
            beams = [
                one.vectors / np.linalg.norm(one.vectors, axis=1, keepdims=True) for one in (fit, before)
            ]
            alike = np.abs(
                beams[0] @ beams[1].conj().T * np.sinc(guess.delays[:, None] - before.guess.delays)
            )
            turns = np.where(alike.max(axis=1) > 0.7, before.guess.turns[alike.argmax(axis=1)], 0)
            if turns.any():
                self._fit, self._fresh = (
                    MovingFit(fit.window, guess._replace(turns=turns), fit.noise, fit.rolloff),
                    None,
                )

    def _follow(self, burst: Heard) -> bool:
        """Adds the burst to the fit, unless the channel has changed too much for that."""
        if (old := self._fit) is None or not len(old.vectors):
            return False
        gap = burst.time - self._bursts[-1].time
        match, expected = old.foreseen(burst)
        if self._relative:
            burst, match = burst._replace(match=burst.match * np.exp(-1j * np.angle(match))), abs(match)
        floor, chance = self._noise * burst.size, _CHANCE * self._noise * burst.size**0.5
        missed = burst.energy + expected - 2 * match.real - floor

        bursts, guess = [*self._bursts[1 - WINDOW :], burst], old.settled
        if len(bursts) == 2:
            later = MovingFit(Window([burst]), guess, self._noise, old.rolloff).vectors
            turned = np.sum(later * old.vectors.conj(), axis=1) * np.exp(-1j * gap * guess.turns)
            guess = guess._replace(turns=guess.turns + np.angle(turned) / gap)
        fit = MovingFit(Window(bursts), guess, self._noise, old.rolloff)
        settled = len(bursts) > _YOUNG and missed < chance + 2 * self._excess
        # Once settled, paths change so slowly that their gains alone need fitting to each burst.
        fit = fit.polished(
            5 if not settled else int(len(bursts) < WINDOW or self._updates % _BURSTS_A_STEP == 0)
        )
        if not settled:
            share = _NEW_CHANNEL.get(len(bursts), _CHANGED_CHANNEL)
            allowed = share * (burst.energy - floor) + chance + 6 * self._excess
            if fit.newest_misfit() - floor > allowed + (len(bursts) > 3) * self._surprise:
                return False
        if not settled or len(bursts) == WINDOW // 2 or self._updates % _BURSTS_A_SEARCH == 0:
            fit = _searched(fit)
        self._bursts, self._fit, self._fresh = bursts, fit.pruned().unaliased(), None
        self._surprise = max(missed - chance / 2, 0) if len(bursts) > 2 else 0.0
        self._take_stock(self._fit)
        return True

    def _take_stock(self, fit: MovingFit) -> None:
        window = fit.window
        # The priors' share of the cost makes up for the noise that the gains absorb.
        count = window.size - 1.5 * len(fit.vectors)
        if self._told is None:
            self._noise = max(fit.cost / count, 1e-9 * window.newest.energy / window.newest.size)
        self._excess = max(fit.cost - self._noise * (count + 2 * count**0.5), 0) / len(window)
        if self._relative:
            turns = np.exp(-1j * np.angle(np.einsum("bkm,bkm->b", fit.taps().conj(), window.matches)))
            self._bursts = [
                b._replace(match=b.match * turn) for b, turn in zip(self._bursts, turns, strict=True)
            ]

    def predict(self, time: float) -> Csi:
        """The CSI at `time`. Its model holds the Doppler shifts, so `csi.later(symbols)` goes on from
        there."""
        if not self._bursts:
            raise ValueError("the tracker has heard no burst yet; call update first")
        ahead = number("time", time, -1e18, 1e18) - self._bursts[-1].time
        if self._fresh is not None:
            return self._fresh
        assert self._fit is not None
        fit = self._fit
        model = Paths(fit.vectors, fit.guess.delays, fit.guess.turns / (2 * np.pi)).at(ahead)
        taps, powers = model.taps(self._num_taps, fit.rolloff), total_power(fit.vectors.T)
        frequencies = np.full(len(powers), np.nan)
        frequencies[: len(fit.guess.frequencies)] = (fit.guess.frequencies + np.pi) % (2 * np.pi) - np.pi
        found = FoundPaths.ranked(model.delays, frequencies, powers)
        error = self._error(fit, ahead, powers)
        noise = self._noise if self._told is None else self._told
        return Csi(taps, strongest_first(taps), noise, error, len(powers) > 0, found, model, fit.rolloff)

    def _error(self, fit: MovingFit, ahead: float, powers: Array) -> float:
        """Noise in the fit, doubt about the Dopplers, and what the paths have lately failed to explain."""
        window = fit.window
        unit = self._noise / window.gain / len(window)
        middle = sum(window.times.tolist()) / len(window)
        apart = window.times - middle
        lever = (ahead - middle) ** 2 * len(window) / (apart @ apart) if len(window) > 1 else 0.0
        # A path whose phase is wholly unknown errs by twice its power.
        noise = unit * fit.freedoms.sum() + np.minimum(unit * lever, 2 * powers).sum()
        gap = -window.times[-2] if len(window) > 1 else math.inf
        drift = self._surprise / 2 * (ahead / gap) ** 2
        return float(noise + min((self._excess + drift) / window.gain, 2 * powers.sum()))


def _searched(fit: MovingFit) -> MovingFit:
    for _ in range(8):
        if (grown := fit.grown()) is None:
            break
        grown = grown.polished(3).pruned()
        if grown.cost > fit.cost - fit.noise * fit.price / 2:
            break
        fit = grown
    return fit
