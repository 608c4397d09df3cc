# SPDX-License-Identifier: GPL-3.0-or-later
"""The waveforms by name. Nothing else tests a waveform's name."""

from typing import Any

from ..basics.methods import call_own, load_object, method_label
from .kinds.dam_ofdm import DamOfdm
from .kinds.dft_s_ofdm import DftSpreadOfdm
from .kinds.ofdm import Ofdm
from .waveform import Waveform


class StrongestPath(Waveform):
    """Plain beamforming: one carrier on one beam, with no delays."""

    label = "one beam"
    beamformer = "strongest"


WAVEFORMS: dict[str, Waveform] = {
    "dam": Waveform(),
    "ofdm": Ofdm(),
    "strongest-path": StrongestPath(),
    "dft-s-ofdm": DftSpreadOfdm(),
    "dam-ofdm": DamOfdm(),
}


def waveform_of(given: Any) -> Waveform:
    """For a name, or a user's own: a `Waveform`, its class, or either as `module:name`."""
    if isinstance(given, str) and given in WAVEFORMS:
        return WAVEFORMS[given]
    found = load_object(given)
    if isinstance(found, type) and issubclass(found, Waveform):
        found = call_own(found)
    if not isinstance(found, Waveform):
        raise ValueError(f"waveform is {method_label(given)}, which is not a dam.Waveform")
    return found


def using(setting: str) -> str:
    """A setting's test for the waveforms on which it has an effect. A user's own counts as DAM."""
    as_dam = setting in WAVEFORMS["dam"].uses
    others = tuple(name for name, waveform in WAVEFORMS.items() if (setting in waveform.uses) != as_dam)
    return f"waveform {'not in' if as_dam else 'in'} {others}"
