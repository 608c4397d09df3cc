# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveform's settings."""

from dataclasses import dataclass
from typing import Any

from ..basics.methods import Method
from ..waveform.equaliser import MAX_EQUALISER
from ..waveform.registry import WAVEFORMS, using
from ..waveform.waveform import RECEIVERS
from .declare import Group, When, setting

_WITH_OFDM = When(using("carriers"), "to the kinds of OFDM")


@dataclass(frozen=True, kw_only=True)
class WaveformSettings(Group):
    """Waveform."""

    waveform: Any = setting(
        "dam",
        "Waveform",
        "DAM, or a rival through the same channel; or your own, as module:name",
        choices=WAVEFORMS,
        own=True,
        main=True,
    )
    carriers: int = setting(
        1024,
        "OFDM carriers",
        "the size of OFDM's FFT; 77% of them are used",
        least=64,
        most=16384,
        applies=_WITH_OFDM,
    )
    prefix: int | None = setting(
        None,
        "OFDM prefix",
        "samples of cyclic prefix",
        kind="int",
        most=16384,
        none="K + 22, at most the carriers; 4 for dam-ofdm",
        applies=_WITH_OFDM,
    )
    retrain_every: int = setting(
        0,
        "OFDM retraining",
        "send a whole known symbol after each so many, for a channel that moves; 0 never",
        most=10_000,
        applies=_WITH_OFDM,
    )
    equaliser: int = setting(
        0,
        "Equaliser taps",
        "of an adaptive equaliser at the UE, which puts them where the echoes are; 0 is the paper's "
        "receiver, which has none",
        most=MAX_EQUALISER,
        applies=When(
            f"{using('equaliser')} and receiver in {RECEIVERS}", "to a single carrier's built-in receiver"
        ),
    )
    receiver: Method = setting(
        "adaptive",
        "Receiver",
        "the UE's. For OFDM, plain learns the carriers' gains only from the preamble, and adaptive from "
        "the data too; or, for a single carrier, your own, as module:name",
        kind="method",
        choices=RECEIVERS,
        applies=When(
            f"receiver == 'adaptive' or (receiver == 'plain') == ({using('carriers')})",
            "as plain to the kinds of OFDM, and as your own to a single carrier",
        ),
    )
