# SPDX-License-Identifier: GPL-3.0-or-later
"""The multipath channel: paths, the random model and the taps that they give."""

from dataclasses import dataclass

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import raised_cosine


@dataclass(frozen=True)
class Paths:
    """gains: (paths, antennas), the paper's conjugated h_l. delays: (paths,), in taps."""

    gains: Array
    delays: Array

    def taps(self, num_taps: int, rolloff: float) -> Array:
        """The (antennas, taps) matrix of the paper's eq. 1."""
        return np.asarray(self.gains.T @ raised_cosine(np.arange(num_taps) - self.delays[:, None], rolloff))
