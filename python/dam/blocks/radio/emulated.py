# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-ins for `uhd.usrp_source` and `uhd.usrp_sink`, with the same ports, tags and messages."""

import math
from collections import deque

import numpy as np
import pmt

from ...basics.checks import Array, one_of
from ...io.messages import Pmt, from_pmt
from ...radio.air import Air
from ...radio.clock import Clock, time_from_pmt, time_parts
from ..base import DONE, Block, log
from .modem import LENGTH_TAG

_MOST_BURST_SAMPLES = 2**25


class _Emulated(Block):
    def __init__(self, air: Air, role: str, source: bool) -> None:
        if not isinstance(air, Air):
            raise ValueError(f"air is {air!r}, but must be a dam.Air")
        end = air.ends[one_of("role", role, air.ends)]
        ports = [np.complex64] * end.channels
        super().__init__(
            f"emulated_{role}_{'source' if source else 'sink'}",
            [] if source else ports,
            ports if source else [],
        )
        self._air, self._role, self._end = air, role, end
        self._clock = Clock(end.epoch, air.link.sample_rate)


class emulated_source(_Emulated):
    """One output for each channel of the "bs" or the "ue" radio.

    Every output has `rx_time`, `rx_rate` and `rx_freq` tags at the start and after an overflow.
    Lost samples are not padded.
    """

    def __init__(self, air: Air, role: str = "bs") -> None:
        super().__init__(air, role, source=True)
        self._next: int | None = None
        self._stalls = 0
        self.set_blkd_input_timer_value(1)

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        air, end = self._air, self._end
        with air.changed:
            ready = air.changed.wait_for(lambda: air.horizon(self._role) >= end.position + 1, 0.1)
            most = min(air.horizon(self._role) - end.position, len(outputs[0]))
        if end.settled == math.inf:
            return DONE
        if not ready:
            self._stalls += 1
            if self._stalls == 100 and not min(other.settled for other in air.ends.values()):
                log.warning(
                    "emulated radio: time stands still; run both ends, "
                    "each with its pace port connected to its sink"
                )
            return 0
        first, samples = end.receive(int(most))
        for port, out in enumerate(outputs):
            out[: len(samples)] = samples[:, port]
            if first != self._next:
                time = pmt.make_tuple(*time_parts(self._clock.time(first)))
                rate, frequency = pmt.from_double(air.link.sample_rate), pmt.from_double(air.link.frequency)
                for key, value in (("rx_time", time), ("rx_rate", rate), ("rx_freq", frequency)):
                    self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        self._next = first + len(samples)
        return len(samples)


class emulated_sink(_Emulated):
    """One input for each channel. It reads `burst_len` and `tx_time` tags from input 0 only.

    Samples outside a burst are dropped, and so is a burst whose time has passed.
    Message in `pace`, from the block that feeds it: emulated time waits for that block.
    Message out `async_msgs`: `burst_ack`, `time_error` and `underflow` events.
    """

    def __init__(self, air: Air, role: str = "bs") -> None:
        super().__init__(air, role, source=False)
        self._burst: Array | None = None
        self._index = self._filled = self._taken = 0
        self._paces: deque[tuple[int, int]] = deque()
        self.listen("pace", self._on_pace)
        self.announce("async_msgs")

    def _on_pace(self, message: Pmt) -> None:
        fields = from_pmt(message, "received", "sent")
        self._paces.append((fields["received"], fields["sent"]))
        self._settle()

    def _settle(self) -> None:
        while self._paces and self._paces[0][1] <= self._taken:
            self._air.settle(self._role, self._paces.popleft()[0])

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(map(len, inputs))
        if self._burst is None:
            count = self._find_burst(count)
        if self._burst is not None:
            count = min(count, len(self._burst) - self._filled)
            for port, samples in enumerate(inputs):
                self._burst[self._filled : self._filled + count, port] = samples[:count]
            self._filled += count
            if self._filled == len(self._burst):
                self._send(self._burst)
                self._burst = None
        self.consume_each(count)
        self._taken += count
        self._settle()
        return 0

    def _find_burst(self, count: int) -> int:
        """Opens the burst that starts at the first item, or returns how many items lie before the next."""
        first = self.nitems_read(0)
        tags = {
            (tag.offset - first, pmt.symbol_to_string(tag.key)): tag.value
            for tag in self.get_tags_in_window(0, 0, count)
        }
        if (0, LENGTH_TAG) not in tags:
            return min([count, *(place for place, key in tags if key == LENGTH_TAG)])
        length = tags[0, LENGTH_TAG]
        if not pmt.is_integer(length) or not 0 < pmt.to_long(length) <= _MOST_BURST_SAMPLES:
            raise ValueError(
                f"{LENGTH_TAG} is {pmt.write_string(length)}, but must be made "
                f"by pmt.from_long, from 1 to {_MOST_BURST_SAMPLES}"
            )
        if (0, "tx_time") not in tags:
            raise ValueError("a burst has no tx_time tag")
        self._index = self._clock.index(time_from_pmt(tags[0, "tx_time"], "tx_time"))
        self._burst, self._filled = np.empty((pmt.to_long(length), self._end.channels), np.complex64), 0
        return count

    def _send(self, burst: Array) -> None:
        end, faults = self._end, self._air.impairments
        late, starved, cut = end.luck.random(3)
        if self._index < max(end.position, end.busy_until) or late < faults.late_chance:
            event = "time_error"
        else:
            event = "underflow" if starved < faults.underflow_chance else "burst_ack"
            end.busy_until = self._index + len(burst)
            self._air.transmit(
                self._role, self._index, burst[: 1 + int(cut * len(burst))] if event == "underflow" else burst
            )
        details = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(event)))
        details = pmt.dict_add(
            details, pmt.intern("time_spec"), pmt.cons(*time_parts(self._clock.time(max(self._index, 0))))
        )
        self.publish("async_msgs", lambda: pmt.cons(pmt.intern("uhd_async_msg"), details))

    def finish(self) -> None:
        self._air.settle(self._role, math.inf)
