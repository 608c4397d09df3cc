# SPDX-License-Identifier: GPL-3.0-or-later
"""Precoders that follow a predicted channel through a frame."""

import math
from collections.abc import Callable
from dataclasses import replace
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
    """For a frame of `length` symbols that starts `start` symbols after the CSI's own time."""
    if csi.model is None or not csi.model.top_doppler:
        return Schedule.fixed(design(csi))
    sizes = total_power(csi.model.gains.T)
    turn = 2 * np.pi * length * csi.model.only(sizes >= _NEGLIGIBLE * sizes.sum()).top_doppler
    if turn < _TURN / 8:
        return Schedule.fixed(design(csi.later(start + length / 2)))
    times = np.linspace(0, length, min(math.ceil(turn / _TURN), _MOST_RENEWALS) + 1)
    precoders, lags = [], []
    for predicted in (csi.later(start + time) for time in times):
        precoder = design(predicted)
        arrivals = csi_response(predicted, precoder)
        lags.append(int(np.abs(arrivals).argmax()))
        precoders.append(precoder.scaled(np.exp(-1j * np.angle(arrivals[lags[-1]]))))
    # The UE must see one arrival, at one lag and phase, whichever delays each precoder chose.
    return Schedule(
        times,
        [
            replace(one, delays=one.delays + (max(lags) - lag))
            for one, lag in zip(precoders, lags, strict=True)
        ],
    )
