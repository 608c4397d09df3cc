# SPDX-License-Identifier: GPL-3.0-or-later
"""QuaDRiGa's channel, saved as a struct; and quadriga-lib's, as its arrays or its HDF5 file."""

import re
from collections.abc import Mapping

import numpy as np

from ...basics.checks import Array
from ...settings.files import FileSettings
from .cells import is_within
from .described import Described, Scope, dotted, with_axes

_ROLES = ("receiver", "transmitter", "path", "time")
_STORED = re.compile(r"channel_(\d+)\.Snap_(\d+)\.coeff_re")
# From path to path a delay changes by over a nanosecond on average. From one antenna or snapshot to the next
# it changes by less than a tenth as much.
_PATH_STEP, _SLOWER = 1e-9, 0.1


def read_quadriga(scope: Scope) -> Described | None:
    name, delays = scope.name("coeff", "coeff_re"), scope.delays("delay", "delays")
    if name is None or delays is None:
        return None
    coeff = scope.arrays[name]
    if name.lower().endswith("_re"):
        if (imaginary := scope.get("coeff_im")) is None or imaginary.shape != coeff.shape:
            return None
        coeff = coeff + 1j * imaginary
    shapes = f"coeff has shape {coeff.shape} and delay {delays.shape}"
    if coeff.ndim >= 4 and _ends_with_paths(coeff, delays):
        # quadriga-lib gives a list of snapshots, which NumPy stacks in front.
        if delays.ndim == coeff.ndim - 2:
            delays = delays[..., None, None, :]
        coeff, delays = np.moveaxis(coeff, -4, -1), np.moveaxis(delays, -4, -1)
    coeff = with_axes(coeff, 4)
    shared = (*coeff.shape[:-4], 1, 1, *coeff.shape[-2:])
    if with_axes(delays, 4).shape == coeff.shape:
        delays = with_axes(delays, 4)
    elif np.squeeze(delays).shape == tuple(size for size in shared if size != 1):
        delays = delays.reshape(shared)
    else:
        raise ValueError(
            f"{shapes}, but QuaDRiGa's are [rx_ant, tx_ant, path, snapshot] and [path, snapshot]"
        )
    roles = ("link",) * (coeff.ndim - 4) + _ROLES
    return Described(name, coeff, roles, delays, time_step=scope.time_step(), antenna_order="quadriga")


def _ends_with_paths(coeff: Array, delays: Array) -> bool:
    if delays.ndim == coeff.ndim - 2:  # shared by the antennas, and of one order only if the shapes say so
        if delays.shape != (*coeff.shape[:-3], coeff.shape[-1]):
            return False
        if delays.shape != (*coeff.shape[:-4], *coeff.shape[-2:]):
            return True
    elif delays.ndim != coeff.ndim:
        return False
    steps = (np.abs(np.diff(np.nan_to_num(delays), axis=axis)) for axis in (-2, -1))
    before, last = (step.mean() if step.size else 0.0 for step in steps)
    return bool(last > _PATH_STEP and before < _SLOWER * last)


def read_quadriga_file(arrays: Mapping[str, Array], options: FileSettings) -> list[Described]:
    """Each channel of quadriga-lib's HDF5 file, whose axes are reversed; none if it is not that."""
    channels: dict[int, dict[int, str]] = {}
    for name in arrays:
        if (match := _STORED.fullmatch(name)) and is_within(name, dotted(options.variable)):
            channels.setdefault(int(match[1]), {})[int(match[2])] = name.removesuffix("coeff_re")
    found = []
    for _, snapshots in sorted(channels.items()):
        groups = [group for _, group in sorted(snapshots.items())]
        if len({arrays[f"{group}coeff_re"].shape for group in groups}) > 1:
            if options.series_step:
                raise ValueError("its snapshots differ in their number of paths, so they are no series")
            del groups[1:]
        parts = {
            groups[0] + part: np.array([arrays[group + part] for group in groups]).T
            for part in ("coeff_re", "coeff_im", "delay")
            if all(group + part in arrays for group in groups)
        }
        if (one := read_quadriga(Scope(parts, options, groups[0]))) is None:
            raise ValueError(f"{groups[0]}coeff_re lacks its coeff_im or its delay")
        found.append(one)
    return found
