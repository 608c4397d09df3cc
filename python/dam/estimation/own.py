# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own estimator, behind the same face as ours."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..basics.checks import Array, finite, number, tap_matrix
from ..basics.methods import Method, call_own, load_method, short_name
from ..propagation.paths import Paths
from .bomp import Bomp
from .csi import Csi, strongest_first
from .solver import Solver


class OwnEstimator(Solver):
    """Calls `function(received, pilot, num_taps, noise_power)`, and checks what it returns."""

    def __init__(self, method: Method, pilot: Array, num_taps: int, noise_power: float | None) -> None:
        self._function = load_method(method)
        self._pilot, self._num_taps, self._noise_power = pilot, num_taps, noise_power

    def __call__(self, received: Array) -> Csi:
        given = finite("received", received).copy(), self._pilot.copy(), self._num_taps, self._noise_power
        found = call_own(self._function, *given)
        try:
            return self._checked(found, received)
        except ValueError as error:
            raise ValueError(f"{short_name(self._function)} must return a Csi or taps, and {error}") from None

    def _checked(self, found: Any, received: Array) -> Csi:
        taps, wanted = (
            tap_matrix(found.taps if isinstance(found, Csi) else found),
            (len(received), self._num_taps),
        )
        if taps.shape != wanted:
            raise ValueError(f"its taps have shape {taps.shape}, not (antennas, taps) = {wanted}")
        csi = found if isinstance(found, Csi) else Csi(taps, strongest_first(taps))
        support = np.asarray(csi.support, np.int64).ravel()
        if len(set(support.tolist())) != len(support) or np.any((support < 0) | (support >= wanted[1])):
            raise ValueError(f"its support is not distinct taps from 0 to {wanted[1] - 1}")
        noise = number("noise_power", csi.noise_power) or self._noise_power
        if noise is None:
            noise = Bomp(self._pilot, self._num_taps, None)(received).noise_power
        error = number("error_power", csi.error_power)
        return replace(
            csi,
            taps=taps,
            support=support,
            noise_power=noise,
            error_power=error,
            detected=bool(csi.detected),
            model=None if csi.model is None else _checked_model(csi.model, len(taps)),
            rolloff=number("rolloff", csi.rolloff, 0, 1),
        )


def _checked_model(model: Any, antennas: int) -> Paths:
    if not isinstance(model, Paths):
        raise ValueError(f"its model is a {type(model).__name__}, not a dam.Paths")
    gains, delays = (
        finite("its model's gains", np.asarray(model.gains, complex)),
        finite("its model's delays", np.asarray(model.delays, float)),
    )
    dopplers = (
        None if model.dopplers is None else finite("its model's dopplers", np.asarray(model.dopplers, float))
    )
    if (
        delays.ndim != 1
        or gains.shape != (len(delays), antennas)
        or (dopplers is not None and dopplers.shape != delays.shape)
    ):
        raise ValueError(
            f"its model's gains have shape {gains.shape}, not (paths, antennas) with one delay and "
            "Doppler shift a path"
        )
    return Paths(gains, delays, dopplers)
