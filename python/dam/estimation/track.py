# SPDX-License-Identifier: GPL-3.0-or-later
"""One UE's track: fits each burst, and learns from it how far to trust the fit. See docs/theory/motion.md."""

from collections.abc import Callable

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import pulse_rows
from ..basics.units import energy
from ..propagation.panel import Panel
from .csi import Csi
from .forecast import Forecast
from .sliding_fit import SlidingFit, chance_energy
from .window import PilotMatrix, ReceivedBurst

# What is left of a burst's evidence one burst later. A young fit improves quickly, and yet the noise in one
# burst should not decide.
_MEMORY = 0.7
# Under this share either part of a forecast would change little, and is not worth its cost.
_LEAST_SHARE = 0.1
# Errors along a few beams agree by chance. So while both parts of a forecast err, the last estimate starts
# with this many bursts' worth of evidence in its favour.
_CAUTION = 2
# Two bursts lie half a gap from their middle, and the next one three halves. So what the paths cannot
# explain of them grows ninefold in power.
_MISFIT_GROWTH = 9


class Track:
    """`learns_noise` and `relative` are SlidingFit's. `forecast` is None until the first burst."""

    def __init__(self, *, learns_noise: bool, relative: bool) -> None:
        self._learns_noise, self._relative = learns_noise, relative
        self._fit: SlidingFit | None = None
        self._weight = _Weight(0.0)
        self.forecast: Forecast | None = None

    def update(
        self, samples: Array, time: float, pilot: PilotMatrix, panel: Panel, estimate: Callable[[], Csi]
    ) -> None:
        """samples: (antennas, N).

        `estimate` gives their own CSI, and should keep it: it is called only if needed, but then often twice.
        """
        burst, old, single = ReceivedBurst.of(samples, time, pilot), self.forecast, None
        fit = self._fit
        if fit is None or not fit.add(burst, estimate):
            single = estimate()
            fit = self._fit = SlidingFit(
                burst, panel, single, fit, learns_noise=self._learns_noise, relative=self._relative
            )
        drift = 0.0 if old is None else self._score(old, fit, samples, time, pilot)
        fitted = fit.fitted()
        weight = self._weight.value if fitted.moves else 0.0
        if weight < 1 and single is None:
            single = estimate()
            if self._relative:
                phase = np.angle(np.vdot(single.taps, fitted.taps(0)))
                single = single.scaled(np.full(len(samples), np.exp(1j * phase)))
        self.forecast = Forecast(time, 0.0 if old is None else time - old.time, fitted, single, weight, drift)

    def _score(
        self, old: Forecast, fit: SlidingFit, samples: Array, time: float, pilot: PilotMatrix
    ) -> float:
        """Renews the weight by how the `old` forecast met this burst, and returns the next one's drift."""
        if len(fit) == 1 and old.fitted.bursts > 1:
            # One change of channel says nothing of how well the new one can be predicted.
            return old.drift * ((time - old.time) / old.gap) ** 2
        if len(fit) == 2:
            return self._score_first_paths(old, samples, pilot)
        if old.weight == 1 and len(fit) > 1 and not fit.innovation:
            return 0.0
        taps = old.held(time)
        held, extrapolated = taps @ pilot.matrix, old.extrapolated(time) @ pilot.matrix
        if old.fitted.moves:
            # The precoder sends along the channel's own beams, so only errors along those interfere.
            beams = taps.conj().T
            heard = beams @ samples
            noise = fit.noise * pilot.free * energy(beams)
            self._weight.add(
                _beyond_a_gain(heard, beams @ held), _beyond_a_gain(heard, beams @ extrapolated), noise
            )
        expected = held + self._weight.value * (extrapolated - held)
        if self._relative:
            expected *= np.exp(1j * np.angle(np.vdot(expected, samples)))
        size = len(samples) * pilot.free
        noise = fit.noise * size + chance_energy(fit.noise, size) / 2
        return max(energy(samples - expected) - noise, 0) / pilot.gain

    def _score_first_paths(self, old: Forecast, samples: Array, pilot: PilotMatrix) -> float:
        """As `_score`, at the second burst, when no Doppler shift has yet predicted anything.

        They are trusted only if one new gain for each of the first burst's paths explains the change.
        """
        fitted, paths = old.fitted, old.fitted.paths
        signals = pulse_rows(paths.delays, 0, fitted.num_taps, fitted.rolloff) @ pilot.matrix
        gram = (paths.gains.conj() @ paths.gains.T) * (signals.conj() @ signals.T)
        match = np.sum(paths.gains.conj() @ samples * signals.conj(), axis=1)
        explained = float(np.vdot(match, np.linalg.lstsq(gram, match, rcond=None)[0]).real)
        size = len(samples) * pilot.free
        noise = fitted.noise * size + fitted.error_power(0) * pilot.gain
        misfit = energy(samples) - explained - noise
        change = energy(_beyond_a_gain(samples, old.held(old.time) @ pilot.matrix)) - noise
        trusted = change > _MISFIT_GROWTH * max(misfit, chance_energy(fitted.noise, size) / 2)
        self._weight = _Weight(1.0 if trusted else 0.0)
        return max(misfit if trusted else change, 0) / pilot.gain


class _Weight:
    """The fitted paths' share of a forecast: by least squares, the one that would have served best lately."""

    def __init__(self, value: float) -> None:
        self.value = value
        self._correlation = self._energy = 0.0

    def add(self, held_error: Array, extrapolated_error: Array, noise: float) -> None:
        """noise: the energy that the burst's own noise puts into either error."""
        # Scaled by its own errors, one wild burst counts no more than any other.
        scale = min(energy(held_error), energy(extrapolated_error))
        difference = held_error - extrapolated_error
        if not scale or not difference.any():
            return
        self._correlation = _MEMORY * self._correlation + float(np.vdot(difference, held_error).real) / scale
        self._energy = _MEMORY * self._energy + energy(difference) / scale
        # Parts that hardly differ cannot do much harm, whatever error they share.
        at_risk = min(max(scale - noise, 0), energy(difference)) / scale
        best = self._correlation / (self._energy + _CAUTION * at_risk)
        self.value = 0.0 if best < _LEAST_SHARE else 1.0 if best > 1 - _LEAST_SHARE else best


def _beyond_a_gain(samples: Array, expected: Array) -> Array:
    """What `expected` leaves of `samples`, at its best common gain. The UE follows that by itself."""
    size = energy(expected)
    return np.asarray(samples - np.vdot(expected, samples) / size * expected) if size else samples
