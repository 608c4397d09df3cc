# SPDX-License-Identifier: GPL-3.0-or-later
"""The ports, tags and messages around a `Station`, in gr-uhd's terms."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ...basics.checks import Array
from ...io.messages import Pmt, to_pmt
from ...radio.clock import Clock, time_from_pmt, time_parts
from ...radio.radio_link import RadioLink
from ...radio.station import Station
from ..base import DONE, Block, Outbox, vector

LENGTH_TAG = "burst_len"

_FAULTS = {
    "time_error": ("late_bursts", "a burst reached the radio late; raise lead_time"),
    "underflow": ("underflows", "the radio ran out of samples in a burst"),
    "underflow_in_packet": ("underflows", "the radio ran out of samples in a burst"),
    "seq_error": ("sequence_errors", "packets were lost on the way to the radio"),
    "seq_error_in_burst": ("sequence_errors", "packets were lost on the way to the radio"),
}


def link_of(link: RadioLink | None, settings: Mapping[str, Any]) -> RadioLink:
    if link is not None and not isinstance(link, RadioLink):
        raise ValueError(f"link is {link!r}, but must be a dam.RadioLink")
    return (link or RadioLink()).replace(**settings)


class Modem(Block):
    """Input: a radio's samples with `rx_time` tags. Output, if it `transmits`: timed bursts."""

    def __init__(self, name: str, station: Station, channels: int, transmits: bool) -> None:
        kind = vector(channels) if channels > 1 else np.complex64
        super().__init__(name, [kind], [kind] if transmits else [])
        self._station, self._channels = station, channels
        self._outbox = Outbox(self)
        self._clock: Clock | None = None
        self._rate = station.link.sample_rate
        self._index = 0
        if transmits:
            self.widen_input()
            self.listen("async_msgs", self._on_async)
            self.announce("pace")

    @property
    def counts(self) -> dict[str, int]:
        """What has happened so far, by name: overflows, late_bursts, underflows, clipped and others."""
        return dict.fromkeys(("overflows", "late_bursts", "underflows", "clipped"), 0) | dict(
            self._station.counts
        )

    def _on_async(self, message: Pmt) -> None:
        codes = pmt.dict_ref(pmt.cdr(message), pmt.intern("event_code"), pmt.PMT_NIL)
        while pmt.is_pair(codes):
            if fault := _FAULTS.get(pmt.symbol_to_string(pmt.car(codes))):
                self._station.count(*fault)
            codes = pmt.cdr(codes)

    def needs(self, port: int) -> bool:
        return not self._outbox and not self._station.finished

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        station = self._station
        if station.finished and not self._outbox:
            return DONE
        if len(inputs[0]) and not self._outbox:
            count = self._read_tags(len(inputs[0]))
            samples = inputs[0][:count].reshape(count, self._channels)
            station.on_event("samples", samples, self._index)
            station.feed(samples, self._index)
            self._index += count
            self.consume(0, count)
            while station.bursts and self._clock:
                index, burst = station.bursts.pop(0)
                time = pmt.make_tuple(*time_parts(self._clock.time(index)))
                tags = [
                    (0, pmt.intern("tx_time"), time),
                    (0, pmt.intern(LENGTH_TAG), pmt.from_long(len(burst))),
                ]
                self._outbox.put(burst if self._channels > 1 else burst[:, 0], tags)
            if outputs:
                self.publish("pace", lambda: to_pmt({"received": self._index, "sent": self._outbox.queued}))
        return self._outbox.flush(outputs[0]) if outputs else 0

    def _read_tags(self, available: int) -> int:
        """Acts on the tags of the first item, and returns how many items come before the next `rx_time`.

        Joining the channels into a vector repeats each tag, so a repeat must change nothing.
        """
        first, time = self.nitems_read(0), None
        for tag in self.get_tags_in_window(0, 0, available):
            key = pmt.symbol_to_string(tag.key)
            if key == "rx_time" and tag.offset > first:
                available = min(available, tag.offset - first)
            elif key == "rx_time":
                time = time_from_pmt(tag.value, key)
            elif key == "rx_rate":
                self._rate, wanted = pmt.to_double(tag.value), self._station.link.sample_rate
                if abs(self._rate / wanted - 1) > 1e-5:
                    raise ValueError(
                        f"the radio runs at {self._rate:g} samples a second, but symbol_rate "
                        f"times sps is {wanted:g}; choose a rate that the radio has"
                    )
        if self._clock is None:
            self._clock = Clock(Fraction(0) if time is None else time, self._rate)
        elif time is not None and (index := self._clock.index(time)) != self._index:
            self._station.count("overflows", "%d samples were lost", index - self._index)
            self._index = index
        return available

    def finish(self) -> None:
        try:
            self.drain()
            self._station.close(failed=self._error is not None)
        finally:
            self._station.on_event("stopped")


def station_of(modem: Modem) -> Station:
    """For dam_loop. A station is no part of a block's public interface."""
    return modem._station
