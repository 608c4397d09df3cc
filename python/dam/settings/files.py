# SPDX-License-Identifier: GPL-3.0-or-later
"""The settings that say how to read a channel file."""

from dataclasses import dataclass

from ..basics.checks import MAX_TAPS
from .declare import Group, setting


@dataclass(frozen=True, kw_only=True)
class FileSettings(Group):
    """Channel file."""

    lead: float | None = setting(
        None,
        "First path at tap",
        "the tap on which each link's first path is put, to leave room for its pulse's rise",
        most=MAX_TAPS,
        none="3; arrays of taps stay as they are",
    )
    variable: str = setting(
        "",
        "Variable",
        "what to read: a name, a struct such as chan or chan.coeff, a cell such as H{2}, or two "
        "parts as re,im",
    )
    axes: str = setting(
        "", "Axes", "its axes, each one of link, antenna, tap, frequency, path, time and part"
    )
    frequency_step: float | None = setting(
        None,
        "Frequency step",
        "the spacing of a response's frequencies",
        unit="Hz",
        above=True,
        none="the file's",
    )
    frequency_order: str = setting(
        "centred",
        "Frequency order",
        "of a response that has no frequencies",
        choices=("centred", "fft"),
        words={"centered": "centred"},
    )
    delay_variable: str = setting("", "Delay variable", "the array of the paths' delays")
    delay_unit: str | None = setting(
        None, "Delay unit", "of those delays", choices=("s", "ns"), none="the layout's own, else s"
    )
    tap_rate: float | None = setting(
        None, "Tap rate", "taps a second in an array of taps", unit="Hz", above=True, none="the symbol rate"
    )
    array: str | None = setting(
        None,
        "Array at the",
        "which end of the file's links is the base station's array",
        choices=("transmitter", "receiver"),
        none="the transmitter, unless it has one antenna",
    )
    time_step: float | None = setting(
        None,
        "Time step",
        "between the file's snapshots of its paths, which gives their Doppler shifts",
        unit="s",
        above=True,
        none="the file's",
    )
    series_step: float | None = setting(
        None,
        "Series step",
        "between consecutive links, which are then one UE's snapshots and are played as its motion",
        unit="s",
        above=True,
        none="each link is another UE",
    )
