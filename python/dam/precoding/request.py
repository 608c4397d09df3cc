# SPDX-License-Identifier: GPL-3.0-or-later
"""What a built-in beamformer is given."""

from collections.abc import Sequence
from typing import NamedTuple

from ..basics.checks import Array
from .estimate import Estimate


class Request(NamedTuple):
    """The answer is a precoder for each UE, in the coordinates of `taps` and of any positive scale.

    taps: (UEs, beams, K). Each UE's are times its entry in `scales`, which says how much leakage to that UE
        counts. Together they have unit energy.
    loading: noise power over transmit power, on that scale.
    basis: (antennas, beams), the orthonormal beams that the phase shifters allow. None without any: the
        beams are then the antennas.
    max_taps: the most delays for each UE.
    products: the most complex products a symbol for each UE's beams and filters. A beam takes
        `chains` of them.
    span: the symbols for which the precoder must follow the paths' Doppler shifts.
    """

    estimates: Sequence[Estimate]
    taps: Array
    scales: Sequence[float]
    loading: float
    basis: Array | None
    threshold: float
    max_taps: int
    max_delay: int
    products: int
    chains: int
    span: float

    @property
    def antennas(self) -> int:
        return len(self.estimates[0].csi.taps)

    def strength(self, user: int) -> float:
        """The energy of a UE's taps at the antennas, on the scale of `taps`."""
        return self.estimates[user].energy * self.scales[user] ** 2

    def seen(self, user: int, rows: Array) -> Array:
        """A UE's (any, antennas) vectors, on the scale and in the coordinates of `taps`."""
        scaled = rows * self.scales[user]
        return scaled if self.basis is None else scaled @ self.basis
