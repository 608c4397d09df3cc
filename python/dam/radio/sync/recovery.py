# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE's timing, carrier and clock recovery. It gives any waveform's receiver what the simulated link
would: the frame after the matched filter, at one sample a symbol."""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from ...basics.checks import Array
from ...basics.pulses import tone
from ...basics.units import energy, ratio
from ...waveform.correlator import SIGNIFICANT, Correlator
from ...waveform.receiver import Lock
from ...waveform.shaping import matched
from ..header import TRAILER, trailer_symbols
from ..radio_link import RadioLink

# The clocks' rates hardly change, so their ratio is the median over this many bursts.
_CLOCKS_KEPT = 9
# The timing is fitted in at most this many steps, with slopes taken over this share of a symbol to each side.
_STEPS, _NUDGE = 4, 0.05
# After a step of under this share of a symbol, the next would change nothing.
_SETTLED = 0.02
# The trailer is sought within this many symbols, and as many more as the clocks may part in a frame.
_TRAILER_REACH = 2


class Arrival(NamedTuple):
    """Of known symbols. start: the sample time of the first. errors: what the gain leaves of each."""

    start: float
    gain: complex
    errors: Array

    @property
    def sinr(self) -> float:
        return ratio(abs(self.gain) ** 2 * len(self.errors), energy(self.errors))


def fitted_arrival(samples: Array, sps: float, rolloff: float, start: float, known: Array) -> Arrival:
    """By least squares, from a `start` that is within half a symbol. samples: (1, n)."""

    def arrival(time: float) -> Arrival:
        heard = matched(samples, sps, rolloff, time, len(known))[0]
        gain = complex(np.vdot(known, heard)) / energy(known)
        return Arrival(time, gain, heard - gain * known)

    for _ in range(_STEPS):
        early, middle, late = (arrival(start + side * _NUDGE * sps) for side in (-1, 0, 1))
        slope = (late.errors - early.errors) / (2 * _NUDGE)
        shift = -np.vdot(slope, middle.errors).real / (energy(slope) or 1)
        start += float(np.clip(shift, -0.25, 0.25)) * sps
        if abs(shift) < _SETTLED:
            return middle._replace(start=start, errors=middle.errors + shift * slope)
    return arrival(start)


def found_arrival(
    samples: Array, sps: float, rolloff: float, near: float, reach: int, known: Array
) -> Arrival:
    """The strongest within `reach` symbols of the sample `near`."""
    heard = matched(samples, sps, rolloff, near - reach * sps, len(known) + 2 * reach)[0]
    lag = Correlator(known)(heard).strongest()[0]
    return fitted_arrival(samples, sps, rolloff, near + (lag - reach) * sps, known)


class Recovery:
    """For one UE's bursts, in order. `clock_ppm`: by how much its sample clock is fast."""

    def __init__(self, link: RadioLink) -> None:
        self._link = link
        self._clocks: deque[float] = deque(maxlen=_CLOCKS_KEPT)

    @property
    def clock_ppm(self) -> float:
        return statistics.median(self._clocks or [0.0])

    def synchronised(self, lock: Lock, known: Array) -> tuple[Array, Arrival]:
        """The burst's (1, n) samples with no carrier offset, and its header's arrival, of which so much is
        `known`."""
        link, sps, apart = self._link, self._link.sps, self._link.trailer_start
        header = fitted_arrival(lock.samples, sps, link.rolloff, lock.start, known)
        times = np.arange(len(known)) - (len(known) - 1) / 2
        slope = 2j * np.pi * times * header.gain * known
        offset = float(np.vdot(slope, header.errors).real / (energy(slope) or 1))
        header = header._replace(errors=header.errors - offset * slope)

        reach = _TRAILER_REACH + math.ceil(link.max_offset_ppm * 1e-6 * apart)
        near = header.start + apart * sps * (1 + self.clock_ppm * 1e-6)
        trailer = found_arrival(lock.samples, sps, link.rolloff, near, reach, trailer_symbols())
        # A burst that was cut short has none.
        if trailer.sinr * TRAILER > SIGNIFICANT:
            # Each fit is of its symbols' middle.
            between = apart + (TRAILER - len(known)) / 2
            self._clocks.append(((trailer.start - header.start) / sps - apart) / between * 1e6)
            turn = trailer.gain * header.gain.conjugate() * np.exp(-2j * np.pi * offset * between)
            offset += float(np.angle(turn)) / (2 * np.pi * between)
        return lock.samples * tone(-offset / sps, 0, lock.samples.shape[1]), header

    def frame_samples(self, samples: Array, header: Arrival, sent_as: RadioLink) -> Array:
        """The frame, with its strongest arrival on a whole symbol in the middle of its guard."""
        link, scenario = self._link, sent_as.downlink
        frame, rolloff, sps = scenario.frame, scenario.pulse_rolloff, link.sps / sent_as.rate_ratio
        # The two precoders' delays differ, and each may fill a guard.
        near, reach = header.start + link.header.length * link.sps, math.ceil(link.quiet * sent_as.rate_ratio)
        start = found_arrival(samples, sps, rolloff, near, reach, frame.preamble).start
        step, middle = sps * (1 + self.clock_ppm * 1e-6), len(frame.preamble) / 2
        start += middle * sps - (middle + frame.guard // 2) * step
        return np.asarray(matched(samples, sps, rolloff, start, frame.length, step)[0])
