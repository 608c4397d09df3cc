# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimating each OFDM carrier's gain, at the UE."""

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from ..basics.checks import Array
from ..basics.units import energy, power
from .ofdm_frame import USED_SHARE, OfdmFrame
from .sparse_fit import residual_noise, sparse_fit

# The beams fold the channel to one delay, but their errors lie up to the guard, and this much more, from it.
_DELAY_MARGIN = 4
_MOST_DELAYS = 256
# Changes in time are sought among this many cosines: Doppler shifts of up to 16 cycles a frame.
_MOST_COSINES = 32
# Their spectrum is averaged over this many delays, and counts from this many times the noise, which noise
# alone reaches once in 2,500.
_SMOOTHING, _SIGNIFICANT = 9, 2.5


def _reach(frame: OfdmFrame) -> int:
    return min(frame.guard + _DELAY_MARGIN, (frame.carriers - 1) // 2)


def fitted_gains(frame: OfdmFrame, places: Array, seen: Array) -> tuple[Array, int]:
    """(used carriers,) gains, as the few delays that explain those `seen` at `places`; and how many."""
    size, bins = frame.carriers, frame.used[places] % frame.carriers
    delays = np.arange(-_reach(frame), _reach(frame) + 1)
    sums = np.bincount(bins, seen.real, size) + 1j * np.bincount(bins, seen.imag, size)
    matches, overlaps = scipy.fft.ifft([sums, np.bincount(bins, minlength=size)], norm="forward")
    taps = sparse_fit(
        lambda place: overlaps[(delays - delays[place]) % size],
        np.full(len(delays), len(seen)),
        matches[delays],
        residual_noise(energy(seen), len(seen)),
        _reach(frame),
        min(_MOST_DELAYS, max(2 * len(seen) // 3, 1)),
    )
    response = np.zeros(size, complex)
    response[delays] = taps
    return scipy.fft.fft(response)[frame.used].astype(np.complex64), int(np.count_nonzero(taps))


def smoothed_gains(frame: OfdmFrame, seen: Array, noise: float, cosines: int | None = None) -> Array | None:
    """A Wiener filter in time and frequency, whose spectrum is learnt from what it filters.

    seen: (symbols, used carriers), each with this `noise` power. Returns None if they hold nothing else.
    """
    count = min(len(seen), cosines or _MOST_COSINES)
    basis = np.cos(np.pi / len(seen) * np.outer(np.arange(count), np.arange(len(seen)) + 0.5))
    basis = (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)
    spectra = scipy.fft.dct((basis @ seen.view(np.float32)).view(np.complex64), norm="ortho")
    # A delay d lies at 2 d times the used share, and the band's edges spread it further.
    spectra = spectra[:, : round(4 * USED_SHARE * _reach(frame)) + _SMOOTHING]
    levels = uniform_filter1d(power(spectra), _SMOOTHING)
    if not (clear := levels > _SIGNIFICANT * noise).any():
        return None
    spectra *= np.where(clear, 1 - noise / np.maximum(levels, noise), 0)
    rows = np.ascontiguousarray(scipy.fft.idct(spectra, n=seen.shape[1], norm="ortho"))
    return np.asarray((basis.T @ rows.view(np.float32)).view(np.complex64))
