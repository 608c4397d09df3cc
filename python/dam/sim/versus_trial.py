# SPDX-License-Identifier: GPL-3.0-or-later
"""One side of a contest, with one choice of settings, on one draw of the channels."""

from collections.abc import Mapping, Sequence
from functools import cached_property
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
from .versus_costs import BaseCost, UeCost, base_cost, ue_cost
from .versus_rates import best_rate, effective_sinr_db, modulation_for, sinr_at_best_gain_db

# A link's modulation and code rate are chosen on so many frames, and scored on the next.
PROBES = 3
# The rate is that for the worst of them, with this much more noise, and as much again as they differ by.
_MARGIN_DB = 0.4
# Frames are numbered this far apart from one draw to the next, so that each has its own noise.
_FRAMES_A_DRAW = WARM_UP + PROBES + 1
# A modulation that is heard this much better than the next suits a coarse converter's steps, and is kept.
_SUITS_DB = 2.0


class Heard(NamedTuple):
    """One UE's frame. scenario: with its modulation and code."""

    scenario: Scenario
    sent: Array
    reception: Reception

    @property
    def sinr_db(self) -> float:
        return effective_sinr_db(self.reception, self.sent)

    @property
    def report(self) -> dict[str, Any]:
        return count_errors(self.scenario, self.reception, self.sent, None)


class Trial:
    """Its few frames meet the same channels, each with its own pilot, estimate, data and noise.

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
        self.whole, self._links = on_equal_terms(base, truths, **settings)
        count = self.whole.frame.whole_symbols(min(symbols or self.whole.frame.data, self.whole.frame.data))
        self._scenario = self.whole.replace(frame_symbols=count)
        first = number * _FRAMES_A_DRAW
        link = Link(self._scenario, self._links, 0, first)
        self._frames = [link.frame(first + WARM_UP + frame) for frame in range(PROBES + 1)]

    def send(self, frame: int, formats: Sequence[Mapping[str, Any]]) -> list[Heard]:
        """With each UE's own settings of modulation and code."""
        exchange = self._frames[frame].resent([self._scenario.replace(**own) for own in formats])
        return [
            Heard(exchange.formats[user], exchange.sent[user], exchange.reception(user))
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

    def adapted(self, modulations: Sequence[str]) -> tuple[list[dict[str, Any]], float]:
        """Each UE's modulation and code, from the first frames; and their mean margin in dB."""
        first = self.probe(0, modulations)
        uncoded = [{"modulation": one.scenario.modulation} for one in first]
        formats, margins = [], []
        for probes in zip(first, *(self.send(frame, uncoded) for frame in range(1, PROBES)), strict=True):
            sinrs = [sinr_at_best_gain_db(one.reception, one.sent) for one in probes]
            margins.append(_MARGIN_DB + float(np.ptp(sinrs)))
            own, sent, reception = probes[int(np.argmin(sinrs))]
            rate = best_rate(reception, sent, own.modulation, margins[-1])
            formats.append({"modulation": own.modulation, "code": "ldpc", "code_rate": rate})
        return formats, float(np.mean(margins))

    def signal(self, frame: int = 0) -> SignalFigures:
        dense = self._scenario.replace(modulation="64qam")
        return self._frames[frame].resent([dense] * dense.users).signal

    @cached_property
    def nominal_width(self) -> float:
        return self.whole.scheme.bandwidth(self.whole.pulse_rolloff)

    def goodput(self, bits_a_symbol: float, width: float) -> float:
        """In bit/s/Hz, with every pilot, head, prefix and guard charged. `width`: in symbol rates."""
        return bits_a_symbol * self.whole.data_share / width if width else 0.0

    def base_cost(self, frame: int) -> BaseCost:
        """The mean over the UEs."""
        return BaseCost(*np.mean([base_cost(self.whole, one) for one in self._frames[frame].senders], axis=0))

    def ue_cost(self, frame: int, formats: Sequence[Mapping[str, Any]]) -> UeCost:
        """The mean over the UEs. Learning is spread over a frame, so a whole one is sent."""
        exchange = self._frames[frame]
        whole = Link(self.whole, self._links, 0, exchange.number).frame(exchange.number)
        vars(whole)["csis"] = exchange.csis
        whole.formats = [self.whole.replace(modulation=own["modulation"]) for own in formats]
        costs = [ue_cost(own, user, whole.filtered[user]) for user, own in enumerate(whole.formats)]
        return UeCost(*np.mean(costs, axis=0))

    def designs(self, frame: int) -> int:
        return 1 + len(self._frames[frame].precoders[0].updates)

    def precoder_sizes(self, frame: int) -> dict[str, float]:
        """The mean numbers of delays, if it has any, and of beams."""
        precoders = self._frames[frame].precoders
        sizes = {"beams": float(np.mean([len(one.filters) for one in precoders]))}
        if precoders[0].carriers is None:
            sizes["delays"] = float(np.mean([one.delays_used for one in precoders]))
        return sizes
