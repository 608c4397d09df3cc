# SPDX-License-Identifier: GPL-3.0-or-later
"""The combinations of a UE's antennas that separate its streams. docs/theory/streams.md has the equations.

A combiner is a row c, and its stream's samples are sum_u c[u] y[u].
"""

from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.units import power
from .powers import Coupling, best_sum

# Quasi-Newton steps on the combiners, and the share of the rate by which one must still raise it.
_MOST_STEPS, _SETTLED = 40, 1e-4
# Combiners and powers are fitted to each other so many times.
_ROUNDS = 2
# A UE's total power is moved so many times, where that is not left to the sum rate.
_BALANCING_STEPS = 30
# No link counts as cleaner than this ratio of noise to signal, so that no noise at all can be asked for.
LEAST_NOISE = 1e-12


def principal_combiners(grams: Array, ue_antennas: int, streams: int) -> Array:
    """(UEs times streams, ue_antennas): each UE's orthonormal combiners that gather the most power.

    grams: (frequencies, all UEs' antennas, the same), the channel's H H^H.
    """
    mean = grams.mean(axis=0)
    blocks = (
        mean[first : first + ue_antennas, first : first + ue_antennas]
        for first in range(0, len(mean), ue_antennas)
    )
    return np.concatenate([np.linalg.eigh(block)[1].conj().T[::-1][:streams] for block in blocks])


def best_combiners(
    grams: Array, owners: Array, start: Array, pooled: bool, by_carrier: bool
) -> tuple[Array, Array]:
    """The combiners of the greatest sum rate, if each stream had an MMSE filter of unlimited length; and the
    streams' rates. `by_carrier`, each frequency has its own SINR, as with OFDM's code.

    By duality that is an uplink, in which each stream is sent along its combiner and equalised. A combiner's
    energy is its stream's share of the power there. Each UE has the same in all, unless it is `pooled`.
    grams: as above, times the transmit power over the noise.
    """
    from scipy.optimize import minimize

    count, ue_antennas = start.shape
    own = np.arange(count)[:, None], owners[:, None] * ue_antennas + np.arange(ue_antennas)
    together = np.ones((count, count)) if pooled else (owners[:, None] == owners) * len(set(owners.tolist()))

    def normalised(values: Array) -> tuple[Array, Array]:
        rows = values.view(complex).reshape(start.shape)
        sizes = np.sqrt(together @ power(rows).sum(axis=1))[:, None]
        return rows / sizes, sizes

    rates = np.zeros(count)

    def cost(values: Array) -> tuple[float, Array]:
        (rows, sizes), placed = normalised(values), np.zeros((count, grams.shape[1]), complex)
        placed[own] = rows
        seen = placed @ grams
        errors = np.linalg.inv(seen @ placed.conj().T + np.eye(count))
        own_errors = np.maximum(np.einsum("fss->fs", errors).real, LEAST_NOISE**2)
        own_errors = own_errors if by_carrier else own_errors.mean(axis=0, keepdims=True)
        rates[:] = -np.log2(own_errors).mean(axis=0)
        slope = -2 * np.mean((errors / own_errors[:, None]) @ (errors @ seen), axis=0)[own]
        slope -= rows * (together @ (slope * rows.conj()).real.sum(axis=1))[:, None]
        return -float(np.log(2) * rates.sum()), (slope / sizes).ravel().view(float)

    first = normalised(np.ascontiguousarray(start).ravel().view(float))[0].ravel().view(float)
    options = {"maxiter": _MOST_STEPS, "ftol": _SETTLED}
    return normalised(minimize(cost, first, jac=True, method="L-BFGS-B", options=options).x)[0], rates


class Arrivals(NamedTuple):
    """What each stream's own UE hears, over the noise.

    main: (streams, UE antennas), the stream's main arrival.
    heard: (streams, streams, UE antennas, the same): the covariance there of each stream, over all lags.
    """

    main: Array
    heard: Array

    @classmethod
    def of(cls, responses: Array, owners: Array, noises: Array) -> "Arrivals":
        """responses: (lags, streams, UEs, UE antennas). noises: (UEs,), on each antenna."""
        whitened = responses / np.sqrt(noises)[:, None]
        heard = np.einsum("nsua,nsub->usab", whitened, whitened.conj(), optimize=True)[owners]
        own = whitened[:, np.arange(len(owners)), owners]
        inverses = np.linalg.inv(heard.sum(axis=1) + np.eye(own.shape[2]))
        lags = np.einsum("nsa,sab,nsb->ns", own.conj(), inverses, own).real.argmax(axis=0)
        return cls(own[lags, np.arange(len(owners))], heard)

    def only(self, kept: Array) -> "Arrivals":
        return Arrivals(self.main[kept], self.heard[kept][:, kept])

    def coupling(self, shares: Array) -> Coupling:
        """Behind the MMSE combiners for streams at these shares of their present power."""
        covariances = np.einsum("t,stab->sab", shares, self.heard) + np.eye(self.main.shape[1])
        rows = np.linalg.solve(covariances, self.main[..., None])[..., 0].conj()
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
        wanted = power(np.sum(rows * self.main, axis=1))
        heard = np.einsum("sa,stab,sb->st", rows, self.heard, rows.conj()).real
        return Coupling(np.maximum(wanted, LEAST_NOISE), np.maximum(heard - np.diag(wanted), 0))

    def shared(self, owners: Array, powers: str, shares: Array) -> tuple[Array, Array]:
        """From these `shares` of the power, the best for the goal `powers`; and the streams' rates."""
        for _ in range(_ROUNDS):
            shares = best_shares(self.coupling(shares), owners, powers)
        return shares, np.log2(1 + self.coupling(shares).sinrs(shares))


def best_shares(coupling: Coupling, owners: Array, powers: str) -> Array:
    """Of the power. UEs share it as `powers` says, and a UE's streams climb to their best sum rate."""
    if powers == "sum" or not np.ptp(owners):
        return best_sum(coupling)
    together = np.equal.outer(owners, owners).astype(float)
    counts = together.sum(axis=1)
    totals = np.full(len(counts), 1 / np.sum(1 / counts))
    shares, heard = totals / counts, coupling.unwanted + 1
    for _ in range(_BALANCING_STEPS):
        sinrs = coupling.sinrs(shares)
        slopes = sinrs / (1 + sinrs)
        moved = slopes / (slopes / (heard @ shares) @ heard)
        if powers == "worst":
            rates = together @ np.log1p(sinrs)
            totals *= (rates.min() / rates) ** 0.5 * np.exp((rates.min() - rates) / counts / 4)
            totals /= np.sum(totals / counts)
        shares = np.maximum(totals * moved / (together @ moved), LEAST_NOISE)
    return np.asarray(shares)
