# SPDX-License-Identifier: GPL-3.0-or-later
"""Seeded randomness."""

from enum import IntEnum

import numpy as np

from ..settings.scenario import Scenario


class Draw(IntEnum):
    """Each use of randomness has its own stream, so changing one setting leaves the others' draws alone."""

    CHANNEL = 0
    PILOT = 1
    UPLINK = 2
    DOWNLINK = 3
    DATA = 4
    OFDM = 5
    RADIO = 6
    MOTION = 7
    OSCILLATORS = 8
    WIDEBAND = 9
    PATH_LOSS = 10
    MEAN = 11


def generator(scenario: Scenario, draw: Draw, frame: int, user: int = 0) -> np.random.Generator:
    """A UE's draws do not depend on how many others there are."""
    key = (int(draw), frame, user) if user else (int(draw), frame)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(scenario.seed, spawn_key=key)))
