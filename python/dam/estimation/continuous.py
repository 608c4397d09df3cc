# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel in continuous time, from CSI that may hold only taps."""

import numpy as np

from ..basics.units import energy
from ..propagation.paths import Paths
from .csi import Csi
from .refined import MAX_REFINED_TAPS, STAGES, Refined

# Taps with no stated error are fitted as if it were this share of their energy.
_LEAST_ERROR = 1e-6


def continuous_paths(csi: Csi) -> Paths:
    """The CSI's own model, or else paths fitted to its taps, with what they leave on whole delays.

    Taps at the symbol rate alias, so interpolating them would misplace a path between two.
    """
    if csi.model is not None:
        return csi.model
    taps = csi.taps.astype(complex)
    if not taps.any() or taps.shape[1] > MAX_REFINED_TAPS:
        return Paths.from_taps(taps)
    # A sparse estimate's zeros were not measured, so they must not shape the fit.
    used = taps.any(axis=0) if csi.error_power else np.ones(taps.shape[1], bool)
    seen = np.ascontiguousarray(taps[:, used])
    noise = max(csi.error_power, _LEAST_ERROR * energy(taps)) / seen.size
    stages = [stage for stage in STAGES if stage != "rolloff"]
    probes = np.eye(len(used), dtype=complex)[:, used]
    fitted = Refined(probes, len(used), noise, csi.rolloff, stages)(seen).model
    assert fitted is not None
    if csi.error_power and len(fitted.delays):
        return fitted
    rest = Paths.from_taps(taps - fitted.taps(len(used), csi.rolloff))
    return Paths(np.concatenate([fitted.gains, rest.gains]), np.concatenate([fitted.delays, rest.delays]))
