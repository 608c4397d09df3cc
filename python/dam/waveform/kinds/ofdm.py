# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM, with a beam for each carrier."""

from typing import ClassVar

import numpy as np

from ...basics.checks import Array
from ..frame import Frame
from ..modulation import Constellation
from ..ofdm_frame import OFDM_ROLLOFF, USED_SHARE, OfdmFrame, ofdm_pilots
from ..ofdm_receiver import OfdmReceiver
from ..spectrum import OCCUPIED
from ..waveform import Demodulator, Layout, Waveform

# The prefix of 5G NR at 120 kHz is 72 samples, which is this much over the paper's 50 taps.
PREFIX_MARGIN = 22


class Ofdm(Waveform):
    label = "OFDM"
    uses = frozenset({"carriers"})
    per_carrier = True
    modulator: ClassVar[type[OfdmFrame]] = OfdmFrame
    demodulator: ClassVar[type[OfdmReceiver]] = OfdmReceiver

    def usual_prefix(self, num_taps: int) -> int:
        return num_taps + PREFIX_MARGIN

    def guard(self, num_taps: int) -> int:
        return num_taps

    def frame(self, layout: Layout, data: int | None, room: int) -> Frame:
        usual = min(self.usual_prefix(layout.taps), layout.carriers)
        prefix, guard = usual if layout.prefix is None else layout.prefix, self.guard(layout.taps)
        return self.modulator.holding(
            data, room, guard, layout.known_every, layout.carriers, prefix, layout.retrain_every
        )

    def receiver(self, frame: Frame, equaliser: int, points: Constellation) -> Demodulator:
        assert isinstance(frame, OfdmFrame)
        return self.demodulator(frame, points)

    def rolloff(self, asked: float) -> float:
        """The filter has only the guard carriers to fall in."""
        return OFDM_ROLLOFF

    def bandwidth(self, rolloff: float) -> float:
        return OCCUPIED * USED_SHARE

    def window(self, pilots: int, num_taps: int) -> int:
        """The burst is one short symbol, of at least K carriers."""
        return max(pilots, num_taps)

    def pilots(self, users: int, pilots: int, num_taps: int, kind: str, rng: np.random.Generator) -> Array:
        """It may be longer than the single carrier's, but has no more energy."""
        symbols = ofdm_pilots(users, self.window(pilots, num_taps), num_taps)
        return np.asarray(symbols * ((pilots + num_taps - 1) / symbols.shape[1]) ** 0.5)
