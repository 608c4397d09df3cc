# SPDX-License-Identifier: GPL-3.0-or-later
"""Following a gain that turns and fades, from noisy observations of it."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import power

# A first phase is the mean over this many observations, which cannot slip even at 0 dB.
_SMOOTHING = 65
# Spectra are judged in bands that grow from this width by this factor, and a band counts once it is this
# many standard deviations over the noise.
_FIRST_BAND, _BAND_GROWTH, _SIGNIFICANT = 4, 1.6, 2.5
# Among so many bands one often passes by chance, so together they must reach this log-likelihood ratio.
_EVIDENCE, _SURE = 9.0, 0.999
# A gain under this share of its mean is silence, and not a fade.
_DEEPEST_FADE = 1e-4


def steady_gains(seen: Array) -> Array:
    """One amplitude, and a phase that follows a carrier offset and slow drift."""
    size = 4 << len(seen).bit_length()
    top = int(power(scipy.fft.fft(seen, size)).argmax())
    turning = tone(top / size, 0, len(seen))
    smooth = uniform_filter1d(seen * turning.conj(), _SMOOTHING)
    phases = turning * (smooth + np.float32(1e-30)) / (np.abs(smooth) + np.float32(1e-30))
    return np.asarray(phases * max(float(np.mean((seen * phases.conj()).real)), 1e-15))


def followed_gains(seen: Array, noise: float | None = None) -> tuple[Array, float]:
    """The gain at each observation, and the share of one observation's noise that went into its own gain.

    What `steady_gains` misses is Wiener-filtered, in amplitude and in phase, by its own spectrum. That
    follows phase noise and fading as fast as they are, and adds nothing where there are none.
    `noise` is a observation's variance, if that is known.
    """
    gains, count = steady_gains(seen), len(seen)
    taken = 0.5 / min(count, _SMOOTHING)
    if count < (8 if noise is None else 2):
        return gains, taken
    rest = seen / gains - 1
    spectra = scipy.fft.dct([rest.real, rest.imag], norm="ortho")
    # Only noise moves the amplitude fast.
    floor = np.mean(spectra[0, count // 2 :] ** 2) if noise is None else noise / 2 / float(power(gains[0]))
    # What the phase has over that at the top of the band is at least half aliased, which is noise too.
    top = spectra[1, -(count // 4) :] ** 2
    excess = top.mean() - floor if top.mean() > floor * (1 + _SIGNIFICANT * (2 / len(top)) ** 0.5) else 0
    floors = np.array([floor, floor + excess / 2 if noise is None else floor]) + 1e-30
    change, freedom = wiener_filtered(spectra, floors)
    fine = 1 + change
    return gains * np.where(np.abs(fine) > _DEEPEST_FADE, fine, 1), min(taken + freedom / count, 0.9)


def wiener_filtered(spectra: Array, floors: Array) -> tuple[Array, float]:
    """A gain's slow changes, (n,), and the number of observations whose noise went into them.

    spectra: (2, n), the orthonormal cosine transforms of its noisy amplitude and phase. floors: (2,), the
    noise's level in each. The changes' own spectrum is learnt from these, band by band.
    """
    count = spectra.shape[1]
    edges = np.unique(
        np.minimum(_FIRST_BAND * (_BAND_GROWTH ** np.arange(40) - 1) // (_BAND_GROWTH - 1), count)
    )
    starts, widths = edges[:-1].astype(int), np.diff(edges).astype(int)
    levels = np.add.reduceat(spectra**2, starts, axis=1) / widths + 1e-30
    floor = floors[:, None]
    shares = np.where(levels > floor * (1 + _SIGNIFICANT * np.sqrt(2 / widths)), 1 - floor / levels, 0)
    evidence = (shares / (1 - np.minimum(shares, _SURE)) + np.log1p(-np.minimum(shares, _SURE))) @ widths / 2
    shares[evidence < _EVIDENCE] = 0
    amplitude, phase = scipy.fft.idct(spectra * np.repeat(shares, widths, axis=1), norm="ortho")
    return (amplitude + 1j * phase).astype(np.complex64), float(np.average(shares @ widths, weights=floors))
