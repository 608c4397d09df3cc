# SPDX-License-Identifier: GPL-3.0-or-later
"""A UE's antennas as one larger array that heard one pilot. docs/theory/streams.md has the equations.

They share their paths' delays, angles and Doppler shifts, as a panel's polarisations do. But each has sent a
pilot of its own, and the kernels fit many polarisations only to one.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from ..basics.checks import Array
from ..basics.units import energy
from ..propagation.paths import Paths
from .csi import Csi, strongest_first
from .refined import product

# Directions of the taps that the pilots sound with under this share of the best one's energy are left out.
_UNSOUNDED = 1e-9


def with_common_pilot(
    taps: Sequence[Array], residuals: Sequence[Array], matrices: Sequence[Array]
) -> tuple[Array, Array]:
    """The (UE antennas times M, R) samples, and the (K, R) pilot matrix of which they are the echo.

    For each UE antenna: `taps`, (M, K), a first estimate; `residuals`, (M, N), what the first estimates leave
    of the samples; and `matrices`, (K, N), its pilot's X. The common pilot has their mean Gram matrix, so the
    noise stays white and as strong. A fit that gives `taps` back is the best fit to the true samples too.
    """
    sizes = np.array([energy(matrix) for matrix in matrices])
    sizes *= np.mean(1 / sizes)
    gram = np.mean([one @ one.conj().T / size for one, size in zip(matrices, sizes, strict=True)], axis=0)
    strengths, directions = np.linalg.eigh(gram)
    kept = strengths > _UNSOUNDED * strengths[-1]
    common, inverse = (directions[:, kept] * strengths[kept] ** power for power in (0.5, -0.5))
    samples = [
        product(first, common) + product(residual, matrix.conj().T @ inverse / size)
        for first, residual, matrix, size in zip(taps, residuals, matrices, sizes, strict=True)
    ]
    return np.concatenate(samples), common


def each_antenna(csi: Csi, ue_antennas: int) -> list[Csi]:
    """Cuts the estimate of that larger array into one for each UE antenna. All list the same paths."""
    if ue_antennas == 1:
        return [csi]
    found = csi.paths and replace(csi.paths, powers=csi.paths.powers / ue_antennas)
    shared = replace(csi, error_power=csi.error_power / ue_antennas, paths=found)
    models: Sequence[Paths | None] = [None] * ue_antennas
    if csi.model is not None:
        models = [replace(csi.model, gains=part) for part in np.split(csi.model.gains, ue_antennas, axis=1)]
    return [
        replace(shared, taps=taps, support=strongest_first(taps), model=model)
        for taps, model in zip(np.split(csi.taps, ue_antennas), models, strict=True)
    ]


def as_one_array(csis: Sequence[Csi]) -> Csi:
    """The reverse of `each_antenna`, for any estimates of one UE's antennas."""
    first, count = csis[0], len(csis)
    if count == 1:
        return first
    taps, models = np.concatenate([one.taps for one in csis]), [one.model for one in csis if one.model]
    return replace(
        first,
        taps=taps,
        support=strongest_first(taps),
        error_power=sum(one.error_power for one in csis),
        detected=any(one.detected for one in csis),
        paths=first.paths and replace(first.paths, powers=first.paths.powers * count),
        model=_side_by_side(models) if len(models) == count else None,
    )


def _side_by_side(models: Sequence[Paths]) -> Paths:
    delays = [one.delays for one in models]
    dopplers = [np.zeros(len(one.delays)) if one.dopplers is None else one.dopplers for one in models]
    if all(np.array_equal(one, each[0]) for each in (delays, dopplers) for one in each):
        return replace(models[0], gains=np.hstack([one.gains for one in models]))
    gains = scipy.linalg.block_diag(*(one.gains for one in models))
    return Paths(gains, np.concatenate(delays), np.concatenate(dopplers))
