# SPDX-License-Identifier: GPL-3.0-or-later
"""Following a gain that turns and fades, from noisy sights of it."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import power

# A first phase is the mean over this many sights, which cannot slip even at 0 dB.
_SMOOTHING = 65
# Spectra are judged in bands that grow by this factor, and a band counts once it is this many standard
# deviations over the noise.
_BAND_GROWTH, _SIGNIFICANT = 1.6, 2.5


def steady_gains(seen: Array) -> Array:
    """One amplitude, and a phase that follows a carrier offset and slow drift."""
    size = 4 << len(seen).bit_length()
    top = int(power(scipy.fft.fft(seen, size)).argmax())
    turning = tone(top / size, 0, len(seen))
    smooth = uniform_filter1d(seen * turning.conj(), _SMOOTHING)
    phases = turning * (smooth + np.float32(1e-30)) / (np.abs(smooth) + np.float32(1e-30))
    return np.asarray(phases * max(float(np.mean((seen * phases.conj()).real)), 1e-15))


def followed_gains(seen: Array, noise: float | None = None) -> tuple[Array, float]:
    """The gain at each sight, and the share of one sight's noise that went into its own gain.

    What `steady_gains` misses is Wiener-filtered, in amplitude and in phase, by its own spectrum. That
    follows phase noise and fading as fast as they are, and adds nothing where there are none.
    `noise` is a sight's variance, if that is known.
    """
    gains, count = steady_gains(seen), len(seen)
    taken = 0.5 / min(count, _SMOOTHING)
    if count < (8 if noise is None else 2):
        return gains, taken
    rest = seen / gains - 1
    spectra = scipy.fft.dct([rest.real, rest.imag], norm="ortho")
    # Only noise moves the amplitude fast.
    floor = np.mean(spectra[0, count // 2 :] ** 2) if noise is None else noise / 2 / float(power(gains[0]))
    edges = np.unique(np.minimum(4 * (_BAND_GROWTH ** np.arange(40) - 1) // 0.6, count).astype(int))
    widths = np.diff(edges)
    levels = np.add.reduceat(spectra**2, edges[:-1], axis=1) / widths + 1e-30
    shares = (levels > floor * (1 + _SIGNIFICANT * np.sqrt(2 / widths))) * (1 - floor / levels)
    amplitude, phase = scipy.fft.idct(spectra * np.repeat(shares, widths, axis=1), norm="ortho")
    fine = (1 + amplitude + 1j * phase).astype(np.complex64)
    return gains * np.where(fine, fine, 1), min(taken + float((shares @ widths).mean()) / count, 0.9)
