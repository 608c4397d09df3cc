# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows paths from burst to burst, and predicts the channel. See docs/motion.md."""

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, Array, complex_array, number, whole
from .csi import Csi
from .pilots import checked_pilot
from .refined import MAX_REFINED_TAPS, Refined
from .solver import dense_matrix
from .track import Track
from .window import PilotMatrix

_LATEST_TIME = 1e18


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
        self._rolloff = number("rolloff", rolloff, 0, 1)
        self._use(checked_pilot(pilot, self._num_taps))
        self._track = Track(learns_noise=noise_power is None, relative=relative)

    def _use(self, pilot: Array) -> None:
        self._matrix = PilotMatrix(dense_matrix(pilot, self._num_taps, "the tracker"))
        self._pilot = pilot

    def update(self, received: ArrayLike, time: float, pilot: ArrayLike | None = None) -> None:
        """received: (antennas, N), heard at `time`. `pilot` replaces the pilot from this burst on."""
        samples = complex_array("received", received, antennas=MAX_ANTENNAS, samples=2**62)
        time = number("time", time, -_LATEST_TIME, _LATEST_TIME)
        symbols = self._pilot if pilot is None else checked_pilot(pilot, self._num_taps)
        last = self._track.forecast
        wanted = (
            last.fitted.paths.gains.shape[1] if last else len(samples),
            len(symbols) - self._num_taps + 1,
        )
        if samples.shape != wanted:
            raise ValueError(
                f"received has shape {samples.shape}, but this pilot and the earlier bursts need {wanted}"
            )
        if last and time <= last.time:
            raise ValueError(f"time is {time:g}, but must be after the last burst's, {last.time:g}")
        if pilot is not None and not np.array_equal(symbols, self._pilot):
            self._use(symbols)

        def estimate() -> Csi:
            return Refined(symbols, self._num_taps, self._told, self._rolloff)(samples)

        self._track.update(samples, time, self._matrix, estimate)

    def predict(self, time: float) -> Csi:
        """The CSI at `time`. Its model holds the Doppler shifts, so `csi.later(symbols)` goes on from
        there."""
        if self._track.forecast is None:
            raise ValueError("the tracker has heard no burst yet; call update first")
        return self._track.forecast.csi(number("time", time, -_LATEST_TIME, _LATEST_TIME))
