# SPDX-License-Identifier: GPL-3.0-or-later
"""The ports, tags and messages around a `Station`, in gr-uhd's terms."""

import threading
import time
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ...basics.checks import Array
from ...io.messages import Pmt, to_pmt
from ...radio.clock import Clock, host_utc, time_from_pmt, time_parts
from ...radio.radio_link import CHANGEABLE, RadioLink
from ...radio.station import Station
from ...radio.usrp import LENGTH_TAG, UsrpRadio
from ...radio.windows import Control
from ...settings.declare import settings_of
from ...settings.unused import warn_of_settings
from ..base import DONE, Block, Outbox, vector
from ..internals import EndDetector

# Seconds between looks at the radio: often enough to ask for the window after one that an overflow ended.
_WATCH_WINDOWS, _WATCH_STREAM = 0.004, 0.05

# Once glibc has freed a block this large, which is near its limit, it keeps smaller ones for reuse. Otherwise
# it gives each burst's arrays back to the system, and faulting them in again takes a third of the time.
_KEPT_BYTES = 30 * 2**20

_WRONG_PORT = (
    "the radio receives on %s, not on the port that transmits, so the uplink does not show the downlink's "
    "channel; use TX/RX (--rx-antenna), unless a switch or a circulator joins both ports to one antenna"
)


def link_of(link: RadioLink | None, settings: Mapping[str, Any]) -> RadioLink:
    if link is not None and not isinstance(link, RadioLink):
        raise ValueError(f"link is {link!r}, but must be a dam.RadioLink")
    chosen = link if link and not settings else (link or RadioLink()).replace(**settings)
    warn_of_settings(*chosen.with_rivals())
    return chosen


