# SPDX-License-Identifier: GPL-3.0-or-later
"""Channels and responses as levels in dB, for plots and Qt sinks."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import power
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder, unaligned
from ..propagation.panel import Panel
from .metrics import aligned_response

FLOOR_DB = -60
ANGLES, FREQUENCIES = 64, 256


def relative_db(powers: Array, reference: float | None = None, floor: float = FLOOR_DB) -> Array:
    """Relative to `reference`, or to the largest."""
    top = powers.max() if reference is None else reference
    return np.asarray(10 * np.log10(np.maximum(powers / (top or 1), 10 ** (floor / 10))))


def delay_profile(taps: Array) -> Array:
    return np.asarray(power(taps.astype(complex)).sum(axis=0))


def responses_db(taps: Csi | Array, precoder: Precoder) -> tuple[Array, Array]:
    """At the UE, on one scale: with the precoder's beams but no delays, and with its delays."""
    before, after = (power(aligned_response(taps, p)) for p in (unaligned(precoder), precoder))
    top = max(before.max(), after.max())
    return relative_db(before, top), relative_db(after, top)


def spectrum_db(taps: Csi | Array, precoder: Precoder) -> Array:
    """(FREQUENCIES,), from minus to plus half the symbol rate: the gain from symbols to UE, over its mean."""
    response = aligned_response(taps, precoder)
    folded = np.pad(response, (0, -len(response) % FREQUENCIES)).reshape(-1, FREQUENCIES).sum(axis=0)
    gains = power(np.fft.fftshift(np.fft.fft(folded)))
    return relative_db(gains, float(gains.mean()))


def angle_delay_db(taps: Array, panel: Panel) -> Array:
    """(ANGLES, taps), summed over the panel's rows and polarisations; the angle's sine runs evenly from 1 to
    -1."""
    beams = Panel.line(panel.columns).steering(np.arcsin(np.linspace(1, -1, ANGLES)))
    return relative_db(power(beams.conj() @ taps.reshape(-1, panel.columns, taps.shape[1])).sum(axis=0))
