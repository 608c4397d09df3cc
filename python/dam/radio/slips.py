# SPDX-License-Identifier: GPL-3.0-or-later
"""Noticing that one receive channel is late in some bursts, as on radios whose channels lose step."""

from typing import NamedTuple

import numpy as np

from ..basics.units import power
from .calibration.responses import compare, uplink_responses
from .radio_link import RadioLink
from .sync.training import Burst

# Two responses with this coherence are the same channel. A slip of one sample leaves less, unless the
# link has many samples a symbol, and then it does little harm.
_SAME = 0.9
_SAME_TAPS = 0.95
# A slip is a whole number of samples; this allows for the error in measuring one.
_LEAST_SAMPLES = 0.7
# A channel that stays late for so many bursts has a new delay, which calibration can take out.
_BURSTS_TO_SETTLE = 4


class Slip(NamedTuple):
    antenna: int
    samples: float


class SlipDetector:
    """Compares each burst with the last sound one. `steady`: the channel was the same in both."""

    def __init__(self, link: RadioLink) -> None:
        self._link = link
        self._reference: Burst | None = None
        self._in_a_row = 0
        self.steady = False

    def check(self, burst: Burst) -> Slip | None:
        slip = None if self._reference is None else self._against(self._reference, burst)
        self._in_a_row = self._in_a_row + 1 if slip else 0
        if not 0 < self._in_a_row < _BURSTS_TO_SETTLE:
            self._reference, self._in_a_row = burst, 0
        return slip

    def _against(self, reference: Burst, burst: Burst) -> Slip | None:
        link, old, new = self._link, reference.aligned.taps, burst.aligned.taps
        shared = power(np.sum(old.conj() * new, axis=1))
        self.steady = bool(np.all(shared >= _SAME_TAPS * power(old).sum(axis=1) * power(new).sum(axis=1)))
        if self.steady or link.antennas == 1:
            return None
        _, delays, coherence = compare(
            uplink_responses(link, reference), uplink_responses(link, burst), link.taps
        )
        self.steady = bool(coherence.min() >= _SAME)
        if not self.steady or np.ptp(delays) * link.sps < _LEAST_SAMPLES:
            return None
        # Of two antennas, the later one is blamed.
        late = (delays - np.sort(delays)[(link.antennas - 1) // 2]) * link.sps
        antenna = int(np.abs(late).argmax())
        return Slip(antenna, float(late[antenna]))
