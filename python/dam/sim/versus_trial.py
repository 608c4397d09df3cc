# SPDX-License-Identifier: GPL-3.0-or-later
"""One side of a contest, with one choice of settings, on one draw of the channels."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import Array
from ..estimation.csi import Csi
from ..link.chain import WARM_UP, Link
from ..link.scoring import count_errors
from ..settings.scenario import Scenario
from ..waveform.receiver import Reception
from ..waveform.spectrum import SignalFigures
from .equal_terms import on_equal_terms
from .versus_costs import Cost, counted, frame_cost
from .versus_rates import best_rate, effective_sinr_db, modulation_for

# Frames are numbered this far apart from one draw to the next, so that each has its own noise.
_FRAMES_A_DRAW = WARM_UP + 2
# A modulation that is heard this much better than the next suits a coarse converter's steps, and is kept.
_SUITS_DB = 2.0


class Heard(NamedTuple):
    """One UE's frame. scenario: with its modulation and code. transforms: as `counted` gives them."""

    scenario: Scenario
    sent: Array
    reception: Reception
    transforms: float

    @property
    def sinr_db(self) -> float:
        return effective_sinr_db(self.reception, self.sent)

    @property
    def report(self) -> dict[str, Any]:
        return count_errors(self.scenario, self.reception, self.sent, None)


class Trial:
    """Frames 0 and 1 meet the same channels, each with its own pilot, estimate, data and noise.

    number: the draw's, which seeds those. settings: as `on_equal_terms` takes them. symbols: only about so
    many of each frame's are sent, and the rest are taken to fare alike; None sends all.
    """

    def __init__(
        self,
        base: Scenario,
        truths: Sequence[Csi],
        number: int,
        settings: Mapping[str, Any],
        symbols: int | None = None,
    ) -> None:
        self.whole, links = on_equal_terms(base, truths, **settings)
        count = self.whole.frame.whole_symbols(min(symbols or self.whole.frame.data, self.whole.frame.data))
        self._scenario = self.whole.replace(frame_symbols=count)
        first = number * _FRAMES_A_DRAW
        link = Link(self._scenario, links, 0, first)
        self._frames = [link.frame(first + WARM_UP + frame) for frame in range(2)]

    def send(self, frame: int, formats: Sequence[Mapping[str, Any]]) -> list[Heard]:
        """With each UE's own settings of modulation and code."""
        exchange = self._frames[frame].resent([self._scenario.replace(**own) for own in formats])
        return [
            Heard(exchange.formats[user], exchange.sent[user], *counted(partial(exchange.reception, user)))
            for user, _ in enumerate(exchange.filtered)
        ]

    def probe(self, frame: int, modulations: Sequence[str]) -> list[Heard]:
        """An uncoded frame. If its SINRs ask for other modulations, it is sent again with those."""
        heard = self.send(frame, [{"modulation": name} for name in modulations])
        better = [modulation_for(one.sinr_db) for one in heard]
        if better == list(modulations):
            return heard
        again = self.send(frame, [{"modulation": name} for name in better])
        pairs = zip(heard, again, strict=True)
        return [first if first.sinr_db > second.sinr_db + _SUITS_DB else second for first, second in pairs]

    def scored(self, probes: Sequence[Heard], margin_db: float) -> list[Heard]:
        """Frame 1, with the modulation and code rate that suited each UE's `probes` of frame 0."""
        formats = [
            {
                "modulation": one.scenario.modulation,
                "code": "ldpc",
                "code_rate": best_rate(one.reception, one.sent, one.scenario.modulation, margin_db),
            }
            for one in probes
        ]
        return self.send(1, formats)

    def signal(self, frame: int = 0) -> SignalFigures:
        dense = self._scenario.replace(modulation="64qam")
        return self._frames[frame].resent([dense] * dense.users).signal

    @cached_property
    def nominal_width(self) -> float:
        return self.whole.scheme.bandwidth(self.whole.pulse_rolloff)

    def goodput(self, bits_a_symbol: float, width: float) -> float:
        """In bit/s/Hz, with every pilot, head, prefix and guard charged. `width`: in symbol rates."""
        return bits_a_symbol * self.whole.data_share / width if width else 0.0

    def cost(self, frame: int, heard: Sequence[Heard]) -> Cost:
        """The mean over the UEs."""
        pairs = zip(self._frames[frame].senders, heard, strict=True)
        costs = [
            frame_cost(self.whole, self._scenario.frame, sender, one.reception, one.transforms)
            for sender, one in pairs
        ]
        return Cost(*np.mean(costs, axis=0).tolist())

    def delays(self, frame: int) -> float:
        return float(np.mean([one.delays_used for one in self._frames[frame].precoders]))
