# SPDX-License-Identifier: GPL-3.0-or-later
"""A UE's channel at any time, from what its last bursts say.

Paths can fit any few bursts, even of a channel that does not move as paths do, and then predict the next
one worse than the last estimate does. So a forecast mixes the two. docs/theory/motion.md has the equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from ..propagation.paths import Paths
from .continuous import trusted_paths
from .csi import Csi, strongest_first
from .sliding_fit import FittedPaths


@dataclass(frozen=True, eq=False)
class Forecast:
    """Made at `time`, `gap` symbols after the burst before, or 0 if there was none.

    weight: the share of the `fitted` paths. The rest is the `estimate` from the newest burst alone, which
        may be None if it has no share.
    drift: the error energy that the taps gather over one `gap`.
    """

    time: float
    gap: float
    fitted: FittedPaths
    estimate: Csi | None
    weight: float
    drift: float = 0.0

    def extrapolated(self, time: float) -> Array:
        """(antennas, taps): the fitted paths, each turned by its own Doppler shift."""
        return self.fitted.taps(time - self.time)

    def held(self, time: float) -> Array:
        """(antennas, taps): the channel as it last was, turned by the Doppler shift of the whole."""
        taps = self.fitted.taps(0) if self.estimate is None else self.estimate.taps
        return np.asarray(taps * np.exp(2j * np.pi * self._common_doppler * (time - self.time)))

    def taps(self, time: float) -> Array:
        if self.weight == 1:
            return self.extrapolated(time)
        return self.weight * self.extrapolated(time) + (1 - self.weight) * self.held(time)

    def csi(self, time: float) -> Csi:
        ahead, fitted, taps = time - self.time, self.fitted, self.taps(time)
        error = fitted.error_power(ahead)
        if self.estimate is not None:
            error = self.weight * error + (1 - self.weight) * self.estimate.error_power
        if self.gap:
            # A channel that is wholly unknown errs by twice its energy.
            error += min(self.drift * (ahead / self.gap) ** 2, 2 * energy(taps))
        model = self._model and self._model.at(ahead)
        if self.estimate is not None and not self.weight:
            return replace(self.estimate, taps=taps, error_power=error, model=model)
        return Csi(
            taps, strongest_first(taps), fitted.noise, error, True, fitted.found, model, fitted.rolloff
        )

    @cached_property
    def _common_doppler(self) -> float:
        """In cycles a symbol: how fast the fitted channel turns as a whole."""
        if not self.gap or not self.fitted.moves:
            return 0.0
        turn = np.angle(np.vdot(self.fitted.taps(0), self.fitted.taps(self.gap)))
        return float(turn / (2 * np.pi * self.gap))

    @cached_property
    def _model(self) -> Paths | None:
        moving = self.fitted.paths
        if self.estimate is None or self.weight == 1:
            return moving
        if not self.gap:
            return self.estimate.model
        still = trusted_paths(self.estimate)
        held = Paths(still.gains, still.delays, np.full(len(still.delays), self._common_doppler))
        if not self.weight:
            return held
        assert moving.dopplers is not None and held.dopplers is not None
        return Paths(
            np.concatenate([self.weight * moving.gains, (1 - self.weight) * held.gains]),
            np.concatenate([moving.delays, held.delays]),
            np.concatenate([moving.dopplers, held.dopplers]),
        )
