# SPDX-License-Identifier: GPL-3.0-or-later
"""MMSE with continuous delays, designed from paths. docs/paths.md has the equations."""

import math
from collections.abc import Sequence

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import overlaps
from ..basics.units import total_power
from ..propagation.paths import Paths
from .error_covariance import ErrorCovariance
from .fractional_weights import TAIL, PathProblem, best_weights
from .precoder import Precoder
from .request import Request
from .robust import robust, whole_delays
from .spectra import Spectra
from .taps import all_but_weakest

# Half-symbol delays make the systems nearly singular, so they need more loading than whole ones.
_LEAST_LOADING = 1e-9
# The weakest delays are left out while what they could leak is under this share of the noise.
_LEAK = 0.01
# So are those that hold under this share of the CSI's error: they follow its noise more than the channel.
_ERROR_SHARE = 0.15
# Noise or error counts there as at most this share of the signal, so that a poor link keeps its paths.
_POOR_LINK = 0.1
# A filter is solved again if cutting it has lost this many times what its weakest delays may.
_TOLERATED_CUT = 3
# Past this many delays times lags, an exact solution would take seconds.
_LARGEST_SOLVE = 400_000
# Paths, and directions of the channel, that together hold under this share of the loading are left out.
_FAINT = 1e-3
# An error between the taps of under this share of the loading is not worth its time.
_SLIGHT_ERROR = 0.05


def fractional(request: Request) -> list[Precoder]:
    estimates = request.estimates
    if request.max_delay < 2 or not all(one.paths.gains.any() for one in estimates):
        return robust(request)
    covariance = ErrorCovariance(request)
    problem, basis = _problem(request, covariance)
    choices = [_with_any_delays(request, problem) if request.budget > 2 * TAIL else None]
    if choices[0] is None:  # that filter never fits in fewer delays
        choices = _with_few_delays(request, problem)
    precoders = []
    for user, channel in enumerate(problem.channels):
        positions, weights = max(
            ((places[user], found[user]) for places, found in choices),
            key=lambda choice: _main_arrival(channel, *choice, problem.rolloff),
        )
        delays = max(math.ceil(positions.max()), 0) - positions
        precoders.append(Precoder(delays, covariance.restored(basis @ weights), rolloff=problem.rolloff))
    return precoders


def _problem(request: Request, covariance: ErrorCovariance) -> tuple[PathProblem, Array]:
    """The channels in the fewest coordinates, whose errors between the taps are independent; and their
    (beams, coordinates) basis."""
    loading = max(covariance.loading, _LEAST_LOADING)
    channels, errors = [], []
    for user, estimate in enumerate(request.estimates):
        paths = Paths(covariance.shrunk(request.seen(user, estimate.paths.gains)), estimate.paths.delays)
        channels.append(
            paths.only(all_but_weakest(total_power(paths.gains.T), _FAINT * min(loading, _POOR_LINK)))
        )
        rows = covariance.shrunk(request.seen(user, estimate.alias_errors))
        errors.append(rows[total_power(rows.T) > _SLIGHT_ERROR * loading])
    basis = _spanning_beams(channels, _FAINT * min(loading, _POOR_LINK))
    error_rows, alias_errors = np.concatenate(errors) @ basis, None
    if len(error_rows):
        alias_errors, turn = np.linalg.eigh(error_rows.conj().T @ error_rows)
        basis, alias_errors = basis @ turn, np.maximum(alias_errors, 0)
    channels = [Paths(one.gains @ basis, one.delays) for one in channels]
    return PathProblem(channels, request.estimates[0].csi.rolloff, loading, alias_errors), basis


def _spanning_beams(channels: Sequence[Paths], spare: float) -> Array:
    """(beams, fewer) orthonormal columns, outside which a weight reaches under `spare` of the channels."""
    gains = np.concatenate([one.gains for one in channels])
    basis = np.eye(gains.shape[1])
    if len(gains) < gains.shape[1]:
        basis = np.linalg.qr(gains.conj().T)[0]
    if len(gains) > 2 * TAIL:  # fewer save less than this costs
        seen = gains @ basis
        strengths, directions = np.linalg.eigh(seen.conj().T @ seen)
        basis = basis @ directions[:, all_but_weakest(strengths, spare)]
    return basis


Choice = tuple[list[Array], list[Array]]  # each UE's positions, and its (coordinates, positions) weights


def _with_any_delays(request: Request, problem: PathProblem) -> Choice | None:
    """The filters of unlimited length, cut to the longest delay. None if one needs more than the budget.

    Their delays lie half a symbol apart, which aliases at no roll-off.
    """
    margin = TAIL + request.max_delay // 2
    first = math.floor(problem.earliest) - margin
    spectra = Spectra.of_paths(problem.channels, problem.rolloff, math.ceil(problem.latest) - first + margin)
    filters = np.roll(spectra.unlimited(problem.loading, problem.alias_errors), -2 * first, axis=0)
    size, width = len(filters) // 2, min(2 * request.max_delay - 1, len(filters))
    positions, weights, solve_again = [], [], False
    for user, (channel, estimate) in enumerate(zip(problem.channels, request.estimates, strict=True)):
        shares = total_power(filters[:, user].T)
        shares /= shares.sum() or 1
        # The window must be worth its signal as well as its weight, or a deep fade would draw it away.
        worth, strength = shares.copy(), estimate.energy * request.scales[user] ** 2
        places = np.round((channel.delays - first) * 2).astype(int)
        np.add.at(worth, places, total_power(channel.gains.T) / strength)
        # The main arrival comes at the last position, and must fall within a guard of 2 K.
        worth = worth[: max(2 * (2 * request.taps.shape[2] - first) + 1, width)]
        start = int(np.argmax(np.convolve(worth, np.ones(width), "valid")))

        spare = _LEAK * min(problem.loading / strength, _POOR_LINK)
        noisy = _ERROR_SHARE * min(estimate.error / estimate.energy, _POOR_LINK)
        dropped = max(spare, noisy) if width * size < _LARGEST_SOLVE else spare
        kept = start + all_but_weakest(shares[start : start + width], dropped)
        if len(kept) > request.budget:
            return None
        if 1 - shares[kept].sum() >= _TOLERATED_CUT * spare and len(kept) * size <= _LARGEST_SOLVE:
            solve_again = True
        positions.append(first + kept / 2)
        weights.append(filters[kept, user].T)
    return positions, best_weights(problem, positions, weights) if solve_again else weights


def _with_few_delays(request: Request, problem: PathProblem) -> list[Choice]:
    """Delays at the paths; and whole ones too, if what lies between the taps is in doubt."""
    least = _LEAK * min(problem.loading, _POOR_LINK) / request.budget
    tried = [
        [
            _kernel.fractional_positions(
                one.gains, one.delays, problem.rolloff, request.budget, request.max_delay, least
            )
            for one in problem.channels
        ]
    ]
    if problem.alias_errors is not None and problem.alias_errors.max() > problem.loading:
        taps = np.array([one.taps(request.taps.shape[2], problem.rolloff) for one in problem.channels])
        reach = min(request.max_delay, taps.shape[2])
        found = whole_delays(taps, problem.loading, [0.0] * len(taps), reach, request.budget)
        tried.append([positions.astype(float) for positions, _ in found])
    return [(positions, best_weights(problem, positions)) for positions in tried]


def _main_arrival(channel: Paths, positions: Array, weights: Array, rolloff: float) -> float:
    """For MMSE weights this is 1 less the mean square error."""
    return float(np.sum((channel.gains @ weights).real * overlaps(channel.delays, positions, rolloff)))
