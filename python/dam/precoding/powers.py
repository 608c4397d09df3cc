# SPDX-License-Identifier: GPL-3.0-or-later
"""Sharing the transmit power between UEs whose beams are given. docs/theory/users.md has the equations.

Powers are shares of the whole, and the noise at each UE is 1.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import pulse_reach
from ..basics.units import power
from .estimate import Estimate
from .precoder import Precoder, with_power
from .spectra import Spectra

# No link counts as cleaner than this ratio of noise to signal, so that no noise at all can be asked for.
_LEAST_NOISE = 1e-12
# The search for the greatest sum stops when no share moves by more than this, or after so many steps.
_SETTLED, _MOST_STEPS = 1e-5, 500
# It starts this far from equal shares, which for UEs on one channel are the worst, and have no slope.
_TILT = 0.01
# Beams and powers are fitted to each other so many times.
_ROUNDS = 3
# Leakage to a UE counts at least this much, however little power it gets, so that it keeps a beam.
_LEAST_SHARE = 1e-6


class Coupling(NamedTuple):
    """wanted: (UEs,), each one's main arrival. unwanted: (UEs, streams), all else that it hears of each."""

    wanted: Array
    unwanted: Array

    @classmethod
    def predicted(
        cls, estimates: Sequence[Estimate], precoders: Sequence[Precoder], noise_power: float
    ) -> "Coupling":
        """As the CSI predicts it, with its error as leakage. Each precoder sends the whole power."""
        reach = math.ceil(max(one.delays.max() for one in precoders))
        csi = estimates[0].csi
        if any(one.fractional for one in precoders):
            paths = [one.paths for one in estimates]
            span = math.ceil(np.ptp(np.concatenate([one.delays for one in paths])))
            spectra = Spectra.of_paths(paths, csi.rolloff, span + reach + 2 * pulse_reach(csi.rolloff))
        else:
            spectra = Spectra.of_taps(
                np.array([one.csi.taps for one in estimates]), csi.taps.shape[1] + reach
            )
        heard = power(
            spectra.responses([-one.delays for one in precoders], [one.weights for one in precoders])
        )
        wanted = np.diagonal(heard.max(axis=0))
        leaked = np.outer([one.error / len(csi.taps) for one in estimates], [one.power for one in precoders])
        unwanted = np.maximum(heard.sum(axis=0).T - np.diag(wanted), 0) + leaked
        noise = max(noise_power, _LEAST_NOISE * wanted.max()) or 1.0
        return cls(np.maximum(wanted / noise, _LEAST_NOISE), unwanted / noise)

    def sinrs(self, shares: Array) -> Array:
        return np.asarray(self.wanted * shares / (self.unwanted @ shares + 1))

    def uplink_shares(self, shares: Array) -> Array:
        """The shares with which the same beams, receiving, would give each UE the same SINR."""
        needs = self.sinrs(shares) / self.wanted
        return np.asarray(np.linalg.solve(np.eye(len(needs)) - needs[:, None] * self.unwanted.T, needs))


def best_worst(coupling: Coupling) -> Array:
    """The shares that give all UEs one SINR, the greatest: a Perron vector."""
    needs = (coupling.unwanted + 1) / coupling.wanted[:, None]
    values, vectors = np.linalg.eig(needs)
    shares = needs @ np.abs(vectors[:, values.real.argmax()])
    return np.asarray(shares / shares.sum())


def best_sum(coupling: Coupling) -> Array:
    """A local maximum of the sum rate, from near-equal shares. With no interference it is water-filling.

    Each step bounds every rate from below by a log(SINR) + b at the present shares, and climbs that bound.
    """
    # With the shares summing to 1, the noise is as if each stream leaked it, and their scale is free.
    heard = coupling.unwanted + 1
    shares = (1 + _TILT * np.linspace(1, -1, len(heard))) / len(heard)
    for _ in range(_MOST_STEPS):
        sinrs = coupling.sinrs(shares)
        slopes = sinrs / (1 + sinrs)
        moved = slopes / (slopes / (heard @ shares) @ heard)
        before, shares = shares, moved / moved.sum()
        if np.abs(shares - before).max() < _SETTLED:
            break
    return shares


class Goal(NamedTuple):
    """shares: the best for given beams. score: of the UEs' SINRs, the greater the better."""

    shares: Callable[[Coupling], Array]
    score: Callable[[Array], float]


GOALS = {
    "sum": Goal(best_sum, lambda sinrs: float(np.log2(1 + sinrs).sum())),
    "worst": Goal(best_worst, lambda sinrs: float(sinrs.min())),
}
POWERS = ("equal", *GOALS)


def with_best_powers(
    beams: Callable[[Sequence[float]], list[Precoder]],
    estimates: Sequence[Estimate],
    tx_power: float,
    noise_power: float,
    goal: Goal,
) -> list[Precoder]:
    """Fits powers to the beams, and beams to the powers of the equivalent uplink, in turn.

    beams: the precoders, of any power, when leakage to each UE counts as its given share.
    """
    uplink, tried = np.full(len(estimates), 1 / len(estimates)), []
    for _ in range(_ROUNDS):
        precoders = [with_power(one, tx_power) for one in beams(uplink.tolist())]
        coupling = Coupling.predicted(estimates, precoders, noise_power)
        shares = goal.shares(coupling)
        shared = [one.scaled(share**0.5) for one, share in zip(precoders, shares, strict=True)]
        tried.append((goal.score(coupling.sinrs(shares)), shared))
        uplink = np.maximum(coupling.uplink_shares(shares), _LEAST_SHARE)
    return max(tried, key=lambda one: one[0])[1]
