# SPDX-License-Identifier: GPL-3.0-or-later
"""What a waveform is. Ours implement it, and so does a user's own."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..basics.checks import Array
from ..basics.methods import Method
from ..estimation.csi import Csi
from ..estimation.pilots import make_pilots
from ..precoding.design import design_joint
from ..precoding.precoder import Precoder
from ..precoding.updates import following
from ..propagation.channel import Channel
from .frame import Frame
from .modulation import Constellation
from .own import BlockFrame, BlockReceiver, OwnReceiver
from .prediction import single_carrier_sinrs
from .receiver import Receiver, Reception
from .spectrum import pulse_bandwidth
from .transmitter import Transmitter

if TYPE_CHECKING:
    from ..settings.scenario import Scenario


class Demodulator(Protocol):
    def receive(self, samples: Array) -> Reception: ...


class Waveform:
    """As it stands this is DAM: one carrier, sent through a precoder of delays.

    For a waveform of your own, subclass it, set `block`, and write `modulate` and `demodulate`. Its blocks
    then take the data's place in DAM's frame, behind the same preamble, precoder and pulse.

    label: its name in messages.
    block: the data symbols in one block, and the samples that carry them.
    has_pilots: its blocks hold pilots of their own, so `known_every` puts none among their samples.
    beamformer: the one that makes its precoder; None leaves that to the scenario.
    """

    label = "DAM"
    block = (1, 1)
    has_pilots = False
    beamformer: Method | None = None

    def modulate(self, symbols: Array) -> Array:
        """(blocks, block[0]) symbols to (blocks, block[1]) samples of no more mean power."""
        return symbols

    def demodulate(self, samples: Array, noise_power: float) -> Array:
        """The inverse. The samples are timed to the strongest arrival, and divided by its gain.

        noise_power: on that scale, of all in the preamble but that arrival.
        """
        return samples

    # The link calls the rest, stage by stage.

    @property
    def uses(self) -> frozenset[str]:
        """Which of the settings that suit only some waveforms have an effect on it."""
        return frozenset({"rolloff", "pilot", "equaliser"} | (set() if self.beamformer else {"beamformer"}))

    def rolloff(self, asked: float) -> float:
        """Of its pulse."""
        return asked

    def bandwidth(self, rolloff: float) -> float:
        """The band that holds 99% of the power with ideal hardware, over the symbol rate."""
        return pulse_bandwidth(rolloff)

    def window(self, pilots: int, num_taps: int) -> int:
        """The samples of an uplink burst that the estimator gets."""
        return pilots

    def pilots(self, users: int, pilots: int, num_taps: int, kind: str, rng: np.random.Generator) -> Array:
        """(users, window + K - 1) uplink symbols, each UE's with the energy N + K - 1."""
        return make_pilots(users, pilots, num_taps, kind, rng)

    def frame(self, scenario: "Scenario", data: int | None, room: int) -> Frame:
        """The modulator, for so many data symbols or, for None, for as many as fit in `room`.

        The precoder's delays and the channel's each take up to K of the guard.
        """
        kind = type(self)
        if kind.modulate is Waveform.modulate and kind.demodulate is Waveform.demodulate:
            return Frame.holding_data(data, room, 2 * scenario.taps, scenario.known_every)
        known_every = 0 if self.has_pilots else scenario.known_every
        return BlockFrame.holding(self, data, room, 2 * scenario.taps, known_every)

    def design(
        self, scenario: "Scenario", csis: Sequence[Csi], tx_power: float, analog: Array | None
    ) -> list[Precoder]:
        """One frame's precoder for each UE, from CSI for the frame's start. The UEs' noise is taken to be the
        base station's, which the CSI carries."""
        one_instant = partial(
            design_joint,
            scheme=self.beamformer or scenario.beamformer,
            tx_power=tx_power,
            max_taps=scenario.max_taps,
            powers=scenario.powers,
            threshold=scenario.threshold,
            rolloff=scenario.pulse_rolloff,
            analog=analog,
            budget=scenario.budget,
            span=scenario.frame.length,
        )
        return following(csis, scenario.frame.length, one_instant)

    def transmitter(self, frame: Frame, precoder: Precoder, sps: int, rolloff: float) -> Transmitter:
        if precoder.carriers is not None:
            raise ValueError(f"the precoder has a filter for each carrier, but {self.label} needs delays")
        return Transmitter(precoder, sps, rolloff)

    def receiver(self, scenario: "Scenario", frame: Frame, points: Constellation) -> Demodulator:
        """points: the constellation that the data are expected to have."""
        if isinstance(frame, BlockFrame):
            return BlockReceiver(frame, self._single_carrier(scenario, frame.carrier, None), points)
        return self._single_carrier(scenario, frame, points)

    @staticmethod
    def _single_carrier(scenario: "Scenario", frame: Frame, points: Constellation | None) -> Demodulator:
        if scenario.receiver in RECEIVERS:
            return Receiver(frame, equaliser=scenario.equaliser, points=points)
        return OwnReceiver(frame, scenario.receiver, points)

    def predict(
        self, frame: Frame, senders: Sequence[Transmitter], channel: Channel, noise_power: float
    ) -> Array:
        """As in `prediction`."""
        return single_carrier_sinrs(frame, senders, channel, noise_power)


RECEIVERS = ("adaptive", "plain")
