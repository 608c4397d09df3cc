# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags for radios, which of all flags suit a run on them, and the link that they describe."""

import argparse
from dataclasses import asdict
from typing import Any

from ..radio.emulator.burst_impairments import unused_impairments
from ..radio.radio_link import SIMULATED_ONLY, RadioLink
from ..radio.sounder import Sounder
from ..settings.declare import settings_of
from ..settings.files import FileSettings
from ..settings.groups import ChannelSettings, HardwareSettings
from ..settings.radio import Device, Impairments, RadioSettings
from ..settings.scenario import Scenario
from ..settings.unused import warn_of_flags, warn_unused
from .flags import QUANTITY, add_flags, drop_unused, flag, given, given_settings, refuse_unused, scenario_from

RADIO_FLAGS = (
    *("calibration", "save_calibration", "calibration_interval", "ideal"),
    *(name for group in (RadioSettings, Device, Impairments) for name in settings_of(group)),
)
_EMULATED_GROUPS = (Impairments, ChannelSettings, FileSettings, HardwareSettings)
_SENDING_DATA = (
    *(
        "beamformer",
        "threshold",
        "max_taps",
        "budget",
        "downlink_dbm",
        "uplink_dbm",
        "retries",
        "max_csi_age",
    ),
    *("calibration", "calibration_interval", "compare"),
)
_ESTIMATING = ("estimator", "sparsity", "panel")
_RECEIVING = ("equaliser", "receiver", "waveform")
_TRANSMITTING = ("tx_gain", "tx_antenna", "amplitude")
# A run that cannot read or write a file that was named is not the run that was asked for.
_FILES_REFUSED = {
    "bs": ("receive", "record_ue"),
    "ue": ("send", "save_calibration", "record", "csi"),
    "sounder": ("send", "save_calibration", "receive", "record_ue"),
}


def add_radio_flags(parser: argparse.ArgumentParser, *other_radios: str) -> Any:
    """Returns their group."""
    changed = ", ".join(
        f"{flag(name)} {own.shown}"
        for name, own in settings_of(RadioLink).items()
        if name in settings_of(Scenario) and own.default != getattr(Scenario, name)
    )
    radio = parser.add_argument_group(
        "radios", f"With --radio, some defaults change:\n{changed}", argument_default=argparse.SUPPRESS
    )
    radio.add_argument(
        "--radio",
        type=str.lower,
        choices=("emulated", "usrp", *other_radios),
        help="run a timed TDD link through radios" + ", or DAM through a sound card" * bool(other_radios),
    )
    radio.add_argument(
        "--calibration", metavar="FILE", help="load it, or 'auto' to measure it (the default), or 'none'"
    )
    radio.add_argument(
        "--no-calibration",
        dest="calibration",
        action="store_const",
        const="none",
        help="the same as --calibration none",
    )
    radio.add_argument("--save-calibration", metavar="FILE", help="write what is measured")
    radio.add_argument(
        "--calibration-interval", type=QUANTITY, metavar="SECONDS", help="measure it again this often"
    )
    radio.add_argument(
        "--ideal", action="store_true", help="emulate only the impairments that are given as flags"
    )
    add_flags(parser, RadioSettings, Device, Impairments)
    return radio


def _drop(options: argparse.Namespace, words: str, *names: str) -> None:
    """Warns of each of these flags that was given, and goes on as if it had not been."""
    drop_unused(options, words, *names)
    for name, value in given(options, *names).items():
        if value is None:
            delattr(options, name)


def _usrp_role(options: argparse.Namespace) -> str:
    for name, text in (
        ("role", "--role bs, ue or sounder"),
        ("device", "--device ARGS"),
        ("frequency", "--freq HZ"),
    ):
        if not hasattr(options, name):
            raise ValueError(f"--radio usrp needs {text}; there is no default")
    role = str(options.role)
    refuse_unused(options, f"does not apply to --role {role}", *_FILES_REFUSED[role])
    emulated = (name for group in _EMULATED_GROUPS for name in settings_of(group))
    _drop(options, "to emulated radios, not to a real one", "ideal", "snr_db", *emulated)
    if role != "bs":
        _drop(options, "to the base station", *_SENDING_DATA)
    if role == "ue":
        _drop(options, "to the base station and the sounder", *_ESTIMATING)
    else:
        _drop(options, "to the UE", "receiver")
    if role == "sounder":
        _drop(options, "to the base station and the UE", "equaliser")
        _drop(options, "to a radio that transmits", *_TRANSMITTING)
    return role


