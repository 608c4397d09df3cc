# SPDX-License-Identifier: GPL-3.0-or-later
"""MMSE with continuous delays, designed from paths. docs/paths.md has the equations."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..basics.units import energy, power, total_power
from ..estimation.continuous import continuous_paths
from ..propagation.paths import Paths
from .doubt import Doubt
from .fractional_weights import TAIL, best_weights
from .precoder import Precoder, Request
from .robust import robust

# Unlimited delays lie half a symbol apart, which aliases at no roll-off.
_HALVES = 2
# The weakest delays are left out while what they could leak is under this share of the noise.
_LEAK = 0.01
# So are those that hold under this share of the CSI's error: they follow its noise more than the channel.
_ERROR_SHARE = 0.15
# The doubt between the taps, as a share of the power of a path's close neighbours in its own beam.
_ALIAS_SHARE = 0.05
# Past this many delays times lags, an exact solution would take seconds.
_LARGEST_SOLVE = 400_000


def fractional(request: Request) -> Precoder:
    csi, rolloff = request.csi, request.csi.rolloff
    # A program may have changed the taps and left the model behind.
    if csi.model and energy(csi.model.taps(csi.taps.shape[1], rolloff) * request.scale - request.taps) > 0.05:
        csi = replace(csi, model=None)
    paths = continuous_paths(csi)
    doubt = Doubt(request)
    paths = Paths(doubt.shrunk(paths.gains * request.scale), paths.delays)
    loading = max(request.loading + doubt.even_error / len(request.taps), 1e-9)
    if not paths.gains.any() or request.max_delay < 2:
        return robust(request)
    positions, weights = np.empty(0), None
    if request.budget > 2 * TAIL:  # fewer would never do for the unlimited filter
        positions, weights = _unlimited(paths, rolloff, loading, request.error, request.max_delay)
        # The main arrival comes at the last position, and must fall within a guard of 2 K.
        inside = positions <= 2 * request.taps.shape[1]
        positions, weights = positions[inside], weights if inside.all() else None
    if not 0 < len(positions) <= request.budget:
        least, weights = _LEAK * min(loading, 0.1) / request.budget, None
        positions = _kernel.fractional_positions(
            paths.gains, paths.delays, rolloff, request.budget, request.max_delay, least
        )
    aliased = _aliased_beam(paths, loading) if request.error and request.budget > 2 * TAIL else None
    if weights is None or (aliased and len(positions) * request.max_delay < _LARGEST_SOLVE):
        weights = best_weights(paths, rolloff, loading, positions, aliased)
    return Precoder(max(math.ceil(positions.max()), 0) - positions, doubt.restored(weights), rolloff=rolloff)


def _unlimited(
    paths: Paths, rolloff: float, loading: float, error: float, max_delay: int
) -> tuple[Array, Array | None]:
    """The matched filter, then a symbol-spaced equaliser: conj(G(f)) / (sum over aliases + loading).

    Its weights are None if too much of it lies outside the longest delay, as in a deep fade.
    """
    margin = TAIL + max_delay // 2
    first = math.floor(paths.delays.min()) - margin
    size = scipy.fft.next_fast_len(math.ceil(paths.delays.max()) - first + margin)
    frequencies = np.fft.fftfreq(_HALVES * size, 1 / _HALVES)
    spectrum = paths.gains.T @ np.exp(-2j * np.pi * np.outer(paths.delays - first, frequencies))
    pulse = raised_cosine_spectrum(frequencies, rolloff)
    folded = (total_power(spectrum) * pulse).reshape(_HALVES, size).sum(axis=0)
    # Outside the pulse's band nothing is sent, so a smooth fall there keeps the filter short.
    fall = np.clip((1 - np.abs(frequencies)) / max((1 - rolloff) / 2, 1e-9), 0, 1)
    spectrum *= np.sin(np.pi / 2 * fall) ** 2 / np.tile(folded + loading, _HALVES)
    weights = scipy.fft.ifft(spectrum, overwrite_x=True).conj()

    share, width = total_power(weights), min(_HALVES * (max_delay - 1) + 1, _HALVES * size)
    # The window must be worth its signal as well as its weight, or a deep fade would draw it away.
    worth = share / share.sum()
    np.add.at(worth, np.round((paths.delays - first) * _HALVES).astype(int), total_power(paths.gains.T))
    start = int(np.argmax(np.convolve(worth, np.ones(width), "valid")))
    order, spare = start + np.argsort(share[start : start + width]), _LEAK * min(loading, 0.1) * share.sum()
    doubted = _ERROR_SHARE * min(error, 0.1) * share.sum() if width * size < _LARGEST_SOLVE else 0
    kept = np.sort(order[np.cumsum(share[order]) > max(spare, doubted)])
    enough = share.sum() - share[kept].sum() < 3 * spare or len(kept) * size > _LARGEST_SOLVE
    return first + kept / _HALVES, weights[:, kept] if enough else None


def _aliased_beam(paths: Paths, loading: float) -> tuple[Array, float] | None:
    """The beam whose response between the taps is most in doubt, and the energy of that doubt.

    Samples at the symbol rate fix a lone path's delay. But close paths in one beam can be traded for
    others that give the same taps, and differ between them.
    """
    sizes = total_power(paths.gains.T)
    strong = np.argsort(-sizes)[:TAIL]
    sizes, delays = sizes[strong], paths.delays[strong]
    beams = paths.gains[strong] / np.sqrt(sizes + 1e-300)[:, None]
    apart = np.abs(delays[:, None] - delays)
    doubts = (
        np.triu((power(beams @ beams.conj().T) > 0.8) & (apart > 0.2) & (apart < 2)) @ sizes * _ALIAS_SHARE
    )
    return (beams[doubts.argmax()], float(doubts.max())) if doubts.max() > loading else None
