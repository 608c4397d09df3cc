# SPDX-License-Identifier: GPL-3.0-or-later
"""Decoding a UE's recording again, with the UE that made it."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..basics.checks import Array, number, whole
from ..basics.methods import is_own, method_label
from ..io import recorder
from ..io.captures.recording import Recording
from ..io.files import check_version
from ..settings.declare import settings_of
from ..settings.waveform import WaveformSettings
from .radio_link import RadioLink
from .user_equipment import UserEquipment

# What the UE's frame and receiver depend on.
_UE_SETTINGS = (
    *("antennas", "taps", "pilots", "frame_symbols", "known_every", "modulation", "code", "code_rate"),
    *("symbol_rate", "rolloff", "frequency", "sps", "burst_interval", "lead_time"),
    *("max_offset_ppm", "max_skew_ns", "settle_us", *settings_of(WaveformSettings)),
)
_LAST_INDEX = 2**62


def ue_metadata(ue: UserEquipment, first_sample: int) -> dict[str, Any]:
    values = {name: getattr(ue.link, name) for name in _UE_SETTINGS}
    declared = settings_of(RadioLink)
    own = [name for name, value in values.items() if declared[name].kind == "method" and is_own(value)]
    return {
        "link": {name: value for name, value in values.items() if name not in own},
        "own_methods": {name: method_label(values[name]) for name in own},
        "first_sample": first_sample,
        "next_pilot": ue.next_pilot or 0,
        "start_utc": float(ue.start_utc),
    }


def recorded_link(recording: Recording, changes: Mapping[str, Any]) -> RadioLink:
    """With these settings changed, as to try an equaliser on the same samples."""
    stored, own = recording.fields.get("dam:link"), recording.fields.get("dam:own_methods", {})
    if not isinstance(stored, dict) or not isinstance(own, dict) or recording.channels != 1:
        raise ValueError("this recording was not made by --record-ue; for an uplink use dam_estimate")
    check_version("the recording", recording.fields.get("dam:version"), recorder.VERSION)
    declared = settings_of(RadioLink)
    for name, value in stored.items():
        if name not in _UE_SETTINGS or (declared[name].kind == "method" and is_own(value)):
            raise ValueError(f"the recording's dam:link has {name} = {value!r}, which a UE does not store")
    if missing := [name for name in own if name not in changes]:
        raise ValueError(
            f"the UE ran its own {missing[0]}, {own[missing[0]]!r}, which is not imported from a file; "
            f"give --{missing[0]}"
        )
    return RadioLink(**{**stored, **changes, "timeout": 0})


def decode(recording: Recording, ue: UserEquipment, until: Callable[[], bool]) -> None:
    fields, link = recording.fields, ue.link
    first, ue.next_pilot = (
        whole(f"the recording's dam:{name}", fields.get(f"dam:{name}"), 0, _LAST_INDEX)
        for name in ("first_sample", "next_pilot")
    )
    ue.start_utc = Fraction(number("the recording's dam:start_utc", fields.get("dam:start_utc"), 0, 1e10))
    held: list[Array] = []
    start = end = first

    def hear() -> None:
        if held:
            ue.hear([(start, np.concatenate(held))])
        ue.bursts.clear()
        held.clear()

    with threadpool_limits(1):
        for index, samples in recording.pieces():
            # A timed window is heard whole, and none is longer than a frame.
            if first + index != end or not link.burst_interval or end - start > link.period * link.sps:
                hear()
                start = first + index
                if until() or ue.finished:
                    return
            held.append(samples)
            end = first + index + len(samples)
        hear()
