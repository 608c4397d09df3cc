# SPDX-License-Identifier: GPL-3.0-or-later
"""QuaDRiGa's channel, saved as a struct."""

import numpy as np

from .described import Described, Scope, with_axes


def read_quadriga(scope: Scope) -> Described | None:
    name, delays = scope.name("coeff"), scope.delays("delay")
    if name is None or delays is None:
        return None
    coeff = with_axes(scope.arrays[name], 4)
    if with_axes(delays, 4).shape == coeff.shape:
        delays = with_axes(delays, 4)
    elif coeff.ndim != 4 or np.squeeze(delays).shape != np.squeeze(coeff[0, 0]).shape:
        raise ValueError(
            f"coeff has shape {coeff.shape} and delay {delays.shape}, but QuaDRiGa's are "
            "[rx_ant, tx_ant, path, snapshot] and [path, snapshot]"
        )
    else:
        delays = delays.reshape(1, 1, *coeff.shape[2:])
    return Described(
        name,
        coeff,
        ("receiver", "transmitter", "path", "time"),
        delays,
        time_step=scope.time_step(),
        antenna_order="quadriga",
    )
