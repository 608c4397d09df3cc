# SPDX-License-Identifier: GPL-3.0-or-later
"""The off-grid estimator: shortens a long pilot for the kernel, and words its answer.

See docs/theory/refined.md.
"""

from collections.abc import Collection

import numpy as np

from .. import _kernel
from ..basics.checks import Array, finite
from ..basics.units import energy
from ..propagation.panel import Panel, panel_of
from ..propagation.paths import Paths
from .csi import Csi, FoundPaths, strongest_first
from .solver import Solver, dense_matrix

MAX_REFINED_TAPS = 512
# In the order of the kernel's bits.
STAGES = (
    "second_start",
    "noise_starts",
    "rolloff",
    "rays",
    "rays_first",
    "relocate",
    "average_delays",
    "faint",
    "field",
    "grid",
    "echoes",
    "shared_delays",
)


def check_taps(num_taps: int) -> None:
    if num_taps > MAX_REFINED_TAPS:
        raise ValueError(
            f"there are {num_taps} taps, but the limit for refined is {MAX_REFINED_TAPS}; use bomp"
        )


def real_if_possible(values: Array) -> Array:
    """A real pilot's algebra takes a quarter of the time."""
    return values if values.imag.any() else np.ascontiguousarray(values.real)


def product(signals: Array, matrix: Array) -> Array:
    """signals @ matrix. NumPy would make a real `matrix` complex, and take twice as long."""
    if signals.dtype != complex or matrix.dtype != float:
        return np.asarray(signals @ matrix)
    return np.asarray((matrix.T @ np.ascontiguousarray(signals.T).view(float)).view(complex).T)


class Refined(Solver):
    """`stages` leaves some out, to measure what they buy. With no `panel` the antennas are a line.

    With `ue_antennas`, the samples are the panel's for each of so many UE antennas in turn.
    """

    def __init__(
        self,
        pilot: Array,
        num_taps: int,
        noise_power: float | None,
        rolloff: float,
        stages: Collection[str] = STAGES,
        panel: Panel | None = None,
        ue_antennas: int = 1,
    ) -> None:
        check_taps(num_taps)
        matrix = dense_matrix(real_if_possible(pilot), num_taps, "refined")
        self._noise_power = -1 if noise_power is None else noise_power
        self._rolloff, self._panel, self._ue_antennas = rolloff, panel, ue_antennas
        self._stages = sum(1 << STAGES.index(stage) for stage in stages)
        # A pilot longer than K has only K directions that carry the channel; the rest is noise.
        self._basis = None
        if matrix.shape[1] > num_taps:
            self._basis = np.linalg.qr(matrix.conj().T)[0]
            matrix = matrix @ self._basis
        self._kernel = _kernel.Refiner(matrix, rolloff)

    def __call__(self, received: Array) -> Csi:
        panel = panel_of(self._panel, len(received) // self._ue_antennas)
        kept, spare = received, 0.0
        if self._basis is not None:
            kept = product(finite("received", received), self._basis)
            if self._noise_power < 0:
                spare = energy(received - product(kept, self._basis.conj().T))
        taps, found, (gains, places, rolloff), noise, error, detected = self._kernel.solve(
            kept,
            self._noise_power,
            spare,
            received.size - kept.size,
            self._stages,
            panel.rows,
            panel.polarisations * self._ue_antennas,
        )
        # Paths fitted with another pulse say little of what ours would give between the taps.
        model = Paths(gains, places) if rolloff == self._rolloff else None
        return Csi(
            taps.astype(received.dtype, copy=False),
            strongest_first(taps),
            noise,
            error,
            detected,
            FoundPaths.on_panel(panel, found[:, 0], found[:, 1:3], found[:, 3]),
            model,
            self._rolloff,
        )
