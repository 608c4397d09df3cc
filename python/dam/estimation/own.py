# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own estimator, behind the same face as ours."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..basics.checks import Array, finite, number, tap_matrix
from ..basics.methods import Method, call_own, load_method, short_name
from ..propagation.own import checked_paths
from .bomp import Bomp
from .csi import Csi, strongest_first
from .pilots import joined_matrix
from .solver import Setup, Solver


class OwnEstimator(Solver):
    """Calls `function(received, pilot, num_taps, noise_power)`, and checks what it returns."""

    def __init__(self, method: Method, setup: Setup) -> None:
        self._function, self._setup = load_method(method), setup

    def __call__(self, received: Array) -> Csi:
        found = _call(self._function, self._setup, received)
        try:
            csi = _checked_csi(found, len(received), self._setup.num_taps)
        except ValueError as error:
            raise ValueError(f"{short_name(self._function)} must return a Csi or taps, and {error}") from None
        return _with_noise([csi], self._setup, received)[0]


class OwnJointEstimator:
    """Calls `function(received, pilots, num_taps, noise_power)`, with (UEs, N + K - 1) pilots.

    A single UE may have either kind of function. It is first given the bare pilot, as `Estimator` gives it.
    """

    def __init__(self, method: Method, setup: Setup) -> None:
        self._function, self._setup = load_method(method), setup

    def __call__(self, received: Array) -> list[Csi]:
        if len(self._setup.pilot) > 1:
            try:
                return self._jointly(received)
            except ValueError as error:
                raise ValueError(
                    f"{error}; with several UEs an estimator gets (UEs, N + K - 1) pilots, and returns a list"
                ) from error
        try:
            return [OwnEstimator(self._function, self._setup._replace(pilot=self._setup.pilot[0]))(received)]
        except ValueError as error:
            with contextlib.suppress(ValueError):
                return self._jointly(received)
            raise error

    def _jointly(self, received: Array) -> list[Csi]:
        found, users = _call(self._function, self._setup, received), len(self._setup.pilot)
        try:
            listed = isinstance(found, (list, tuple)) or (isinstance(found, np.ndarray) and found.ndim == 3)
            if not listed or len(found) != users:
                raise ValueError(f"it returned no list of {users}")
            csis = [_checked_csi(one, len(received), self._setup.num_taps) for one in found]
        except ValueError as error:
            name = short_name(self._function)
            raise ValueError(f"{name} must return a Csi or taps for each UE, and {error}") from None
        return _with_noise(csis, self._setup, received)


def _call(function: Callable[..., Any], setup: Setup, received: Array) -> Any:
    samples = finite("received", received).copy()
    return call_own(function, samples, setup.pilot.copy(), setup.num_taps, setup.noise_power)


def _with_noise(csis: list[Csi], setup: Setup, received: Array) -> list[Csi]:
    """An estimate that states no noise power gets the given one, or else BOMP's estimate of it."""
    if all(csi.noise_power for csi in csis):
        return csis
    noise = setup.noise_power
    if noise is None:
        pilot = setup.pilot if setup.pilot.ndim == 1 else joined_matrix(setup.pilot, setup.num_taps)
        noise = Bomp(pilot, len(csis) * setup.num_taps, None)(received).noise_power
    return [replace(csi, noise_power=csi.noise_power or noise) for csi in csis]


def _checked_csi(found: Any, antennas: int, num_taps: int) -> Csi:
    taps = tap_matrix(found.taps if isinstance(found, Csi) else found)
    if taps.shape != (antennas, num_taps):
        raise ValueError(f"its taps have shape {taps.shape}, not (antennas, taps) = {antennas, num_taps}")
    csi = found if isinstance(found, Csi) else Csi(taps, strongest_first(taps))
    support = np.asarray(csi.support, np.int64).ravel()
    if len(set(support.tolist())) != len(support) or np.any((support < 0) | (support >= num_taps)):
        raise ValueError(f"its support is not distinct taps from 0 to {num_taps - 1}")
    return replace(
        csi,
        taps=taps,
        support=support,
        noise_power=number("noise_power", csi.noise_power),
        error_power=number("error_power", csi.error_power),
        detected=bool(csi.detected),
        model=None if csi.model is None else checked_paths(csi.model, antennas, "its model"),
        rolloff=number("rolloff", csi.rolloff, 0, 1),
    )
