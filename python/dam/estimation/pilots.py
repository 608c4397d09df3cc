# SPDX-License-Identifier: GPL-3.0-or-later
"""Training sequences, and the matrix X that they make."""

import itertools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..basics.checks import MAX_PILOTS, MAX_TAPS, Array, complex_array, one_of, whole

RANDOM_PILOTS = ("bpsk", "qpsk")
PILOT_KINDS = (*RANDOM_PILOTS, "zadoff-chu")
MAX_USERS, MAX_UE_ANTENNAS = 32, 8
# Of a pilot matrix that is held whole: its taps, of all UEs, times its pilots.
MAX_DENSE_ENTRIES = 2**22
# Pilots whose correlation is this near to 1 differ only by a gain and by rounding.
_SAME_PILOT = 1 - 1e-9


def zadoff_chu(length: int, root: int = 1) -> Array:
    """A constant-amplitude sequence whose cyclic shifts are orthogonal, for a root coprime to length."""
    n = np.arange(length)
    return np.asarray(np.exp(-1j * np.pi * (root * n * (n + length % 2) % (2 * length)) / length))


def make_pilot(pilots: int, num_taps: int, kind: str = "bpsk", seed: int | np.random.Generator = 0) -> Array:
    """The N + K - 1 unit-power symbols x[1-K] .. x[N-1], for N `pilots` and K `num_taps`."""
    return np.asarray(make_pilots(1, pilots, num_taps, kind, seed)[0])


def make_pilots(
    users: int, pilots: int, num_taps: int, kind: str = "bpsk", seed: int | np.random.Generator = 0
) -> Array:
    """(users, N + K - 1): a pilot for each of the UEs that send at once, as `make_pilot` makes one.

    Random pilots are independent. Shifts of one sequence would make a path just past the end of one UE's
    window look exactly like an early path of the next.
    """
    users = whole("users", users, 1, MAX_USERS)
    pilots, num_taps = whole("pilots", pilots, 1, MAX_PILOTS), whole("num_taps", num_taps, 1, MAX_TAPS)
    if one_of("pilot", kind, PILOT_KINDS) == "zadoff-chu":
        return _zadoff_chu_pilots(users, pilots, num_taps)
    signs = 1.0 - 2 * np.random.default_rng(seed).integers(0, 2, (users, 2, pilots + num_taps - 1))
    real, imaginary = signs[:, 0], signs[:, 1]
    return np.asarray(real + 0j if kind == "bpsk" else (real + 1j * imaginary) / np.sqrt(2))


def _zadoff_chu_pilots(users: int, pilots: int, num_taps: int) -> Array:
    """With N >= UEs times K, evenly spread shifts of one period of N make all the taps orthogonal.

    With fewer pilots each UE has its own root. A period under K would make taps identical, and between the
    roots of a prime period the correlation is the least possible.
    """
    times = np.arange(1 - num_taps, pilots)
    if pilots >= users * num_taps:
        shifts = pilots // users * np.arange(users)
        return np.asarray(zadoff_chu(pilots)[(times - shifts[:, None]) % pilots])
    period = num_taps if users == 1 else _next_prime(max(pilots, num_taps, users + 1))
    lags = np.arange(1, num_taps)

    def correlation(root: int) -> float:
        """Between a UE's own taps, with near ones counting most."""
        angle = np.pi * root * lags / period
        return float(np.sum((np.sin(pilots * angle) / np.sin(angle)) ** 2 / lags))

    roots = sorted((root for root in range(1, period) if math.gcd(root, period) == 1), key=correlation)
    return np.array([zadoff_chu(period, root)[times % period] for root in roots[:users]])


def _next_prime(least: int) -> int:
    return next(n for n in itertools.count(least) if all(n % d for d in range(2, math.isqrt(n) + 1)))


def checked_pilot(pilot: ArrayLike, num_taps: int) -> Array:
    symbols = complex_array("pilot", pilot, symbols=MAX_PILOTS + num_taps - 1)
    if len(symbols) < num_taps:
        raise ValueError(
            f"pilot has {len(symbols)} symbols, but {num_taps} taps need at least {num_taps} (N + K - 1); "
            f"include the {num_taps - 1} symbols before the window"
        )
    if not symbols.any():
        raise ValueError("pilot is all zeros")
    return symbols


def checked_pilots(pilots: ArrayLike, num_taps: int) -> Array:
    symbols = complex_array("pilots", pilots, UEs=MAX_USERS, symbols=MAX_PILOTS + num_taps - 1)
    for user, pilot in enumerate(symbols):
        try:
            checked_pilot(pilot, num_taps)
        except ValueError as error:
            raise ValueError(f"UE {user}'s {error}" if len(symbols) > 1 else error) from None
    return symbols


def checked_ue_antennas(ue_antennas: int, pilots: int) -> int:
    ue_antennas = whole("ue_antennas", ue_antennas, 1, MAX_UE_ANTENNAS)
    if pilots % ue_antennas:
        raise ValueError(
            f"there are {pilots} pilots, but each of a UE's {ue_antennas} antennas needs one; "
            "list them UE by UE"
        )
    return ue_antennas


def twins(pilots: Array) -> list[int]:
    """Two UEs whose pilots differ only by a gain, or an empty list."""
    if len(pilots) == 1:
        return []
    units = pilots / np.abs(pilots).max(axis=1, keepdims=True)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    pairs = np.argwhere(np.triu(np.abs(units @ units.conj().T) > _SAME_PILOT, 1))
    return [int(user) for user in pairs[0]] if len(pairs) else []


def pilot_matrix(pilot: Array, num_taps: int) -> Array:
    """The paper's (K, N) Toeplitz X, as a read-only view of `pilot`."""
    return sliding_window_view(pilot, len(pilot) - num_taps + 1)[::-1]


def joined_matrix(pilots: Array, num_taps: int) -> Array:
    """(UEs times K, N): each UE's X in turn, so that Y = [H_1 .. H_U] X + Z."""
    matrices = [pilot_matrix(pilot, num_taps) for pilot in pilots]
    if (entries := len(matrices) * matrices[0].size) > MAX_DENSE_ENTRIES:
        raise ValueError(
            f"UEs times taps times pilots is {entries}, but the limit is {MAX_DENSE_ENTRIES}; "
            "use fewer pilots"
        )
    return np.concatenate(matrices)
