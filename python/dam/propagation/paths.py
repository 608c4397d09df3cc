# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel: paths, each with a gain on every antenna, a continuous delay and a Doppler shift."""

from dataclasses import dataclass, replace

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import pulse_rows


@dataclass(frozen=True, eq=False)
class Paths:
    """gains: (paths, antennas) at time 0, the paper's conjugated h_l. delays: (paths,), in symbols.

    dopplers: (paths,), in cycles a symbol; None for a channel that cannot move.

    A UE with several antennas has gains of (paths, UE antennas, antennas); see `each_antenna`.
    """

    gains: Array
    delays: Array
    dopplers: Array | None = None

    @classmethod
    def from_taps(cls, taps: Array) -> "Paths":
        """Bare (antennas, taps) as a path on each tap that is in use."""
        used = np.flatnonzero(taps.any(axis=0))
        return cls(taps.T[used].astype(complex), used.astype(float))

    @property
    def top_doppler(self) -> float:
        return 0.0 if self.dopplers is None else float(np.abs(self.dopplers).max(initial=0))

    def at(self, time: float) -> "Paths":
        """The same paths `time` symbols later."""
        if self.dopplers is None or not time:
            return self
        return replace(self, gains=(self.gains.T * np.exp(2j * np.pi * time * self.dopplers)).T)

    def each_antenna(self) -> list["Paths"]:
        """The channel of each of the UE's antennas."""
        if self.gains.ndim == 2:
            return [self]
        return [replace(self, gains=np.ascontiguousarray(one)) for one in self.gains.swapaxes(0, 1)]

    def scaled(self, factor: float | Array) -> "Paths":
        """By one factor, or by one for each antenna."""
        return replace(self, gains=self.gains * factor)

    def only(self, chosen: Array) -> "Paths":
        return Paths(
            self.gains[chosen], self.delays[chosen], None if self.dopplers is None else self.dopplers[chosen]
        )

    def taps(self, num_taps: int, rolloff: float, time: float = 0.0) -> Array:
        """The (antennas, taps) matrix of the paper's eq. 1, or one for each UE antenna."""
        gains = self.at(time).gains
        by_antenna = gains.T if gains.ndim == 2 else gains.transpose(1, 2, 0)
        return np.asarray(by_antenna @ pulse_rows(self.delays, 0, num_taps, rolloff))
