# SPDX-License-Identifier: GPL-3.0-or-later
"""One simulated frame from end to end. Sweeps, `simulated_link` and dam_loop all come through here, and the
separate blocks call the same parts, so all see the same channels, pilots and noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..settings.scenario import Scenario
from ..waveform.frame import Frame
from ..waveform.modulation import Constellation
from ..waveform.receiver import Reception
from ..waveform.spectrum import SignalFigures, signal_figures
from .channel import Links, true_channel
from .downlink import receive_frame
from .draws import Draw, generator
from .scoring import judge, score_frame
from .uplink import Learner, heard_burst
from .waveforms import frame_transmitter

# A signal's figures are measured on this many antennas, symbols and samples a symbol.
_WATCHED_ANTENNAS, _WATCHED_SYMBOLS, _WATCHED_SPS = 8, 8192, 4


def frame_bytes(scenario: Scenario, frame: int, count: int) -> Array:
    return np.asarray(generator(scenario, Draw.DATA, frame).bit_generator.random_raw(count // 8 + 1)).view(
        np.uint8
    )[:count]


def frame_symbols(scenario: Scenario, frame: int) -> Array:
    """Seeded random data, through the scenario's code and modulation."""
    payload = scenario.payload
    if payload.code is not None:
        return payload.encode(frame_bytes(scenario, frame, payload.capacity))
    symbols = np.empty(scenario.frame.data, np.complex64)
    payload.points.fill(frame_bytes(scenario, frame, len(symbols)), symbols)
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
    """All that is known of one frame. result: the fields of dam_loop's JSON. burst: the uplink as heard.
    report: what the receiver alone can tell."""

    truth: Csi
    csi: Csi
    precoder: Precoder
    result: dict[str, Any]
    burst: Array
    reception: Reception
    report: dict[str, Any]


class Link:
    """A base station, a channel and one UE. Give it the frames in order. `scenario` may be replaced between
    two."""

    def __init__(self, scenario: Scenario, links: Links | None = None, draw: int | None = None) -> None:
        self.scenario, self.links, self._draw = scenario, links, draw
        self._learner = Learner()

    def train(self, frame: int, scenario: Scenario | None = None) -> tuple[Csi, Array, Csi]:
        """The true channel, the burst that is heard through it, and the CSI."""
        scenario = scenario or self.scenario
        truth = true_channel(scenario, frame, self.links, self._draw)
        burst = heard_burst(scenario, frame, truth.taps)
        perfect = scenario.estimator == "perfect"
        return (
            truth,
            burst,
            truth if perfect else self._learner(scenario, frame, burst[scenario.taps - 1 :].T),
        )

    def run(
        self, frame: int, symbols: Array, points: Constellation | None = None, align: bool = True
    ) -> Outcome:
        """Sends at most a frame's data symbols. `points` labels them, if not the scenario's modulation."""
        scenario = self.scenario
        truth, burst, csi = self.train(frame, scenario)
        sender = frame_transmitter(scenario, csi, align)
        built, level, weakening = powered(scenario.frame, symbols)
        reception = receive_frame(scenario, frame, truth, sender, built).first(len(symbols))
        report = judge(scenario, reception, symbols, points) | {"frame": frame}
        result = score_frame(scenario, truth, csi, sender, report, level * weakening**2)
        return Outcome(truth, csi, sender.precoder.scaled(weakening), result, burst, reception, report)


def watch_signal(scenario: Scenario, csi: Csi, symbols: Array) -> SignalFigures:
    """Of what leaves a few antennas, spread along the array, at the start of the frame's body."""
    sender, frame = frame_transmitter(scenario, csi, sps=_WATCHED_SPS), scenario.frame
    watched = np.unique(np.linspace(0, scenario.antennas - 1, _WATCHED_ANTENNAS).astype(int))
    first = frame.data_start if frame.body >= 256 else 0
    end = min(first + _WATCHED_SYMBOLS, frame.data_start + frame.body)
    samples = sender.span(
        frame.build(symbols), first, end, np.eye(scenario.antennas, dtype=np.float32)[:, watched]
    )
    level = (scenario.downlink_power / scenario.antennas) ** 0.5
    return signal_figures(scenario.hardware.transmit(np.ascontiguousarray(samples), level), _WATCHED_SPS)
