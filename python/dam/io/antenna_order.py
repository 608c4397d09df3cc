# SPDX-License-Identifier: GPL-3.0-or-later
"""How other tools number a panel's antennas."""

import re

import numpy as np

from ..basics.checks import Array
from ..propagation.panel import Panel

_OURS = ("polarisation", "row", "column")
# From the slowest to the fastest. Rows count upwards, and row-down from the top.
_TOOLS = {
    "sionna": "polarisation,column,row-down",
    "quadriga": "column,row,polarisation",
    "deepmimo": "polarisation,row,column",
}


def file_indices(panel: Panel, order: str) -> Array:
    """(antennas,): the number that a file in this `order` gives each of the panel's antennas."""
    text = order.strip().lower().replace("polarization", "polarisation")
    words = re.split(r"[\s,]+", _TOOLS.get(text, text)) if text else list(_OURS)
    axes = ["row" if word == "row-down" else word for word in words]
    if panel.polarisations == 1 and "polarisation" not in axes:
        axes.append("polarisation")
    if sorted(axes) != sorted(_OURS):
        raise ValueError(
            f"antenna_order is {order!r}, but must be {', '.join(_TOOLS)}, or polarisation, row (or "
            "row-down) and column in order from the slowest"
        )
    sizes = dict(zip(_OURS, (panel.polarisations, panel.rows, panel.columns), strict=True))
    numbers = np.arange(panel.antennas).reshape([sizes[axis] for axis in axes])
    numbers = numbers.transpose([axes.index(axis) for axis in _OURS])
    return np.asarray(numbers[:, ::-1] if "row-down" in words else numbers).ravel()
