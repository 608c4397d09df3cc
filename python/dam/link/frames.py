# SPDX-License-Identifier: GPL-3.0-or-later
"""One simulated frame from end to end. Sweeps, `simulated_link` and dam_loop all come through here, and the
separate blocks call the same parts, so all see the same channels, pilots and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.units import rms
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..settings.scenario import Scenario
from ..waveform.frame import Frame
from ..waveform.modulation import Constellation
from ..waveform.receiver import Reception
from ..waveform.spectrum import SignalFigures, signal_figures
from ..waveform.transmitter import Transmitter
from .channel import Links, true_channels
from .downlink import receive_frames
from .draws import Draw, generator
from .ends import base_front_end
from .estimation import ChannelEstimator
from .scoring import count_errors, perfect_sinrs_ahead, score_frame
from .uplink import heard_burst
from .waveforms import frame_transmitters

# A signal's bandwidth and peaks are measured on a run's first so many frames.
WATCHED_FRAMES = 8
# They are measured on this many antennas, symbols and samples a symbol.
_WATCHED_ANTENNAS, _WATCHED_SYMBOLS, _WATCHED_SPS = 8, 8192, 4
# A shorter body has no spectrum to speak of, so its head is watched too.
_LEAST_BODY = 256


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


@dataclass(frozen=True)
class Outcome:
    """All that is known of one UE's frame. result: the fields of dam_loop's JSON. burst: the uplink as heard.
    report: what the receiver alone can tell."""

    truth: Csi
    csi: Csi
    precoder: Precoder
    result: dict[str, Any]
    reception: Reception
    report: dict[str, Any]
    burst: Array


class Training(NamedTuple):
    """Each UE's true channel, the (N + K - 1, M) burst that is heard through them, and each UE's CSI."""

    truths: list[Csi]
    burst: Array
    csis: list[Csi]


class Link:
    """A base station, its UEs and their channels. Give it the frames in order. `scenario` may be replaced
    between two."""

    def __init__(self, scenario: Scenario, links: Links | None = None, draw: int | None = None) -> None:
        self.scenario, self.links, self._draw = scenario, links, draw
        self._estimator = ChannelEstimator()

    def train(self, frame: int) -> Training:
        scenario = self.scenario
        return self._train_on(true_channels(scenario, frame, self.links, self._draw), frame, scenario)

    def _train_on(self, truths: list[Csi], frame: int, scenario: Scenario) -> Training:
        burst = heard_burst(scenario, frame, truths)
        if scenario.estimator == "perfect":
            return Training(truths, burst, truths)
        return Training(truths, burst, self._estimator(scenario, frame, burst[scenario.taps - 1 :].T))

    def serve(
        self,
        frame: int,
        symbols: Sequence[Array] | None = None,
        points: Constellation | None = None,
        align: bool = True,
        joint: bool = True,
    ) -> list[Outcome]:
        """Sends each UE at most a frame's data symbols, or else seeded random ones. `points` labels them, if
        not the scenario's modulation."""
        scenario = self.scenario
        if symbols is None:
            symbols = [frame_symbols(scenario, frame, user) for user in range(scenario.users)]
        truths = true_channels(scenario, frame, self.links, self._draw)
        with perfect_sinrs_ahead(scenario, truths) as ahead:
            _, burst, csis = self._train_on(truths, frame, scenario)
            senders = frame_transmitters(scenario, csis, align, joint=joint)
            built, levels, weakenings = zip(*map(powered, scenario.frames, symbols), strict=True)
            heard = receive_frames(scenario, frame, truths, senders, built, points)
            receptions = [reception.first(len(own)) for reception, own in zip(heard, symbols, strict=True)]
            reports = [
                count_errors(scenario, reception, own, points) | {"frame": frame}
                for reception, own in zip(receptions, symbols, strict=True)
            ]
            powers = np.array(levels) * np.array(weakenings) ** 2
            results = score_frame(scenario, truths, csis, senders, reports, powers.tolist(), ahead)
        precoders = [one.precoder.scaled(factor) for one, factor in zip(senders, weakenings, strict=True)]
        return [
            Outcome(truths[u], csis[u], precoders[u], results[u], receptions[u], reports[u], burst)
            for u in range(len(truths))
        ]

    def run(
        self, frame: int, symbols: Array, points: Constellation | None = None, align: bool = True
    ) -> Outcome:
        """`serve`, for one UE."""
        return self.serve(frame, [symbols], points, align)[0]


def watch_signal(scenario: Scenario, csis: Sequence[Csi], frame: int = 0) -> SignalFigures:
    return signal_of(scenario, frame_transmitters(scenario, csis, sps=_WATCHED_SPS), frame)


def signal_of(scenario: Scenario, senders: Sequence[Transmitter], frame: int) -> SignalFigures:
    """Of what leaves a few antennas, spread along the array, at the start of the frame's body."""
    senders, layout = [sender.oversampled(_WATCHED_SPS) for sender in senders], scenario.frame
    watched = np.unique(np.linspace(0, scenario.antennas - 1, _WATCHED_ANTENNAS).astype(int))
    first = layout.data_start if layout.body >= _LEAST_BODY else 0
    end = min(first + _WATCHED_SYMBOLS, layout.data_start + layout.body)
    front_end, analog = base_front_end(scenario, _WATCHED_SPS), senders[0].precoder.analog
    project = np.eye(scenario.antennas)[:, watched] if analog is None else np.linalg.pinv(analog).T
    chains = np.ascontiguousarray(
        sum(
            sender.span(layout.build(frame_symbols(scenario, frame, user)), first, end, project)
            for user, sender in enumerate(senders)
        )
    )
    if analog is None:
        antennas = front_end.modulate(chains, scenario.antenna_level)
    else:
        antennas = front_end.modulate(chains, rms(chains)) @ analog[watched].T.astype(np.complex64)
    return signal_figures(front_end.radiate(antennas, 0, scenario.antenna_level), _WATCHED_SPS)
