# SPDX-License-Identifier: GPL-3.0-or-later
"""Two emulated radios and the air between them, as arrays. True time is the base station's sample index."""

import math
import threading
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import tone
from ..link.draws import Draw, generator
from ..settings.radio import Impairments
from ..settings.unused import warn_unused
from .emulator.burst_impairments import SLIP_SAMPLES, drooped, elsewhere, is_chosen, unused_impairments
from .emulator.chains import Chains
from .emulator.channel import EmulatedChannel
from .emulator.end import End
from .radio_link import RadioLink
from .resampling import HALF_WIDTH, resampled

# Samples by which the two radios' filters delay every burst.
_FILTER_DELAY = 32
# The share of each `outage_every` in which nothing gets through.
_OUTAGE_SHARE = 0.1
# What the clocks read at sample 0. The base station's is a GPS time, which a float cannot hold to a sample.
_BASE_EPOCH, _UE_EPOCH = Fraction(1_700_000_000) + Fraction(123_456, 10**6), Fraction(25, 2)


class Air:
    """The channel, and both radios' clocks, chains and faults. All four emulated blocks share one.

    session: each has the same room and chains, but noise and chance faults of its own.
    """

    def __init__(self, link: RadioLink, impairments: Impairments | None = None, *, session: int = 0) -> None:
        if not isinstance(link, RadioLink):
            raise ValueError(f"link is {link!r}, but must be a dam.RadioLink")
        if link.snr_db is None:
            raise ValueError("the emulated radio needs snr_db: it has no use for a file's own path loss")
        self.link = link
        self.impairments = faults = impairments or Impairments()
        for name, words in unused_impairments(link).items():
            if is_chosen(faults, name):
                warn_unused(name, words)
        hardware = (
            replace(link.hardware, iq_image_db=None, leakage_db=None) if link.lo_offset else link.hardware
        )
        self.changed = threading.Condition()
        self.ends = {
            "bs": End(link, faults, hardware, self.changed, 0, session, link.antennas, _BASE_EPOCH),
            "ue": End(link, faults, hardware, self.changed, 1, session, 1, _UE_EPOCH),
        }
        self._channel = EmulatedChannel(link, faults.fading_rate)
        rng = generator(link, Draw.RADIO, 0)
        self._chains = Chains(link, faults, rng)
        # The UE's sample n is at true time (n + shift) / speed. Its carrier offset is in cycles a sample.
        self._ue_shift, self._ue_speed = rng.random(), 1 + faults.clock_ppm * 1e-6
        self._ue_carrier = faults.carrier_ppm * 1e-6 * link.frequency / link.sample_rate
        self._droop_db = faults.droop_for(link.preset)

    def transmit(self, role: str, index: int, samples: Array) -> None:
        """Carries a burst, (n, channels), that starts at the sender's sample `index`."""
        every = self.impairments.outage_every * self.link.sample_rate
        if every and index / every % 1 > 1 - _OUTAGE_SHARE:
            return
        if role == "ue":
            self._uplink(index, samples)
        else:
            self._downlink(index, samples)

    def _uplink(self, index: int, samples: Array) -> None:
        link, faults, ue = self.link, self.impairments, self.ends["ue"]
        speed, shift = self._ue_speed, self._ue_shift
        sent = ue.emit(samples, index, link.amplitude)[:, 0]
        start = math.floor((index + shift) / speed) - HALF_WIDTH
        signal = resampled(
            sent, start * speed - shift - index, speed, int(len(sent) / speed) + 2 * HALF_WIDTH
        )
        signal *= tone(self._ue_carrier, start, len(signal))
        channel, time = self._channel.at(start / link.sps)
        passage = (elsewhere(channel) if faults.separate_ports else channel).uplink(link.sps, time)
        heard = self._chains.receive(passage.whole(signal[:, None]), start)
        heard = drooped(heard, -self._droop_db, link.sps)
        if faults.slip_chance and ue.luck.random() < faults.slip_chance:
            heard[:, 0] = np.roll(heard[:, 0], SLIP_SAMPLES)
        self.ends["bs"].arrive(heard, start + _FILTER_DELAY - HALF_WIDTH - passage.latency)

    def _downlink(self, index: int, samples: Array) -> None:
        link, speed, shift = self.link, self._ue_speed, self._ue_shift
        level = link.amplitude * math.sqrt(link.power_ratio / link.antennas)
        sent = self.ends["bs"].emit(drooped(samples, self._droop_db, link.sps), index, level)
        channel, time = self._channel.at(index / link.sps)
        passage = channel.downlink(link.sps, time)
        signal = passage.whole(self._chains.transmit(sent, index))[:, 0]
        first = index + _FILTER_DELAY - HALF_WIDTH - passage.latency
        signal *= tone(-self._ue_carrier, first, len(signal))
        start = math.floor(first * speed - shift)
        heard = resampled(signal, (start + shift) / speed - first, 1 / speed, math.ceil(len(signal) * speed))
        self.ends["ue"].arrive(heard[:, None], start)

    def horizon(self, role: str) -> float:
        """How far this end may receive: not so far that a burst still to be made could be late.

        Time here runs only as fast as both flowgraphs, so a run does not depend on the host's speed.
        """
        speed = self._ue_speed
        settled = min(self.ends["bs"].settled, self.ends["ue"].settled / speed)
        return (settled + max(self.link.lead_time * self.link.sample_rate / 4, 2)) * (
            speed if role == "ue" else 1
        )

    def settle(self, role: str, index: float) -> None:
        """This end has sent all that it will in answer to the samples before `index`."""
        with self.changed:
            self.ends[role].settled = max(self.ends[role].settled, index)
            self.changed.notify_all()
