# SPDX-License-Identifier: GPL-3.0-or-later
"""Carries a fit of moving paths from burst to burst. See docs/theory/motion.md."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..basics.checks import Array
from ..basics.units import total_power
from ..propagation.panel import Panel
from ..propagation.paths import Paths
from .csi import Csi, FoundPaths
from .moving_fit import MOST_PATHS, Guess, MovingFit, SingularFitError
from .path_search import with_new_paths
from .window import ReceivedBurst, Window

# The most bursts in a fit, and how few it may be cut to. Over a long time, paths explain a dense or changing
# channel badly.
_LONGEST, _SHORTEST = 16, 5
# A settled fit looks for new paths this often, and whenever a burst holds more than it explains.
_BURSTS_A_SEARCH = 16
# Its delays, angles and Dopplers change slowly, so they take a step only this often.
_BURSTS_A_STEP = 2
# With this many bursts or fewer a fit is never settled: each one still sharpens its Dopplers greatly.
_YOUNG = 4
# Gauss-Newton steps for a fit that is not settled.
_STEPS = 5
# Energies of noise within this many standard deviations of their mean are taken for chance.
_CHANCE = 4
# The share of a burst's signal that, left unexplained, means a new channel: by the bursts in the window,
# since a young fit has not yet parted the paths that differ only in Doppler.
_NEW_CHANNEL = {2: 0.7, 3: 0.3}
_CHANGED_CHANNEL = 0.004
# A channel that paths never fully explain is settled within the first of these multiples of its usual
# misfit, and new beyond the second.
_USUAL_MISFIT, _UNUSUAL_MISFIT = 2, 6
# A new path whose beam and pulse correlate this well with an old one's is the same path.
_SAME_PATH = 0.7
# Noiseless samples are given this share of their power as noise, which keeps the fit's systems regular.
LEAST_NOISE = 1e-9
# A path's delay, angle and Doppler are real, so each absorbs half a complex sample's noise.
_NOISE_A_PATH = 1.5


def chance_energy(noise: float, samples: float) -> float:
    """By how much the energy of this many samples of noise may exceed its mean."""
    return float(_CHANCE * noise * samples**0.5)


class FittedPaths:
    """What a fit says of the channel. Times count from its newest burst.

    misfit: the energy, beyond the `noise`, that the paths leave of one burst.
    """

    def __init__(self, fit: MovingFit, noise: float, misfit: float) -> None:
        self._fit, self.noise, self._misfit = fit, noise, misfit
        self.bursts, self.num_taps, self.rolloff = len(fit.window), fit.window.num_taps, fit.rolloff
        self.paths = Paths(fit.vectors, fit.guess.delays, fit.guess.dopplers / (2 * np.pi))
        self.antennas, self.moves = fit.window.antennas, bool(fit.guess.dopplers.any())

    def taps(self, ahead: float) -> Array:
        """(antennas, taps)."""
        return self.paths.taps(self.num_taps, self.rolloff, ahead)

    @cached_property
    def found(self) -> FoundPaths:
        guess = self._fit.guess
        wrapped = np.full((len(guess.delays), 2), np.nan)
        wrapped[: guess.rays] = (guess.spatial_frequencies + np.pi) % (2 * np.pi) - np.pi
        return FoundPaths.on_panel(self._fit.window.panel, guess.delays, wrapped, self._powers)

    def error_power(self, ahead: float) -> float:
        """The fit's noise, its Dopplers' error over `ahead` symbols, and what the paths fail to explain."""
        window = self._fit.window
        unit = self.noise / window.gain / len(window)
        error = unit * self._fit.freedoms.sum() + self._misfit / window.gain
        if len(window) > 1:
            middle = window.times.sum() / len(window)
            apart = window.times - middle
            leverage = (ahead - middle) ** 2 * len(window) / (apart @ apart)
            # A path whose phase is wholly unknown errs by twice its power.
            error += np.minimum(unit * leverage, 2 * self._powers).sum()
        return float(error)

    @cached_property
    def _powers(self) -> Array:
        return total_power(self._fit.vectors.T)


class SlidingFit:
    """One UE's paths, fitted to its last bursts.

    It starts from `estimate`, which was made from `burst` alone. A path that the `earlier` fit knew keeps
    its Doppler shift. `learns_noise` renews the estimate's noise power from what the paths leave.
    `relative` gives each burst an unknown common phase.
    """

    def __init__(
        self,
        burst: ReceivedBurst,
        panel: Panel,
        estimate: Csi,
        earlier: "SlidingFit | None",
        *,
        learns_noise: bool,
        relative: bool,
    ) -> None:
        self._learns_noise, self._relative = learns_noise, relative
        self._bursts, self._count, self._panel = [burst], 1, panel
        self.noise = max(estimate.noise_power, LEAST_NOISE * burst.energy / burst.size)
        self._burst_noise = estimate.noise_power
        # Energies in one burst, beyond the noise: what the paths usually leave of it, and what they failed
        # to predict of the newest.
        self._misfit = self.innovation = 0.0
        self._fit = MovingFit(
            Window([burst], panel), _first_guess(estimate, panel), self.noise, estimate.rolloff
        )
        if earlier is not None and earlier._fit.guess.dopplers.any():
            self._fit = self._fit.refitted(_with_carried_dopplers(self._fit, earlier._fit))

    def __len__(self) -> int:
        return len(self._bursts)

    def fitted(self) -> FittedPaths:
        return FittedPaths(self._fit, self.noise, self._misfit)

    def add(self, burst: ReceivedBurst, estimate: Callable[[], Csi]) -> bool:
        """Fits the burst too. False, with nothing changed, if the channel has changed too much for that.

        `estimate` gives the burst's own CSI, and is called only if that is needed.
        """
        try:
            if not len(self._fit.vectors) or not self._add(burst):
                return False
        except SingularFitError:
            return False
        self._measure_noise(estimate)
        if self._relative:
            self._align_phases()
        return True

    def _add(self, burst: ReceivedBurst) -> bool:
        old = self._fit
        match, expected = old.compared(burst)
        if self._relative:
            burst, match = burst.turned(-float(np.angle(match))), abs(match)
        floor, chance = self.noise * burst.size, chance_energy(self.noise, burst.size)
        innovation = burst.energy + expected - 2 * match.real - floor

        bursts, count = [*self._kept_bursts(), burst], self._count + 1
        guess = self._with_first_dopplers(burst) if len(bursts) == 2 else old.settled
        fit = MovingFit(Window(bursts, self._panel), guess, self.noise, old.rolloff)
        settled = len(bursts) > _YOUNG and innovation < chance + _USUAL_MISFIT * self._misfit
        if not settled:
            fit = fit.polished(_STEPS)
            misfit = fit.newest_misfit() - floor
            if misfit > self._greatest_misfit(len(bursts), burst.energy - floor) + chance:
                return False
        elif len(bursts) < _LONGEST or count % _BURSTS_A_STEP == 0:
            fit = fit.polished(1)
        if not settled or len(bursts) == _LONGEST // 2 or count % _BURSTS_A_SEARCH == 0:
            fit = with_new_paths(fit)
        self._bursts, self._count, self._fit = bursts, count, fit.pruned().unaliased()
        self.innovation = max(innovation - chance / 2, 0)
        return True

    def _kept_bursts(self) -> list[ReceivedBurst]:
        """The window grows while noise is the fit's greater error, and shrinks while its misfit is."""
        length = len(self._bursts)
        if self._misfit > self.noise * self._fit.freedoms.sum() / length:
            return self._bursts[-max(length - 2, _SHORTEST - 1) :]
        return self._bursts[1 - _LONGEST :]

    def _with_first_dopplers(self, burst: ReceivedBurst) -> Guess:
        """From how far each path has turned between the first burst and this, the second."""
        old, gap = self._fit, burst.time - self._bursts[-1].time
        guess = old.settled
        later = MovingFit(Window([burst], self._panel), guess, self.noise, old.rolloff).vectors
        turned = np.sum(later * old.vectors.conj(), axis=1) * np.exp(-1j * gap * guess.dopplers)
        return guess._replace(dopplers=guess.dopplers + np.angle(turned) / gap)

    def _greatest_misfit(self, bursts: int, signal: float) -> float:
        """Of a burst with this `signal` energy, if it is still the same channel."""
        allowed = _NEW_CHANNEL.get(bursts, _CHANGED_CHANNEL) * signal + _UNUSUAL_MISFIT * self._misfit
        return allowed if bursts in _NEW_CHANNEL else allowed + self.innovation

    def _measure_noise(self, estimate: Callable[[], Csi]) -> None:
        fit, window = self._fit, self._fit.window
        # The priors' share of the cost makes up for the noise that the gains absorb.
        samples = max(window.size - _NOISE_A_PATH * len(fit.vectors), 1)
        if self._learns_noise:
            burst, noise = window.newest, fit.cost / samples
            # What moving paths cannot explain looks like more noise, but not to a single burst's estimate.
            margin = 1 + chance_energy(1, burst.size) / 2 / burst.size
            if noise > margin * self._burst_noise:
                self._burst_noise = estimate().noise_power
            if noise > margin * self._burst_noise:
                noise = self._burst_noise
            self.noise = max(noise, LEAST_NOISE * burst.energy / burst.size) or self.noise
        noise_energy = self.noise * (samples + _CHANCE / 2 * samples**0.5)
        self._misfit = max(fit.cost - noise_energy, 0) / len(window)

    def _align_phases(self) -> None:
        """Turns each burst to the phase that the fit gives it."""
        phases = np.angle(np.einsum("bkm,bkm->b", self._fit.taps().conj(), self._fit.window.matches))
        self._bursts = [burst.turned(-phase) for burst, phase in zip(self._bursts, phases, strict=True)]


def _first_guess(estimate: Csi, panel: Panel) -> Guess:
    """The estimate's strongest paths, standing still."""
    found = estimate.paths
    assert found is not None
    order = np.argsort(np.isnan(found.angles_deg[:MOST_PATHS]), kind="stable")
    rays = order[~np.isnan(found.angles_deg[order])]
    spatial_frequencies = panel.spatial_frequencies(
        np.radians(found.angles_deg[rays]), np.radians(found.elevations_deg[rays])
    )
    variances = found.powers[order] / len(estimate.taps)
    return Guess(found.delays[order], np.zeros(len(order)), spatial_frequencies, variances)


def _with_carried_dopplers(fit: MovingFit, earlier: MovingFit) -> Guess:
    beams, earlier_beams = (_unit_rows(one.vectors) for one in (fit, earlier))
    pulses = np.sinc(fit.guess.delays[:, None] - earlier.guess.delays)
    correlations = np.abs(beams @ earlier_beams.conj().T * pulses)
    nearest = earlier.guess.dopplers[correlations.argmax(axis=1)]
    return fit.guess._replace(dopplers=np.where(correlations.max(axis=1) > _SAME_PATH, nearest, 0))


def _unit_rows(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))
