# SPDX-License-Identifier: GPL-3.0-or-later
"""Peak-to-average power ratios at each antenna."""

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..basics.units import power
from ..precoding.precoder import Precoder

_OVERSAMPLING = 4


def papr_db(spectra: Array, rolloff: float) -> Array:
    """The PAPR of each row's periodic signal after root-raised-cosine shaping; rows are DFTs."""
    size = _OVERSAMPLING * spectra.shape[1]
    shape = np.sqrt(raised_cosine_spectrum(np.fft.fftfreq(size, 1) * _OVERSAMPLING, rolloff))
    level = power(np.fft.ifft(np.tile(spectra, _OVERSAMPLING) * shape)) + 1e-300
    return np.asarray(10 * np.log10(level.max(axis=1) / level.mean(axis=1)))


def dam_spectra(precoder: Precoder, symbols: Array) -> Array:
    """(antennas, len(symbols)): the DFT of what each antenna sends."""
    delays = np.exp(-2j * np.pi * np.outer(precoder.delays, np.fft.fftfreq(len(symbols), 1)))
    return np.asarray(precoder.weights @ delays * np.fft.fft(symbols))
