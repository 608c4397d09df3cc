# SPDX-License-Identifier: GPL-3.0-or-later
"""The pilots that a frame's UEs send."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from ..estimation.pilots import RANDOM_PILOTS
from ..settings.scenario import Scenario
from .draws import Draw, generator


def frame_pilots(scenario: Scenario, frame: int) -> Array:
    """(UE antennas, training symbols), at their amplitude. Random kinds are drawn anew for every frame."""
    if isinstance(scenario.pilot, str):
        rng = generator(scenario, Draw.PILOT, frame)
        symbols = scenario.scheme.pilots(
            scenario.all_ue_antennas, scenario.pilots, scenario.taps, scenario.pilot, rng
        )
    else:
        symbols = np.array([scenario.pilot])
        symbols = symbols * np.sqrt(symbols.size / energy(symbols))
    return np.asarray(symbols * np.sqrt(scenario.pilot_power), np.complex64)


def frame_pilot(scenario: Scenario, frame: int) -> Array:
    """The first UE's."""
    return np.asarray(frame_pilots(scenario, frame)[0])


def pilot_varies(scenario: Scenario) -> bool:
    return scenario.pilot in RANDOM_PILOTS and "pilot" in scenario.scheme.uses
