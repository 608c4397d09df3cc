# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's zero forcing and MMSE, for streams that share a UE's paths."""

from collections.abc import Sequence

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy, power
from ..estimation.csi import Csi
from ..propagation.filters import low_rank
from .estimate import Estimate
from .mmse import mmse_weights
from .precoder import Precoder, aligning, with_power
from .taps import significant_taps
from .zf import independent_taps

# Unit vectors are independent if their least singular value is above this.
_INDEPENDENT = 1e-6
# Noise this far above the signal changes no beam, and more would overflow.
_MOST_LOADING = 1e30


def zf_streams(
    csis: Sequence[Csi], owners: Array, tx_power: float, threshold: float, max_taps: int
) -> list[Precoder]:
    """Each significant tap gets beams that no other tap hears, and a UE's streams cancel where they arrive.

    They cannot null each other's taps, as separate UEs do, since those are the same paths.
    csis: each stream's channel, behind its combiner. owners: each stream's UE.
    """
    taps = np.array([csi.taps for csi in csis], complex)
    ues = [taps[owners == owner] for owner in np.unique(owners)]
    # A tap is a (streams, antennas) matrix. Each of its significant directions is one of the paper's taps.
    places, directions, priorities = [], [], []
    for ue, own in enumerate(ues):
        positions = significant_taps(np.concatenate(own), threshold, max_taps)
        _, sizes, rows = np.linalg.svd(own.transpose(2, 0, 1)[positions], full_matrices=False)
        strong = sizes**2 >= max(threshold, _INDEPENDENT**2) * sizes.max() ** 2
        places += [(ue, position) for position in positions[np.nonzero(strong)[0]].tolist()]
        directions.append(rows[strong])
        priorities.append(sizes[strong] / sizes.max())
    doubt = max(Estimate(csi).noise_share ** 0.5 if csi.model else 0 for csi in csis)
    columns = np.concatenate(directions).T
    kept = independent_taps(columns, np.concatenate(priorities), max(_INDEPENDENT, doubt))
    duals, (kept_ues, kept_taps) = np.linalg.pinv(columns[:, kept]).T, np.array(places)[kept].T

    precoders = []
    for ue, own in enumerate(ues):
        positions = np.unique(kept_taps[kept_ues == ue])
        free = [np.linalg.qr(duals[:, (kept_ues == ue) & (kept_taps == tap)])[0] for tap in positions]
        if not free:  # it cannot be parted from the others
            positions, free = np.array([power(own).sum(axis=(0, 1)).argmax()]), [np.eye(own.shape[1])]
        matched = np.stack(
            [(own[..., tap] @ beams).conj() @ beams.T for tap, beams in zip(positions, free, strict=True)],
            axis=2,
        )
        arrivals = np.einsum("sml,tml->st", own[..., positions], matched)
        parted = np.einsum("ts,tml->sml", np.linalg.pinv(arrivals, _INDEPENDENT, hermitian=True), matched)
        precoders += [with_power(aligning(positions, weights), tx_power / len(csis)) for weights in parted]
    return precoders


def mmse_streams(
    csis: Sequence[Csi], tx_power: float, noise_power: float, threshold: float, max_taps: int
) -> list[Precoder]:
    """As for separate UEs, but solved only until the SINRs settle: on shared paths the weights themselves
    would take five times as long."""
    taps = np.array([csi.taps for csi in csis], complex)
    size = energy(taps)
    positions = [significant_taps(own, threshold, max_taps) for own in taps]
    loading = min(noise_power * len(csis) / tx_power / size, _MOST_LOADING)
    # Beams outside the paths' few directions do nothing.
    beams = low_rank(np.hstack(list(taps)))[0].conj()
    weights = [beams @ one for one in mmse_weights(beams.T @ taps / size**0.5, positions, loading)]
    return [with_power(aligning(*one), tx_power / len(csis)) for one in zip(positions, weights, strict=True)]
