# SPDX-License-Identifier: GPL-3.0-or-later
"""A scenario as it is written into results: as JSON, and in words."""

import math
from collections.abc import Sequence
from typing import Any

from ..basics.methods import method_label
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..version import __version__

RESULT_VERSION = 1
# A frame that could hold this many times its data is worth a word.
_MOST_PADDED = 1.03
# Bands within this factor count as equal.
_SAME_BAND = 1.02


def result_head(scenario: Scenario, frames: int | None, complete: bool) -> dict[str, Any]:
    settings = settings_document(scenario) | {"frames": frames}
    return {
        "version": RESULT_VERSION,
        "software": f"gr-dam {__version__}",
        "settings": settings,
        "complete": complete,
    }


def settings_document(scenario: Scenario) -> dict[str, Any]:
    """The scenario as plain JSON values."""
    document: dict[str, Any] = {name: getattr(scenario, name) for name in settings_of(type(scenario))} | {
        "frame_symbols": scenario.frame.data
    }
    document |= scenario.given
    document |= {name: method_label(document[name]) for name in scenario.own_methods}
    if not isinstance(scenario.pilot, str):
        document["pilot"] = [[value.real, value.imag] for value in scenario.pilot]
    if scenario.snr_db == math.inf:
        document["snr_db"] = "inf"
    return document


def padding_note(scenarios: Sequence[Scenario]) -> str:
    """Empty, unless a frame ends in an OFDM symbol with much padding, which is charged."""
    for scenario in scenarios:
        if (full := scenario.filling(scenario.block_symbols).frame.data) > _MOST_PADDED * scenario.frame.data:
            return (
                f"{scenario.frame.data} data symbols leave the last OFDM symbol part empty, which lowers its "
                f"rate and goodput; --frame-symbols {full} would fill it."
            )
    return ""


def following_note(scenarios: Sequence[Scenario], cure: str = "--known-every 96") -> str:
    """Empty, unless OFDM follows a changing gain beside a single carrier that cannot."""
    unable = [one for one in scenarios if not (one.frame.known_every or one.scheme.has_pilots)]
    changes = any(one.speed or one.series_step or not one.hardware.steady for one in unable)
    if not changes or len(unable) == len(scenarios):
        return ""
    return (
        "OFDM follows motion and phase noise with its known carriers, but the single carrier has no known "
        f"symbols. That favours OFDM; give {cure} to put both on equal terms."
    )


def bandwidth_note(scenarios: Sequence[Scenario], cure: str = "--bandwidth") -> str:
    """Empty, unless waveforms that occupy different bands at one symbol rate are compared."""
    bands: dict[float, dict[str, float]] = {}
    for one in scenarios:
        if one.bandwidth is None:
            width = one.scheme.bandwidth(one.pulse_rolloff) * one.symbol_rate
            bands.setdefault(one.symbol_rate, {}).setdefault(one.scheme.label, width)
    for widths in bands.values():
        if max(widths.values()) > _SAME_BAND * min(widths.values()):
            occupied = ", ".join(f"{name} {width / 1e6:.4g} MHz" for name, width in widths.items())
            return (
                f"the waveforms occupy unequal bands ({occupied}), so they hear unequal noise, and their "
                f"rates are not over the same hertz; give {cure} to put them on equal terms"
            )
    return ""


def describe(scenario: Scenario, *left_out: str) -> str:
    """The main settings in words, but for those named."""
    parts = {
        "antennas": f"{scenario.antennas} antennas" + (f" ({scenario.panel})" if scenario.panel else ""),
        "chains": f"{scenario.chains} chains" if scenario.chains else "",
        "users": f"{scenario.users} UEs" if scenario.users > 1 else "",
        "ue_antennas": f"{scenario.ue_antennas} UE antennas" if scenario.ue_antennas > 1 else "",
        "streams": f"up to {scenario.streams} streams" if scenario.streams > 1 else "",
        "taps": f"{scenario.reference.taps} taps",
        "pilots": f"{scenario.pilots} pilots",
        "channel": method_label(scenario.channel) or f"{scenario.paths} random {scenario.delays} paths",
        "snr_db": "the file's path loss" if scenario.snr_db is None else f"uplink SNR {scenario.snr_db:g} dB",
        "normalise": _scaling(scenario, left_out),
        "snr_spread_db": f"up to {scenario.snr_spread_db:g} dB more path loss" * bool(scenario.snr_spread_db),
        "bandwidth": f"in {scenario.bandwidth / 1e6:g} MHz" if scenario.bandwidth else "",
        "speed": "" if scenario.speed is None else f"{scenario.speed:g} m/s",
    }
    hidden = {
        "channel" if name in ("paths", "delays") and not scenario.channel else name for name in left_out
    }
    return ", ".join(text for name, text in parts.items() if text and name not in hidden)


def _scaling(scenario: Scenario, left_out: Sequence[str]) -> str:
    if scenario.snr_db is None and "snr_db" not in left_out:
        return ""
    return (
        "channels that fade"
        if scenario.normalise == "mean" or scenario.series_step
        else "each channel scaled to the SNR"
    )
