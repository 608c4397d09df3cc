# SPDX-License-Identifier: GPL-3.0-or-later
"""MMSE with continuous delays, designed from paths. docs/theory/paths.md has the equations."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, total_power
from ..propagation.paths import Paths
from .error_covariance import ErrorCovariance
from .fractional_delays import POOR_LINK, with_any_delays, with_few_delays
from .fractional_weights import TAIL, PathProblem
from .precoder import Precoder
from .request import Request
from .robust import robust
from .taps import all_but_weakest

# Half-symbol delays make the systems nearly singular, so they need more loading than whole ones.
_LEAST_LOADING = 1e-9
# Paths that together hold under this share of the loading are left out, though they then leak.
_FAINT_PATHS = 3e-3
# So are those that hold under this share of the CSI's error, which are mostly noise.
_NOISY_PATHS = 0.01
# But not if the error between the taps is over this share of the channel: they are then a filter's ringing.
_FILTERED = 0.01
# Directions of the channel that together hold under this share of it get no weight, and so leak nothing.
_FAINT_BEAMS = 0.05
# An error between the taps of under this share of the loading is not worth its time.
_SLIGHT_ERROR = 0.05
# That error is stated on the high side, which costs little here, where each beam can keep to whole delays.
# Beamformers that cannot do so believe only this share of it. At half of that, filters begin to fool them.
LESSER_DOUBT = 0.1


def fractional(request: Request) -> list[Precoder]:
    estimates = request.estimates
    if request.max_delay < 2 or not all(one.paths.gains.any() for one in estimates):
        return robust(request)
    covariance = ErrorCovariance(request)
    problem, basis = path_problem(request, covariance, [one.paths for one in estimates])
    # The filter of unlimited length is never as short as a pulse.
    choice = with_any_delays(request, problem) if request.max_taps > 2 * TAIL else None
    precoders = []
    for positions, weights in zip(*(choice or with_few_delays(request, problem)), strict=True):
        delays = max(math.ceil(positions.max()), 0) - positions
        precoders.append(Precoder(delays, covariance.restored(basis @ weights), rolloff=problem.rolloff))
    return precoders


def path_problem(
    request: Request, covariance: ErrorCovariance, every: Sequence[Paths], doubt: float = 1.0
) -> tuple[PathProblem, Array]:
    """Every UE's paths in the fewest coordinates, whose errors between the taps are independent; and their
    (beams, coordinates) basis. doubt: the share of those errors that is believed."""
    loading = max(covariance.loading, _LEAST_LOADING)
    channels, errors = [], []
    floors = [min(loading, POOR_LINK * request.strength(user)) for user in range(len(request.taps))]
    for user, (estimate, given) in enumerate(zip(request.estimates, every, strict=True)):
        paths = replace(given, gains=covariance.shrunk(request.seen(user, given.gains)))
        rows = covariance.shrunk(request.seen(user, estimate.alias_errors * doubt**0.5))
        errors.append(rows[total_power(rows.T) > _SLIGHT_ERROR * loading])
        spare = _FAINT_PATHS * floors[user]
        if energy(rows) < _FILTERED * request.strength(user):
            spare = max(spare, _NOISY_PATHS * estimate.noise_share * request.strength(user))
        channels.append(paths.only(all_but_weakest(total_power(paths.gains.T), spare)))
    basis = _spanning_beams(channels, _FAINT_BEAMS * min(floors))
    error_rows, alias_errors = np.concatenate(errors) @ basis, None
    if len(error_rows):
        alias_errors, turn = np.linalg.eigh(error_rows.conj().T @ error_rows)
        basis, alias_errors = basis @ turn, np.maximum(alias_errors, 0)
    channels = [replace(one, gains=one.gains @ basis) for one in channels]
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
