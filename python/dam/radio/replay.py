# SPDX-License-Identifier: GPL-3.0-or-later
"""Recording a station's samples with all that it takes to replay them, and estimates from a recording."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..basics.methods import method_label
from ..estimation.csi import Csi
from ..estimation.estimator import ESTIMATORS, Estimator
from ..io import recorder
from ..io.captures.recording import Recording
from ..io.files import check_version
from ..link.pilots import frame_pilot
from ..settings.scenario import Scenario
from .clock import utc_text
from .decoding import ue_metadata
from .sounder import link_slack, link_training
from .station import Station
from .sync.listener import PilotListener
from .sync.training import Training
from .user_equipment import UserEquipment

Found = tuple[Csi, float, float]
_TRAINING_FIELDS = (
    "taps",
    "sps",
    "rolloff",
    "estimator",
    "max_offset",
    "phases",
    "sparsity",
    "skew",
    "panel",
)


def record_samples(station: Station, name: str) -> None:
    """Saves what the station hears as SigMF, unless `name` is empty."""
    if not name:
        return
    link, fields = station.link, {}
    if not isinstance(station, UserEquipment):
        fields = stream_metadata(link_training(link), link.heard_symbols, link.period, link_slack(link))
    writer = recorder.Recorder(
        name, station.channels, link.sample_rate, link.frequency, fields, lambda n: utc_text(station.utc(n))
    )

    def on_event(event: str, *details: Any) -> None:
        if event == "samples":
            writer.write(*details)
        elif event == "stopped":
            writer.close(**ue_metadata(station, writer.first) if isinstance(station, UserEquipment) else {})

    station.watchers.append(on_event)


def stream_metadata(training: Training, length: int, period: int, slack: int) -> dict[str, Any]:
    """For a radio's stream, or its timed windows."""
    fields = {name: getattr(training, name) for name in _TRAINING_FIELDS} | {
        "estimator": method_label(training.estimator)
    }
    return fields | {
        "pilot": recorder.symbols_to_text(training.pilot),
        "length": length,
        "period": period,
        "slack": slack,
    }


def simulation_metadata(scenario: Scenario) -> dict[str, Any]:
    """For a simulated uplink: bursts end to end, each annotated with `frame_notes`."""
    label = method_label(scenario.estimator)
    estimator = {"perfect": "bomp", "tracked": "refined"}.get(label, label)
    fields = {"taps": scenario.taps, "sps": 1, "rolloff": scenario.pulse_rolloff, "estimator": estimator}
    return fields | {
        "sparsity": scenario.steps,
        "noise_power": scenario.told_noise,
        "framed": True,
        "panel": scenario.panel,
    }


def frame_notes(scenario: Scenario, frame: int) -> dict[str, Any]:
    return {"frame": frame, "pilot": recorder.symbols_to_text(frame_pilot(scenario, frame))}


def stored_settings(recording: Recording) -> dict[str, Any]:
    """An estimator that is not built in is only a label here, under `foreign_estimator`."""
    stored = {
        key.removeprefix("dam:"): value for key, value in recording.fields.items() if key.startswith("dam:")
    }
    if "version" in stored:
        check_version("the recording", stored["version"], recorder.VERSION)
    if "link" in stored:
        raise ValueError("this is a UE's recording, which has no pilots; give it to dam_loop --decode")
    if (name := stored.get("estimator", "bomp")) not in list(ESTIMATORS):
        stored["foreign_estimator"] = str(name)
        del stored["estimator"]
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
    length, period, slack = (
        whole(f"the recording's dam:{name}", settings.get(name, 0), 0, most)
        for name, most in (("length", 2**22), ("period", 2**30), ("slack", 2**22))
    )
    listener = PilotListener(training, length, period, slack)
    for index, samples in pieces():
        yield from ((b.csi, b.first + b.csi_start, b.offset) for b in listener.feed(samples, index))
    yield from ((b.csi, b.first + b.csi_start, b.offset) for b in listener.flush())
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
            panel=settings.get("panel") or None,
        )
        yield estimator(held[settings["taps"] - 1 : len(pilot)].T), start, 0.0
