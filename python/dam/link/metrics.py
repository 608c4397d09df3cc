# SPDX-License-Identifier: GPL-3.0-or-later
"""What a precoder and an estimate are worth on the true channel."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import Array, number, tap_matrix
from ..basics.units import energy
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder, checked_precoder
from ..precoding.taps import csi_response, response_sinr


def aligned_response(taps: Csi | ArrayLike, precoder: Precoder) -> Array:
    """The impulse response from the symbols to the UE: the bracket in the paper's eq. 28.

    Delays between whole symbols need paths: those of a `Csi`'s model, or else ones fitted to the taps.
    """
    channel, checked = tap_matrix(taps.taps if isinstance(taps, Csi) else taps), checked_precoder(precoder)
    if len(channel) != len(checked.weights):
        raise ValueError(f"taps has {len(channel)} antennas, but the precoder has {len(checked.weights)}")
    known = (
        taps if isinstance(taps, Csi) else Csi(channel, np.arange(channel.shape[1]), rolloff=checked.rolloff)
    )
    return csi_response(known.frozen(), checked)


def sinr(taps: Csi | ArrayLike, precoder: Precoder, noise_power: float) -> float:
    """The linear SINR of a UE that locks to the strongest arrival."""
    if getattr(precoder, "carriers", None) is not None:
        raise ValueError("sinr is for a single carrier; for OFDM, read a trace's predicted_sinr_db")
    return response_sinr(aligned_response(taps, precoder), number("noise_power", noise_power))


def nmse(estimate: ArrayLike, taps: ArrayLike) -> float:
    """||estimate - taps||^2 / ||taps||^2, linear."""
    guess, truth = tap_matrix(estimate), tap_matrix(taps)
    if guess.shape != truth.shape:
        raise ValueError(f"the estimate has shape {guess.shape}, but taps has {truth.shape}")
    # With no channel at all, there is nothing to know: call that 0 dB, like an all-zero estimate.
    return energy(guess - truth) / energy(truth) if truth.any() else 1.0


def rate(linear_sinr: float, data_share: float) -> float:
    """bit/s/Hz when `data_share` of the time carries data."""
    return data_share * math.log2(1 + min(linear_sinr, 1e30))
