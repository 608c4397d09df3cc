# SPDX-License-Identifier: GPL-3.0-or-later
"""Precoders that follow a predicted channel through a frame."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..basics.units import total_power
from ..estimation.csi import Csi
from .precoder import Precoder, with_power
from .taps import csi_response

# The fastest path may turn by this many radians between two designs; fading from one to the next then
# errs by under -42 dB.
_TURN = 0.25
_MOST_UPDATES = 64
# If it turns by under this through the whole frame, one design for the middle errs as little.
_STILL = _TURN / 8
# Paths weaker than this share of the power do not set the pace.
_NEGLIGIBLE = 1e-3


def following(
    csis: Sequence[Csi], length: int, design: Callable[[Sequence[Csi]], list[Precoder]]
) -> list[Precoder]:
    """A precoder for each UE, for a frame of `length` symbols that starts at the CSIs' time.

    The fastest UE sets the pace of the updates, since every beam must avoid it. A design whose columns turn
    needs none.
    """
    turn = 2 * np.pi * length * max(map(_top_doppler, csis))
    start = length / 2 if turn < _STILL else 0
    first = design([csi.later(start) for csi in csis])
    if any(one.dopplers is not None for one in first):
        return [with_power(one.later(-start).replace(span=length), one.power) for one in first]
    if turn < _STILL:
        return first
    count = min(math.ceil(turn / _TURN), _MOST_UPDATES)
    predictions = [[csi.later(length * step / count) for csi in csis] for step in range(count + 1)]
    designs = [first, *map(design, predictions[1:])]
    by_user = map(_lined_up, zip(*predictions, strict=True), zip(*designs, strict=True))
    return [one.replace(span=length / count, updates=tuple(updates)) for one, *updates in by_user]


def _top_doppler(csi: Csi) -> float:
    if csi.model is None or not csi.model.top_doppler:
        return 0.0
    sizes = total_power(csi.model.gains.T)
    return csi.model.only(sizes >= min(_NEGLIGIBLE * sizes.sum(), sizes.max())).top_doppler


def _lined_up(predictions: Sequence[Csi], precoders: Sequence[Precoder]) -> list[Precoder]:
    """The UE must see one arrival, at one lag and phase, whichever delays each design chose."""
    responses = [csi_response(csi, one) for csi, one in zip(predictions, precoders, strict=True)]
    lags = [int(np.abs(arrivals).argmax()) for arrivals in responses]
    return [
        one.scaled(np.exp(-1j * np.angle(arrivals[lag]))).replace(delays=one.delays + (max(lags) - lag))
        for one, arrivals, lag in zip(precoders, responses, lags, strict=True)
    ]
