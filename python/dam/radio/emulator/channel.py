# SPDX-License-Identifier: GPL-3.0-or-later
"""The channel between the emulated radios at each moment."""

import math
from dataclasses import replace

from ...basics.units import energy
from ...io.channels import scenario_links
from ...link.channel import drawn_paths, first_channel, set_moving, true_channel
from ...propagation.channel import Channel
from ..radio_link import RadioLink

# The RMS of the pilot at each base station antenna, of full scale, when the UE has its default amplitude.
PILOT_LEVEL = 0.02
# Taps on each side of the window that hold the pulses' tails.
_TAILS = 8


class EmulatedChannel:
    """`fading_rate` new channels a second take each other's place."""

    def __init__(self, link: RadioLink, fading_rate: float) -> None:
        self._link, self._fading_rate = link, fading_rate
        self._links = scenario_links(link)
        self._drawn: dict[int, Channel] = {}

    def at(self, time: float) -> tuple[Channel, float]:
        """The channel in force at this time, in symbols; and that time on the channel's own clock."""
        link = self._link
        if self._links is not None and link.series_step:
            frame = int(max(time, 0) // link.block_symbols)
            channel = true_channel(link, frame, self._links).channel
            return self._levelled(channel, link.path_gain), time - frame * link.block_symbols
        draw = int(time / link.symbol_rate * self._fading_rate)
        if (drawn := self._drawn.get(draw)) is None:
            drawn = self._draw(draw)
            self._drawn = {draw: drawn}
        return drawn, time

    def _draw(self, draw: int) -> Channel:
        link = self._link
        if link.channel:
            return self._levelled(first_channel(link, draw, self._links).channel, link.path_gain)
        # The window needs a few taps to spare, since the base station must find it by itself.
        paths = set_moving(link, drawn_paths(link, draw, link.free_taps - 1), draw)
        taps = replace(paths, delays=paths.delays + _TAILS).taps(link.taps + 2 * _TAILS, link.rolloff)
        return self._levelled(Channel(paths, link.rolloff), energy(taps) / link.antennas)

    @staticmethod
    def _levelled(channel: Channel, gain: float | None) -> Channel:
        """`gain` is its power gain for each antenna. The UE's own amplitude is not divided out, so that a
        lower one gives a lower SNR."""
        factor = PILOT_LEVEL / RadioLink.amplitude / math.sqrt(gain or 1)
        return replace(channel, paths=channel.paths.scaled(factor))
