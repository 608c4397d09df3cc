# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows paths from burst to burst, and predicts the channel. See docs/motion.md."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, Array, complex_array, number, whole
from ..basics.units import energy
from ..propagation.panel import Panel, checked_panel, panel_of
from .csi import Csi
from .forecast import Forecast
from .joint import JointEstimator
from .joint_refined import Interferer, Whitener
from .pilots import checked_pilot, checked_pilots, joined_matrix
from .refined import MAX_REFINED_TAPS
from .sliding_fit import LEAST_NOISE, chance_energy
from .track import Track
from .window import PilotMatrix

_LATEST_TIME = 1e18


class Tracker:
    """Learns each path's delay, direction and Doppler shift from the last 16 pilot bursts.

    pilot: x[1-K] .. x[N-1], transmit amplitude included. noise_power: per sample; None estimates it.
    relative: each burst has an unknown common phase, as between free-running radios.
    panel: the array's geometry; None is a line.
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
        panel: Panel | str | None = None,
    ) -> None:
        self._num_taps = whole("num_taps", num_taps, 1, MAX_REFINED_TAPS)
        pilots = checked_pilot(pilot, self._num_taps)[None]
        self._joint = JointTracker(
            pilots, num_taps, noise_power, rolloff=rolloff, relative=relative, panel=panel
        )

    def update(self, received: ArrayLike, time: float, pilot: ArrayLike | None = None) -> None:
        """received: (antennas, N), heard at `time`. `pilot` replaces the pilot from this burst on."""
        self._joint.update(
            received, time, None if pilot is None else checked_pilot(pilot, self._num_taps)[None]
        )

    def predict(self, time: float) -> Csi:
        """The CSI at `time`. Its model holds the Doppler shifts, so `csi.later(symbols)` goes on from
        there."""
        return self._joint.predict(time)[0]


class JointTracker:
    """`Tracker` for UEs whose pilots come at the same time. Each is tracked with the others cancelled.

    pilots: (UEs, N + K - 1).
    """

    def __init__(
        self,
        pilots: ArrayLike,
        num_taps: int,
        noise_power: float | None = None,
        *,
        rolloff: float = 0.5,
        relative: bool = False,
        panel: Panel | str | None = None,
    ) -> None:
        self._num_taps = whole("num_taps", num_taps, 1, MAX_REFINED_TAPS)
        self._noise_power = None if noise_power is None else number("noise_power", noise_power)
        self._rolloff, self._panel = number("rolloff", rolloff, 0, 1), checked_panel(panel)
        self._pilots = _Pilots(checked_pilots(pilots, self._num_taps), self._num_taps)
        self._tracks = [
            Track(learns_noise=noise_power is None, relative=relative) for _ in self._pilots.symbols
        ]

    def update(self, received: ArrayLike, time: float, pilots: ArrayLike | None = None) -> None:
        """received: (antennas, N), heard at `time`. `pilots` replace the pilots from this burst on."""
        samples = complex_array("received", received, antennas=MAX_ANTENNAS, samples=2**62)
        time = number("time", time, -_LATEST_TIME, _LATEST_TIME)
        symbols = self._pilots.symbols if pilots is None else checked_pilots(pilots, self._num_taps)
        self._check(samples, time, symbols)
        panel = panel_of(self._panel, len(samples))
        if pilots is not None and not np.array_equal(symbols, self._pilots.symbols):
            self._pilots = _Pilots(symbols, self._num_taps)

        estimates = cache(partial(self._estimates, samples))

        def estimate(user: int) -> Csi:
            return estimates()[user]

        for user, (alone, pilot) in enumerate(self._each_alone(samples, time, estimates)):
            self._tracks[user].update(alone, time, pilot, panel, partial(estimate, user))

    def predict(self, time: float) -> list[Csi]:
        """Each UE's CSI at `time`, in the order of the pilots."""
        if not (forecasts := self._forecasts):
            raise ValueError("the tracker has heard no burst yet; call update first")
        time = number("time", time, -_LATEST_TIME, _LATEST_TIME)
        return [forecast.csi(time) for forecast in forecasts]

    @property
    def _forecasts(self) -> list[Forecast]:
        return [track.forecast for track in self._tracks if track.forecast is not None]

    def _check(self, samples: Array, time: float, symbols: Array) -> None:
        if len(symbols) != len(self._tracks):
            raise ValueError(
                f"there are pilots for {len(symbols)} UEs, but the tracker has {len(self._tracks)}"
            )
        last = self._tracks[0].forecast
        antennas = len(samples) if last is None else last.fitted.antennas
        if samples.shape != (wanted := (antennas, symbols.shape[1] - self._num_taps + 1)):
            raise ValueError(
                f"received has shape {samples.shape}, but this pilot and the earlier bursts need {wanted}"
            )
        if last is not None and time <= last.time:
            raise ValueError(f"time is {time:g}, but must be after the last burst's, {last.time:g}")

    def _estimates(self, samples: Array) -> list[Csi]:
        """From this burst alone."""
        estimator = JointEstimator(
            self._pilots.symbols,
            self._num_taps,
            "refined",
            self._noise_power,
            rolloff=self._rolloff,
            panel=self._panel,
        )
        return estimator(samples)

    def _each_alone(
        self, samples: Array, time: float, estimates: Callable[[], list[Csi]]
    ) -> list[tuple[Array, PilotMatrix]]:
        """Each UE's (antennas, N) samples and its pilot, as if no other had sent.

        The others are cancelled by their forecasts if those leave only noise, and else by their estimates.
        """
        pilots = self._pilots.matrices
        if len(pilots) == 1:
            return [(samples, pilots[0])]
        if forecasts := self._forecasts:
            signals = [one.taps(time) @ pilot.matrix for one, pilot in zip(forecasts, pilots, strict=True)]
            residual, noise = samples - sum(signals), min(one.fitted.noise for one in forecasts)
            if energy(residual) < noise * samples.size + chance_energy(noise, samples.size):
                return [(residual + signal, pilot) for signal, pilot in zip(signals, pilots, strict=True)]
        return _separated(samples, estimates(), [pilot.matrix for pilot in pilots])


class _Pilots:
    def __init__(self, symbols: Array, num_taps: int) -> None:
        self.symbols = symbols.copy()
        self.matrices = [PilotMatrix(x) for x in np.split(joined_matrix(symbols, num_taps), len(symbols))]


def _separated(
    samples: Array, estimates: list[Csi], matrices: list[Array]
) -> list[tuple[Array, PilotMatrix]]:
    """As `_each_alone`. Another UE's cluster takes a whole sample's worth from every antenna, signal and
    noise alike, so a UE is heard only in what those leave."""
    known = [Interferer.from_csi(csi, matrix) for csi, matrix in zip(estimates, matrices, strict=True)]
    signals = [csi.taps @ matrix for csi, matrix in zip(estimates, matrices, strict=True)]
    residual = samples - sum(signals)
    noise = max(estimates[0].noise_power, LEAST_NOISE * energy(samples) / samples.size) or 1.0
    separated = []
    for user, (signal, matrix) in enumerate(zip(signals, matrices, strict=True)):
        others = known[:user] + known[user + 1 :]
        clusters = np.concatenate([other.clusters for other in others])
        strengths = np.linalg.eigvalsh(clusters @ clusters.conj().T).clip(0)
        taken = np.sum(strengths / (strengths + noise))
        whiten = Whitener(others, noise)
        separated.append((whiten(residual + signal), PilotMatrix(whiten(matrix), taken)))
    return separated
