# SPDX-License-Identifier: GPL-3.0-or-later
"""DeepMIMO's scenarios as they are downloaded: each user's rays, as a table of paths.

Version 4 has a file for each quantity and base station, with a (users, rays) array that is filled out with
NaN. Version 3 has one for each base station and run of users, with a (quantities, rays) array for each user.
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..basics.checks import Array
from .arrays import read_arrays
from .path_table import ELEVATION, UE_ANGLE

# Version 3's rows, by version 4's names. Angles are in degrees, and `el` is measured from the zenith.
_QUANTITIES = ("phase", "delay", "power", "aoa_az", "aoa_el", "aod_az", "aod_el")
_VERSION_4 = re.compile(rf"({'|'.join(_QUANTITIES)})(_t(\d+)_tx\d+_r(\d+)\.(?:npz|npy|mat))")
_VERSION_3 = re.compile(r"BS\d+_UE_\d+-\d+\.mat")
_USER = re.compile(r"channels(?:_VV)?\{(\d+)\}(?:\.\w+)?")
_VERSION_2 = re.compile(r".+\.\d+\.(?:CIR|DoD|DoA)\.mat")
# A scenario has up to millions of users, which as taps would fill any memory.
MOST_USERS = 4096


def ray_files(files: Sequence[Path]) -> list[Path]:
    """Of these, one for each base station's users; none if they are no scenario's."""
    pairs = [(file, match) for file in files if (match := _VERSION_4.fullmatch(file.name))]
    stations = {match[3] for _, match in pairs}
    # Rays from one base station to another are passed over, unless there are no others.
    pairs = [pair for pair in pairs if pair[1][4] not in stations] or pairs
    return list({(file.parent, match[2]): file for file, match in pairs}.values()) or [
        file for file in files if _VERSION_3.fullmatch(file.name) or _VERSION_2.fullmatch(file.name)
    ]


def read_rays(
    file: Path, arrays: dict[str, Array], most: int
) -> tuple[list[dict[str, Array]], set[str]] | None:
    """A table for each of at `most` so many users, and what to tell the user; None for any other file."""
    if _VERSION_2.fullmatch(file.name):
        raise ValueError(
            "it is part of a DeepMIMO 2 scenario, which is not read; download a later one, or save the "
            "channels that DeepMIMO's generator makes of it"
        )
    users: Sequence[Array]
    if match := _VERSION_4.fullmatch(file.name):
        users, sent_db = _version_4(file.parent, match[2]), 0.0
    elif "rx_locs" in arrays and (cells := [name for name in arrays if _USER.fullmatch(name)]):
        users, sent_db = [arrays[name] for name in cells], _sent_power(file.with_name("params.mat"))
        if any(rays.size and (rays.ndim != 2 or len(rays) < len(_QUANTITIES)) for rays in users):
            raise ValueError("its cells are not DeepMIMO's rays, which have 8 or 10 rows")
    else:
        return None
    if len(users) <= most:
        return [_table(rays, sent_db) for rays in users], set()
    reached = [rays for rays in users if rays.size and np.isfinite(rays[2]).any()] or [users[0]]
    chosen = np.linspace(0, len(reached) - 1, min(most, len(reached))).round().astype(int)
    return [_table(reached[user], sent_db) for user in chosen], {
        f"of a scenario's users at most {MOST_USERS} are taken, evenly from those that have a path; "
        "DeepMIMO's generator can choose others"
    }


def _version_4(folder: Path, ending: str) -> list[Array]:
    arrays = []
    for quantity in _QUANTITIES:
        if not (file := folder / (quantity + ending)).is_file():
            raise ValueError(f"it is part of a DeepMIMO scenario, but {file.name} is not beside it")
        arrays.append(next(iter(read_arrays(file).values())))
    if arrays[0].ndim != 2 or len({array.shape for array in arrays}) > 1 or not arrays[0].size:
        raise ValueError("a DeepMIMO scenario's files must hold (users, rays) arrays of one shape")
    return list(np.stack(arrays, axis=1))


def _sent_power(parameters: Path) -> float:
    """Version 3's powers are those received from this many dBm."""
    found = read_arrays(parameters).get("transmit_power") if parameters.is_file() else None
    return 0.0 if found is None else float(found.flat[0])


def _table(rays: Array, sent_db: float) -> dict[str, Array]:
    """Both arrays face along x, as DeepMIMO's do by default. Its phases turn the other way across them."""
    rays = rays[: len(_QUANTITIES)].real.astype(float).reshape(len(_QUANTITIES), -1)
    phase, delay, power, aoa_az, aoa_el, aod_az, aod_el = rays[:, np.isfinite(rays).all(axis=0)]
    return {
        "delay_ns": delay * 1e9,
        "gain_db": power - sent_db,
        "phase_deg": phase,
        "angle_deg": -aod_az,
        ELEVATION: aod_el - 90,
        UE_ANGLE: -np.degrees(np.arcsin(np.sin(np.radians(aoa_az)) * np.sin(np.radians(aoa_el)))),
    }
