# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's way from the base station's antennas to the UE's symbol-rate samples."""

from dataclasses import replace

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import pulse_reach, pulse_rows, tone
from ..basics.units import watts
from ..estimation.continuous import continuous_paths
from ..estimation.csi import Csi
from ..propagation.filters import convolved, delaying, low_rank
from ..propagation.noise import Noise
from ..propagation.paths import Paths
from ..settings.scenario import Scenario
from ..waveform.receiver import Reception
from ..waveform.shaping import matched
from ..waveform.transmitter import SingleCarrier, Transmitter
from .draws import Draw, generator
from .waveforms import frame_receiver

# The half-width, in samples, of the filter that delays an oversampled signal.
_HALF_WIDTH = 24


def sending_truth(scenario: Scenario, truth: Csi) -> Csi:
    """The channel when the downlink frame starts, with paths even if it came as bare taps."""
    if truth.model is not None:
        return truth.later(scenario.training_symbols)
    return replace(
        truth,
        model=continuous_paths(truth) if scenario.beamformer == "fractional" else Paths.from_taps(truth.taps),
    )


class Downlink:
    """Chains, paths, both oscillators, the matched filter and noise, for a frame that is fed in pieces.

    Each path is followed by itself, so its delay and its Doppler shift are exact. `project` is the
    (antennas, streams) matrix by which the paths see the antennas.
    """

    def __init__(self, scenario: Scenario, frame: int, truth: Csi, sps: int) -> None:
        self._scenario, self._frame, self._sps, self._hardware = scenario, frame, sps, scenario.hardware
        paths = continuous_paths(sending_truth(scenario, truth))
        whole_delays = sps == 1 and scenario.waveform != "ofdm"
        self._early = 0 if whole_delays else _HALF_WIDTH
        length = scenario.taps * sps + 2 * self._early
        if sps == 1:
            filters = pulse_rows(paths.delays, -self._early, length, scenario.pulse_rolloff)
        else:
            filters = delaying(np.arange(length) - self._early - paths.delays[:, None] * sps, _HALF_WIDTH)
        project, self._dopplers = paths.gains.T, paths.dopplers if paths.top_doppler else None
        if self._dopplers is None:
            project, filters = low_rank(project @ filters)
        self.project, self._filters = project.astype(np.complex64), filters.astype(np.complex64)
        self._count, self._taken = scenario.frame.length * sps, 0
        self._total = np.zeros(self._count + length, np.complex64)
        self._rng = generator(scenario, Draw.OSCILLATORS, frame)
        self._sender = self._oscillator(self._count)

    def _oscillator(self, count: int) -> Array | None:
        return self._hardware.oscillator(self._rng, count, self._scenario.symbol_rate * self._sps)

    def add(self, samples: Array) -> None:
        """The next (n, antennas) samples, which the chains may change."""
        level = (self._scenario.downlink_power / self._scenario.antennas) ** 0.5
        self.add_streams(self._hardware.transmit(samples, level) @ self.project)

    def add_streams(self, streams: Array) -> None:
        """The next samples times `project`, for linear chains."""
        rows, first, count = np.ascontiguousarray(streams.T), self._taken, len(streams)
        if self._sender is not None:
            rows *= self._sender[first : first + count]
        if self._dopplers is not None:
            for row, doppler in zip(rows, self._dopplers, strict=True):
                row *= tone(doppler / self._sps, first, count)
        heard = convolved(rows, self._filters, summed=True)
        self._total[first : first + len(heard)] += heard
        self._taken += count

    def clean(self) -> Array:
        """The frame at one sample a symbol, before the noise."""
        total, rolloff = self._total, self._scenario.pulse_rolloff
        if (turns := self._oscillator(len(total))) is not None:
            total = total * turns
        count = self._scenario.frame.length
        return np.asarray(
            matched(total[None], self._sps, rolloff, self._early, count, reach=pulse_reach(rolloff))[0]
        )


def add_noise(scenario: Scenario, frame: int, samples: Array) -> Array:
    """In place, at the UE."""
    if (line := scenario.hardware.interference(watts(scenario.noise_dbm), 0, len(samples), 1)) is not None:
        samples += line
    return Noise(generator(scenario, Draw.DOWNLINK, frame), scenario.noise_power).add_to(samples)


def propagate(scenario: Scenario, frame: int, truth: Csi, sender: Transmitter, built: Array) -> Array:
    """The UE's samples before the noise, by the shortest way that the hardware allows."""
    hardware = scenario.hardware
    if isinstance(sender, SingleCarrier) and hardware.linear and hardware.steady:
        return sender.heard(built, sending_truth(scenario, truth))
    downlink = Downlink(scenario, frame, truth, sender.sps)
    for piece in sender.pieces(built, downlink.project if hardware.linear else None):
        (downlink.add_streams if hardware.linear else downlink.add)(piece)
    return downlink.clean()


def receive_frame(scenario: Scenario, frame: int, truth: Csi, sender: Transmitter, built: Array) -> Reception:
    samples = add_noise(scenario, frame, propagate(scenario, frame, truth, sender, built))
    return frame_receiver(scenario).receive(samples)
