# SPDX-License-Identifier: GPL-3.0-or-later
"""The pilots' way from the UEs to the base station's chains. Each UE antenna counts as a user here."""

from collections.abc import Sequence

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.units import energy, watts
from ..estimation.csi import Csi
from ..propagation.channel import Channel
from ..propagation.noise import Noise
from ..propagation.paths import Paths
from ..settings.scenario import Scenario
from ..waveform.shaping import BARE, shaping_filter, simulated_reach
from .draws import Draw, generator
from .ends import Columns, Direction, Sampler, base_front_end, ue_front_end
from .pilots import frame_pilots

# Pilots go through the channel this many symbols at a time, which bounds the memory.
_PIECE = 1024


class _Burst:
    """One sending of the pilots, `offset` symbols after the time of the `channels`: each UE's pulse, front
    end and channel, then the base station's oscillator and matched filter."""

    def __init__(self, scenario: Scenario, frame: int, channels: Sequence[Channel], offset: int) -> None:
        sps, rolloff = scenario.ue_hardware.oversampling, scenario.pulse_rolloff
        reach, start = simulated_reach(rolloff) if sps > 1 else 0, frame * scenario.block_symbols + offset
        self._sps, self._level, self._position = sps, scenario.pilot_power**0.5, (start - reach) * sps
        self._front_ends = [ue_front_end(scenario, user, sps) for user in range(len(channels))]
        self._shapers = []
        if sps > 1:
            pulse = shaping_filter(BARE, sps, rolloff, reach)
            self._shapers = [_kernel.Spreader(pulse, np.arange(pulse.shape[1])) for _ in channels]
        self._passages = [channel.uplink(sps, offset - reach) for channel in channels]
        antennas = channels[0].paths.gains.shape[1]
        # The UEs' signals are added up once each has shed its own latency, less what all have in common.
        common = min(passage.latency for passage in self._passages)
        self._early = [passage.latency - common for passage in self._passages]
        self._columns = Columns([antennas] * len(channels))
        self._sampler = Sampler(base_front_end(scenario, sps), rolloff, antennas, start, common + reach * sps)
        self.latency = -(-(self._sampler.latency + max(self._early)) // sps)

    def __call__(self, symbols: Array) -> Array:
        """(n, users) to as many (n, antennas) as are complete."""
        parts = []
        for user, (front_end, passage) in enumerate(zip(self._front_ends, self._passages, strict=True)):
            samples = np.ascontiguousarray(symbols[:, user : user + 1])
            if self._shapers:
                shaped = np.empty((len(symbols) * self._sps, 1), np.complex64)
                self._shapers[user].run(samples, shaped)
                samples = front_end.send(shaped, self._position, self._level)
            heard = passage(samples)
            skipped = min(self._early[user], len(heard))
            self._early[user] -= skipped
            parts.append(heard[skipped:])
        self._position += len(symbols) * self._sps
        total, *others = self._columns(parts)
        for other in others:
            total += other
        return self._sampler(total)


class Uplink(Direction):
    """From (n, users) symbols to what the base station makes of them, (n, antennas).

    A hybrid array hears only as many sums of its antennas as it has chains. So the pilots are sent again for
    each setting of the phase shifters, and the antennas' samples are solved for.
    """

    def __init__(self, scenario: Scenario, frame: int, channels: Sequence[Channel]) -> None:
        super().__init__()
        self.sps, self.inputs, self._combiners = 1, len(channels), scenario.training_combiners
        first = scenario.csi_age - scenario.training_time
        offsets = range(first, scenario.csi_age, scenario.training_symbols)
        self._bursts = [_Burst(scenario, frame, channels, offset) for offset in offsets]
        self._noises = [
            Noise(generator(scenario, Draw.UPLINK, frame, burst), scenario.noise_power)
            for burst in range(len(offsets))
        ]
        self._front_end, self._floor = base_front_end(scenario, 1), watts(scenario.noise_dbm)
        self._positions = np.array(offsets) - first
        self.latency = self._bursts[0].latency

    def _carry(self, samples: Array) -> Array:
        """(n, bursts, antennas)."""
        return np.stack([burst(samples) for burst in self._bursts], axis=1)

    def receive(self, clean: Array) -> Array:
        heard = [
            self._front_end.interfere(
                noise.add_to(np.ascontiguousarray(clean[:, burst])), first, self._floor, 1
            )
            for burst, (noise, first) in enumerate(zip(self._noises, self._positions, strict=True))
        ]
        self._positions += len(clean)
        if (combiners := self._combiners) is None:
            return self._front_end.digitise(heard[0])
        sums = np.hstack([one @ shifters for one, shifters in zip(heard, combiners.bursts, strict=True)])
        return np.asarray(self._front_end.digitise(sums) @ combiners.inverse)

    def whole(self, symbols: Array) -> Array:
        """(n, bursts, antennas) before the noise, for all of the (n, users) symbols."""
        parts = [self.add(symbols[first : first + _PIECE]) for first in range(0, len(symbols), _PIECE)]
        return np.concatenate([*parts, self.flush()] if self.owed else parts)


def heard_burst(scenario: Scenario, frame: int, truths: Sequence[Csi]) -> Array:
    """(N + K - 1, M): all that the base station hears of the frame's pilots."""
    uplink = Uplink(scenario, frame, [truth.channel for truth in truths])
    return uplink.receive(uplink.whole(frame_pilots(scenario, frame).T))


def train(scenario: Scenario, frame: int, truth: Csi) -> Array:
    """The paper's (M, N) matrix Y, for one UE."""
    return heard_burst(scenario, frame, [truth])[scenario.taps - 1 :].T


def front_end_gains(scenario: Scenario, frame: int) -> Array:
    """(users,): the one complex gain by which the two front ends scale each UE's pilot.

    An estimate cannot tell it from the channel, and no precoder minds it, so it does not count as error.
    """
    users, hardware = scenario.all_ue_antennas, scenario.ue_hardware
    if hardware.linear and hardware.steady:
        return np.ones(users)
    wires = [Channel(Paths(row[None] + 0j, np.zeros(1)), scenario.pulse_rolloff) for row in np.eye(users)]
    pilots = frame_pilots(scenario, frame).T
    heard = Uplink(scenario, frame, wires).whole(pilots).mean(axis=1)
    return np.array([np.vdot(sent, got) / energy(sent) for sent, got in zip(pilots.T, heard.T, strict=True)])
