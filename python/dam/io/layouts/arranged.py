# SPDX-License-Identifier: GPL-3.0-or-later
"""A described array, put in order as links of (antennas, taps, frequencies or paths)."""

import math
from dataclasses import dataclass

import numpy as np

from ...basics.checks import Array, finite
from ...settings.files import FileSettings
from .described import Described

_SECONDS = {"s": 1.0, "ns": 1e-9}
# In seconds. No radio path is as long, so a larger number is in another unit.
_LONGEST_DELAY = 0.1


@dataclass(frozen=True)
class Arranged:
    """kind: tap, frequency or path. values: (links, antennas, n). delays, in seconds: (links, 1 or antennas,
    n). A UE with several antennas is one link here, with the whole array for each of them in turn.

    dopplers, in Hz: (links, n). frequencies: (n,), in the file's order. antenna_order: its tool's, or
    None if gr-dam placed the antennas itself.
    """

    kind: str
    values: Array
    delays: Array | None = None
    dopplers: Array | None = None
    frequencies: Array | None = None
    antenna_order: str | None = ""


def arrange(described: Described, options: FileSettings, moving: bool) -> Arranged:
    """`described` has settled roles."""
    shape, roles = described.values.shape, described.roles
    kind = next(role for role in roles if role in ("tap", "frequency", "path"))
    ranks = ["time", "link", "ue_antenna", "antenna", kind]
    order = sorted(range(len(roles)), key=lambda axis: ranks.index(roles[axis]))
    roles = ["antenna" if role == "ue_antenna" else role for role in roles]

    def ordered(array: Array, antennas: bool = True) -> Array:
        """(times, links, antennas, n)."""
        full = [
            1 if role == "antenna" and not antennas else size for size, role in zip(shape, roles, strict=True)
        ]
        counts = [
            math.prod(size for size, role in zip(full, roles, strict=True) if role == one)
            for one in ("time", "link", "antenna", kind)
        ]
        return np.broadcast_to(array, full).transpose(order).reshape(counts)

    def by_antenna(array: Array) -> bool:
        return any(size > 1 and role == "antenna" for size, role in zip(array.shape, roles, strict=True))

    values = ordered(described.values)
    if described.delays is None:
        first = values[0] if kind == "frequency" else finite(described.name, values[0])
        return Arranged(kind, first, frequencies=described.frequencies, antenna_order=described.antenna_order)
    if described.delays.dtype.kind == "c":
        raise ValueError("delays must be real")
    delays = ordered(described.delays, by_antenna(described.delays))[0] * np.float64(
        _SECONDS[options.delay_unit or described.unit]
    )
    # An unused path is NaN on every antenna, or has a NaN delay and no gain.
    nothing = np.isnan(values[0]) | (values[0] == 0)
    unused = np.isnan(values[0]).all(axis=1, keepdims=True) | (np.isnan(delays) & nothing)
    gains = finite(described.name, np.where(unused, 0, values[0]))
    silent = gains == 0 if delays.shape[1] > 1 else ~gains.any(axis=1, keepdims=True)
    delays = finite("the array of delays", np.where(silent, 0, delays))
    if (longest := np.abs(delays).max(initial=0)) > _LONGEST_DELAY:
        raise ValueError(
            f"a delay is {longest:g}, but delays must be in seconds and under {_LONGEST_DELAY}; for "
            "ns give --delay-unit ns"
        )
    dopplers = None
    if moving and described.dopplers is not None:
        given = ordered(described.dopplers.real, by_antenna(described.dopplers))[0, :, 0]
        dopplers = finite("the array of Doppler shifts", np.where(gains.any(axis=1), given, 0))
    elif moving and len(values) > 1:
        if not (step := options.time_step or described.time_step):
            raise ValueError(
                f"{described.name} has {len(values)} time steps, but not how far apart; give "
                "--time-step SECONDS"
            )
        steps = np.nan_to_num(values)
        dopplers = np.angle(np.einsum("tlmp,tlmp->lp", steps[1:], steps[:-1].conj(), dtype=complex)) / (
            2 * np.pi * step
        )
    return Arranged(kind, gains, delays, dopplers, antenna_order=described.antenna_order)
