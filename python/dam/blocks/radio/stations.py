# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station, the UE and the sounder."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from ...io.messages import VERSION, Pmt, csi_to_pmt, to_pmt
from ...radio.base_station import BaseStation
from ...radio.calibration.calibrator import Calibrator
from ...radio.radio_link import RadioLink
from ...radio.replay import record_samples
from ...radio.sounder import Sounder
from ...radio.user_equipment import UserEquipment
from .modem import Modem, link_of


class _Listening(Modem):
    def __init__(self, name: str, station: Sounder, record: str, radio: Any, ports: bool) -> None:
        super().__init__(name, station, radio, ports)
        record_samples(station, record)
        station.watchers.append(self._on_event)
        self.announce("csi")

    def _on_event(self, event: str, *details: Any) -> None:
        if event == "csi":
            self.publish("csi", lambda: csi_to_pmt(details[0].csi, details[1]))
        elif event == "sent":
            self.publish("frame", lambda: to_pmt({"version": VERSION} | details[0]))
        elif event == "report":
            self.publish("report", lambda: to_pmt({"version": VERSION} | details[0]))


class sounder(_Listening):
    """Finds a UE's pilots in a radio's stream and estimates the channel. It transmits nothing.

    Input: M-vectors, with gr-uhd's `rx_time` tags if there are any. Message out `csi`.
    record: saves the input as SigMF under this name. radio: the source block, to start it or time its
    windows. ports: a port for each antenna, as a USRP has, in place of vectors.
    """

    def __init__(
        self,
        link: RadioLink | None = None,
        record: str = "",
        *,
        radio: Any = None,
        ports: bool = False,
        **settings: Any,
    ) -> None:
        super().__init__("sounder", Sounder(link_of(link, settings)), record, radio, ports)


class base_station(_Listening):
    """Finds the UE's pilots, estimates, and answers each with a timed burst.

    Input: M-vectors from the radio. Output: M-vectors, each burst with `tx_time` and `burst_len` tags.
    Messages in: `pdus` to deliver; `async_msgs` from the radio sink.
    Messages out: `csi`; `frame`, for each burst; `report`, the same with the UE's measurements of it;
    `pace`, for an emulated sink.
    send: a file to deliver; the block ends when the UE has it.
    calibration: "auto" measures it against the UE first, "none" goes without, or a file's name. Unless
        it is "none", it is measured again when the UE's SINR falls far under the prediction.
    radio: the source block, to start it or time its windows.
    compare: take turns between DAM, OFDM and one beam with an equaliser.
    downlink: changes to the link that the UE need not be told of, as `set_downlink` takes.
    ports: a port for each antenna, as a USRP has, in place of vectors.
    """

    def __init__(
        self,
        link: RadioLink | None = None,
        send: str = "",
        calibration: str = "auto",
        save_calibration: str = "",
        calibration_interval: float = 0.0,
        record: str = "",
        *,
        radio: Any = None,
        compare: bool = False,
        ports: bool = False,
        downlink: Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        chosen = link_of(link, settings)
        station = BaseStation(
            chosen, Calibrator(chosen, calibration, save_calibration, calibration_interval), send, compare
        )
        if downlink:
            station.send_as(chosen.changed(**downlink))
        super().__init__("base_station", station, record, radio, ports)
        self._base, self._peer = station, station.peer
        self.listen("pdus", self._on_pdu)
        self.announce("frame", "report")

    def _change(self, link: RadioLink) -> None:
        self._base.send_as(link)

    def set_downlink(self, changes: Mapping[str, Any]) -> None:
        """From the next burst on, sends as the link with these changes, such as {"waveform": "ofdm"}."""
        self._apply(changes)

    def calibrate(self) -> None:
        """Measures the calibration again, pausing the data meanwhile."""
        self._peer.calibrator.wanted = True

    def _on_pdu(self, message: Pmt) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            raise ValueError("it is not a PDU of bytes")
        self._peer.enqueue(bytes(pmt.u8vector_elements(pmt.cdr(message))))


class user_equipment(Modem):
    """Sends a pilot and an acknowledgement in every frame, and receives the downlink.

    Input: complex samples from the radio. Output: bursts with `tx_time` and `burst_len` tags.
    Message in `async_msgs`, from the radio sink.
    Messages out: `pdus`; `frame`, with each frame's measurements; `symbols`, a PDU of its first 2048;
    `pace`, for an emulated sink.
    receive: where to put the file that is sent; the block ends soon after it is whole.
    record: saves the input as SigMF under this name, for `dam_loop --decode`.
    radio: the source block, to start it or time its windows.
    """

    def __init__(
        self,
        link: RadioLink | None = None,
        receive: str = "",
        *,
        radio: Any = None,
        record: str = "",
        **settings: Any,
    ) -> None:
        station = UserEquipment(link_of(link, settings), receive)
        super().__init__("user_equipment", station, radio)
        record_samples(station, record)
        station.watchers.append(self._on_event)
        self.announce("pdus", "frame", "symbols")

    def _on_event(self, event: str, *details: Any) -> None:
        if event == "message":
            self.publish(
                "pdus",
                lambda: pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(details[0]), list(details[0]))),
            )
        elif event == "frame":
            shown = np.asarray(details[1][:2048])
            self.publish("frame", lambda: to_pmt({"version": VERSION} | details[0]))
            self.publish(
                "symbols", lambda: pmt.cons(pmt.make_dict(), pmt.init_c32vector(len(shown), shown.tolist()))
            )
