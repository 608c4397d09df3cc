# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's way from the base station's antennas to each UE's symbol-rate samples.

Each UE antenna counts as a user here.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..basics.checks import Array
from ..basics.units import watts
from ..estimation.csi import Csi
from ..propagation.channel import Channel
from ..propagation.filters import low_rank
from ..propagation.noise import Noise
from ..settings.scenario import Scenario
from ..waveform.shaping import BARE, matched, simulated_reach
from ..waveform.transmitter import Transmitter, antenna_pieces
from .draws import Draw, generator
from .ends import Columns, Direction, Sampler, base_front_end, ue_front_end
from .shortcut import through_one_filter
from .transmit import chain_pieces


def sending_channels(scenario: Scenario, truths: Sequence[Csi]) -> list[Channel]:
    """When the downlink frame starts. `truths` are of the pilot's time."""
    return [truth.later(scenario.csi_age).channel for truth in truths]


def _start(scenario: Scenario, frame: int) -> int:
    return frame * scenario.block_symbols + scenario.csi_age


class UeReceivers:
    """Each UE's noise, interferer and converter, on (n, users) symbols."""

    def __init__(self, scenario: Scenario, frame: int) -> None:
        users = range(scenario.all_ue_antennas)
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
        start = _start(scenario, frame)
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

    def radiate(self, samples: Array) -> Array:
        """In place: what leaves the antennas for the frame's next samples."""
        if self._has_chains:
            self._front_end.modulate(samples, self._level)
        self._front_end.radiate(samples, self._position, self._level)
        self._position += len(samples)
        return samples

    def _carry(self, samples: Array) -> Array:
        self.radiate(samples)
        pairs = zip(self._passages, self._samplers, strict=True)
        return np.hstack(self._columns([sampler(passage(samples)) for passage, sampler in pairs]))

    def receive(self, clean: Array) -> Array:
        return self._receivers(clean)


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
    channels: Sequence[Channel],
    senders: Sequence[Transmitter],
    built: Sequence[Array],
) -> Array:
    """(symbols, users) before the noise, by the shortest way that gives the same samples."""
    if not scenario.hardware.linear:
        return through_every_antenna(scenario, frame, channels, senders, built)
    if scenario.hardware.steady and (clean := through_one_filter(channels, senders, built)) is not None:
        return clean
    return through_few_streams(scenario, frame, channels, senders, built)


def unfiltered(
    scenario: Scenario, frame: int, user: int, channel: Channel, transmitted: Array, filtered: Array
) -> Array:
    """What a UE has before its matched filter, for the (samples, antennas) that were `transmitted`.

    The link adds its noise behind that filter, where it gives `filtered`. So the noise here is white, and its
    part within the filter's reach is replaced by the link's.
    """
    if (sps := len(transmitted) // len(filtered)) == 1:
        return filtered
    passage, rolloff = channel.downlink(sps), scenario.pulse_rolloff
    arriving = passage.whole(transmitted)[passage.latency :][: len(transmitted)]
    ue_front_end(scenario, user, sps).mix_down(arriving, _start(scenario, frame) * sps)
    noise = Noise(generator(scenario, Draw.WIDEBAND, frame, user), sps * scenario.noise_power)
    samples = noise.add_to(np.ascontiguousarray(arriving[:, 0]))
    missing = (
        filtered - matched(samples[None], sps, rolloff, 0, len(filtered), reach=simulated_reach(rolloff))[0]
    )
    return np.asarray(samples + Transmitter(BARE, sps, rolloff).span(missing, 0, len(missing))[:, 0])
