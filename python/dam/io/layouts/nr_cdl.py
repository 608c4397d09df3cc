# SPDX-License-Identifier: GPL-3.0-or-later
"""The path gains of MATLAB's nrCDLChannel and nrTDLChannel, with the PathDelays of their info()."""

import numpy as np

from .described import Described, Scope, with_axes


def read_nr_cdl(scope: Scope) -> Described | None:
    if (name := scope.name("pathgains")) is None:
        return None
    gains = with_axes(scope.arrays[name], 4)
    # They are usually inside the struct that info() returned, whatever that was called.
    inside = [
        array
        for key, array in scope.arrays.items()
        if key.startswith(scope.prefix) and key.endswith(".PathDelays")
    ]
    delays = scope.delays("pathdelays")
    if delays is None and inside and all(np.array_equal(array, inside[0]) for array in inside):
        delays = inside[0]
    if delays is None:
        raise ValueError(f"{name} needs its delays: save info(channel) beside it, or give --delay-variable")
    if gains.ndim != 4 or delays.size != gains.shape[1]:
        raise ValueError(
            f"{name} has shape {gains.shape} and there are {delays.size} delays, but nrCDLChannel's "
            "gains are "
            "[snapshot, path, tx_ant, rx_ant]"
        )
    roles = ("time", "path", "transmitter", "receiver")
    return Described(name, gains, roles, delays.reshape(1, -1, 1, 1), time_step=scope.time_step())
