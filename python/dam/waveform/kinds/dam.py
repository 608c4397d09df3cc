# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's waveform: one carrier, through delays and weights."""

import numpy as np

from ...basics.checks import Array
from ...basics.pulses import raised_cosine_spectrum
from ...estimation.pilots import make_pilots
from ..frame import Frame
from ..modulation import Constellation
from ..receiver import Receiver
from ..spectrum import OCCUPIED
from ..waveform import Demodulator, Layout, Waveform


class Dam(Waveform):
    label = "DAM"
    uses = frozenset({"beamformer", "rolloff", "pilot", "equaliser"})

    def frame(self, layout: Layout, data: int | None, room: int) -> Frame:
        """The precoder's delays and the channel's each take up to K of the guard."""
        return Frame.holding_data(data, room, 2 * layout.taps, layout.known_every)

    def receiver(self, frame: Frame, equaliser: int, points: Constellation) -> Demodulator:
        return Receiver(frame, equaliser=equaliser, points=points)

    def rolloff(self, asked: float) -> float:
        return asked

    def bandwidth(self, rolloff: float) -> float:
        edges = np.linspace(0, 1, 4001)
        held = np.cumsum(raised_cosine_spectrum((edges[:-1] + edges[1:]) / 2, rolloff))
        return 2 * float(np.interp(OCCUPIED * held[-1], held, edges[1:]))

    def window(self, pilots: int, num_taps: int) -> int:
        return pilots

    def pilots(self, users: int, pilots: int, num_taps: int, kind: str, rng: np.random.Generator) -> Array:
        return make_pilots(users, pilots, num_taps, kind, rng)
