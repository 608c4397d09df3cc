# SPDX-License-Identifier: GPL-3.0-or-later
"""Plain beamforming: one carrier on one beam, with no delays."""

from .dam import Dam


class StrongestPath(Dam):
    label = "one beam"
    uses = Dam.uses - {"beamformer"}
    beamformer = "strongest"
