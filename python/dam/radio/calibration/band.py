# SPDX-License-Identifier: GPL-3.0-or-later
"""How the two directions' filters differ across the band, and the transmit filter that undoes it.

A band shape is a chain's downlink response over its uplink response, once its gain and delay are taken out.
Frequencies are in cycles a symbol.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...basics.checks import Array
from ...basics.pulses import raised_cosine_spectrum
from ...basics.units import power

# A shape is kept at this many frequencies. Straight lines between them miss a 2 dB droop by 0.005 dB.
_POINTS = 33
# The logarithm of a shape is a sum of terms factor * f ** exponent: real ones for its amplitude, and
# imaginary ones for its phase. The first three refit the gain and the delay, and are always used.
# The rest are in the order in which filters need them: droop, tilt, then ever finer detail.
_FACTORS = np.array([1, 1j, 1j, 1, 1, 1, 1j, 1j, 1, 1j, 1, 1j, 1])
_EXPONENTS = np.array([0, 0, 1, 2, 1, 4, 3, 2, 3, 4, 6, 5, 5])
_ALWAYS = 3
# In units of what one term explains of noise alone: the price of each term, and of having a shape at all.
_TERM_PENALTY, _SHAPE_PENALTY = 3, 9
# In nepers, about 10 dB. A correction beyond it would spend the power where little gets through.
_MOST_CORRECTION = 1.15
_GAUSS_NEWTON_STEPS = 3
# The pulse's spectrum, of its peak, under which a frequency counts less.
_PULSE_END = 0.2
# The usual size of a term, in nepers at half the symbol rate: 2 dB for a parabola, and less for finer ones.
_USUAL_SIZES = 0.25 / 2.0 ** np.maximum(_EXPONENTS[_ALWAYS:] - 2, 0)
# The correcting filter reaches this many symbols to each side.
_FILTER_REACH = 4


def band_frequencies(rolloff: float) -> Array:
    return np.linspace(-1, 1, _POINTS) * (1 + rolloff) / 2


def _terms(frequencies: Array) -> Array:
    """(terms, frequencies), scaled to 1 at half the symbol rate."""
    return np.asarray(_FACTORS[:, None] * (2 * frequencies) ** _EXPONENTS[:, None])


def fit_shapes(uplink: Array, downlink: Array, floors: Array, rolloff: float) -> Array | None:
    """(antennas, `band_frequencies`): downlink over uplink, or None if it is flat within the noise.

    uplink, downlink: (antennas, bins) spectra of responses at two samples a symbol, already matched in gain
    and delay. floors: (2, antennas), the noise power in each response's samples.
    """
    edge = (1 + rolloff) / 2
    frequencies = 2 * np.fft.fftfreq(uplink.shape[1], 1)
    terms = _terms(np.clip(frequencies, -edge, edge))
    # Where the pulse has nearly ended, the responses hold little but the rounding of the UE's report.
    inside = np.minimum(raised_cosine_spectrum(frequencies, rolloff) / _PULSE_END, 1)
    uplink, downlink = uplink * inside, downlink * inside
    coefficients = np.zeros((len(uplink), len(terms)))
    # The antennas' filters are mostly alike, and together they show what they share through less noise.
    for antennas in (slice(None), *(slice(m, m + 1) for m in range(len(uplink)))):
        left = downlink[antennas] * np.exp(-coefficients[antennas] @ terms)
        coefficients[antennas] += _fit(uplink[antennas], left, floors[:, antennas], terms)
    if not coefficients[:, _ALWAYS:].any():
        return None
    logarithms = coefficients @ _terms(band_frequencies(rolloff))
    return np.asarray(
        np.exp(np.clip(logarithms.real, -_MOST_CORRECTION, _MOST_CORRECTION) + 1j * logarithms.imag)
    )


def _fit(uplink: Array, downlink: Array, floors: Array, terms: Array) -> Array:
    """(antennas, terms): a gain and a delay for each antenna, and the significant terms that all share."""
    coefficients, count = np.zeros((len(uplink), len(terms))), 0
    for _ in range(_GAUSS_NEWTON_STEPS):
        grams, slopes = _normal_equations(uplink, downlink * np.exp(-coefficients @ terms), floors, terms)
        # Each antenna's own gain and delay are eliminated first.
        own, shared = slice(_ALWAYS), slice(_ALWAYS, None)
        inverses = np.linalg.pinv(grams[:, own, own])
        coupling = grams[:, shared, own] @ inverses
        gram = np.sum(grams[:, shared, shared] - coupling @ grams[:, own, shared], axis=0)
        slope = np.sum(slopes[:, shared] - (coupling @ slopes[:, own, None])[..., 0], axis=0)
        gram += np.diag(_USUAL_SIZES**-2)
        slope -= coefficients[0, shared] * _USUAL_SIZES**-2
        count = max(count, _terms_needed(gram, slope))
        if not count:
            break
        step = np.zeros(len(slope))
        step[:count] = np.linalg.pinv(gram[:count, :count]) @ slope[:count]
        coefficients[:, shared] += step
        coefficients[:, own] += (inverses @ (slopes[:, own] - grams[:, own, shared] @ step)[..., None])[
            ..., 0
        ]
    return coefficients


def _normal_equations(uplink: Array, downlink: Array, floors: Array, terms: Array) -> tuple[Array, Array]:
    """For downlink - uplink = channel * terms, in units of each antenna's noise: (antennas, terms, terms)
    and (antennas, terms)."""
    # With these weights the channel's noise is uncorrelated with the difference's, so the fit is unbiased.
    weights = (floors[::-1] / floors.sum(axis=0))[..., None]
    channel = np.fft.ifft(weights[0] * uplink + weights[1] * downlink)
    profile = uniform_filter1d(power(channel), 5, mode="wrap") + 1e-300
    gate = np.maximum(1 - 3 * (floors.prod(axis=0) / floors.sum(axis=0))[:, None] / profile, 1e-6)
    difference = downlink - uplink
    # Measured where the paths are, the noise includes whatever else makes the two directions differ.
    noise = np.average(power(np.fft.ifft(difference)), axis=1, weights=gate) * uplink.shape[1]
    columns = np.fft.fft(channel * gate)[:, None] * terms
    scale = 1 / (noise + 1e-12 * power(uplink).mean() + 1e-300)
    grams = (columns.conj() @ columns.transpose(0, 2, 1)).real * scale[:, None, None]
    return grams, (columns.conj() @ difference[..., None])[..., 0].real * scale[:, None]


def _terms_needed(gram: Array, slope: Array) -> int:
    """How many of the terms, taken in order, explain most beyond their price."""
    merits = [
        slope[:count] @ np.linalg.pinv(gram[:count, :count]) @ slope[:count]
        - _TERM_PENALTY * count
        - _SHAPE_PENALTY
        for count in range(1, len(slope) + 1)
    ]
    return int(np.argmax([0, *merits]))


def resampled_shapes(shapes: Array, known: Array, wanted: Array) -> Array:
    """At other frequencies. Beyond the `known` ones a shape keeps its last value."""
    logarithms = np.log(np.abs(shapes)) + 1j * np.unwrap(np.angle(shapes))
    return np.asarray(np.exp([np.interp(wanted, known, row) for row in logarithms]))


def correcting_filters(shapes: Array, sps: int, rolloff: float) -> Array:
    """(antennas, taps) at the sample rate, centred: the least-squares inverse of each shape.

    They make up for what the transmit side loses at the band's edges. Where it is the uplink that droops
    they would lower the power instead, and are scaled to keep it.
    """
    frequencies = np.linspace(-sps / 2, sps / 2, 64 * sps + 1)
    wanted = 1 / resampled_shapes(shapes, band_frequencies(rolloff), frequencies)
    spectrum = raised_cosine_spectrum(frequencies, rolloff)
    # Outside the band the response hardly matters, but it must stay bounded.
    weights = np.sqrt(spectrum + 1e-4)
    lags = np.arange(-_FILTER_REACH * sps, _FILTER_REACH * sps + 1)
    basis = np.exp(-2j * np.pi * np.outer(frequencies / sps, lags))
    filters = np.linalg.lstsq(basis * weights[:, None], (wanted * weights).T, rcond=None)[0].T
    gain = np.average(power(wanted).mean(axis=0), weights=spectrum)
    return np.asarray(filters / np.sqrt(min(gain, 1)), np.complex64)
