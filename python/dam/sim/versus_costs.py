# SPDX-License-Identifier: GPL-3.0-or-later
"""What a waveform costs at each end: real multiplications for each data symbol, and the UE's delay.

Both ends are counted from or to converters at two samples a symbol period. docs/results/versus.md has what
is left out.
"""

import pkgutil
from functools import cache
from typing import NamedTuple

import numpy as np

from .. import waveform
from ..basics.checks import Array
from ..basics.pulses import pulse_reach, raised_cosine, root_raised_cosine
from ..basics.units import PRODUCT, energy, from_db, power
from ..precoding.precoder import Precoder
from ..settings.scenario import Scenario
from ..waveform import kinds
from ..waveform.combiner import combined
from ..waveform.ofdm_frame import USED_SHARE, OfdmFrame
from ..waveform.operations import transform
from ..waveform.receiver import Reception
from ..waveform.transmitter import Transmitter
from .tally import counted

SPS = 2
# The simulation's pulses are far longer than hardware needs. Those counted are cut where they err by this.
PULSE_ERROR_DB = -40
# A real tap on a complex sample.
_TAP = 2
# The modules that a receiver runs in.
RECEIVING = (
    *(f"waveform.{one.name}" for one in pkgutil.iter_modules(waveform.__path__)),
    *(f"waveform.kinds.{one.name}" for one in pkgutil.iter_modules(kinds.__path__)),
    "basics.units",
    "basics.pulses",
)


class UeCost(NamedTuple):
    """ue_pulse_multiplications: in the matched filter. ue_multiplications: from there to the symbols, in any
    combiner, transforms, equaliser and gain. ue_learning_multiplications: in all else that the receiver ran,
    to find the frame, its timing and its carrier, and to learn its gains and equaliser.

    ue_delay_us: from the frame's start until the first data symbol's last sample. ue_wait_us: until the last
    sample that this receiver looks at before it decides on that symbol.
    """

    ue_total_multiplications: float
    ue_pulse_multiplications: float
    ue_multiplications: float
    ue_learning_multiplications: float
    ue_delay_us: float
    ue_wait_us: float


class BaseCost(NamedTuple):
    """base_multiplications: in the modulator, the filters and the beams, which is what a budget limits. The
    total has the pulse too, in whichever order of the three is cheapest."""

    base_total_multiplications: float
    base_multiplications: float


@cache
def pulse_taps(rolloff: float, has_carriers: bool) -> Array:
    """The shortest filter that will do, at two samples a symbol.

    A single carrier's two must leave little between its symbols. OFDM's need only remove the used carriers'
    image, so it is a half-band filter, whose every other tap is zero.
    """
    images = 1 + USED_SHARE * np.linspace(-0.5, 0.5, 65)
    for reach in range(1, pulse_reach(rolloff) + 1):
        times = np.arange(-SPS * reach, SPS * reach + 1) / SPS
        if has_carriers:
            taps = raised_cosine(times, rolloff)
            error = power(np.exp(2j * np.pi * np.outer(images, times)) @ taps / SPS).mean()
        else:
            taps = root_raised_cosine(times, rolloff)
            arrivals = np.convolve(taps, taps)[::SPS]
            error = energy(arrivals) / arrivals.max() ** 2 - 1
        if error <= from_db(PULSE_ERROR_DB):
            break
    return taps


def _pulse(scenario: Scenario, fraction: float = 0) -> int:
    """For one stream and symbol period. A delay between two samples leaves no tap zero."""
    taps = pulse_taps(scenario.pulse_rolloff, isinstance(scenario.frame, OfdmFrame))
    return _TAP * (len(taps) if fraction * SPS % 1 else int(np.count_nonzero(taps)))


def _by_delays(scenario: Scenario, design: Precoder) -> float:
    """For each symbol period, in the cheapest order."""
    chains, columns, beams = design.chains, len(design.delays), len(design.filters)
    # Delays that lie whole samples apart share the samples of one pulse.
    shared = sum(_pulse(scenario, fraction) for fraction in np.unique(design.fractions % (1 / SPS)))
    pulse_first = shared + SPS * PRODUCT * columns * (chains + bool(design.top_doppler))
    if design.top_doppler:
        return pulse_first
    taps = PRODUCT * int(np.count_nonzero(design.filters))
    pulses = sum(_pulse(scenario, fraction) for fraction in design.fractions)
    orders = [pulse_first, taps + beams * (pulses + SPS * PRODUCT * chains)]
    if len(design.fractions) == 1:
        orders.append(min(taps + PRODUCT * beams * chains, PRODUCT * columns * chains) + chains * pulses)
    return min(orders)


def _by_carriers(scenario: Scenario, frame: OfdmFrame, design: Precoder) -> float:
    """The beams are mixed before the transforms, or before the pulse, or after it."""
    chains, beams, pulse = design.chains, len(design.filters), _pulse(scenario)
    each = (PRODUCT * len(frame.used) + transform(frame.carriers)) / frame.symbol_length
    return frame.spreading_multiplications + min(
        chains * (each + pulse),
        beams * (each + PRODUCT * chains) + chains * pulse,
        beams * (each + pulse + SPS * PRODUCT * chains),
    )


def base_cost(whole: Scenario, sender: Transmitter) -> BaseCost:
    """While one design of delays fades into the next, both run, and each symbol is weighted for each."""
    frame, design = whole.frame, sender.precoder
    periods = frame.body / frame.data
    if isinstance(frame, OfdmFrame) and design.carriers is not None:
        return BaseCost(_by_carriers(whole, frame, design) * periods, sender.multiplications * periods)
    own = np.array([_by_delays(whole, design), sender.multiplications])
    return BaseCost(*((frame.multiplications + (2 * (own + _TAP) if design.updates else own)) * periods))


def ue_cost(whole: Scenario, stream: int, filtered: Array, sharing: float = 1) -> UeCost:
    """For the whole frame that came out of a UE's matched filters, which `sharing` streams share.

    filtered: (UE antennas, samples), or one antenna's.
    """
    filtered = np.atleast_2d(filtered)
    receiver, frame, antennas = whole.demodulator(stream), whole.frame, len(filtered)

    def receive() -> Reception:
        return receiver.receive(
            combined(whole.frames[stream], filtered).samples if antennas > 1 else filtered[0]
        )

    receive()  # what it works out once for all frames is not counted
    reception, ran = counted(receive, RECEIVING)
    pulse = _pulse(whole) * frame.length / frame.data * antennas / sharing
    on_the_way = frame.multiplications * frame.body / frame.data + PRODUCT * (1 + len(reception.equaliser))
    on_the_way += PRODUCT * antennas * frame.length / frame.data if antennas > 1 else 0
    delay = frame.first_decision + max((0, *reception.equaliser))
    learns_from_body = frame.known_every or whole.equaliser > 1
    return UeCost(
        pulse + ran / frame.data,
        pulse,
        on_the_way,
        ran / frame.data - on_the_way,
        1e6 * delay / whole.symbol_rate,
        1e6 * (frame.length if learns_from_body else delay) / whole.symbol_rate,
    )
