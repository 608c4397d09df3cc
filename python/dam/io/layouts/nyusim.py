# SPDX-License-Identifier: GPL-3.0-or-later
"""NYUSIM's CIR_MIMO: a cell of one [rx_ant, tx_ant] matrix for each path, and delays in ns."""

import numpy as np

from .described import Described, Scope


def read_nyusim(scope: Scope) -> Described | None:
    members, delays = scope.members(), scope.delays("pathdelays")
    if "h{1}" not in members or delays is None:
        return None
    name = members["h{1}"].removesuffix("{1}")
    cells = [scope.arrays.get(f"{name}{{{path + 1}}}", np.empty(0)) for path in range(delays.size)]
    if f"{name}{{{delays.size + 1}}}" in scope.arrays or any(
        cell.shape != cells[0].shape or cell.ndim != 2 for cell in cells
    ):
        raise ValueError(
            f"{name} must hold one [rx_ant, tx_ant] matrix for each of the {delays.size} pathDelays"
        )
    return Described(
        name, np.array(cells), ("path", "receiver", "transmitter"), delays.reshape(-1, 1, 1), "ns"
    )
