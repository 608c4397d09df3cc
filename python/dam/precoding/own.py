# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own beamformer, behind the same face as ours."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ..basics.methods import call_own, returned_by
from ..estimation.csi import Csi
from .precoder import Precoder, checked_precoder

# A function may send this much more than it was given, which covers rounding.
_POWER_SLACK = 1.01


def is_joint(function: Callable[..., Any]) -> bool:
    """Whether its first parameter is named `csis`: it then takes a list, and returns one."""
    try:
        return next(iter(inspect.signature(function).parameters), None) == "csis"
    except (TypeError, ValueError):  # some compiled functions have no signature
        return False


def own_precoders(
    function: Callable[..., Any], csis: Sequence[Csi], tx_power: float, noise_power: float
) -> list[Precoder]:
    """A function for one UE is called for each by itself, with an equal share of the power."""
    given = [replace(csi, taps=csi.taps.copy()) for csi in csis]
    if is_joint(function):
        found = call_own(function, given, tx_power, noise_power)
    else:
        found = [call_own(function, csi, tx_power / len(csis), noise_power) for csi in given]
    with returned_by(function):
        if not isinstance(found, (list, tuple)) or len(found) != len(csis):
            raise ValueError(f"it is not a list of {len(csis)} dam.Precoder, one for each UE")
        precoders = [_checked(one, csi) for one, csi in zip(found, csis, strict=True)]
        sent = sum(one.power for one in precoders)
        if sent > _POWER_SLACK * tx_power:
            raise ValueError(f"it sends a power of {sent:g}, but tx_power is {tx_power:g}")
    return precoders


def _checked(found: Any, csi: Csi) -> Precoder:
    antennas, num_taps = csi.taps.shape
    if not isinstance(found, Precoder):
        hint = "; to serve all UEs at once, name its first parameter csis" if isinstance(found, list) else ""
        raise ValueError(f"it is a {type(found).__name__}, not a dam.Precoder{hint}")
    precoder = checked_precoder(found).replace(rolloff=csi.rolloff)
    if len(precoder.weights) != antennas:
        raise ValueError(f"its weights have {len(precoder.weights)} rows, but there are {antennas} antennas")
    if precoder.carriers is not None or precoder.updates:
        raise ValueError("it has carriers or updates, but a beamformer gives delays, for one instant")
    if precoder.delays.max() > 2 * num_taps:
        raise ValueError(f"a delay is {precoder.delays.max():g}, but the guard is {2 * num_taps} symbols")
    return precoder
