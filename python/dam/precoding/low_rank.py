# SPDX-License-Identifier: GPL-3.0-or-later
"""A few beams, each behind a sparse filter at the symbol rate. docs/theory/paths.md has the equations."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from ..basics.checks import Array
from ..basics.units import PRODUCT, total_power
from .beam_problem import BeamProblem
from .error_covariance import ErrorCovariance
from .fractional import LESSER_DOUBT, path_problem
from .fractional_weights import TAIL
from .precoder import Precoder
from .request import Request
from .sparse_filters import TapProblem, rotated
from .spectra import Spectra

MAX_BEAMS, MAX_FILTER_TAPS = 16, 512
# A beam must gain this share of the SINR, which is 0.03 dB.
_LEAST_GAIN = 0.007
# The UE's sampling instants are tried at so many places within a symbol.
_PHASES = 4
# Taps are chosen for at most so many phases and numbers of beams. For the best, beams and taps are then
# fitted in turn, at most so many times.
_TRIES, _FITS = 6, 4


class _Design(NamedTuple):
    """filters: (beams, positions), whose positions go round."""

    problem: BeamProblem
    window: Array
    beams: Array
    filters: Array
    merit: float


def check_budget(budget: int | None, chains: int) -> None:
    if budget is not None and budget < (least := PRODUCT * (chains + 1)):
        raise ValueError(
            f"budget is {budget}, but one beam of {chains} weights with one tap takes {least} multiplications"
        )


def few_beams(request: Request) -> list[Precoder]:
    covariance = ErrorCovariance(request)
    paths, basis = path_problem(request, covariance, [one.paths for one in request.estimates], LESSER_DOUBT)
    margin = TAIL + request.max_delay // 2
    first = math.floor(paths.earliest) - margin
    spectra = Spectra.of_paths(paths.channels, paths.rolloff, math.ceil(paths.latest) - first + margin)
    precoders = []
    for user, channel in enumerate(paths.channels):
        # On the strongest path's own instant, that path needs only one tap.
        strongest = channel.delays[total_power(channel.gains.T).argmax()]
        phases = {(strongest + step / _PHASES) % 1 for step in range(_PHASES)}
        phases = phases | {0.0} if paths.alias_errors is not None else phases
        problems = [
            BeamProblem(spectra, user, phase, paths.loading, paths.alias_errors)
            for phase in (sorted(phases, key=lambda one: (one - strongest) % 1) if request.max_delay else [0])
        ]
        precoders.append(
            _precoder(_best(request, problems, first), covariance.restored(basis), paths.rolloff)
        )
    return precoders


def _merit(error: float, beams: int) -> float:
    """The log of the SINR, less what the beams must gain."""
    error = min(max(error, 1e-300), 1 - 1e-16)
    return math.log((1 - error) / error) - _LEAST_GAIN * beams


def _window(request: Request, problem: BeamProblem, first: int) -> Array:
    """The run of whole positions, no longer than the longest delay, that holds the most."""
    # It must be worth its signal as well as its weight, or a deep fade would draw it away.
    parts = problem.matched * problem.least_errors[:, None], problem.own.conj()
    shares = [total_power(scipy.fft.fft(part, axis=0).T) for part in parts]
    worth = np.roll(sum(one / (one.sum() or 1) for one in shares), -first)
    width = min(max(request.max_delay, 1), len(worth))
    # The main arrival comes at the last position, and must fall within a guard of 2 K.
    worth = worth[: max(2 * request.taps.shape[2] - first, width)]
    return first + int(np.convolve(worth, np.ones(width), "valid").argmax()) + np.arange(width)


def _best(request: Request, problems: list[BeamProblem], first: int) -> _Design:
    """Tries phases and numbers of beams in the order of their promise behind filters of any length."""
    most = min((request.products - 1) // request.chains, MAX_BEAMS)
    promising = []
    for problem in problems:
        beams = problem.main_beams()[:, :most]
        for rank, error in enumerate(problem.errors(beams), 1):
            promising.append((_merit(error, rank), problem, beams[:, :rank]))
    promising.sort(key=lambda one: -one[0])
    tried: list[_Design] = []
    for promise, problem, beams in promising[:_TRIES]:
        if tried and promise <= max(one.merit for one in tried) + _LEAST_GAIN:
            break
        beams = rotated(beams, problem.free_filters(beams))
        tried.append(_with_taps(request, problem, beams, _window(request, problem, first)))
    best = max(tried, key=lambda one: one.merit)
    for _ in range(_FITS):
        beams = best.problem.fitted_beams(best.beams, best.filters)
        before, best = best, _with_taps(request, best.problem, beams, best.window, best.filters)
        if best.merit < before.merit + _LEAST_GAIN:
            break
    return best


def _with_taps(
    request: Request, problem: BeamProblem, beams: Array, window: Array, earlier: Array | None = None
) -> _Design:
    """With taps that are chosen anew, or with those of the `earlier` filters if they do better."""
    taps, count = TapProblem(problem, beams), request.products - beams.shape[1] * request.chains
    choices = [taps.chosen(window, min(count, MAX_FILTER_TAPS), request.max_taps)]
    if earlier is not None:
        choices.append(np.flatnonzero(earlier))
    filters, error = min(map(taps.solved, choices), key=lambda one: one[1])
    return _Design(problem, window, beams, filters, _merit(error, len(filters)))


def _precoder(found: _Design, basis: Array, rolloff: float) -> Precoder:
    filters = found.filters[:, found.window % found.filters.shape[1]]
    rows, columns = filters.any(axis=1), filters.any(axis=0)
    positions, beams = found.window[columns] + found.problem.phase, basis @ found.beams[:, rows]
    sizes = np.linalg.norm(beams, axis=0)
    return Precoder(
        max(math.ceil(positions.max()), 0) - positions,
        beams=beams / sizes,
        filters=filters[np.ix_(rows, columns)] * sizes[:, None],
        rolloff=rolloff,
    )
