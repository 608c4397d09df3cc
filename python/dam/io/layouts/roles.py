# SPDX-License-Identifier: GPL-3.0-or-later
"""Which axes of a described array are the base station's antennas, a UE's antennas, links and times."""

from dataclasses import replace

import numpy as np

from ...basics.checks import Array
from ...estimation.pilots import MAX_UE_ANTENNAS
from ...settings.files import FileSettings
from .described import Described


def settled(described: Described, options: FileSettings, moving: bool, ue_antennas: int) -> Described:
    """With no roles but time, link, antenna and its kind; and ue_antenna, if `ue_antennas` is over 1."""
    shape = described.values.shape
    if any(not size and role != "path" for size, role in zip(shape, described.roles, strict=True)):
        raise ValueError(f"{described.name} has shape {shape}, which is empty")
    array, doubt = _base_station(described, options, ue_antennas)
    ue = "ue_antenna" if ue_antennas > 1 else "link"
    meanings = {"receiver": ue, "transmitter": ue, "ue_antenna": ue, array: "antenna"}
    meanings["step"] = "time" if moving else "link"
    if options.series_step:
        meanings["time"] = "link"
    roles = [meanings.get(role, role) for role in described.roles]
    described = replace(described, roles=roles, doubts=(*described.doubts, *doubt))
    if ue_antennas > 1:
        described = (
            _first_antennas(described, ue_antennas) if ue in roles else _paired(described, ue_antennas)
        )
    if options.series_step:
        _check_one_series(described)
    return described


def _base_station(described: Described, options: FileSettings, ue_antennas: int) -> tuple[str, list[str]]:
    """The end that is the array; and, if that is a guess, what to tell the user."""
    sizes = dict(zip(described.roles, described.values.shape, strict=True))
    sending, hearing = sizes.get("transmitter", 2), sizes.get("receiver", 1)
    if options.array or sending == 1:
        return options.array or "receiver", []
    if hearing <= sending or hearing == ue_antennas or described.downlink:
        return "transmitter", []
    if sending == ue_antennas:
        return "receiver", []
    ends = ["receiver", "transmitter"] if hearing >= MAX_UE_ANTENNAS else ["transmitter", "receiver"]
    return ends[0], [
        f"its transmitter has {sending} antennas and its receiver {hearing}; the {ends[0]} is taken for the "
        f"base station. Say so with --array {ends[0]}, or give --array {ends[1]}"
    ]


def _first_antennas(described: Described, count: int) -> Described:
    axis = described.roles.index("ue_antenna")
    if (size := described.values.shape[axis]) < count:
        raise ValueError(f"ue_antennas is {count}, but a UE in {described.name} has {size}")
    return described.changed(lambda array: array[(slice(None),) * axis + (slice(count),)])


def _paired(described: Described, count: int) -> Described:
    """Where no axis is the UE's antennas, they are consecutive links of the last link axis."""
    links = [axis for axis, role in enumerate(described.roles) if role == "link"]
    size = described.values.shape[links[-1]] if links else 1
    if size % count:
        raise ValueError(
            f"ue_antennas is {count}, but the last link axis of {described.name} has {size}, which is no "
            "multiple of that; name the axis ue_antenna in --axes"
        )
    axis = links[-1]

    def split(array: Array) -> Array:
        parts = (-1, count) if array.shape[axis] > 1 else (1, 1)
        return array.reshape(*array.shape[:axis], *parts, *array.shape[axis + 1 :])

    roles = [*described.roles[: axis + 1], "ue_antenna", *described.roles[axis + 1 :]]
    paired = replace(described.changed(split), roles=roles)
    if paired.delays is None:
        return paired
    first = paired.delays.take([0], axis + 1)
    if not np.array_equal(paired.delays, np.broadcast_to(first, paired.delays.shape), equal_nan=True):
        raise ValueError(
            f"ue_antennas is {count}, but the links of {described.name} have delays of their own, so they "
            "are not one UE's antennas; save gains as (links, paths, UE antennas, antennas)"
        )
    return replace(paired, delays=first)


def _check_one_series(described: Described) -> None:
    sizes = zip(described.values.shape, described.roles, strict=True)
    if len(varying := [size for size, role in sizes if role == "link" and size > 1]) > 1:
        raise ValueError(
            f"a series is one UE's snapshots, but {described.name} has {' by '.join(map(str, varying))} "
            "links and times; save one UE's, or leave --series-step out"
        )
