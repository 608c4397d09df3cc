# SPDX-License-Identifier: GPL-3.0-or-later
"""One side of a contest, with one choice of settings, on one draw of the channels."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.units import DB_LIMIT
from ..estimation.csi import Csi
from ..link.chain import WARM_UP, Link
from ..link.scoring import count_errors
from ..link.streams import antennas_of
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
# For a stream that was dropped from all those frames, and so is weak if it is sent at all.
_UNTRIED = {"modulation": "qpsk", "code": "ldpc", "code_rate": 0.2}


class Heard(NamedTuple):
    """One stream's frame. scenario: with its modulation and code. served: unless it was dropped."""

    scenario: Scenario
    sent: Array
    reception: Reception
    served: bool = True

    @property
    def sinr_db(self) -> float:
        return effective_sinr_db(self.reception, self.sent) if self.served else -DB_LIMIT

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
        """With each stream's own settings of modulation and code."""
        exchange = self._frames[frame].resent([self._scenario.replace(**own) for own in formats])
        return [
            Heard(
                exchange.formats[user], exchange.sent[user], exchange.reception(user), user in exchange.served
            )
            for user in range(len(formats))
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
        """Each stream's modulation and code, from the first frames; and their mean margin in dB."""
        first = self.probe(0, modulations)
        uncoded = [{"modulation": one.scenario.modulation} for one in first]
        formats, margins = [], []
        for frames in zip(first, *(self.send(frame, uncoded) for frame in range(1, PROBES)), strict=True):
            if not (probes := [one for one in frames if one.served]):
                formats.append(_UNTRIED)
                continue
            sinrs = [sinr_at_best_gain_db(one.reception, one.sent) for one in probes]
            margins.append(_MARGIN_DB + float(np.ptp(sinrs)))
            own, sent, reception, _ = probes[int(np.argmin(sinrs))]
            rate = best_rate(reception, sent, own.modulation, margins[-1])
            formats.append({"modulation": own.modulation, "code": "ldpc", "code_rate": rate})
        return formats, float(np.mean(margins))

    def signal(self, frame: int = 0) -> SignalFigures:
        dense = self._scenario.replace(modulation="64qam")
        return self._frames[frame].resent([dense] * dense.all_streams).signal

    @cached_property
    def nominal_width(self) -> float:
        return self.whole.scheme.bandwidth(self.whole.pulse_rolloff)

    def goodput(self, bits_a_symbol: float, width: float) -> float:
        """In bit/s/Hz, with every pilot, head, prefix and guard charged. `width`: in symbol rates."""
        return bits_a_symbol * self.whole.data_share / width if width else 0.0

    def base_cost(self, frame: int) -> BaseCost:
        """The mean over the streams."""
        exchange = self._frames[frame]
        return BaseCost(
            *np.mean([base_cost(self.whole, exchange.senders[one]) for one in exchange.served], axis=0)
        )

    def ue_cost(self, frame: int, formats: Sequence[Mapping[str, Any]]) -> UeCost:
        """The mean over the streams. Learning is spread over a frame, so a whole one is sent."""
        exchange = self._frames[frame]
        whole = Link(self.whole, self._links, 0, exchange.number).frame(exchange.number)
        vars(whole)["csis"] = exchange.csis
        whole.formats = [self.whole.replace(modulation=own["modulation"]) for own in formats]
        sharing = len(whole.served) / self.whole.users
        costs = [
            ue_cost(whole.formats[one], one, whole.filtered[antennas_of(self.whole, one)], sharing)
            for one in whole.served
        ]
        return UeCost(*np.mean(costs, axis=0))

    def designs(self, frame: int) -> int:
        return 1 + len(self._frames[frame].precoders[0].updates)

    def precoder_sizes(self, frame: int) -> dict[str, float]:
        """The mean numbers of delays if it has any, of beams, and of streams to a UE of several antennas."""
        exchange = self._frames[frame]
        precoders = [exchange.precoders[one] for one in exchange.served]
        sizes = {"beams": float(np.mean([len(one.filters) for one in precoders]))}
        if precoders[0].carriers is None:
            sizes["delays"] = float(np.mean([one.delays_used for one in precoders]))
        if self.whole.ue_antennas > 1:
            sizes["streams_sent"] = len(precoders) / self.whole.users
        return sizes
