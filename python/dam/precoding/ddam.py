# SPDX-License-Identifier: GPL-3.0-or-later
"""Delay-Doppler alignment: a column for each ray, turning against it. See docs/theory/motion.md."""

import math

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.pulses import overlaps
from ..basics.units import total_power
from ..estimation.csi import Csi
from ..propagation.paths import Paths
from .error_covariance import ErrorCovariance
from .estimate import Estimate
from .fractional import LESSER_DOUBT, fractional, path_problem
from .fractional_delays import POOR_LINK
from .fractional_weights import TAIL
from .joint_mmse import JointMmse
from .precoder import Precoder
from .request import Request
from .spectra import Spectra

MAX_COLUMNS = 64
# Channels that change by under this share of the noise are better served by the many delays of `fractional`.
_SLIGHT_MOTION = 0.5
# In cycles a symbol. A column that turned faster would leave the band.
_MOST_DOPPLER = 0.01
# A column is sought at so many of the strongest rays.
_CANDIDATES = 512
# A ray gets no column if it adds under this share of the noise, or if under the second share of its signal
# differs from those of the columns so far: that would take huge, cancelling weights.
_LEAST_WORTH, _LEAST_FRESH = 0.01, 1e-3
# The error is averaged over so many instants, and so many more for each beat between two Doppler shifts.
_LEAST_INSTANTS, _INSTANTS_A_BEAT = 4, 2.5
# Under this share of a beat, the middle instant stands for all.
_HARDLY_TURNING = 0.003
# But the spectra at all instants hold at most this many values.
_MOST_VALUES = 2**22
# A pulse's tail is cancelled where it is over this share of its peak.
_FAINT_TAIL = 1e-3
_GOLDEN = (5**0.5 - 1) / 2


def ddam(request: Request) -> list[Precoder]:
    covariance = ErrorCovariance(request)
    if _staleness(request) <= _SLIGHT_MOTION * covariance.loading or request.max_delay < 2:
        middle = [
            Estimate(one.csi.later(request.span / 2)) if one.moving else one for one in request.estimates
        ]
        still = fractional(request._replace(estimates=middle))
        return [one.replace(dopplers=np.zeros(len(one.delays)), span=request.span) for one in still]
    problem, basis = path_problem(
        request, covariance, [_rays(one) for one in request.estimates], LESSER_DOUBT
    )
    positions, dopplers = [], []
    for user, rays in enumerate(problem.channels):
        least = _LEAST_WORTH * min(problem.loading, POOR_LINK * request.strength(user))
        chosen = rays.only(_with_columns(request, rays, problem.rolloff, least))
        positions.append(chosen.delays)
        dopplers.append(-_dopplers(chosen))

    size = scipy.fft.next_fast_len(2 * math.ceil(problem.latest - problem.earliest) + 4 * TAIL)
    width = len(positions) * max(basis.shape[1], *map(len, positions))
    spread = float(np.ptp(np.concatenate([_dopplers(one) for one in problem.channels])))
    times = _instants(request.span, spread, _MOST_VALUES // (2 * size * width))
    spectra = Spectra.of_moving_paths(problem.channels, problem.rolloff, size, times)
    found = JointMmse(spectra, problem.loading, problem.alias_errors).weights(positions, dopplers=dopplers)
    return [
        Precoder(
            max(math.ceil(places.max()), 0) - places,
            covariance.restored(basis @ weights),
            rolloff=problem.rolloff,
            dopplers=shifts,
            span=request.span,
        )
        for places, weights, shifts in zip(positions, found, dopplers, strict=True)
    ]


def _dopplers(paths: Paths) -> Array:
    return np.zeros(len(paths.delays)) if paths.dopplers is None else paths.dopplers


def _staleness(request: Request) -> float:
    """The mean energy by which the channels differ from the span's middle; infinite with no span."""
    change = 0.0
    for estimate, scale in zip(request.estimates, request.scales, strict=True):
        if estimate.moving and (rays := estimate.csi.model) is not None:
            change += scale**2 * float(total_power(rays.gains.T) @ (2 * np.pi * _dopplers(rays)) ** 2)
    return change and change * (request.span or math.inf) ** 2 / 12


def _rays(estimate: Estimate) -> Paths:
    if not estimate.moving:
        return estimate.paths
    rays = _uncut(estimate.csi)
    if not rays.top_doppler <= _MOST_DOPPLER:
        raise ValueError(
            f"a path's Doppler shift is {rays.top_doppler:g} cycles a symbol, but ddam follows at most "
            f"{_MOST_DOPPLER:g}; raise the symbol rate"
        )
    return rays


def _uncut(csi: Csi) -> Paths:
    """The model's rays. If the channel has only K taps, weak rays on whole delays cancel each one's tails."""
    assert csi.model is not None
    rays, num_taps = csi.model, csi.taps.shape[1]
    if not csi.confined:
        return rays
    places = np.r_[-TAIL:0, num_taps : num_taps + TAIL].astype(float)
    tails = overlaps(rays.delays, places, csi.rolloff)
    ray, place = np.nonzero(np.abs(tails) > _FAINT_TAIL)
    return Paths(
        np.concatenate([rays.gains, -tails[ray, place, None] * rays.gains[ray]]),
        np.concatenate([rays.delays, places[place]]),
        np.concatenate([_dopplers(rays), _dopplers(rays)[ray]]),
    )


def _with_columns(request: Request, rays: Paths, rolloff: float, least: float) -> Array:
    """The rays that get a column: one by one, those at which it gathers the most beyond the others."""
    tried = np.argsort(-total_power(rays.gains.T), kind="stable")[:_CANDIDATES]
    delays, beats = (
        rays.delays[tried],
        request.span * np.subtract.outer(_dopplers(rays)[tried], _dopplers(rays)),
    )
    alike = overlaps(delays, rays.delays, rolloff) * np.sinc(beats) * np.exp(-1j * np.pi * beats)
    gathered, alike = alike @ rays.gains, alike[:, tried]
    fresh, chosen = np.ones(len(tried)), list[int]()
    while len(chosen) < min(request.max_taps, MAX_COLUMNS):
        worth = np.where(fresh > _LEAST_FRESH, total_power(gathered.T) / fresh.clip(_LEAST_FRESH), -1)
        best = int(worth.argmax())
        if chosen and worth[best] <= least:
            break
        chosen.append(best)
        share = alike[:, best] / alike[best, best]
        gathered, alike = gathered - np.outer(share, gathered[best]), alike - np.outer(share, alike[best])
        in_reach = (fresh > 0) & (np.abs(delays - delays[best]) <= request.max_delay - 1)
        fresh = np.where(in_reach, alike.diagonal().real, 0)
    return np.asarray(tried[chosen])


def _instants(span: float, spread: float, most: int) -> Array:
    """Times within the span, for Doppler shifts that lie `spread` apart. If there must be too few for the
    beats, they are uneven, so that no beat looks as if it stood still."""
    if (beats := span * spread) < _HARDLY_TURNING:
        return np.array([span / 2])
    wanted = _LEAST_INSTANTS + math.ceil(_INSTANTS_A_BEAT * beats)
    steps = np.arange(min(wanted, max(most, _LEAST_INSTANTS)))
    within = 0.5 if len(steps) == wanted else (steps**2 * _GOLDEN) % 1
    return np.asarray((steps + within) * span / len(steps))
