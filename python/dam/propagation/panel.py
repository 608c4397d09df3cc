# SPDX-License-Identifier: GPL-3.0-or-later
"""The geometry of the base station's array."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..basics.checks import MAX_ANTENNAS, Array, whole

# Between neighbouring elements, in wavelengths.
SPACING = 0.5


@dataclass(frozen=True)
class Panel:
    """A flat, upright array of elements half a wavelength apart, each with one or two polarisations.

    Antennas are numbered by polarisation, then row, then column. A line is a panel of one row.
    Angles are in radians from broadside: azimuth along the rows, and elevation up the columns.
    A plane wave reaches the element in row r and column c with the phase

        -pi * (c * sin(azimuth) * cos(elevation) + r * sin(elevation)).
    """

    rows: int
    columns: int
    polarisations: int = 1

    def __post_init__(self) -> None:
        for name, most in (("rows", MAX_ANTENNAS), ("columns", MAX_ANTENNAS), ("polarisations", 2)):
            object.__setattr__(self, name, whole(f"panel's {name}", getattr(self, name), 1, most))
        if self.antennas > MAX_ANTENNAS:
            raise ValueError(f"panel {self} has {self.antennas} antennas, but the limit is {MAX_ANTENNAS}")

    @classmethod
    def line(cls, antennas: int) -> "Panel":
        return cls(1, antennas)

    @classmethod
    def parse(cls, text: str) -> "Panel":
        """From "8x8" or "4x8x2": rows, columns and polarisations."""
        size = r"\s*([0-9]{1,9})\s*"
        match = re.fullmatch(f"{size}x{size}(?:x{size})?", text.lower()) if isinstance(text, str) else None
        if not match:
            raise ValueError(
                f"panel is {text!r}, but must be ROWSxCOLUMNS or ROWSxCOLUMNSxPOLARISATIONS, as 8x8 or 4x8x2"
            )
        return cls(*(int(size) for size in match.groups("1")))

    def __str__(self) -> str:
        grid = f"{self.rows}x{self.columns}"
        return grid if self.polarisations == 1 else f"{grid}x{self.polarisations}"

    @property
    def elements(self) -> int:
        """The antennas of one polarisation."""
        return self.rows * self.columns

    @property
    def antennas(self) -> int:
        return self.elements * self.polarisations

    @property
    def indices(self) -> Array:
        """(elements, 2): each element's column and row."""
        row, column = np.divmod(np.arange(self.elements), self.columns)
        return np.stack([column, row], axis=1)

    @property
    def places(self) -> Array:
        """(elements, 2): each element's distance across and up from the first, in wavelengths."""
        return SPACING * self.indices

    def steering(self, azimuths: ArrayLike, elevations: ArrayLike = 0.0) -> Array:
        """(waves, elements): one polarisation's response to each plane wave."""
        return self.response(self.spatial_frequencies(azimuths, elevations))

    def response(self, spatial_frequencies: Array) -> Array:
        """(waves, elements): as `steering`, from (waves, 2) spatial frequencies."""
        return np.asarray(np.exp(1j * (spatial_frequencies @ self.indices.T)))

    def spatial_frequencies(self, azimuths: ArrayLike, elevations: ArrayLike = 0.0) -> Array:
        """(waves, 2): each wave's phase step in radians from column to column, and from row to row."""
        azimuth, elevation = np.broadcast_arrays(np.ravel(azimuths), np.ravel(elevations))
        cosines = np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=1)
        return np.asarray(-2 * np.pi * SPACING * cosines)

    def angles(self, spatial_frequencies: Array) -> tuple[Array, Array]:
        """The azimuths and elevations of (waves, 2) spatial frequencies within +-pi.

        One row cannot tell elevation: it gives 0, and the azimuth is then the angle from the line's
        broadside. Likewise one column gives an azimuth of 0. NaN stays NaN.
        """
        resolved = np.array([self.columns > 1, self.rows > 1])
        across, up = (spatial_frequencies * resolved).T / (-2 * np.pi * SPACING)
        # Noise can put a wave near the panel's plane beyond it.
        ahead = np.sqrt(np.maximum(1 - across**2 - up**2, 0))
        return np.arctan2(across, ahead), np.arcsin(np.clip(up, -1, 1))


def checked_panel(panel: object) -> Panel | None:
    """A Panel from itself or its text. None stands for a line of however many antennas there are."""
    if panel is None or isinstance(panel, Panel):
        return panel
    if isinstance(panel, str):
        return Panel.parse(panel)
    raise ValueError(f'panel is {panel!r}, but must be a dam.Panel, or text such as "4x8x2"')


def panel_of(panel: Panel | None, antennas: int) -> Panel:
    """The array that has these `antennas`: `panel`, or else a line."""
    if panel is None:
        return Panel.line(antennas)
    if panel.antennas != antennas:
        raise ValueError(f"panel {panel} has {panel.antennas} antennas, but the samples have {antennas}")
    return panel
