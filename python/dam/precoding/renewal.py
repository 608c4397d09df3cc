# SPDX-License-Identifier: GPL-3.0-or-later
"""Precoders that follow a predicted channel through a frame."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.units import total_power
from ..estimation.csi import Csi
from .precoder import Precoder
from .taps import csi_response

# The fastest path may turn by this many radians between two precoders; fading from one to the next then
# errs by under -42 dB.
_TURN = 0.25
_MOST_RENEWALS = 64
# If it turns by under this through the whole frame, one precoder for the middle errs as little.
_STILL = _TURN / 8
# Paths weaker than this share of the power do not set the pace.
_NEGLIGIBLE = 1e-3


class Schedule(NamedTuple):
    """Precoders for rising `times`, in symbols from the frame's start. Between two, one fades into the
    next."""

    times: Array
    precoders: list[Precoder]

    @staticmethod
    def fixed(precoder: Precoder) -> "Schedule":
        return Schedule(np.zeros(1), [precoder])

    def shares(self, index: int, times: Array) -> Array:
        return np.asarray(np.interp(times, self.times, np.arange(len(self.times)) == index))


def renewals(csi: Csi, start: float, length: int, design: Callable[[Csi], Precoder]) -> Schedule:
    """`joint_renewals` for one UE."""
    return joint_renewals([csi], start, length, lambda csis: [design(csis[0])])[0]


def joint_renewals(
    csis: Sequence[Csi], start: float, length: int, design: Callable[[list[Csi]], list[Precoder]]
) -> list[Schedule]:
    """A schedule for each UE, all on the same times, for a frame of `length` symbols that starts `start`
    symbols after the CSIs' own time. The fastest UE sets the pace, since every beam must avoid it."""
    turn = 2 * np.pi * length * max(map(_top_doppler, csis))
    if turn < _STILL:
        return [Schedule.fixed(one) for one in design([csi.later(start + length / 2) for csi in csis])]
    times = np.linspace(0, length, min(math.ceil(turn / _TURN), _MOST_RENEWALS) + 1)
    predictions = [[csi.later(start + time) for csi in csis] for time in times]
    designs = [design(predicted) for predicted in predictions]
    return [
        Schedule(times, _lined_up([one[user] for one in predictions], [one[user] for one in designs]))
        for user in range(len(csis))
    ]


def _top_doppler(csi: Csi) -> float:
    if csi.model is None or not csi.model.top_doppler:
        return 0.0
    sizes = total_power(csi.model.gains.T)
    return csi.model.only(sizes >= min(_NEGLIGIBLE * sizes.sum(), sizes.max())).top_doppler


def _lined_up(predictions: Sequence[Csi], precoders: Sequence[Precoder]) -> list[Precoder]:
    """The UE must see one arrival, at one lag and phase, whichever delays each precoder chose."""
    responses = [csi_response(csi, one) for csi, one in zip(predictions, precoders, strict=True)]
    lags = [int(np.abs(arrivals).argmax()) for arrivals in responses]
    return [
        one.scaled(np.exp(-1j * np.angle(arrivals[lag]))).replace(delays=one.delays + (max(lags) - lag))
        for one, arrivals, lag in zip(precoders, responses, lags, strict=True)
    ]
