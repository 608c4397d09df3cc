# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own receiver and modulator, behind the same faces as ours."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..basics.backlog import excerpt
from ..basics.checks import MAX_FRAME_SYMBOLS, Array, whole
from ..basics.methods import Method, call_own, load_method, returned_array, returned_by
from ..basics.units import energy, power
from .frame import Frame
from .modulation import Constellation
from .quality import blind_variance
from .receiver import Receiver, Reception

if TYPE_CHECKING:
    from .waveform import Demodulator, Waveform

# A modulator may add this share to its symbols' power, and so many standard deviations of chance.
_POWER_SLACK, _DEVIATIONS = 0.02, 5


class OwnReceiver:
    """Calls `function(samples, known)` on a frame that is timed to its strongest arrival."""

    def __init__(self, frame: Frame, method: Method, points: Constellation | None) -> None:
        self._frame, self._function, self._points = frame, load_method(method), points

    def receive(self, samples: Array) -> Reception:
        frame, lag = self._frame, Receiver(self._frame).strongest_lag(samples)
        timed, known = (
            np.array(excerpt(samples, lag, lag + frame.length)),
            frame.build(np.full(frame.data, np.nan)),
        )
        gain = complex(np.vdot(frame.preamble, timed[: frame.data_start])) / frame.data_start
        found = call_own(self._function, timed, known)
        with returned_by(self._function):
            symbols = returned_array(found, (frame.length,), "one item for each symbol of the frame")
        body = symbols[frame.data_start :][: frame.body]
        data = frame.data_of(body) if frame.known_every else body
        # It may fit the known symbols better than any others, so the data must show the noise.
        if self._points is not None:
            return Reception(data, blind_variance(data, self._points), lag, gain)
        missed = energy(symbols[: frame.data_start] - frame.preamble) / frame.data_start
        return Reception(data, max(missed, 1e-9), lag, gain)


@dataclass(frozen=True)
class BlockFrame(Frame):
    """A single carrier's frame whose data are a waveform's modulated blocks, which hold `count` symbols."""

    count: int = 0
    waveform: Any = field(default=None, kw_only=True)

    @classmethod
    def holding(
        cls, waveform: "Waveform", data: int | None, room: int, guard: int, known_every: int
    ) -> Frame:
        """As `Frame.holding_data`."""
        name, block = f"{type(waveform).__name__}.block", waveform.block
        if not isinstance(block, (tuple, list)) or len(block) != 2:
            raise ValueError(f"{name} is {block!r}, but must be (data symbols, samples)")
        symbols, samples = (whole(f"each of {name}", size, 1, MAX_FRAME_SYMBOLS) for size in block)
        fitting = max(Frame.holding_data(None, room, guard, known_every).data // samples, 1)
        blocks = fitting if data is None else -(-data // symbols)
        body = Frame.holding_data(blocks * samples, room, guard, known_every).body
        return cls(body, guard, known_every, data or blocks * symbols, waveform=waveform)

    @cached_property
    def carrier(self) -> Frame:
        return Frame(self.body, self.guard, self.known_every, user=self.user)

    @property
    def data(self) -> int:
        return self.count

    @property
    def blocks(self) -> int:
        return -(-self.count // int(self.waveform.block[0]))

    def whole_symbols(self, data: int) -> int:
        return data + -data % int(self.waveform.block[0])

    def place_of(self, symbol: int) -> int:
        """A block's symbols lie side by side, so this only keeps their order."""
        return self.data_start + min(symbol, self.body - 1)

    def symbol_at(self, place: int) -> int | None:
        return place - self.data_start if 0 <= place - self.data_start < self.data else None

    def build(self, data: Array, kind: str = "data") -> Array:
        (size, length), modulate = self.waveform.block, self.waveform.modulate
        symbols = np.array(excerpt(data, 0, self.blocks * size), complex).reshape(self.blocks, size)
        allowed = max(energy(symbols) / symbols.size, 1.0)
        found = call_own(modulate, symbols)
        with returned_by(modulate):
            samples = returned_array(found, (self.blocks, length), "(blocks, block[1])")
            chance = _DEVIATIONS * allowed / min(samples.size, symbols.size) ** 0.5
            if (sent := float(power(samples).mean())) > allowed * (1 + _POWER_SLACK) + chance:
                raise ValueError(f"its mean power is {sent:.3g}, but must be at most 1")
        return self.carrier.build(samples.ravel(), kind)


class BlockReceiver:
    """The `carrier`'s receiver, and then the waveform's demodulator."""

    def __init__(self, frame: BlockFrame, carrier: "Demodulator", points: Constellation) -> None:
        self._frame, self._carrier, self._points = frame, carrier, points

    def receive(self, samples: Array) -> Reception:
        frame, heard = self._frame, self._carrier.receive(samples)
        blocks, demodulate = (
            heard.symbols.astype(complex).reshape(frame.blocks, -1),
            frame.waveform.demodulate,
        )
        found = call_own(demodulate, blocks, float(np.mean(heard.variance)))
        with returned_by(demodulate):
            symbols = returned_array(found, (frame.blocks, frame.waveform.block[0]), "(blocks, block[0])")
        data = symbols.ravel()[: frame.data]
        return replace(heard, symbols=data, variance=blind_variance(data, self._points), quality=None)
