# SPDX-License-Identifier: GPL-3.0-or-later
"""The observer of a simulated link."""

import time
from functools import partial
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..io.messages import MAX_FRAME, VERSION, Pmt, csi_from_pmt, field_in, from_pmt, precoder_from_pmt, to_pmt
from ..link.scoring import score_frame
from ..link.streams import served
from ..link.transmit import frame_transmitters
from ..settings.scenario import Scenario
from .advice import Adviser
from .framing import FrameJoiner, ScenarioBlock, name_of, place_of, scenario_of

# What each port has a message for.
_PORTS = {"truth": "antenna", "csi": "antenna", "applied": "stream", "frame": "stream"}
# Once its input has ended, it waits for the other receivers until no report has come for so many seconds.
_PATIENCE = 10.0
# Buffers hold far fewer symbols than this, so a receiver that is so far behind another is not connected.
_FAR_BEHIND_SYMBOLS = 2**20
# Nor can more frames than this be kept waiting for it.
_FAR_BEHIND_FRAMES = 1024


class monitor(ScenarioBlock):
    """Joins each frame's messages into NMSE, predicted SINR and rates. It feeds nothing back.

    Input: the symbols of any one receiver, so that this block ends with the stream and not before.
    Messages in: `truth` (uplink channel), `csi` (estimator), `applied` (transmitter), `frame` (every
    receiver).
    Message out `result`: a dictionary for each sent stream in each frame, with the fields of dam_loop's JSON.
    """

    takes_turns = True

    def __init__(self, scenario: Scenario | None = None, **settings: Any) -> None:
        super().__init__("monitor", [np.complex64])
        self._scenario = chosen = scenario_of(scenario, settings)
        counts = {"antenna": chosen.all_ue_antennas, "stream": chosen.all_streams}
        self._parts = [[(port, index) for index in range(counts[of])] for port, of in _PORTS.items()]
        self._joiner = FrameJoiner([part for own in self._parts for part in own], ", ".join(_PORTS))
        # Each UE's latest reported frame, and the UEs whose reports are no longer waited for.
        self._latest: dict[int, int] = {}
        self._unheard: set[int] = set()
        self._last_report = 0.0
        self._adviser = Adviser(self)
        for port in _PORTS:
            self.listen(port, partial(self._note, port))
        if chosen.all_streams > 1:  # the first receiver to end must not cut off the others' last reports
            self.when_a_sender_ends(lambda: None)
            self.watch_input()
        self.announce("result")

    def _note(self, port: str, message: Pmt) -> None:
        """Messages are read only once all have come, which keeps that work away from the estimator's."""
        frame = whole("frame", field_in(message, "frame"), 0, MAX_FRAME)
        user = place_of(self._scenario, message, _PORTS[port])
        self._add(port, user, message, frame)
        if port == "frame":
            self._last_report, self._latest[user] = time.monotonic(), frame
            self._unheard.discard(user)

    def _add(self, port: str, user: int, message: Pmt | None, frame: int) -> None:
        if parts := self._joiner.add((port, user), message, frame):
            self._score(*([parts[one] for one in own] for own in self._parts))

    def _awaited(self) -> dict[int, set[int]]:
        """The frames that some receivers have reported, each with the UEs that have not."""
        users = set(range(self._scenario.all_streams))
        missing = {
            frame: users - {user for port, user in parts if port == "frame"}
            for frame, parts in self._joiner.pending.items()
            if ("applied", 0) in parts
        }
        return {frame: late for frame, late in missing.items() if late and late != users}

    def _score(
        self, true: list[Pmt], estimated: list[Pmt], applied: list[Pmt], heard: list[Pmt | None]
    ) -> None:
        """Each list has a message for each UE antenna, or each stream."""
        scenario = self._scenario
        truths, csis = ([csi_from_pmt(message)[0] for message in side] for side in (true, estimated))
        for truth in truths:
            truth.rolloff = scenario.pulse_rolloff
        precoders = [
            precoder_from_pmt(message)[0].replace(rolloff=scenario.pulse_rolloff) for message in applied
        ]
        levels = [float(field_in(message, "symbol_power", 1)) for message in applied]
        usual = {"align": True, "joint": True, "given": False}
        design = {name: field_in(applied[0], name, value) for name, value in usual.items()}
        reports = {
            user: from_pmt(message, "frame", "sinr_db", "evm", "bits", "bit_errors")
            for user, message in enumerate(heard)
            if message is not None
        }
        stand_in = next(iter(reports.values()))
        everyone = {user: reports.get(user, stand_in) for user in range(scenario.all_streams)}
        senders = frame_transmitters(scenario, precoders)
        scored = score_frame(scenario, truths, csis, precoders, senders, everyone, levels)
        results = [
            one for user, one in zip(served(scenario, precoders), scored, strict=True) if user in reports
        ]
        for result in results:
            self.publish("result", partial(to_pmt, {"version": VERSION} | result))
        self._adviser.note(scenario, results, truths, design, max(levels))

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        self.drain()
        # A sink is called only while it has input, so one item is left there while reports are due.
        held = 1 if self._scenario.all_streams > 1 and self._reports_are_due() else 0
        self.consume(0, len(inputs[0]) - held)
        if len(inputs[0]) == held:
            return self.idle()
        self.busy()
        return 0

    def _reports_are_due(self) -> bool:
        """Frames go on without the receivers that have lost them, or that have fallen silent."""
        awaited = self._awaited()
        most = min(_FAR_BEHIND_SYMBOLS // self._scenario.frame.data + 2, _FAR_BEHIND_FRAMES)
        is_over = time.monotonic() > self._last_report + _PATIENCE and self.input_ended(left=1)
        if awaited and (len(awaited) > most or is_over):
            self._unheard |= awaited[min(awaited)]
            self.say_once(
                "unheard",
                "%s's frame messages are missing, so it goes unscored; connect each receiver's frame "
                "port, and give each its own user",
                name_of(self._scenario, min(self._unheard), "stream"),
            )
        for frame, late in awaited.items():
            for user in late:
                if user in self._unheard or self._latest.get(user, -1) > frame:
                    self._add("frame", user, None, frame)
        return bool(self._awaited())

    def finish(self) -> None:
        self._adviser.conclude()
