# SPDX-License-Identifier: GPL-3.0-or-later
"""The calibration file. See docs/formats.md."""

from dataclasses import dataclass
from datetime import datetime, timezone

import numpy as np

from ..basics.checks import Array, number, positive
from .files import PathLike, check_version, read_json, write_json

FORMAT = "gr-dam calibration"
VERSION = 1


@dataclass(frozen=True, eq=False)
class Calibration:
    """Each antenna's downlink response over its uplink response: a complex gain and a delay in seconds."""

    gains: Array
    delays: Array
    frequency: float
    measured: datetime


def save_calibration(path: PathLike, calibration: Calibration) -> None:
    antennas = [
        {"gain_db": 20 * np.log10(abs(gain)), "phase_deg": np.angle(gain, deg=True), "delay_ns": delay * 1e9}
        for gain, delay in zip(calibration.gains, calibration.delays, strict=True)
    ]
    head = {"format": FORMAT, "version": VERSION, "frequency_hz": calibration.frequency}
    write_json(
        path, head | {"measured": calibration.measured.isoformat(timespec="seconds"), "antennas": antennas}
    )


def load_calibration(path: PathLike) -> Calibration:
    document = read_json(path, "a calibration file")
    if document.get("format") != FORMAT:
        raise ValueError(f"{path} is not a calibration file: its format is not {FORMAT!r}")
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
    except KeyError as error:
        raise ValueError(f"{path} has no {error}") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is not a valid calibration file: {error}") from None
    gains = 10 ** (gain_db / 20) * np.exp(1j * np.deg2rad(phase_deg))
    return Calibration(
        gains, delay_ns * 1e-9, frequency, measured.replace(tzinfo=measured.tzinfo or timezone.utc)
    )
