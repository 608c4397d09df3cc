# SPDX-License-Identifier: GPL-3.0-or-later
"""One UE's view of a frame, for users."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..precoding.precoder import Precoder
from .chain import Exchange
from .downlink import Downlink, unfiltered
from .pilots import frame_pilots
from .streams import antennas_of
from .transmit import chain_pieces

# Antennas times samples: 2 GB.
MAX_TRANSMITTED = 2**28


class Trace:
    """Every signal of one stream's frame. Each is made when it is first read, in any order.

    frame, user, stream: their numbers, from 0. The arrays are the link's own, so copy one before you change
    it. For a UE with several antennas, `truth` and `csi` are lists, and `pilot` and `received` have a row for
    each antenna.
    """

    def __init__(self, exchange: Exchange, index: int) -> None:
        self._exchange, self.frame, self._index = exchange, exchange.number, index
        self.user, self.stream = divmod(index, exchange.scenario.streams)

    def _own(self, each_antenna: Sequence[Any] | Array) -> Any:
        own = each_antenna[antennas_of(self._exchange.scenario, self._index)]
        return own[0] if len(own) == 1 else own

    def __repr__(self) -> str:
        return f"Trace(frame={self.frame}, user={self.user}, stream={self.stream})"

    @property
    def truth(self) -> Any:
        """The true channel at the middle of the pilot; its `model` has the paths."""
        return self._own(self._exchange.truths)

    @property
    def pilot(self) -> Array:
        """(N + K - 1,), as this UE sends it."""
        return np.asarray(self._own(frame_pilots(self._exchange.scenario, self.frame)))

    @property
    def uplink(self) -> Array:
        """(M, N): what the estimator gets, which is all UEs' pilots through their taps, and noise."""
        return _read_only(self._exchange.burst[self._exchange.scenario.taps - 1 :].T)

    @property
    def csi(self) -> Any:
        return self._own(self._exchange.csis)

    @property
    def precoder(self) -> Precoder:
        """Its time starts with the frame."""
        return self._exchange.precoders[self._index]

    @property
    def sent(self) -> Array:
        """The data symbols."""
        return _read_only(self._exchange.sent[self._index])

    @property
    def bits(self) -> Array:
        """Those of `sent`, so after any code."""
        points = self._exchange.scenario.payload.points
        return np.unpackbits(points.labels(self.sent)[:, None], axis=1)[:, -points.bits :].ravel()

    @property
    def sps(self) -> int:
        """The samples a symbol of `transmitted` and `received`. At 1 the pulses are part of the channel."""
        return self._exchange.senders[0].sps

    @cached_property
    def transmitted(self) -> Array:
        """(M, samples): what leaves the antennas for all UEs, from the frame's start."""
        exchange, scenario = self._exchange, self._exchange.scenario
        if (size := scenario.antennas * scenario.frame.length * self.sps) > MAX_TRANSMITTED:
            raise ValueError(
                f"the antennas send {size} samples in a frame, but a trace holds at most {MAX_TRANSMITTED}; "
                "lower frame_symbols"
            )
        downlink = Downlink(scenario, self.frame, exchange.channels, self.sps)
        pieces = map(downlink.radiate, chain_pieces(scenario, exchange.senders, exchange.built))
        return _read_only(np.concatenate([*pieces]).T)

    @cached_property
    def received(self) -> Array:
        """(samples,): at the UE, with its noise, on the clock of `transmitted`."""
        exchange, rows = self._exchange, []
        for antenna in range(len(exchange.filtered))[antennas_of(exchange.scenario, self._index)]:
            samples, channel = exchange.filtered[antenna], exchange.channels[antenna]
            if self.sps > 1:
                samples = unfiltered(
                    exchange.scenario, self.frame, antenna, channel, self.transmitted.T, samples
                )
            rows.append(samples)
        return _read_only(rows[0] if len(rows) == 1 else np.array(rows))

    @property
    def symbols(self) -> Array:
        """What the receiver makes of `sent`."""
        return _read_only(self._exchange.reception(self._index).symbols)

    @cached_property
    def llrs(self) -> Array:
        """log(P0 / P1) for each of `bits`."""
        reception = self._exchange.reception(self._index)
        return self._exchange.scenario.payload.points.llrs(reception.symbols, reception.variance).ravel()

    @property
    def result(self) -> dict[str, Any]:
        """This stream's entry in `simulate`'s "frames"."""
        return self._exchange.results[self._exchange.served.index(self._index)]


def _read_only(values: Array) -> Array:
    """Later stages read the same array."""
    view = values.view()
    view.flags.writeable = False
    return view
