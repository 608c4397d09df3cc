# SPDX-License-Identifier: GPL-3.0-or-later
"""Following the gain inside each OFDM symbol, whose changes leak between carriers.

It uses the single carrier's Wiener filter, and is told no more: only the known values.
"""

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.units import energy, power
from .following import wiener_filtered
from .ofdm_frame import OfdmFrame

# Each pass sees the leak that the last one left.
_PASSES = 4
# A first pass that would explain under this share of the known carriers' error is not worth the others.
_WORTHWHILE = 0.02
# Fewer known carriers cannot show a spectrum, and a false one would cost decibels.
_LEAST_KNOWN = 64


def between(values: Array, times: Array, count: int) -> Array:
    """(count,) samples on straight lines between complex `values` at rising `times`."""
    return np.asarray(np.interp(np.arange(count), times, values), np.complex64)


def without_leaks(frame: OfdmFrame, windows: Array, expected: Array) -> tuple[Array, float]:
    """The windows with their gain's changes taken out, and the share of the known carriers' noise that
    went into that.

    windows: (symbols, carriers) samples at about unit gain. expected: (symbols, known_a_symbol), what the
    known carriers would hold with a steady gain.

    The known carriers' errors, taken back to time and correlated with the samples, are a noisy view of the
    gain's error at each instant. Approximate message passing filters that view again and again, and its
    Onsager term keeps the view's noise white.
    """
    count, bins = expected.size, frame.used[frame.known_places] % frame.carriers
    scale, strength = len(frame.used) ** 0.5 / frame.carriers, energy(expected) / count
    # The gain is sought once for each known carrier, which is as fast as they can show it.
    step = max(windows.size // count, 1)
    starts = np.arange(0, windows.size - step + 1, step)
    change, taken, cleaned = np.zeros(len(starts), np.complex64), 0.0, windows
    errors = np.zeros_like(expected)
    for _ in range(_PASSES if strength and count >= _LEAST_KNOWN else 0):
        heard = np.take_along_axis(scipy.fft.fft(cleaned), bins, axis=1) * np.float32(scale)
        errors = heard - expected + np.float32(taken) * errors
        spectrum = np.zeros_like(windows)
        np.put_along_axis(spectrum, bins, errors, axis=1)
        products = scipy.fft.ifft(spectrum, overwrite_x=True, norm="forward")
        products *= cleaned.conj()
        noise = energy(errors) / count
        seen = products.ravel()[: len(starts) * step].reshape(-1, step).sum(axis=1)
        seen *= np.float32(scale * len(starts) / count / (strength + noise))
        # The samples' own noise is in both factors, and would pass for a change of the mean amplitude.
        seen += change - seen.real.mean()
        floors = np.full(2, noise / (strength + noise) * len(starts) / count / 2 + 1e-30)
        change, freedom = wiener_filtered(scipy.fft.dct([seen.real, seen.imag], norm="ortho"), floors)
        if cleaned is windows and float(power(change).mean()) * strength <= _WORTHWHILE * noise:
            break
        taken = min(freedom / count, 0.9)
        inverse = between(np.exp(-change), starts + (step - 1) / 2, windows.size)
        cleaned = windows * inverse.reshape(windows.shape)
    return cleaned, taken
