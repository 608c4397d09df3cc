# SPDX-License-Identifier: GPL-3.0-or-later
"""Follows paths from burst to burst, and predicts the channel. See docs/theory/motion.md."""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, Array, complex_array, number, whole
from ..basics.units import energy
from ..propagation.panel import Panel, checked_panel, panel_of
from .common_pilot import as_one_array, each_antenna, with_common_pilot
from .csi import Csi
from .forecast import Forecast
from .joint import JointEstimator
from .joint_refined import Interferer, Whitener
from .pilots import checked_pilot, checked_pilots, checked_ue_antennas, joined_matrix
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

    pilots: (senders, N + K - 1). `ue_antennas` of them in a row are one UE's, and share one track.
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
        ue_antennas: int = 1,
    ) -> None:
        self._num_taps = whole("num_taps", num_taps, 1, MAX_REFINED_TAPS)
        self._noise_power = None if noise_power is None else number("noise_power", noise_power)
        self._rolloff, self._panel = number("rolloff", rolloff, 0, 1), checked_panel(panel)
        self._pilots = _Pilots(checked_pilots(pilots, self._num_taps), self._num_taps)
        self._ue_antennas = checked_ue_antennas(ue_antennas, len(self._pilots.symbols))
        self._senders = [
            slice(first, first + ue_antennas) for first in range(0, len(self._pilots.symbols), ue_antennas)
        ]
        self._tracks = [Track(learns_noise=noise_power is None, relative=relative) for _ in self._senders]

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
            return as_one_array(estimates()[self._senders[user]])

        for user, (alone, pilot) in enumerate(self._each_alone(samples, time, estimates)):
            self._tracks[user].update(alone, time, pilot, panel, partial(estimate, user))

    def predict(self, time: float) -> list[Csi]:
        """Each UE antenna's CSI at `time`, in the order of the pilots."""
        if not (forecasts := self._forecasts):
            raise ValueError("the tracker has heard no burst yet; call update first")
        time = number("time", time, -_LATEST_TIME, _LATEST_TIME)
        return [csi for one in forecasts for csi in each_antenna(one.csi(time), self._ue_antennas)]

    @property
    def _forecasts(self) -> list[Forecast]:
        return [track.forecast for track in self._tracks if track.forecast is not None]

    def _check(self, samples: Array, time: float, symbols: Array) -> None:
        if len(symbols) != len(self._pilots.symbols):
            raise ValueError(
                f"there are pilots for {len(symbols)} UEs, but the tracker has {len(self._pilots.symbols)}"
            )
        last = self._tracks[0].forecast
        antennas = len(samples) if last is None else last.fitted.antennas // self._ue_antennas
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
            ue_antennas=self._ue_antennas,
        )
        return estimator(samples)

    def _each_alone(
        self, samples: Array, time: float, estimates: Callable[[], list[Csi]]
    ) -> list[tuple[Array, PilotMatrix]]:
        """Each UE's (antennas, N) samples and its pilot, as if no other had sent.

        The others are cancelled by their forecasts if those leave only noise, and else by their estimates.
        A UE's several antennas come as one array.
        """
        pilots = self._pilots.matrices
        if len(pilots) == 1:
            return [(samples, pilots[0])]
        heard = self._by_forecasts(samples, time) or _by_estimates(samples, estimates(), pilots)
        return [_as_one_ue(heard[senders]) for senders in self._senders]

    def _by_forecasts(self, samples: Array, time: float) -> list["_Sender"]:
        if not (forecasts := self._forecasts):
            return []
        taps = [part for one in forecasts for part in np.split(one.taps(time), self._ue_antennas)]
        pairs = list(zip(taps, self._pilots.matrices, strict=True))
        residual = samples - sum(one @ pilot.matrix for one, pilot in pairs)
        noise = min(one.fitted.noise for one in forecasts)
        if energy(residual) >= noise * samples.size + chance_energy(noise, samples.size):
            return []
        return [_Sender(one, residual, pilot) for one, pilot in pairs]


class _Sender(NamedTuple):
    """One UE antenna's expected (antennas, K) taps, and what all senders' leave of the samples."""

    taps: Array
    residual: Array
    pilot: PilotMatrix


def _as_one_ue(senders: list[_Sender]) -> tuple[Array, PilotMatrix]:
    taps, residuals, pilots = zip(*senders, strict=True)
    if len(senders) == 1:
        return residuals[0] + taps[0] @ pilots[0].matrix, pilots[0]
    samples, matrix = with_common_pilot(taps, residuals, [pilot.matrix for pilot in pilots])
    return samples, PilotMatrix(matrix)


class _Pilots:
    def __init__(self, symbols: Array, num_taps: int) -> None:
        self.symbols = symbols.copy()
        self.matrices = [PilotMatrix(x) for x in np.split(joined_matrix(symbols, num_taps), len(symbols))]


def _by_estimates(samples: Array, estimates: list[Csi], pilots: list[PilotMatrix]) -> list[_Sender]:
    """Another sender's cluster takes a whole sample's worth from every antenna, signal and noise alike, so a
    sender is heard only in what those leave."""
    pairs = list(zip(estimates, (pilot.matrix for pilot in pilots), strict=True))
    known = [Interferer.from_csi(csi, matrix) for csi, matrix in pairs]
    residual = samples - sum(csi.taps @ matrix for csi, matrix in pairs)
    noise = max(estimates[0].noise_power, LEAST_NOISE * energy(samples) / samples.size) or 1.0
    senders = []
    for sender, (csi, matrix) in enumerate(pairs):
        others = known[:sender] + known[sender + 1 :]
        clusters = np.concatenate([other.clusters for other in others])
        strengths = np.linalg.eigvalsh(clusters @ clusters.conj().T).clip(0)
        taken = np.sum(strengths / (strengths + noise))
        whiten = Whitener(others, noise)
        senders.append(_Sender(csi.taps, whiten(residual), PilotMatrix(whiten(matrix), taken)))
    return senders
