# SPDX-License-Identifier: GPL-3.0-or-later
"""Stand-ins for `uhd.usrp_source` and `uhd.usrp_sink`, with the same ports, tags and messages."""

import math
import time
from collections import deque
from functools import partial

import numpy as np
import pmt

from ...basics.checks import Array
from ...io.messages import Pmt, from_pmt
from ...radio.air import Air
from ...radio.clock import time_from_pmt, time_parts
from ...radio.emulator.radio import EmulatedRadio
from ...radio.usrp import LENGTH_TAG
from ..base import DONE, Block, log
from ..internals import EndDetector

_MOST_BURST_SAMPLES = 2**25
# Seconds after which an end whose flowgraph was stopped no longer holds the other one back.
_PATIENCE = 2.0


class _Emulated(Block):
    def __init__(self, air: Air, role: str, source: bool) -> None:
        radio = EmulatedRadio(air, role)
        ports = [np.complex64] * radio.end.channels
        super().__init__(
            f"emulated_{role}_{'source' if source else 'sink'}",
            [] if source else ports,
            ports if source else [],
        )
        self._air, self._role, self._end = air, role, radio.end
        self.emulated, self._clock = radio, radio.clock


class emulated_source(_Emulated):
    """One output for each channel of the "bs" or the "ue" radio.

    Every output has `rx_time`, `rx_rate` and `rx_freq` tags at the start and after an overflow.
    Lost samples are not padded. With a burst interval it delivers only the windows that it is asked for,
    and an overflow ends its window.
    """

    def __init__(self, air: Air, role: str = "bs") -> None:
        super().__init__(air, role, source=True)
        self._next: int | None = None
        self._stalls = 0
        self.set_blkd_input_timer_value(1)

    def start(self) -> bool:
        self._next = None
        return super().start()

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        air, end = self._air, self._end
        with air.changed:
            ready = air.changed.wait_for(self.emulated.available, 0.1)
        for role, other in air.ends.items():
            if other.stopped_at and time.monotonic() > other.stopped_at + _PATIENCE:
                air.settle(role, math.inf)
        if end.settled == math.inf:
            return DONE
        if not ready:
            self._stalls += 1
            if self._stalls == 100 and not min(other.settled for other in air.ends.values()):
                log.warning(
                    "emulated radio: time stands still; run both ends, each with its pace port connected "
                    "to its sink"
                )
            return 0
        if (read := self.emulated.read(len(outputs[0]))) is None:
            return 0
        first, samples = read
        for port, out in enumerate(outputs):
            out[: len(samples)] = samples[:, port]
            if first != self._next:
                moment = pmt.make_tuple(*time_parts(self._clock.time(first)))
                rate, frequency = pmt.from_double(air.link.sample_rate), pmt.from_double(air.link.frequency)
                for key, value in (("rx_time", moment), ("rx_rate", rate), ("rx_freq", frequency)):
                    self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        self._next = first + len(samples)
        return len(samples)


class emulated_sink(_Emulated):
    """One input for each channel. It reads `burst_len` and `tx_time` tags from input 0 only.

    Samples outside a burst are dropped, and so is a burst whose time has passed.
    Message in `pace`, from the block that feeds it: emulated time waits for that block.
    Message out `async_msgs`: `burst_ack`, `underflow`, and a `time_error` for each late packet.
    """

    def __init__(self, air: Air, role: str = "bs") -> None:
        super().__init__(air, role, source=False)
        self._burst: Array | None = None
        self._index = self._filled = self._taken = 0
        self._done = -1
        self._paces: deque[dict[str, int]] = deque()
        self.listen("pace", self._on_pace)
        self.announce("async_msgs", "ended")
        self._ended = EndDetector(self, "ended")

    def start(self) -> bool:
        """What was on its way when the flowgraph stopped is lost."""
        self.drain()
        self._paces.clear()
        self._ended.clear()
        self._burst, self._end.stopped_at = None, None
        self._air.settle(self._role, self._end.position)
        return super().start()

    def _on_pace(self, message: Pmt) -> None:
        self._paces.append(from_pmt(message, "received", "sent"))
        self._settle()

    def _settle(self) -> None:
        paces = self._paces
        while paces and (
            paces[0]["burst"] <= self._done if "burst" in paces[0] else paces[0]["sent"] <= self._taken
        ):
            self._air.settle(self._role, paces.popleft()["received"])

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        count = min(map(len, inputs))
        if self._burst is None:
            count = self._find_burst(count)
        if self._burst is not None:
            count, first = min(count, len(self._burst) - self._filled), self.nitems_read(0)
            # The burst's own tag is on its first item.
            after = 0 if self._filled else 1
            tags = self.get_tags_in_window(0, after, count, pmt.intern(LENGTH_TAG)) if count > after else []
            if tags:  # the next burst has begun before this one's end
                count = min(tag.offset for tag in tags) - first
                self._burst = self._burst[: self._filled + count]
            for port, samples in enumerate(inputs):
                self._burst[self._filled : self._filled + count, port] = samples[:count]
            self._filled += count
            if self._filled == len(self._burst):
                self._send(self._burst)
                self._burst, self._done = None, max(self._done, self._index)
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
        for event, index in self.emulated.send(self._index, burst):
            self.publish("async_msgs", partial(self._async_message, event, index))

    def _async_message(self, event: str, index: int) -> Pmt:
        moment = pmt.cons(*time_parts(self._clock.time(index)))
        details = pmt.dict_add(pmt.make_dict(), pmt.intern("event_code"), pmt.list1(pmt.intern(event)))
        return pmt.cons(pmt.intern("uhd_async_msg"), pmt.dict_add(details, pmt.intern("time_spec"), moment))

    def finish(self) -> None:
        self._end.stopped_at = time.monotonic()
        if self._ended or self._error is not None:
            self._air.settle(self._role, math.inf)
