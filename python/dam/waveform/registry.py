# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveforms by name. Nothing else tests a waveform's name."""

from .kinds.dam import Dam
from .kinds.dam_ofdm import DamOfdm
from .kinds.dft_s_ofdm import DftSpreadOfdm
from .kinds.ofdm import Ofdm
from .kinds.strongest_path import StrongestPath
from .waveform import Waveform

WAVEFORMS: dict[str, Waveform] = {
    "dam": Dam(),
    "ofdm": Ofdm(),
    "strongest-path": StrongestPath(),
    "dft-s-ofdm": DftSpreadOfdm(),
    "dam-ofdm": DamOfdm(),
}


def using(setting: str) -> tuple[str, ...]:
    """The waveforms on which this setting has an effect."""
    return tuple(name for name, waveform in WAVEFORMS.items() if setting in waveform.uses)
