# SPDX-License-Identifier: GPL-3.0-or-later
"""The transmitter for a precoder whose filters are given by carrier."""

import math
from collections.abc import Callable

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import PRODUCT
from ..precoding.precoder import Precoder
from .ofdm_frame import OFDM_ROLLOFF, OfdmFrame
from .operations import transform
from .shaping import BARE, Shaper
from .transmitter import Transmitter


class CarrierTransmitter(Transmitter):
    """Takes each OFDM symbol back to its carriers to filter it. The frame's preamble is block 0, and each
    symbol is a further block."""

    def __init__(self, frame: OfdmFrame, precoder: Precoder, sps: int) -> None:
        super().__init__(precoder, sps, OFDM_ROLLOFF)
        self.frame, self.delay = frame, int(precoder.delays[0])
        self._turns = tone(-self.delay / frame.carriers, frame.used[0], len(frame.used))
        self._pulse = Shaper(BARE, sps, self.rolloff) if sps > 1 else None
        self._rendered: tuple[Array | None, Array | None, dict[int, Array]] = None, None, {}

    @property
    def multiplications(self) -> float:
        """A transform for each antenna or, if that is fewer, for each of a few beams which are then mixed.
        The modulator's own transform, which this one undoes, is not counted."""
        return _cost(self.frame, self.precoder.chains, len(self.precoder.filters))

    def filters(self, block: int) -> Array:
        """(beams, used carriers), with the delay. All of a precoder's updates share its beams."""
        design, updates = self.precoder, self.precoder.updates
        if updates and (index := block // max(round(design.span / self.frame.symbol_length), 1)):
            design = updates[min(index, len(updates)) - 1]
        return np.asarray(design.filters * self._turns)

    def _streams(self, built: Array, first: int, end: int, project: Array | None, mix: Array | None) -> Array:
        """(streams, end - first) at one sample a symbol: the beams' streams, or `mix` times them."""
        frame = self.frame
        blocks = range(frame.block_at(first), min(frame.block_at(end - 1), frame.symbols) + 1)
        # A long symbol lies in several pieces, so the last ones are kept.
        last_built, last_project, held = self._rendered
        held = held if last_built is built and last_project is project else {}
        held = {block: held[block] for block in blocks if block in held}
        out = np.zeros((len(self.precoder.filters if mix is None else mix), end - first), np.complex64)
        if new := [block for block in blocks if block not in held]:
            made = range(new[0], new[-1] + 1)
            filters = np.array(
                [self.filters(block) for block in (made if self.precoder.updates else new[:1])]
            )
            values = frame.carriers_of(built, made)[:, None]
            held |= zip(
                made, frame.in_time((filters if mix is None else mix @ filters) * values), strict=True
            )
        for block in blocks:
            start = frame.block_start(block)
            low, high = max(start, first), min(frame.block_start(block + 1), end)
            out[:, low - first : high - first] = held[block][:, low - start : high - start]
        self._rendered = built, project, held
        return out

    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        beams, reach = self.precoder.beams, self._reach
        mix = (beams if project is None else project.T @ beams).astype(np.complex64)
        # The transforms are made on whichever side of the mixing has fewer streams.
        mixed_first = len(mix) <= mix.shape[1]
        streams = self._streams(built, first - reach, end + reach, project, mix if mixed_first else None)
        low, high = 2 * reach * self.sps, streams.shape[1] * self.sps
        if self._pulse is not None:
            streams = self._pulse(streams)
        if mixed_first:
            return np.ascontiguousarray(streams[:, low:high].T)
        return _kernel.mix_streams(streams, mix.T, low, high)

    def stream(self, built: Array) -> Callable[[Array], None] | None:
        return None

    def burst(
        self, built: Array, advance: Array | float = 0.0, filters: Array | None = None, offset: float = 0.0
    ) -> tuple[Array, int]:
        raise NotImplementedError("radios send OFDM at a symbol rate of its own, from its `span`")


def _cost(frame: OfdmFrame, antennas: int, beams: int) -> float:
    """In real multiplications a symbol period."""
    each = (PRODUCT * len(frame.used) + transform(frame.carriers)) / frame.symbol_length
    return frame.spreading_multiplications + min(antennas * each, beams * (each + PRODUCT * antennas))


def most_beams(frame: OfdmFrame, antennas: int, budget: int | None) -> int | None:
    """That a `budget` of real multiplications for each data symbol allows; None if it allows any."""
    periods = frame.symbol_length / frame.data_a_symbol
    if budget is None or _cost(frame, antennas, antennas) * periods <= budget:
        return None
    if (least := _cost(frame, antennas, 1) * periods) > budget:
        raise ValueError(
            f"budget is {budget}, but one OFDM beam on {antennas} antennas needs {math.ceil(least)}"
        )
    return max(beams for beams in range(1, antennas) if _cost(frame, antennas, beams) * periods <= budget)