class Modem(Block):
    """Input: a radio's samples with `rx_time` tags. Output, if the station transmits: timed bursts.

    radio: the source block, or a function that gives it, which is then told when to listen.
    ports: a port for each channel, in place of one of vectors. Tags are on the first.
    """

    def __init__(self, name: str, station: Station, radio: Any, ports: bool = False) -> None:
        channels, transmits = station.channels, station.transmits
        kinds = [np.complex64] * channels if ports or channels == 1 else [vector(channels)]
        super().__init__(name, kinds, kinds if transmits else [])
        if station.link.burst_interval and radio is None:
            raise ValueError(
                f"with burst_interval the {station.name} times the radio's windows, so give it the source "
                "block as radio"
            )
        self._station, self._channels, self._transmits = station, channels, transmits
        self._source = radio
        self._control: Control | None = None
        np.empty(_KEPT_BYTES, np.uint8)
        self._outbox = Outbox(self)
        self._clock: Clock | None = None
        self._rate = station.link.sample_rate
        # A frame at a time: its burst then leaves while it is in the cache, and its memory serves the next.
        self._most = station.link.period * station.link.sps
        self._index, self._last_burst, self._last_input = 0, -1, 0.0
        self._stopped, self._working = threading.Event(), threading.Lock()
        self._watchdog: threading.Thread | None = None
        self.listen("begin", self._begin)
        self.announce("ended")
        self._ended = EndDetector(self, "ended")
        if transmits:
            self.widen_input()
            self.listen("async_msgs", self._on_async)
            self.announce("pace")

    def start(self) -> bool:
        self._last_burst, self._stopped = -1, threading.Event()
        self._ended.clear()
        # Messages are handled only once every block, the radio's too, has started.
        self.post(pmt.intern("begin"), pmt.PMT_T)
        return super().start()

    def _begin(self, _: Pmt) -> None:
        if self._stopped.is_set():
            return
        self._last_input = time.monotonic()
        if self._source is not None:
            try:
                source = self._source() if callable(self._source) else self._source
                radio = getattr(source, "emulated", None) or UsrpRadio(source)
                self._control = Control(self._station, radio, self._clock)
                is_usrp = isinstance(radio, UsrpRadio)
                ports = radio.receive_only_ports(self._channels) if is_usrp and self._transmits else []
            except (ValueError, RuntimeError, AttributeError) as error:
                self.fail(OSError(f"cannot start the radio: {error}"))
                return
            if ports:
                self.say_once("port", _WRONG_PORT, ports[0])
            self._clock = self._control.clock
            self._pace()
        self._watchdog = threading.Thread(target=self._watch_radio, args=(self._stopped,), daemon=True)
        self._watchdog.start()

    def _watch_radio(self, stopped: threading.Event) -> None:
        """With no samples, `step` is never called and the station's own time stands still."""
        station = self._station
        # Emulated time may stand still for as long as it likes.
        real_time = not (self._transmits and self.has_subscribers("pace"))
        pause = _WATCH_WINDOWS if station.link.burst_interval else _WATCH_STREAM
        while not stopped.wait(pause) and self._error is None:
            # While the station works, a window's samples may be waiting for it.
            if self._control and self._working.acquire(blocking=False):
                try:
                    if self._control.check():
                        self._pace()
                except RuntimeError as error:
                    self.fail(OSError(f"the radio does not answer: {error}"))
                finally:
                    self._working.release()
            if real_time and 0 < station.link.timeout < time.monotonic() - self._last_input:
                cause = (
                    f"the radio has delivered no samples for {station.link.timeout:g} s; check its "
                    "connection, and UHD's messages for a late command"
                )
                if self._control or station.has_file:
                    self.fail(OSError(cause))
                else:
                    self.say_once("silent", "%s", cause)

    def _pace(self) -> None:
        if self._transmits:
            received = max(self._index, self._control.window.start) if self._control else self._index
            self.publish(
                "pace",
                lambda: to_pmt(
                    {"received": received, "sent": self._outbox.queued, "burst": self._last_burst}
                ),
            )

    def set_scenario(self, scenario: RadioLink) -> None:
        """From the next burst on, the base station sends as this link says, and the UE follows. A change that
        cannot be made gets one warning, and is left out."""
        link = self._station.link
        for name in settings_of(type(link)):
            new, old = getattr(scenario, name, None), getattr(link, name)
            if name not in CHANGEABLE and hasattr(scenario, name) and new != old and not callable(new):
                self.say_once(
                    name, "%s cannot change while radios run; only %s can", name, ", ".join(CHANGEABLE)
                )
        self._apply({name: getattr(scenario, name) for name in CHANGEABLE})

    def _apply(self, changes: Mapping[str, Any]) -> None:
        """An exception in a GUI control's callback would end the program."""
        try:
            self._change(self._station.link.changed(**changes))
        except (ValueError, TypeError) as error:
            self.say_once(str(error), "the settings stay as they were: %s", error)

    def _change(self, link: RadioLink) -> None:
        """Only the base station has anything to do."""

    @property
    def counts(self) -> dict[str, int]:
        """What has happened so far, by name: overflows, late_bursts, underflows, clipped and others."""
        return self._station.counters()

    def _on_async(self, message: Pmt) -> None:
        codes, moment = (
            pmt.dict_ref(pmt.cdr(message), pmt.intern(key), pmt.PMT_NIL)
            for key in ("event_code", "time_spec")
        )
        index = None
        if self._clock and pmt.is_pair(moment):
            index = self._clock.index(
                pmt.to_uint64(pmt.car(moment)) + Fraction(pmt.to_double(pmt.cdr(moment)))
            )
        while pmt.is_pair(codes):
            self._station.note_event(pmt.symbol_to_string(pmt.car(codes)), index)
            codes = pmt.cdr(codes)

    def needs(self, port: int) -> bool:
        return not self._outbox and not self._station.finished

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._station.finished and not self._outbox:
            return DONE
        if self._source is not None and self._control is None:
            return self.idle()  # the radio has yet to be started
        if (count := min(self._most, *map(len, inputs))) and not self._outbox:
            with self._working:
                count = self._read_tags(count)
                if self._control and self._station.link.burst_interval:
                    self._index, count = self._control.place(self._index, count)
                rows = [port[:count] for port in inputs]
                self._feed(np.array(rows).T if len(rows) > 1 else rows[0].reshape(count, self._channels))
                self._index += count
                self._last_input = time.monotonic()
                self.consume_each(count)
                self._queue_bursts()
                self._pace()
        return self._outbox.flush(*outputs) if outputs else 0

    def _feed(self, samples: Array) -> None:
        station, control = self._station, self._control
        if control and station.link.burst_interval:
            station.hear(control.take(samples, self._index))
        elif self._index >= 0 or not control:  # else a source that started by itself ran ahead of our command
            station.hear([(self._index, samples)])

    def _queue_bursts(self) -> None:
        while self._station.bursts and self._clock:
            self._last_burst, burst = self._station.bursts.pop(0)
            moment = pmt.make_tuple(*time_parts(self._clock.time(self._last_burst)))
            tags = [
                (0, pmt.intern("tx_time"), moment),
                (0, pmt.intern(LENGTH_TAG), pmt.from_long(len(burst))),
            ]
            self._outbox.put(burst if self._channels > 1 else burst[:, 0], tags)

    def _read_tags(self, available: int) -> int:
        """Acts on the tags of the first item, and returns how many items come before the next `rx_time`.

        Joining the channels into a vector repeats each tag, so a repeat must change nothing.
        """
        first, moment = self.nitems_read(0), None
        for tag in self.get_tags_in_window(0, 0, available):
            key = pmt.symbol_to_string(tag.key)
            if key == "rx_time" and tag.offset > first:
                available = min(available, tag.offset - first)
            elif key == "rx_time":
                moment = time_from_pmt(tag.value, key)
            elif key == "rx_rate":
                self._rate, wanted = pmt.to_double(tag.value), self._station.link.sample_rate
                if abs(self._rate / wanted - 1) > 1e-5:
                    raise ValueError(
                        f"the radio runs at {self._rate:g} samples a second, but symbol_rate "
                        f"times sps is {wanted:g}; choose a rate that the radio has"
                    )
        if self._clock is None:
            self._clock = Clock(Fraction(0) if moment is None else moment, self._rate)
            self._station.start_utc = host_utc(self._clock.time(0), self._clock.time(0))
        elif moment is not None and (index := self._clock.index(moment)) != self._index:
            if not self._station.link.burst_interval and (self._index > 0 or not self._control):
                self._station.note_gap(index - self._index)
            self._index = index
        return available

    def finish(self) -> None:
        self._stopped.set()
        if self._watchdog:
            self._watchdog.join()
        try:
            self.drain()
            if self._ended or self._error is not None:
                if self._control and self._control.window and isinstance(self._control.radio, UsrpRadio):
                    self._control.radio.release()
                self._station.close(failed=self._error is not None)
        finally:
            self._station.on_event("stopped")


def station_of(modem: Modem) -> Station:
    """For tests and benchmarks. A station is no part of a block's public interface."""
    return modem._station
