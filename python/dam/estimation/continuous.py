# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel in continuous time, from CSI that may hold only taps."""

from collections.abc import Collection

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from ..propagation.paths import Paths
from .csi import Csi
from .refined import MAX_REFINED_TAPS, STAGES, Refined

# Taps with no stated error are fitted as if it were this share of their energy.
_LEAST_ERROR = 1e-6
# A sparse estimate's zero only says that a tap is weak. It counts this much beside a tap that was kept.
_ZERO_WEIGHT = 0.3
# What the paths leave is the estimate's own error, unless it is this many times the stated one.
_MISFIT = 2


def continuous_paths(csi: Csi) -> Paths:
    """The CSI's own model, or else paths fitted to its taps.

    Taps at the symbol rate alias, so interpolating them would misplace a path between two. What the fit
    leaves beyond the CSI's stated error stays, on whole delays: with no error the paths' taps are the CSI's.
    """
    if csi.model is not None:
        return csi.model
    if not _can_fit(csi):
        return Paths.from_taps(csi.taps)
    return _completed(csi, _fit(csi, [stage for stage in STAGES if stage != "rolloff"]))


def trusted_paths(csi: Csi, ue_antennas: int = 1) -> Paths:
    """As `continuous_paths`, for a design that would suffer from a wrong guess.

    If another pulse fits the taps better than the CSI's own, a filter has shaped them, and they do not say
    what lies between them. The paths are then the taps, on whole delays.
    The CSI may be that of several `ue_antennas`, as one array.
    """
    if csi.model is not None:
        return _within_window(csi, csi.model) if csi.error_power else csi.model
    # `refined` lists its paths and leaves out their model when it has already found another pulse.
    if csi.paths is not None or not _can_fit(csi):
        return Paths.from_taps(csi.taps)
    return _within_window(csi, _completed(csi, _fit(csi, STAGES, ue_antennas)))


def _within_window(csi: Csi, paths: Paths) -> Paths:
    """A path beyond the window was fitted to one end of its pulse, so only its taps are kept."""
    num_taps = csi.taps.shape[1]
    beyond = (paths.delays < 0) | (paths.delays > num_taps - 1)
    already_cut = (paths.delays[beyond] % 1 == 0).any()  # by `Csi.frozen`
    if already_cut or not beyond.any():
        return paths
    return _joined(paths.only(~beyond), paths.only(beyond).taps(num_taps, csi.rolloff))


def _can_fit(csi: Csi) -> bool:
    return bool(csi.taps.any()) and csi.taps.shape[1] <= MAX_REFINED_TAPS


def _tap_weights(csi: Csi) -> Array:
    return np.where(csi.taps.any(axis=0) | (csi.error_power == 0), 1.0, _ZERO_WEIGHT)


def _fit(csi: Csi, stages: Collection[str], ue_antennas: int = 1) -> Csi:
    """`refined` on the taps, as if a pilot had measured each by itself."""
    taps, weights = csi.taps.astype(complex), _tap_weights(csi)
    noise = max(csi.error_power, _LEAST_ERROR * energy(taps)) / taps[:, weights == 1].size
    pilot = np.diag(weights).astype(complex)
    return Refined(pilot, len(weights), noise, csi.rolloff, stages, ue_antennas=ue_antennas)(taps)


def _completed(csi: Csi, fit: Csi) -> Paths:
    """The fit's paths, and on whole delays what they leave beyond the CSI's stated error."""
    fitted = Paths.from_taps(fit.taps) if fit.model is None else fit.model
    left = csi.taps - fitted.taps(csi.taps.shape[1], csi.rolloff)
    if len(fitted.delays) and energy(left * _tap_weights(csi)) < _MISFIT * csi.error_power:
        return fitted
    return Paths.from_taps(csi.taps) if fit.model is None else _joined(fitted, left)


def _joined(paths: Paths, taps: Array) -> Paths:
    rest = Paths.from_taps(taps)
    return Paths(np.concatenate([paths.gains, rest.gains]), np.concatenate([paths.delays, rest.delays]))
