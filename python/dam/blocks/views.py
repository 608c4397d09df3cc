# SPDX-License-Identifier: GPL-3.0-or-later
"""Adapters from messages to the float vectors that stock Qt sinks draw."""

from collections import deque
from functools import partial
from typing import Any

import numpy as np
import pmt

from ..basics.checks import Array, number, one_of, whole
from ..estimation.pilots import MAX_USERS
from ..io.messages import Pmt, csi_from_pmt, field_in, from_pmt, precoder_from_pmt, user_from_pmt
from ..link import pictures
from ..precoding.precoder import unaligned
from ..propagation.panel import Panel
from ..settings.scenario import Scenario
from .base import Block
from .framing import FrameJoiner, scenario_of

KINDS = ("profile", "angle-delay", "before", "after", "spectrum-before", "spectrum-after")


def _is_shown(message: Pmt, user: int) -> bool:
    return (user_from_pmt(message) or 0) == user and not any(
        field_in(message, of) for of in ("antenna", "stream")
    )


class _Vectors(Block):
    """Sends each vector twice, because QT GUI Vector Sink draws the second item that it is given.

    Without `stream` it sends PDUs instead. A display that falls behind gets the newest.
    """

    def __init__(self, name: str, length: int, stream: bool = True) -> None:
        super().__init__(name, out_sig=[np.dtype((np.float32, (length,)))] if stream else [])
        self._length, self._stream = length, stream
        self._vectors: deque[Array] = deque(maxlen=1024)
        if stream:
            self.set_min_output_buffer(0, 64)
            self.set_output_multiple(2)
        else:
            self.announce("pdu")

    def show(self, values: Array) -> None:
        if self._stream:
            self._vectors.append(values)
        else:
            self.publish(
                "pdu", lambda: pmt.cons(pmt.make_dict(), pmt.init_f32vector(len(values), values.tolist()))
            )

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(len(self._vectors), len(outputs[0]) // 2)
        for index in range(count):
            outputs[0][2 * index : 2 * index + 2] = self._vectors.popleft()
        return 2 * count


class view(_Vectors):
    """One vector in dB for each frame.

    kind "profile": each tap's power (K values).
    "angle-delay": a PDU on `pdu`, of 64 rows of K, one for each angle, for a Time Raster Sink.
    "before", "after": the response at the UE without and with the delays (2 K values).
    "spectrum-before", "spectrum-after": the same against frequency (256 values).
    Messages in: `csi`, and for responses and spectra the transmitter's `applied`.
    user: the UE to show, counted from 0. Of its antennas and streams, the first is shown.
    """

    def __init__(
        self, scenario: Scenario | None = None, kind: str = "profile", user: int = 0, **settings: Any
    ) -> None:
        chosen = scenario_of(scenario, settings)
        self._kind, self._taps, self._panel = one_of("kind", kind, KINDS), chosen.taps, chosen.geometry
        length = self._taps * {"profile": 1, "angle-delay": pictures.ANGLES}.get(kind, 2)
        if kind.startswith("spectrum"):
            length = pictures.FREQUENCIES
        super().__init__("view", length, kind != "angle-delay")
        self._user = whole("user", user, 0, chosen.users - 1)
        ports = ("csi", "applied") if kind.endswith(("before", "after")) else ("csi",)
        self._joiner = FrameJoiner(ports, " and ".join(ports))
        self.listen("csi", partial(self._note, "csi", csi_from_pmt))
        self.listen("applied", partial(self._note, "applied", precoder_from_pmt))

    def _note(self, port: str, read: Any, message: Pmt) -> None:
        if not _is_shown(message, self._user):
            return
        if not (parts := self._joiner.add(port, *read(message))):
            return
        taps = parts["csi"].taps
        if taps.shape[1] != self._taps:
            raise ValueError(f"taps is {self._taps} here, but {taps.shape[1]} in the message")
        if self._kind == "profile":
            levels = pictures.relative_db(pictures.delay_profile(taps))
        elif self._kind == "angle-delay":
            panel = self._panel if self._panel.antennas == len(taps) else Panel.line(len(taps))
            levels = pictures.angle_delay_db(taps, panel).ravel()
        elif self._kind == "spectrum-before":
            levels = pictures.spectrum_db(parts["csi"], unaligned(parts["applied"]))
        elif self._kind == "spectrum-after":
            levels = pictures.spectrum_db(parts["csi"], parts["applied"])
        else:
            levels = pictures.responses_db(parts["csi"], parts["applied"])[self._kind == "after"][
                : self._length
            ]
        self.show(np.pad(levels, (0, self._length - len(levels)), constant_values=pictures.FLOOR_DB))


class meter(_Vectors):
    """For each dictionary on `in`, a vector of the last `length` values of its `field`, newest last.

    user: the UE to show, counted from 0. Of its antennas and streams, the first is shown.
    """

    def __init__(self, field: str = "sinr_db", length: int = 100, user: int = 0) -> None:
        super().__init__("meter", whole("length", length, 1, 100_000))
        self._field, self._user = field, whole("user", user, 0, MAX_USERS - 1)
        self._history: Array | None = None
        self.listen("in", self._note)

    def _note(self, message: Pmt) -> None:
        if not _is_shown(message, self._user):
            return
        value = number(self._field, from_pmt(message, self._field)[self._field], -1e30, 1e30)
        self._history = (
            np.full(self._length, value) if self._history is None else np.append(self._history[1:], value)
        )
        self.show(self._history)
