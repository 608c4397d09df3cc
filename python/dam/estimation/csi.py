# SPDX-License-Identifier: GPL-3.0-or-later
"""What an estimator knows about a channel."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from ..basics.checks import Array
from ..basics.units import power
from ..propagation.channel import Channel
from ..propagation.panel import Panel
from ..propagation.paths import Paths

# A frame asks for each UE's channel many times, and a Channel keeps what it has worked out.
_channel = lru_cache(maxsize=32)(Channel)


@dataclass(frozen=True, eq=False)
class FoundPaths:
    """The paths behind a refined estimate, strongest first; each field is (paths,).

    delays are in taps. angles_deg are azimuths and elevations_deg elevations, as `Panel.angles` gives them
    for the declared array; both are NaN for a path that is no plane wave on it. powers are summed over the
    antennas.
    """

    delays: Array
    angles_deg: Array
    powers: Array
    elevations_deg: Array = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not len(self.elevations_deg):  # as a line gives them
            object.__setattr__(self, "elevations_deg", np.where(np.isnan(self.angles_deg), np.nan, 0.0))

    @classmethod
    def on_panel(cls, panel: Panel, delays: Array, spatial_frequencies: Array, powers: Array) -> "FoundPaths":
        """From paths in any order. spatial_frequencies: (paths, 2), within +-pi, or NaN."""
        order = (-powers).argsort()
        azimuths, elevations = np.degrees(panel.angles(spatial_frequencies[order]))
        return cls(delays[order], azimuths, powers[order], elevations)


# Not frozen: that would add a tenth to the time of a BOMP call.
@dataclass(slots=True, eq=False)
class Csi:
    """taps: (antennas, taps). support: the taps in use, in the order chosen.

    noise_power: per received sample, given or estimated.
    error_power: the estimator's own figure for ||taps - true taps||^2.
    detected: False if nothing stood out from the noise.
    model: the estimate in continuous time, from an estimator that has one. Its taps, through a raised
        cosine of `rolloff`, are `taps`.
    confined: the channel is known to have no taps but these, as in the paper's eq. 1, so the model's pulses
        are cut at the window's ends.
    """

    taps: Array
    support: Array
    noise_power: float = 0.0
    error_power: float = 0.0
    detected: bool = True
    paths: FoundPaths | None = None
    model: Paths | None = None
    rolloff: float = 0.5
    confined: bool = False

    @property
    def channel(self) -> Channel:
        """What carries signals, if this is the truth."""
        paths = self.model or Paths.from_taps(self.taps)
        return _channel(paths, self.rolloff, self.taps.shape[1] if self.confined else None)

    def frozen(self, time: float = 0.0) -> "Csi":
        """At one instant, `time` symbols on, with a model of still paths that need no cutting."""
        if self.model is None:
            return self
        return replace(self.later(time), model=self.channel.still_paths(time), confined=False)

    def later(self, time: float) -> "Csi":
        """As the model's Doppler shifts predict it, `time` symbols on."""
        if self.model is None or not self.model.top_doppler:
            return self
        model = self.model.at(time)
        return replace(self, taps=model.taps(self.taps.shape[1], self.rolloff), model=model)

    def scaled(self, gains: Array) -> "Csi":
        """Behind a further gain on each antenna."""
        return replace(
            self,
            taps=self.taps * gains[:, None],
            error_power=self.error_power * float(power(gains).mean()),
            model=self.model and self.model.scaled(gains),
        )


def strongest_first(taps: Array) -> Array:
    """The indices of the non-zero taps, by falling power."""
    strength = power(taps.astype(complex, copy=False)).sum(axis=0)
    return np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]
