# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's stages: design a precoder, and transmit a frame through it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..basics.checks import Array
from ..basics.units import rms
from ..estimation.csi import Csi
from ..precoding.hybrid import phase_shifters
from ..precoding.precoder import Precoder, unaligned
from ..propagation.front_end import signal_levels
from ..settings.scenario import Scenario
from ..waveform.frame import Frame
from ..waveform.spectrum import SignalFigures, occupied_bandwidth, signal_figures
from ..waveform.transmitter import Transmitter, antenna_pieces, least_sps
from .draws import Draw, generator
from .ends import base_front_end
from .streams import stream_precoders

# A signal's bandwidth and peaks are measured on a run's first so many frames.
WATCHED_FRAMES = 8
# They are measured on this many antennas, symbols and samples a symbol.
_WATCHED_ANTENNAS, WATCHED_SYMBOLS, WATCHED_SPS = 8, 8192, 4
# Short pieces keep the filters' transforms short.
_WATCHED_PIECE = 2048
# A shorter body has no spectrum to speak of, so its preamble is watched too.
_LEAST_BODY = 256


def frame_precoders(
    scenario: Scenario, csis: Sequence[Csi], align: bool = True, joint: bool = True
) -> list[Precoder]:
    """One for each stream, from CSI that is of the pilot's time. Any phase shifters hold for the whole frame.

    Unless `joint`, each UE's is designed as if it were alone, with an equal share of the power.
    """
    later = [csi.later(scenario.csi_age) for csi in csis]
    if scenario.ue_antennas > 1:
        precoders = stream_precoders(scenario, later, joint)
    else:
        analog = (
            None if scenario.chains is None else phase_shifters(csis, scenario.chains, scenario.phase_bits)
        )
        groups = [later] if joint else [[csi] for csi in later]
        power = scenario.downlink_power / len(groups)
        precoders = [
            one for group in groups for one in scenario.scheme.design(scenario, group, power, analog)
        ]
    return [one if align or one.carriers is not None else unaligned(one) for one in precoders]


def frame_transmitters(
    scenario: Scenario, precoders: Sequence[Precoder], sps: int | None = None
) -> list[Transmitter]:
    """All UEs' samples are added up, so one UE's fractional delays set the rate for all."""
    sps, rolloff = max(sps or scenario.oversampling, *map(least_sps, precoders)), scenario.pulse_rolloff
    return [scenario.scheme.transmitter(scenario.frame, one, sps, rolloff) for one in precoders]


def frame_bytes(scenario: Scenario, frame: int, count: int, user: int) -> Array:
    return np.asarray(
        generator(scenario, Draw.DATA, frame, user).bit_generator.random_raw(count // 8 + 1)
    ).view(np.uint8)[:count]


def frame_symbols(scenario: Scenario, frame: int, user: int = 0) -> Array:
    """Seeded random data, through the scenario's code and modulation."""
    payload = scenario.payload
    if payload.code is not None:
        return payload.encode(frame_bytes(scenario, frame, payload.capacity, user))
    symbols = np.empty(scenario.frame.data, np.complex64)
    payload.points.fill(frame_bytes(scenario, frame, len(symbols), user), symbols)
    return symbols


def powered(frame: Frame, symbols: Array, limited: bool = True) -> tuple[Array, float, float]:
    """The built frame, the symbols' mean power, and the factor by which the frame was made weaker.

    That is done if their power is over 1 by more than chance, so that the settings' transmit power holds.
    """
    level = float(np.vdot(symbols, symbols).real) / len(symbols)
    if not math.isfinite(level):
        raise ValueError("the symbols hold NaN, infinite or absurdly large values")
    built = frame.build(symbols)
    if not limited or level <= 1.01 + min(4 / len(symbols) ** 0.5, 1.7):
        return built, level, 1.0
    return built * np.float32(level**-0.5), level, level**-0.5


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


def watch_signal(scenario: Scenario, precoders: Sequence[Precoder], built: Sequence[Array]) -> SignalFigures:
    figures = signal_figures(watched_samples(scenario, precoders, built), WATCHED_SPS)
    if scenario.hardware.ideal:  # as a sweep measures it, so that both have the same goodput
        return figures._replace(bandwidth=watch_bandwidth(scenario, precoders, built))
    return figures


def watch_bandwidth(scenario: Scenario, precoders: Sequence[Precoder], built: Sequence[Array]) -> float:
    """`watch_signal`'s bandwidth, in a third of the time."""
    sps = 2 if scenario.hardware.ideal else WATCHED_SPS
    return occupied_bandwidth(watched_samples(scenario, precoders, built, sps), sps)


def watched_samples(
    scenario: Scenario, precoders: Sequence[Precoder], built: Sequence[Array], sps: int = WATCHED_SPS
) -> Array:
    """(samples, antennas): what leaves a few antennas, spread along the array, as the body starts."""
    senders, layout = frame_transmitters(scenario, precoders, sps), scenario.frame
    watched = np.unique(np.linspace(0, scenario.antennas - 1, _WATCHED_ANTENNAS).astype(int))
    first = layout.data_start if layout.body >= _LEAST_BODY else 0
    end = min(first + WATCHED_SYMBOLS, layout.data_start + layout.body)
    front_end, analog = base_front_end(scenario, sps), precoders[0].analog
    project = np.eye(scenario.antennas)[:, watched] if analog is None else np.linalg.pinv(analog).T
    chains = np.concatenate([*antenna_pieces(senders, built, project, range(first, end, _WATCHED_PIECE))])
    if analog is None:
        antennas = front_end.modulate(chains, scenario.antenna_level)
    else:
        antennas = front_end.modulate(chains, rms(chains)) @ analog[watched].T.astype(np.complex64)
    return front_end.radiate(antennas, 0, scenario.antenna_level)
