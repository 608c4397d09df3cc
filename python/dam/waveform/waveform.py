# SPDX-License-Identifier: GPL-3.0-or-later
"""What a waveform is: a modulator with its demodulator and its pilot, and a kind of precoder."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from ..basics.checks import Array
from ..precoding.renewal import Schedule
from .frame import Frame
from .modulation import Constellation
from .receiver import Reception
from .transmitter import SingleCarrier, Transmitter


class Layout(Protocol):
    """The settings that shape a frame."""

    @property
    def taps(self) -> int: ...
    @property
    def known_every(self) -> int: ...
    @property
    def carriers(self) -> int: ...
    @property
    def prefix(self) -> int | None: ...
    @property
    def retrain_every(self) -> int: ...


class Demodulator(Protocol):
    def receive(self, samples: Array, synchronous: bool = True) -> Reception: ...


class Waveform(ABC):
    """label: its name in pictures. uses: those of the waveforms' own settings that have an effect on it.

    per_carrier: its precoder is a beam for each carrier, and not delays and weights.
    beamformer: the one that makes its delays and weights, if the user does not choose.
    """

    label: ClassVar[str]
    uses: ClassVar[frozenset[str]]
    per_carrier: ClassVar[bool] = False
    beamformer: ClassVar[str | None] = None

    @abstractmethod
    def frame(self, layout: Layout, data: int | None, room: int) -> Frame:
        """The modulator, for so many data symbols or, for None, for as many as fit in `room`."""

    @abstractmethod
    def receiver(self, frame: Frame, equaliser: int, points: Constellation) -> Demodulator:
        """points: the constellation that the data are expected to have."""

    @abstractmethod
    def rolloff(self, asked: float) -> float:
        """Of its pulse."""

    @abstractmethod
    def bandwidth(self, rolloff: float) -> float:
        """The band that holds 99% of the power with ideal hardware, over the symbol rate."""

    @abstractmethod
    def window(self, pilots: int, num_taps: int) -> int:
        """The samples of an uplink burst that the estimator gets."""

    @abstractmethod
    def pilots(self, users: int, pilots: int, num_taps: int, kind: str, rng: np.random.Generator) -> Array:
        """(users, window + K - 1) uplink symbols, each UE's with the energy N + K - 1."""

    def transmitter(self, frame: Frame, schedule: Schedule, sps: int, rolloff: float) -> Transmitter:
        """For a precoder of delays and weights."""
        return SingleCarrier(frame, schedule, sps, rolloff)
