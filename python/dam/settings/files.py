# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings that say how to read a channel file."""

from dataclasses import dataclass
from typing import Any

from ..basics.checks import MAX_TAPS
from ..propagation.cdl import CDL_MODELS
from .declare import Group, When, setting

# Which of them a file needs is known only when it has been read: see io/contents.py.
_WITH_A_FILE = When(f"channel and str(channel).lower() not in {CDL_MODELS}", "to a channel file")


def _file_setting(default: Any, label: str, help: str, **details: Any) -> Any:
    return setting(default, label, help, applies=_WITH_A_FILE, **details)


@dataclass(frozen=True, kw_only=True)
class FileSettings(Group):
    """Channel file."""

    lead: float | None = _file_setting(
        None,
        "First path at tap",
        "the tap on which each link's first path is put, to leave room for its pulse's rise",
        most=MAX_TAPS,
        none="3; arrays of taps stay as they are",
    )
    variable: str = _file_setting(
        "",
        "Variable",
        "what to read: a name, a struct such as chan or chan.coeff, a cell such as H{2}, every "
        "cell as H{:}, or two parts as re,im",
    )
    axes: str = _file_setting(
        "", "Axes", "its axes, each one of link, antenna, ue_antenna, tap, frequency, path, time and part"
    )
    frequency_step: float | None = _file_setting(
        None,
        "Frequency step",
        "the spacing of a response's frequencies",
        unit="Hz",
        above=True,
        none="the file's",
    )
    frequency_order: str = _file_setting(
        "centred",
        "Frequency order",
        "of a response that has no frequencies",
        choices=("centred", "fft"),
        words={"centered": "centred"},
    )
    measured_carriers: str = _file_setting(
        "",
        "Measured carriers",
        "a response's carriers that hold the channel, counted from 0 in the middle of the band, such as "
        "-28:-1,1:28; or all. By default those that hold a constant or noise are found and left out",
    )
    delay_variable: str = _file_setting("", "Delay variable", "the array of the paths' delays")
    delay_unit: str | None = _file_setting(
        None, "Delay unit", "of those delays", choices=("s", "ns"), none="the layout's own, else s"
    )
    tap_rate: float | None = _file_setting(
        None, "Tap rate", "taps a second in an array of taps", unit="Hz", above=True, none="the symbol rate"
    )
    array: str | None = _file_setting(
        None,
        "Base station's end",
        "which end of the file's links is the base station's array",
        choices=("transmitter", "receiver"),
        none="the transmitter, unless it has one antenna",
    )
    antenna_order: str = _file_setting(
        "",
        "Antenna order",
        "how the file numbers a panel's antennas: sionna, quadriga, deepmimo, or from the slowest to the "
        "fastest as column,row,polarisation. By default it is that of the file's tool, or else gr-dam's",
    )
    time_step: float | None = _file_setting(
        None,
        "Time step",
        "between the file's snapshots of its paths, which gives their Doppler shifts",
        unit="s",
        above=True,
        none="the file's",
    )
    series_step: float | None = _file_setting(
        None,
        "Series step",
        "between consecutive links, which are then one UE's snapshots and are played as its motion",
        unit="s",
        above=True,
        none="each link is another UE",
    )
