# SPDX-License-Identifier: GPL-3.0-or-later
"""The beamformers by name, and the one door to them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import number, positive, tap_matrix, whole
from ..basics.methods import Method, call_own, checked_method, is_own, load_method, method_label, short_name
from ..basics.units import energy
from ..estimation.csi import Csi, strongest_first
from .fractional import fractional
from .mmse import mmse
from .mrt import mrt
from .precoder import MAX_DELAYS, Precoder, Request, checked_precoder
from .robust import robust
from .strongest import strongest_beam
from .zf import zf

BEAMFORMERS: dict[str, Callable[[Request], Precoder]] = {
    "zf": zf,
    "mrt": mrt,
    "mmse": mmse,
    "robust": robust,
    "fractional": fractional,
    "strongest": strongest_beam,
}
_NEED_NO_NOISE = ("zf", "mrt", "strongest")


def design(
    csi: Csi | ArrayLike,
    scheme: Method = "mmse",
    tx_power: float = 1.0,
    noise_power: float | None = None,
    threshold: float = 0.01,
    *,
    max_taps: int | None = None,
    max_delay: int | None = None,
    rolloff: float | None = None,
) -> Precoder:
    """The DAM precoder for a `Csi` or an (antennas, taps) array; it sends `tx_power`.

    scheme: the paper's "zf", "mrt" or "mmse" on the taps within `threshold` of the strongest one's
        power; "robust", which chooses its own delays and allows for the CSI's error; "fractional", which
        does so with continuous delays; "strongest", one beam; or your own function
        (csi, tx_power, noise_power), as itself or as "module:name".
    noise_power: at the UE. None takes the CSI's.
    max_taps: use at most this many delays.
    max_delay: the longest delay for "robust" (K if None) and "fractional" (1.5 K).
    rolloff: of the pulse, for "fractional" on CSI that has no model. None takes the CSI's.

    All-zero taps give all-zero weights: there is nowhere to send.
    """
    scheme = checked_method("scheme", scheme, BEAMFORMERS)
    tx_power, threshold = positive("tx_power", tx_power), number("threshold", threshold, 0, 1)
    taps = tap_matrix(csi.taps if isinstance(csi, Csi) else csi)
    if not isinstance(csi, Csi):
        if noise_power is None and scheme not in _NEED_NO_NOISE:
            raise ValueError(f"{method_label(scheme)} needs noise_power when it is given bare taps")
        csi = Csi(taps, strongest_first(taps) if is_own(scheme) else np.arange(taps.shape[1]))
    if rolloff is not None and csi.model is None and rolloff != csi.rolloff:
        csi = replace(csi, rolloff=number("rolloff", rolloff, 0, 1))
    noise_power = number("noise_power", csi.noise_power if noise_power is None else noise_power)
    budget = MAX_DELAYS if max_taps is None else whole("max_taps", max_taps, 1, MAX_DELAYS)
    usual = taps.shape[1] * 3 // 2 if scheme == "fractional" else taps.shape[1]
    reach = usual if max_delay is None else whole("max_delay", max_delay, 0, 2 * taps.shape[1])

    size = energy(taps)
    if size == 0:
        return Precoder(np.zeros(1, np.int64), np.zeros((len(taps), 1), complex))
    if is_own(scheme):
        return _own(load_method(scheme), replace(csi, taps=taps.copy()), tx_power, noise_power)
    loading, error = min(noise_power / tx_power / size, 1e30), number("error_power", csi.error_power) / size
    request = Request(csi, taps * size**-0.5, size**-0.5, loading, error, threshold, budget, reach)
    precoder = BEAMFORMERS[str(scheme)](request)
    return precoder.scaled((tx_power / precoder.power) ** 0.5)


def _own(function: Callable[..., Any], csi: Csi, tx_power: float, noise_power: float) -> Precoder:
    antennas, num_taps = csi.taps.shape
    found = call_own(function, csi, tx_power, noise_power)
    try:
        if not isinstance(found, Precoder):
            raise ValueError(f"it is a {type(found).__name__}, not a dam.Precoder")
        precoder = replace(checked_precoder(found), rolloff=csi.rolloff)
        if len(precoder.weights) != antennas:
            raise ValueError(
                f"its weights have {len(precoder.weights)} rows, but there are {antennas} antennas"
            )
        if precoder.delays.max() > 2 * num_taps:
            raise ValueError(f"a delay is {precoder.delays.max():g}, but the guard is {2 * num_taps} symbols")
        if precoder.power > 1.01 * tx_power:
            raise ValueError(f"it sends a power of {precoder.power:g}, but tx_power is {tx_power:g}")
    except ValueError as error:
        raise ValueError(f"cannot use what {short_name(function)} returned: {error}") from None
    return precoder
