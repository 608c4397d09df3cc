# SPDX-License-Identifier: GPL-3.0-or-later
"""Sionna RT and Sionna PHY: [batch,] rx, rx_ant, tx, tx_ant, and then two axes that depend on the kind."""

import numpy as np

from ...basics.checks import Array
from .described import Described, Scope

_ENDS = ("link", "receiver", "link", "transmitter")


def _whole(values: Array) -> Array:
    """Sionna RT can return the real and the imaginary parts as a pair."""
    return (
        values[0] + 1j * values[1]
        if values.ndim == 7 and len(values) == 2 and values.dtype.kind != "c"
        else values
    )


def read_sionna_paths(scope: Scope) -> Described | None:
    name, tau = scope.name("a"), scope.delays("tau")
    if name is None or tau is None:
        return None
    a = scope.arrays[name] if tau.ndim in (4, 6) else _whole(scope.arrays[name])
    shapes, batch = f"a has shape {a.shape} and tau {tau.shape}", a.ndim - 6

    def spread(values: Array) -> Array | None:
        if values.shape == a.shape[:batch] + a.shape[batch:-1:2]:
            return np.expand_dims(values, (-5, -3, -1))
        return values[..., None] if values.shape == a.shape[:-1] else None

    if batch not in (0, 1) or (delays := spread(tau)) is None:
        raise ValueError(
            f"{shapes}, but Sionna's are [rx, rx_ant, tx, tx_ant, path, time] and [rx, tx, path]"
        )
    dopplers = scope.get("doppler", "dopplers")
    return Described(
        name,
        np.where(delays.real < 0, 0, a),  # unused slots have a delay of -1
        ("link",) * batch + (*_ENDS, "path", "step"),
        delays,
        dopplers=None if dopplers is None else spread(dopplers),
        time_step=scope.time_step(),
        antenna_order="sionna",
    )


def read_sionna_grid(scope: Scope) -> Described | None:
    """Taps by their name, or responses by the frequencies beside them."""
    found = []
    for short, name in scope.members().items():
        if (
            scope.arrays[name].ndim in (6, 7)
            and short not in ("a", "tau")
            and scope.options.variable in ("", name, scope.prefix[:-1])
        ):
            values = _whole(scope.arrays[name])
            outer, frequencies = (
                ("link",) * (values.ndim - 6) + (*_ENDS, "step"),
                scope.frequencies(values.shape[-1]),
            )
            if short in ("taps", "h_time"):
                found.append(Described(name, values, (*outer, "tap"), antenna_order="sionna"))
            elif frequencies is not None or scope.options.frequency_step:
                found.append(
                    Described(
                        name, values, (*outer, "frequency"), frequencies=frequencies, antenna_order="sionna"
                    )
                )
    return found[0] if len(found) == 1 else None