def chosen_roles(options: argparse.Namespace) -> list[str]:
    """The ends to run. Flags that have no effect on them are warned of, and taken out of `options`."""
    if options.radio == "usrp":
        roles = [_usrp_role(options)]
    elif getattr(options, "role", None) == "sounder":
        refuse_unused(options, "does not apply to --role sounder", *_FILES_REFUSED["sounder"])
        _drop(options, "to --radio usrp", *settings_of(Device))
        _drop(options, "to the base station", *_SENDING_DATA, "equaliser")
        roles = ["sounder", "ue"]
    else:
        if hasattr(options, "send") != hasattr(options, "receive"):
            raise ValueError("the emulated link runs both ends, so give --send and --receive together")
        _drop(options, "to --radio usrp", "role", *settings_of(Device))
        roles = ["bs", "ue"]
    simulated = (name for name, declared in settings_of(RadioLink).items() if not declared.radio)
    # Several UEs, UE antennas or a hybrid array would be another experiment, so the link refuses those.
    _drop(
        options,
        SIMULATED_ONLY,
        *(name for name in simulated if name not in ("users", "ue_antennas", "streams", "chains")),
    )
    if not hasattr(options, "send"):
        _drop(options, "when a file is sent", "retries")
    if given(options, "send", "receive") and options.frames is not None:
        warn_unused("--frames", "with no file: this run ends when the file is through")
        options.frames = None
    return roles


def decoding_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Those that --decode lets the user change. The recording has all the others."""
    refuse_unused(options, "does not apply to --decode", "radio", "record_ue", *_FILES_REFUSED["ue"])
    others = (name for group in (RadioLink, Device, Impairments) for name in settings_of(group))
    unused = ("role", "ideal", "calibration", "calibration_interval", "compare", *others)
    _drop(options, "to a live run, not to --decode", *(name for name in unused if name not in _RECEIVING))
    return given(options, *_RECEIVING)


def base_link(options: argparse.Namespace) -> RadioLink:
    settings = given_settings(options, RadioLink)
    # A channel file may have far more antennas than a radio, so it does not set their number.
    usual = {} if settings.get("panel") else {"antennas": RadioLink.antennas}
    link = scenario_from(usual | settings, RadioLink)
    if options.radio == "emulated" and "timeout" not in settings:
        link = link.replace(timeout=_emulated_timeout(link))
    return link


def chosen_link(options: argparse.Namespace) -> RadioLink:
    """With a warning for each flag that has no effect on it."""
    link = base_link(options)
    if options.compare:
        link.replace(waveform="ofdm")  # refuses a frame that cannot hold the rival, before any warning
    # A UE may be sent any waveform.
    several = options.compare or getattr(options, "role", None) == "ue"
    warn_of_flags(given_settings(options, RadioLink), *link.with_rivals() if several else [link])
    return link


def _emulated_timeout(link: RadioLink) -> float:
    """Both emulated ends start together, so only the search and calibration take time."""
    frames = 10 * link.antennas
    if link.burst_interval:
        # An overflow can spoil the one window of a search that holds the pilot.
        frames += 3 * Sounder(link).search_frames + 8 * link.round_trip
    return 3 + max(frames * link.period / link.symbol_rate, link.antennas / 4)


def chosen_impairments(options: argparse.Namespace, link: RadioLink) -> Impairments:
    for name, words in unused_impairments(link).items():
        _drop(options, words, name)
    make = Impairments.ideal if hasattr(options, "ideal") else Impairments
    return make(**given_settings(options, Impairments))


def radio_settings(options: argparse.Namespace, link: RadioLink) -> dict[str, Any]:
    """Those of the radios themselves, for a result."""
    if options.radio == "emulated":
        return {"radio": "emulated"} | asdict(chosen_impairments(options, link))
    return {"radio": options.radio} | (asdict(chosen_device(options)) if options.radio == "usrp" else {})


def chosen_device(options: argparse.Namespace) -> Device:
    return Device(**given_settings(options, Device))
