# SPDX-License-Identifier: GPL-3.0-or-later
"""The calibration file. See docs/reference/formats.md."""

from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any

import numpy as np

from ..basics.checks import Array, number, positive
from .files import PathLike, check_version, read_json, write_json

FORMAT = "gr-dam calibration"
VERSION = 2
_MOST_OFFSETS = 4096


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each antenna's downlink response over its uplink response: a complex gain and a delay in seconds.

    shapes: (antennas, offsets), a further factor at these rising `offsets` from the carrier, in Hz.
    Both are None if the band is flat, as it is in every file of version 1.
    """

    gains: Array
    delays: Array
    frequency: float
    measured: datetime
    offsets: Array | None = None
    shapes: Array | None = None


def save_calibration(path: PathLike, calibration: Calibration) -> None:
    antennas = [
        {"gain_db": 20 * np.log10(abs(gain)), "phase_deg": np.angle(gain, deg=True), "delay_ns": delay * 1e9}
        for gain, delay in zip(calibration.gains, calibration.delays, strict=True)
    ]
    flat = np.empty((len(antennas), 0))
    for antenna, shape in zip(
        antennas, flat if calibration.shapes is None else calibration.shapes, strict=True
    ):
        antenna["shape_db"] = np.round(20 * np.log10(np.abs(shape)), 4).tolist()
        antenna["shape_deg"] = np.round(np.angle(shape, deg=True), 3).tolist()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "frequency_hz": calibration.frequency,
        "measured": calibration.measured.isoformat(timespec="seconds"),
        "offsets_hz": [] if calibration.offsets is None else calibration.offsets.tolist(),
        "antennas": antennas,
    }
    write_json(path, document)


def _numbers(name: str, values: Any, most: float, count: int | None = None) -> Array:
    if not isinstance(values, list) or len(values) > _MOST_OFFSETS:
        raise ValueError(f"{name} must be a list of at most {_MOST_OFFSETS} numbers")
    if count is not None and len(values) != count:
        raise ValueError(f"{name} has {len(values)} values, but offsets_hz has {count}")
    return np.array([number(name, value, -most, most) for value in values])


def _factors(gain_db: Array, phase_deg: Array) -> Array:
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.deg2rad(phase_deg)))


def _shapes(document: dict[str, Any]) -> tuple[Array | None, Array | None]:
    if document["version"] == 1:
        if "offsets_hz" in document:
            raise ValueError("it has offsets_hz, which needs version 2")
        return None, None
    offsets = _numbers("offsets_hz", document["offsets_hz"], 1e10)
    if len(offsets) == 1 or np.any(np.diff(offsets) <= 0):
        raise ValueError("offsets_hz must be empty, or two or more rising frequencies")
    shapes = [
        _factors(
            _numbers("shape_db", antenna["shape_db"], 40, len(offsets)),
            _numbers("shape_deg", antenna["shape_deg"], 720, len(offsets)),
        )
        for antenna in document["antennas"]
    ]
    return (offsets, np.array(shapes)) if len(offsets) else (None, None)


def load_calibration(path: PathLike) -> Calibration:
    document = read_json(path, "a calibration file")
    if document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a calibration file: its format is not {FORMAT!r}")
    if document.get("version") != 1:
        check_version(path, document.get("version"), VERSION)
    try:
        limits = {"gain_db": 100, "phase_deg": 720, "delay_ns": 1e7}
        rows = [
            [number(name, antenna[name], -most, most) for name, most in limits.items()]
            for antenna in document["antennas"]
        ]
        gain_db, phase_deg, delay_ns = np.array(rows).reshape(-1, 3).T
        measured = datetime.fromisoformat(document["measured"].replace("Z", "+00:00"))
        frequency = positive("frequency_hz", document["frequency_hz"])
        offsets, shapes = _shapes(document)
    except KeyError as error:
        raise ValueError(f"{path} has no {error}") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not a valid calibration file: {error}") from None
    measured = measured.replace(tzinfo=measured.tzinfo or timezone.utc)
    return Calibration(_factors(gain_db, phase_deg), delay_ns * 1e-9, frequency, measured, offsets, shapes)
