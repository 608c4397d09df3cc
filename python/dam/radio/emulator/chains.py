# SPDX-License-Identifier: GPL-3.0-or-later
"""The emulated base station's chains, each with a gain, a phase and a delay of its own in each direction."""

import math

import numpy as np

from ...basics.checks import Array
from ...basics.units import from_db
from ...settings.radio import Impairments
from ..radio_link import RadioLink
from ..resampling import HALF_WIDTH, resampled

_MOST_SKEW_SAMPLES = 2**14
_RECEIVE, _TRANSMIT = 0, 1


class Chains:
    """What calibration has to find. Samples are (n, antennas), and `time` is their first one's index."""

    def __init__(self, link: RadioLink, faults: Impairments, rng: np.random.Generator) -> None:
        # Each is (direction, antennas).
        gain, phase, skew, drift = rng.uniform(-1, 1, (4, 2, link.antennas))
        self._gains = 10 ** (gain * faults.chain_gain_db / 20) * np.exp(
            1j * np.deg2rad(phase * faults.chain_phase_deg)
        )
        self._gains[_TRANSMIT] *= from_db(faults.downlink_gain_db / 2)
        self._skews = (skew + 1) / 2 * faults.chain_skew_ns * 1e-9 * link.sample_rate
        if self._skews.max() > _MOST_SKEW_SAMPLES:
            raise ValueError(
                f"chain_skew_ns is over {_MOST_SKEW_SAMPLES} samples at this rate, which is the limit"
            )
        self._drifts = np.deg2rad(drift * faults.drift_deg_s) / link.sample_rate
        self._jump_every = faults.phase_jump_every * link.sample_rate

    def receive(self, samples: Array, time: int) -> Array:
        return self._through(samples, _RECEIVE, self._gains_at(_RECEIVE, time))

    def transmit(self, samples: Array, time: int) -> Array:
        gains = self._gains_at(_TRANSMIT, time)
        if self._jump_every and time // self._jump_every % 2 == 1:
            gains[-1] = -gains[-1]
        return self._through(samples, _TRANSMIT, gains)

    def _gains_at(self, direction: int, time: int) -> Array:
        return np.asarray(self._gains[direction] * np.exp(1j * self._drifts[direction] * time), np.complex64)

    def _through(self, samples: Array, direction: int, gains: Array) -> Array:
        """The result is `HALF_WIDTH` samples late, besides each chain's skew."""
        skews = self._skews[direction]
        out = np.empty((len(samples) + 2 * HALF_WIDTH + math.ceil(skews.max()), len(gains)), np.complex64)
        for antenna, (skew, gain) in enumerate(zip(skews, gains, strict=True)):
            out[:, antenna] = resampled(samples[:, antenna], -HALF_WIDTH - skew, 1.0, len(out)) * gain
        return out
