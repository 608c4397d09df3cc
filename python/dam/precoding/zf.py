# SPDX-License-Identifier: GPL-3.0-or-later
"""Zero forcing: the paper's eq. 6."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, power
from .precoder import Precoder, aligning
from .request import Request
from .taps import significant_taps

# Unit vectors are independent if their least singular value is above this.
_INDEPENDENT = 1e-6
# A path's neighbouring taps differ only by the tails of other paths. Nulling one would null the other, so
# among dependent taps one stays only if this share of it is new.
_FRESH = 0.1


def zf(request: Request) -> list[Precoder]:
    """Each significant tap gets a beam that no other hears, of its own UE or of any other."""
    positions = [significant_taps(own, request.threshold, request.max_taps) for own in request.taps]
    columns = [own[:, places] for own, places in zip(request.taps, positions, strict=True)]
    strong = np.hstack(columns)
    owners = np.repeat(np.arange(len(positions)), [len(places) for places in positions])
    # Each UE's taps rank by their size beside its own strongest, so that a weak UE is not crowded out.
    sizes = [np.linalg.norm(own, axis=0) for own in columns]
    # An estimate made of paths can have taps that differ by far less than its error. Their beams would miss.
    doubt = max(one.noise_share**0.5 if one.csi.model else 0 for one in request.estimates)
    least = max(_INDEPENDENT, doubt)
    kept = independent_taps(strong, np.concatenate([own / own.max() for own in sizes]), least)
    weights, places = zero_forcing(strong[:, kept]), np.concatenate(positions)[kept]
    precoders = []
    for user, (own, significant) in enumerate(zip(request.taps, positions, strict=True)):
        aligned, beams = places[owners[kept] == user], weights[:, owners[kept] == user]
        if not len(aligned):  # it cannot be parted from the others: the beam that they hear least
            aligned = significant_taps(own, 0.0, 1)
            beams = np.linalg.pinv(np.column_stack([own[:, aligned], strong[:, kept]]))[:1].T
        precoders.append(aligning(aligned, beams, tuple(np.setdiff1d(significant, aligned).tolist())))
    return precoders


def independent_taps(strong: Array, priorities: Array, least: float) -> Array:
    """The columns of `strong` that zero forcing can separate: all, unless their least singular value,
    as unit vectors, is under `least`."""
    left = strong / np.linalg.norm(strong, axis=0)
    antennas, count = left.shape
    if count <= antennas and np.linalg.svd(left, compute_uv=False)[-1] > least:
        return np.arange(count)
    kept = []
    for column in np.argsort(-priorities, kind="stable"):
        fresh = energy(left[:, column])
        if fresh > _FRESH:
            kept.append(column)
            direction = left[:, column] / np.sqrt(fresh)
            left = left - np.outer(direction, direction.conj() @ left)
    return np.sort(kept)


def zero_forcing(strong: Array) -> Array:
    """Eq. 6: each tap's vector projected off the others. That is a scaled column of the dual basis."""
    norms = np.linalg.norm(strong, axis=0)
    dual = np.linalg.pinv(strong / norms).T
    return np.asarray(dual * norms / power(dual).sum(axis=0))
