# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's way from the base station's antennas to each UE's symbol-rate samples."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..basics.checks import Array
from ..basics.units import rms, watts
from ..estimation.csi import Csi
from ..propagation.channel import Channel
from ..propagation.filters import low_rank
from ..propagation.front_end import signal_levels
from ..propagation.noise import Noise
from ..settings.scenario import Scenario
from ..waveform.modulation import Constellation
from ..waveform.receiver import Reception
from ..waveform.transmitter import Transmitter, antenna_pieces
from .draws import Draw, generator
from .ends import Columns, Direction, Sampler, base_front_end, ue_front_end
from .shortcut import through_one_filter
from .waveforms import frame_receiver

# In carrier spacings, or OFDM's usual one for a single carrier: an offset that leaks under -40 dB.
_NEGLIGIBLE_OFFSET = 0.005


def sending_truth(scenario: Scenario, truth: Csi) -> Csi:
    """The channel when the downlink frame starts."""
    return truth.later(scenario.csi_age)


class UeReceivers:
    """Each UE's noise, interferer and converter, on (n, users) symbols."""

    def __init__(self, scenario: Scenario, frame: int) -> None:
        users = range(scenario.users)
        self._front_ends = [ue_front_end(scenario, user, 1) for user in users]
        self._noises = [
            Noise(generator(scenario, Draw.DOWNLINK, frame, user), scenario.noise_power) for user in users
        ]
        self._floor, self._position = watts(scenario.noise_dbm), 0

    def __call__(self, clean: Array) -> Array:
        rows = np.ascontiguousarray(clean.T)
        for row, noise, front_end in zip(rows, self._noises, self._front_ends, strict=True):
            front_end.digitise(
                front_end.interfere(noise.add_to(row)[:, None], self._position, self._floor, 1)
            )
        self._position += len(clean)
        return rows.T


class Downlink(Direction):
    """From (n, antennas) samples to (n, users) symbols: the base station's front end, once, and then each
    UE's channel and front end. `channels` are of the frame's start.

    A hybrid array's chains come before its phase shifters, so `chain_pieces` has applied them already.
    """

    def __init__(self, scenario: Scenario, frame: int, channels: Sequence[Channel], sps: int) -> None:
        super().__init__()
        start = frame * scenario.block_symbols + scenario.csi_age
        self.sps, self.inputs, self._position = sps, channels[0].paths.gains.shape[1], start * sps
        self._front_end, self._level = base_front_end(scenario, sps), scenario.antenna_level
        self._has_chains = scenario.chains is None
        self._passages = [channel.downlink(sps) for channel in channels]
        self._samplers = [
            Sampler(ue_front_end(scenario, user, sps), scenario.pulse_rolloff, 1, start, passage.latency)
            for user, passage in enumerate(self._passages)
        ]
        self.latency = max(sampler.latency for sampler in self._samplers)
        self._columns, self._receivers = Columns([1] * len(channels)), UeReceivers(scenario, frame)

    def _carry(self, samples: Array) -> Array:
        if self._has_chains:
            self._front_end.modulate(samples, self._level)
        self._front_end.radiate(samples, self._position, self._level)
        self._position += len(samples)
        pairs = zip(self._passages, self._samplers, strict=True)
        return np.hstack(self._columns([sampler(passage(samples)) for passage, sampler in pairs]))

    def receive(self, clean: Array) -> Array:
        return self._receivers(clean)


def chain_pieces(
    scenario: Scenario, senders: Sequence[Transmitter], built: Sequence[Array]
) -> Iterator[Array]:
    """The frame's (n, antennas) samples. With phase shifters, they have been through the chains first."""
    analog = senders[0].precoder.analog
    if analog is None or scenario.hardware.clean_chains:
        yield from antenna_pieces(senders, built)
        return
    to_chains, front_end = np.linalg.pinv(analog).T, base_front_end(scenario, senders[0].sps)
    level = None
    for piece in antenna_pieces(senders, built, to_chains):
        # The chains' gain is set on the frame's first piece, and then holds.
        level = level or rms(signal_levels(piece))
        yield front_end.modulate(piece, level) @ analog.T.astype(np.complex64)


def through_every_antenna(
    scenario: Scenario,
    frame: int,
    channels: Sequence[Channel],
    senders: Sequence[Transmitter],
    built: Sequence[Array],
) -> Array:
    """(symbols, users) before the noise, the plain way."""
    downlink = Downlink(scenario, frame, channels, senders[0].sps)
    return _carried(downlink, _made_ahead(chain_pieces(scenario, senders, built)))


def through_few_streams(
    scenario: Scenario,
    frame: int,
    channels: Sequence[Channel],
    senders: Sequence[Transmitter],
    built: Sequence[Array],
) -> Array:
    """The same for linear chains, of whose samples only the part along the paths' own beams arrives."""
    beams = low_rank(np.concatenate([channel.paths.gains for channel in channels]).T)[0]
    seen = [channel.behind(beams.conj()) for channel in channels]
    return _carried(Downlink(scenario, frame, seen, senders[0].sps), antenna_pieces(senders, built, beams))


def _made_ahead(pieces: Iterator[Array]) -> Iterator[Array]:
    """The same pieces, each made on a second thread while the one before is used."""
    with ThreadPoolExecutor(1) as maker:
        coming = maker.submit(next, pieces, None)
        while (piece := coming.result()) is not None:
            coming = maker.submit(next, pieces, None)
            yield piece


def _carried(downlink: Downlink, pieces: Iterator[Array]) -> Array:
    return np.concatenate([*map(downlink.add, pieces), downlink.flush()])


def propagate(
    scenario: Scenario,
    frame: int,
    truths: Sequence[Csi],
    senders: Sequence[Transmitter],
    built: Sequence[Array],
) -> Array:
    """(symbols, users) before the noise, by the shortest way that gives the same samples."""
    channels = [sending_truth(scenario, truth).channel for truth in truths]
    if not scenario.hardware.linear:
        return through_every_antenna(scenario, frame, channels, senders, built)
    if scenario.hardware.steady and (clean := through_one_filter(channels, senders, built)) is not None:
        return clean
    return through_few_streams(scenario, frame, channels, senders, built)


def receive_frames(
    scenario: Scenario,
    frame: int,
    truths: Sequence[Csi],
    senders: Sequence[Transmitter],
    built: Sequence[Array],
    points: Constellation | None = None,
) -> list[Reception]:
    """What each UE makes of the frame. `truths` are of the pilot's time."""
    samples = UeReceivers(scenario, frame)(propagate(scenario, frame, truths, senders, built))
    # A UE's search for its carrier is left out where there is no offset to find.
    span = scenario.carriers if "carriers" in scenario.scheme.uses else Scenario.carriers
    synchronous = scenario.hardware.coherent and scenario.doppler * span < _NEGLIGIBLE_OFFSET
    return [
        frame_receiver(scenario, user, points).receive(row, synchronous) for user, row in enumerate(samples.T)
    ]
