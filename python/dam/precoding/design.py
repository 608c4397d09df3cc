# SPDX-License-Identifier: GPL-3.0-or-later
"""The beamformers by name, and the one door to them."""

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_TAPS, number, one_of, positive, tap_matrix, whole
from ..basics.units import energy
from ..estimation.csi import Csi
from .mmse import mmse
from .precoder import Precoder
from .robust import robust
from .taps import significant_taps
from .zf import independent_taps, zero_forcing

SCHEMES = ("zf", "mrt", "mmse", "robust")


def design(
    csi: Csi | ArrayLike,
    scheme: str = "mmse",
    tx_power: float = 1.0,
    noise_power: float | None = None,
    threshold: float = 0.01,
    *,
    max_taps: int | None = None,
    max_delay: int | None = None,
) -> Precoder:
    """The DAM precoder for a `Csi` or an (antennas, taps) array; ||weights||^2 = tx_power.

    scheme: the paper's "zf", "mrt" or "mmse" on the taps within `threshold` of the strongest one's
        power, or "robust", which chooses its own delays and allows for the CSI's error.
    noise_power: at the UE. None takes the CSI's; "mmse" and "robust" need one or the other.
    max_taps: use at most this many delays.
    max_delay: the longest delay that "robust" may use; K if None, which a guard of 2 K absorbs.

    All-zero taps give all-zero weights: there is nowhere to send.
    """
    one_of("scheme", scheme, SCHEMES)
    tx_power, threshold = positive("tx_power", tx_power), number("threshold", threshold, 0, 1)
    taps = tap_matrix(csi.taps if isinstance(csi, Csi) else csi)
    if noise_power is None:
        if not isinstance(csi, Csi) and scheme in ("mmse", "robust"):
            raise ValueError(f"{scheme} needs noise_power when it is given bare taps")
        noise_power = csi.noise_power if isinstance(csi, Csi) else 0.0
    loading = number("noise_power", noise_power) / tx_power
    budget = 4 * MAX_TAPS if max_taps is None else whole("max_taps", max_taps, 1, 4 * MAX_TAPS)
    reach = taps.shape[1] if max_delay is None else whole("max_delay", max_delay, 0, 2 * taps.shape[1])

    size = energy(taps)
    if size == 0:
        return Precoder(np.zeros(1, np.int64), np.zeros((len(taps), 1), complex))
    taps, loading = taps * size**-0.5, min(loading / size, 1e30)

    dropped: tuple[int, ...] = ()
    if scheme == "robust":
        error = number("error_power", csi.error_power) / size if isinstance(csi, Csi) else 0.0
        positions, weights = robust(taps, loading, error, reach, budget)
    else:
        positions = significant_taps(taps, threshold, budget)
        if scheme == "mrt":
            weights = taps[:, positions].conj()
        elif scheme == "mmse":
            weights = mmse(taps, positions, loading)
        else:
            kept = independent_taps(taps[:, positions])
            dropped = tuple(np.delete(positions, kept).tolist())
            positions = positions[kept]
            weights = zero_forcing(taps[:, positions])
    return Precoder(positions[-1] - positions, weights * (tx_power / energy(weights)) ** 0.5, dropped)
