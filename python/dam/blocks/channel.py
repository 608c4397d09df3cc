# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel."""

from collections import deque
from functools import partial
from typing import Any

import numpy as np

from ..basics.checks import Array, one_of, whole
from ..estimation.csi import Csi
from ..io.channels import scenario_links
from ..io.messages import csi_to_pmt
from ..link.channel import Links, true_channels
from ..link.downlink import Downlink, sending_channels
from ..link.ends import Direction
from ..link.streams import labels
from ..link.uplink import Uplink
from ..settings.scenario import Scenario
from .base import Outbox, Tag, buffer_items, flush_each, vector
from .framing import IN_FLIGHT, ScenarioBlock, TagReader, by_ue, is_ours, scenario_of, ue_port

# The last few frames' channels, with the scenario that they are of.
_recent: deque[tuple[Scenario, int, list[Csi]]] = deque(maxlen=2 * IN_FLIGHT)


def _shared_truths(scenario: Scenario, frame: int, links: Links | None) -> list[Csi]:
    """The downlink's block meets the channel that the uplink's has just drawn."""
    for drawn_for, number, truths in tuple(_recent):
        if drawn_for is scenario and number == frame and not scenario.own_channel and links is None:
            return truths
    _recent.append((scenario, frame, truths := true_channels(scenario, frame, links)))
    return truths


class channel(ScenarioBlock):
    """The scenario's channel, with the hardware at both of its ends and the receiver's noise.

    direction "uplink": complex symbols in, M-vectors out. "downlink": M-vectors in, at the transmitter's
    rate, and complex out. What comes out has been through the matched filter, so has one item a symbol.
    With several UEs, the complex side has a port for each. A UE's several antennas make it vectors.
    Each `dam_frame` tag starts that frame's channel, from silence; untagged input is frame 0.
    Tags pass through. Message out `truth`: each UE antenna's true channel in each frame, as a `csi` message.
    """

    takes_turns = True

    def __init__(self, scenario: Scenario | None = None, direction: str = "uplink", **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        uplink = one_of("direction", direction, ("uplink", "downlink")) == "uplink"
        each, many = [ue_port(chosen)] * chosen.users, [vector(chosen.antennas)]
        super().__init__(f"{direction}_channel", each if uplink else many, many if uplink else each)
        self._scenario, self._uplink = chosen, uplink
        self._length = chosen.training_symbols if uplink else chosen.frame.length
        self.prepare(chosen)
        self._reader = TagReader(self, {"taps": chosen.taps}, self._length)
        self._outboxes = [Outbox(self, port) for port in range(1 if uplink else chosen.users)]
        # A converter's gain control needs a whole frame, so until then its symbols wait here.
        self._converts = (chosen.hardware if uplink else chosen.ue_hardware).converter_bits is not None
        self._clean: list[Array] = []
        self._way: Direction | None = None
        self._tags: list[Tag] = []
        self._sps: int | None = None
        self._frame, self._taken, self._sent, self._tagged = 0, 0, 0, False
        if uplink:  # bursts are short
            self.set_min_output_buffer(0, buffer_items(many[0], 2**20))
        self.watch_input(chosen.users if uplink else 1)
        self.announce("truth")

    def prepare(self, scenario: Scenario) -> None:
        self._links = scenario_links(scenario)

    def set_snr_db(self, snr_db: float | None) -> None:
        """Takes effect at the next frame."""
        self._scenario = self._scenario.replace(snr_db=snr_db)

    @property
    def _holding(self) -> bool:
        return bool(self._clean or (self._way and self._way.owed))

    def needs(self, port: int) -> bool:
        return not any(self._outboxes) and not self._holding

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if not any(self._outboxes):
            if count := min(map(len, inputs)):
                self._take(inputs, count)
                self.busy()
            elif self._holding and self.input_ended():
                self._end()
            else:
                return self.idle()
        return flush_each(self._outboxes, outputs)

    def _begin(self) -> Direction:
        scenario, frame = self._scenario, self._frame
        truths = _shared_truths(scenario, frame, self._links)
        for index, truth in enumerate(truths):
            self.publish("truth", partial(csi_to_pmt, truth, frame, **labels(scenario, index, "antenna")))
        self._taken = self._sent = 0
        if self._uplink:
            return Uplink(scenario, frame, [truth.channel for truth in truths])
        return Downlink(
            scenario, frame, sending_channels(scenario, truths), self._sps or scenario.oversampling
        )

    def _take(self, inputs: list[Array], count: int) -> None:
        self._reader.length = self._length * (1 if self._uplink else self._scenario.oversampling)
        marks, _ = self._reader.read(count)
        if marks and not marks[0].place:
            mark = marks.pop(0)
            if not mark.trusted and mark.frame == self._frame == self._taken > 0:
                self.say_once(
                    "length",
                    "its dam_frame tags come every %d items, but a frame has %d; give Stream to Tagged "
                    "Stream that length",
                    self._taken,
                    self._reader.length,
                )
            self._end()
            self._frame, self._tagged = mark.frame, True
            self._sps = mark.span and whole("samples a symbol", mark.span.sps, 1, 16)
            self._way = self._begin()
        elif self._way is None:
            self._way, self._tagged = self._begin(), False
        way = self._way
        size = self._length * way.sps
        count = min(marks[0].place if marks else count, size - self._taken % size)
        self._tags += [
            ((self._taken + tag.offset - self.nitems_read(port)) // way.sps, tag.key, tag.value)
            for port in range(len(inputs))
            for tag in self.get_tags_in_window(port, 0, count)
            if port == 0 or not is_ours(tag.key)
        ]
        samples = np.column_stack([port[:count] for port in inputs]) if self._uplink else inputs[0][:count]
        # The hardware changes samples in place, and other blocks may read the same buffer.
        with self.aside(samples.size):
            self._clean.append(way.add(samples if self._scenario.hardware.ideal else samples.copy()))
        self.consume_each(count)
        self._taken += count
        if self._taken == size and self._tagged and way.owed:
            self._end()
        elif not self._converts or not self._taken % size:
            self._deliver(way)
        if not self._tagged and self._taken > size:
            self.say_once(
                "untagged",
                "its input has no dam_frame tags, so all of it meets frame %d's channel; for a channel a "
                "frame, put Stream to Tagged Stream before it, with the key dam_frame and the length %d",
                self._frame,
                size,
            )

    def _end(self) -> None:
        """Silence follows, so what was held back can come out."""
        if self._way and self._holding:
            self._clean.append(self._way.flush())
            self._deliver(self._way)
        self._way = None

    def _deliver(self, way: Direction) -> None:
        heard, self._clean = way.receive(np.concatenate(self._clean)), []
        end = self._sent + len(heard)
        tags = sorted(
            ((at - self._sent, key, value) for at, key, value in self._tags if at < end),
            key=lambda tag: tag[0],
        )
        self._tags, self._sent = [tag for tag in self._tags if tag[0] >= end], end
        ports = [heard] if self._uplink else by_ue(self._scenario, heard.T)
        for box, items in zip(self._outboxes, ports, strict=True):
            box.put(items, tags)
