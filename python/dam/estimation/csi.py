# SPDX-License-Identifier: GPL-3.0-or-later
"""What an estimator knows about a channel."""

from dataclasses import dataclass

import numpy as np

from ..basics.checks import Array
from ..basics.units import power


@dataclass(frozen=True, eq=False)
class FoundPaths:
    """The paths behind a refined estimate, strongest first; each field is (paths,).

    delays are in taps. angles_deg assume a half-wavelength linear array, and are NaN for a path that
    is no plane wave on one. powers are summed over the antennas.
    """

    delays: Array
    angles_deg: Array
    powers: Array


# Not frozen: that would add a tenth to the time of a BOMP call.
@dataclass(slots=True, eq=False)
class Csi:
    """taps: (antennas, taps). support: the taps in use, in the order chosen.

    noise_power: per received sample, given or estimated.
    error_power: the estimator's own figure for ||taps - true taps||^2.
    detected: False if nothing stood out from the noise.
    """

    taps: Array
    support: Array
    noise_power: float = 0.0
    error_power: float = 0.0
    detected: bool = True
    paths: FoundPaths | None = None


def strongest_first(taps: Array) -> Array:
    """The indices of the non-zero taps, by falling power."""
    strength = power(taps.astype(complex, copy=False)).sum(axis=0)
    return np.argsort(-strength, kind="stable")[: np.count_nonzero(strength)]
