# SPDX-License-Identifier: GPL-3.0-or-later
"""The pilot that a frame's UE sends."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from ..estimation.pilots import RANDOM_PILOTS, make_pilot
from ..settings.scenario import Scenario
from ..waveform.ofdm_frame import ofdm_pilot
from .draws import Draw, generator


def frame_pilot(scenario: Scenario, frame: int) -> Array:
    """The frame's pilot at the uplink amplitude. Random kinds are drawn anew for every frame."""
    if not isinstance(scenario.pilot, str):
        symbols = np.array(scenario.pilot)
        symbols = symbols * np.sqrt(len(symbols) / energy(symbols))
    elif scenario.waveform == "ofdm":
        # It may be longer than the single carrier's, but has no more energy.
        symbols = ofdm_pilot(scenario.window, scenario.taps)
        symbols *= ((scenario.pilots + scenario.taps - 1) / len(symbols)) ** 0.5
    else:
        symbols = make_pilot(
            scenario.pilots, scenario.taps, scenario.pilot, generator(scenario, Draw.PILOT, frame)
        )
    return np.asarray(symbols * np.sqrt(scenario.uplink_power), np.complex64)


def frame_pilots(scenario: Scenario, frame: int) -> Array:
    """(users, symbols)."""
    return frame_pilot(scenario, frame)[None]


def pilot_varies(scenario: Scenario) -> bool:
    return scenario.pilot in RANDOM_PILOTS and scenario.waveform != "ofdm"
