# SPDX-License-Identifier: GPL-3.0-or-later
"""Estimates from a recording, and the metadata that lets ours be replayed with no settings."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..estimation.csi import Csi
from ..estimation.estimator import Estimator
from ..io import recorder
from ..io.files import check_version
from ..io.recordings import Recording
from ..link.frames import frame_pilot
from ..settings.scenario import Scenario
from .sync.listener import PilotListener
from .sync.training import Training

Found = tuple[Csi, float, float]
_TRAINING_FIELDS = ("taps", "sps", "rolloff", "estimator", "max_offset", "phases", "sparsity")


def stream_metadata(training: Training, length: int, period: int) -> dict[str, Any]:
    """For a radio's continuous stream."""
    fields = {name: getattr(training, name) for name in _TRAINING_FIELDS}
    return fields | {"pilot": recorder.symbols_to_text(training.pilot), "length": length, "period": period}


def simulation_metadata(scenario: Scenario) -> dict[str, Any]:
    """For a simulated uplink: bursts end to end, each annotated with `frame_notes`."""
    estimator = "bomp" if scenario.estimator == "perfect" else scenario.estimator
    fields = {"taps": scenario.taps, "sps": 1, "rolloff": scenario.rolloff, "estimator": estimator}
    return fields | {"sparsity": scenario.steps, "noise_power": scenario.told_noise, "framed": True}


def frame_notes(scenario: Scenario, frame: int) -> dict[str, Any]:
    return {"frame": frame, "pilot": recorder.symbols_to_text(frame_pilot(scenario, frame))}


def stored_settings(recording: Recording) -> dict[str, Any]:
    stored = {
        key.removeprefix("dam:"): value for key, value in recording.fields.items() if key.startswith("dam:")
    }
    if "version" in stored:
        check_version("the recording", stored["version"], recorder.VERSION)
    if "pilot" in stored:
        stored["pilot"] = _stored_pilot(stored["pilot"])
    return stored


def _stored_pilot(text: Any) -> Array:
    try:
        return recorder.symbols_from_text(text)
    except (ValueError, TypeError):
        raise ValueError("the recording's dam:pilot is damaged") from None


def estimates(
    recording: Recording, settings: Mapping[str, Any], advance: Callable[[int], object]
) -> Iterator[Found]:
    """Each frame's CSI, the sample index of its tap 0 and its carrier offset in cycles a symbol."""

    def pieces() -> Iterator[tuple[int, Array]]:
        for index, samples in recording.pieces():
            yield index, samples
            advance(len(samples))

    if settings.get("framed") and "pilot" not in settings:
        yield from _framed(recording, settings, pieces())
        return
    fields = {name: settings[name] for name in _TRAINING_FIELDS if name in settings}
    training = Training(settings["pilot"], **{"phases": fields.get("sps", 1)} | fields)
    length, period = (
        whole(f"the recording's dam:{name}", settings.get(name, 0), 0, 2**22) for name in ("length", "period")
    )
    listener = PilotListener(training, length, period)
    for index, samples in pieces():
        yield from ((b.csi, b.first + b.start, b.offset) for b in listener.feed(samples, index))
    yield from ((b.csi, b.first + b.start, b.offset) for b in listener.flush())
    if listener.cut_short:
        warnings.warn("the recording is truncated inside a frame, which is left out", stacklevel=1)


def _framed(
    recording: Recording, settings: Mapping[str, Any], pieces: Iterator[tuple[int, Array]]
) -> Iterator[Found]:
    held, first = np.empty((0, recording.channels), np.complex64), 0
    for note in recording.annotations:
        if not isinstance(note, dict) or "dam:pilot" not in note:
            continue
        pilot, start = (
            _stored_pilot(note["dam:pilot"]),
            whole("sample_start", note.get("core:sample_start"), first, 2**62),
        )
        while first + len(held) < start + len(pilot):
            if (piece := next(pieces, None)) is None:
                return
            held = np.concatenate([held, piece[1]])
        held, first = held[start - first :], start
        options = (settings.get(name) for name in ("noise_power", "sparsity"))
        estimator = Estimator(
            pilot,
            settings["taps"],
            settings.get("estimator", "bomp"),
            *options,
            rolloff=settings.get("rolloff", 0.5),
        )
        yield estimator(held[settings["taps"] - 1 : len(pilot)].T), start, 0.0
