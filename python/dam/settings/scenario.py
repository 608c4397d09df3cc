# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings that blocks, commands and sweeps share. Each default is written here, once."""

import dataclasses
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from ..basics.checks import (
    MAX_ANTENNAS,
    MAX_FRAME_SYMBOLS,
    MAX_PILOTS,
    MAX_TAPS,
    number,
    one_of,
    positive,
    whole,
)
from ..basics.units import from_db, watts
from ..estimation.estimator import ESTIMATORS, STEPWISE
from ..estimation.pilots import PILOT_KINDS, checked_pilot
from ..precoding.design import BEAMFORMERS
from ..waveform.frame import Frame
from ..waveform.modulation import MODULATIONS

DELAY_KINDS = ("off-grid", "on-grid")
ESTIMATOR_NAMES = (*ESTIMATORS, "perfect")
COHERENCE_SYMBOLS = 100_000
REFERENCE_SNR_DB = 10.0

Settings = TypeVar("Settings", bound="Scenario")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A link's sizes, powers and methods. The defaults are the reference scenario.

    docs/commands.md describes each field, under the flag of the same name.
    """

    antennas: int = 64
    taps: int = 50
    paths: int = 5
    delays: str = "off-grid"
    rolloff: float = 0.5
    symbol_rate: float = 100e6
    pilots: int = 30
    pilot: str | Sequence[complex] = "bpsk"
    frame_symbols: int | None = None
    modulation: str = "qpsk"
    snr_db: float | None = REFERENCE_SNR_DB
    uplink_dbm: float = 26.0
    downlink_dbm: float = 30.0
    noise_dbm: float = -94.0
    estimator: str = "bomp"
    estimate_noise: bool = False
    sparsity: int | None = None
    beamformer: str = "mmse"
    threshold: float = 0.01
    max_taps: int | None = None
    channel: str = ""
    lead: float | None = None
    variable: str = ""
    axes: str = ""
    frequency_step: float | None = None
    seed: int = 0

    def _check(self, name: str, rule: Any, *limits: Any, optional: bool = False) -> None:
        if not (optional and getattr(self, name) is None):
            object.__setattr__(self, name, rule(name, getattr(self, name), *limits))

    def __post_init__(self) -> None:
        self._check("antennas", whole, 1, MAX_ANTENNAS)
        self._check("taps", whole, 1, MAX_TAPS)
        self._check("delays", one_of, DELAY_KINDS)
        self._check("paths", whole, 1, self.taps if self.delays == "on-grid" and not self.channel else 1024)
        self._check("rolloff", number, 0, 1)
        self._check("symbol_rate", positive)
        if isinstance(self.pilot, str):
            self._check("pilot", one_of, PILOT_KINDS)
        else:
            object.__setattr__(self, "pilot", tuple(checked_pilot(self.pilot, self.taps).tolist()))
            object.__setattr__(self, "pilots", len(self.pilot) - self.taps + 1)
        self._check("pilots", whole, 1, MAX_PILOTS)
        self._check("frame_symbols", whole, 1, MAX_FRAME_SYMBOLS, optional=True)
        self._check("modulation", one_of, MODULATIONS)
        if self.snr_db != math.inf:
            self._check("snr_db", number, -100, 200, optional=True)
        for name in ("uplink_dbm", "downlink_dbm", "noise_dbm"):
            self._check(name, number, -200, 100)
        self._check("estimator", one_of, ESTIMATOR_NAMES)
        self._check("sparsity", whole, 1, min(self.taps, self.pilots), optional=True)
        self._check("beamformer", one_of, BEAMFORMERS)
        self._check("threshold", number, 0, 1)
        self._check("max_taps", whole, 1, MAX_TAPS, optional=True)
        self._check("lead", number, 0, self.taps - 1, optional=True)
        self._check("frequency_step", positive, optional=True)
        self._check("seed", whole, 0, 2**53)
        object.__setattr__(self, "channel", os.fspath(self.channel))
        if self.snr_db is None and not self.channel:
            raise ValueError("the random model has no path loss of its own: give snr_db, or a channel file")

    def replace(self: Settings, **changes: Any) -> Settings:
        return dataclasses.replace(self, **changes)

    @property
    def uplink_power(self) -> float:
        return watts(self.uplink_dbm)

    @property
    def downlink_power(self) -> float:
        return watts(self.downlink_dbm)

    @property
    def noise_power(self) -> float:
        return 0.0 if self.snr_db == math.inf else watts(self.noise_dbm)

    @property
    def told_noise(self) -> float | None:
        """What an estimator is told of the noise."""
        return None if self.estimate_noise else self.noise_power

    @property
    def steps(self) -> int | None:
        """`sparsity`, for the estimators that it applies to."""
        return self.sparsity if self.estimator in STEPWISE else None

    @property
    def path_gain(self) -> float | None:
        """||taps||^2 / M that gives snr_db; None keeps a file's own."""
        if self.snr_db is None:
            return None
        snr_db = REFERENCE_SNR_DB if self.snr_db == math.inf else self.snr_db
        return from_db(snr_db + self.noise_dbm - self.uplink_dbm)

    @property
    def bits_a_symbol(self) -> int:
        return MODULATIONS[self.modulation]

    @property
    def training_symbols(self) -> int:
        return self.pilots + self.taps - 1

    @cached_property
    def frame(self) -> Frame:
        """The guard is 2 K. Unless frame_symbols is set, data fills the paper's coherence block."""
        overhead = Frame(0, 2 * self.taps).length + self.training_symbols
        return Frame(self.frame_symbols or COHERENCE_SYMBOLS - overhead, 2 * self.taps)

    @property
    def block_symbols(self) -> int:
        """The coherence block: one training burst and one downlink frame."""
        return self.training_symbols + self.frame.length

    @property
    def data_share(self) -> float:
        """The share of the block that really carries data."""
        return self.frame.data / self.block_symbols

    @property
    def paper_data_share(self) -> float:
        """The paper's (n_c - n_g - N) / n_c, which charges neither the K - 1 early pilots nor a preamble."""
        return (self.block_symbols - self.frame.guard - self.pilots) / self.block_symbols
