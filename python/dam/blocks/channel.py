# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated channel."""

from typing import Any

import numpy as np

from ..basics.checks import Array, one_of, whole
from ..io.channels import scenario_links
from ..io.messages import csi_to_pmt
from ..link.channel import true_channel
from ..link.downlink import Downlink, add_noise
from ..link.uplink import Propagation
from ..settings.scenario import Scenario
from .base import Outbox, Tag, buffer_items, vector
from .framing import ScenarioBlock, TagReader, scenario_of


class channel(ScenarioBlock):
    """Fading and white noise, from the random model or the scenario's channel file.

    direction "uplink": complex in, M-vectors out. "downlink": M-vectors in, complex out, with the
    scenario's hardware at both ends and the UE's matched filter, so always at one sample a symbol.
    Each `dam_frame` tag starts that frame's channel, from silence; untagged input is frame 0.
    Tags pass through. Message out `truth`: the frame's true channel, as a `csi` message.
    """

    def __init__(self, scenario: Scenario | None = None, direction: str = "uplink", **settings: Any) -> None:
        chosen = scenario_of(scenario, settings)
        uplink = one_of("direction", direction, ("uplink", "downlink")) == "uplink"
        one, many = [np.complex64], [vector(chosen.antennas)]
        super().__init__(f"{direction}_channel", one if uplink else many, many if uplink else one)
        self._scenario, self._uplink = chosen, uplink
        self._length = chosen.training_symbols if uplink else chosen.frame.length
        self.prepare(chosen)
        self._reader = TagReader(self, {"taps": chosen.taps}, self._length)
        self._outbox = Outbox(self)
        # The taps as a plain filter or, where that will not do, a whole frame path by path.
        self._filter: Propagation | None = None
        self._paths: Downlink | None = None
        self._tags: list[Tag] = []
        self._frame, self._sps, self._taken, self._tagged = -1, 1, 0, False
        if uplink:  # bursts are short
            self.set_min_output_buffer(0, buffer_items(many[0], 2**20))
        self.announce("truth")

    def prepare(self, scenario: Scenario) -> None:
        self._links = scenario_links(scenario)

    def set_snr_db(self, snr_db: float | None) -> None:
        """Takes effect at the next frame."""
        self._scenario = self._scenario.replace(snr_db=snr_db)

    def needs(self, port: int) -> bool:
        return not self._outbox

    def _begin(self, frame: int, sps: int) -> None:
        scenario, hardware = self._scenario, self._scenario.hardware
        truth = true_channel(scenario, frame, self._links)
        plain = sps == 1 and not scenario.speed and scenario.waveform != "ofdm" and hardware.ideal
        self._frame, self._sps, self._taken, self._tags = frame, sps, 0, []
        self._filter = (
            Propagation(scenario, frame, truth.taps, self._uplink) if self._uplink or plain else None
        )
        self._paths = None if self._filter else Downlink(scenario, frame, truth, sps)
        self.publish("truth", lambda: csi_to_pmt(truth, frame))

    def step(self, inputs: list[Array], outputs: list[Array]) -> int:
        if self._outbox:
            return self._outbox.flush(outputs[0])
        count = min(len(inputs[0]), len(outputs[0]))
        marks, _ = self._reader.read(count)
        usual = 1 if self._uplink else self._scenario.hardware.oversampling
        if marks and not marks[0].place:
            mark, self._tagged = marks.pop(0), True
            self._begin(mark.frame, whole("samples a symbol", mark.span.sps, 1, 16) if mark.span else usual)
        elif self._filter is None and self._paths is None:
            self._begin(max(self._frame, 0), usual)
        count = marks[0].place if marks else count
        if self._paths:
            count = min(count, self._length * self._sps - self._taken)
        first = self.nitems_read(0)
        tags = [(tag.offset - first, tag.key, tag.value) for tag in self.get_tags_in_window(0, 0, count)]
        made = self._carry(inputs[0][:count], tags, outputs[0])
        self.consume(0, count)
        self._taken += count
        if not self._tagged and self._taken >= self._length * self._sps + bool(self._filter):
            self.say_once(
                "untagged",
                "its input has no dam_frame tags, so all of it meets frame 0's channel; for a channel a "
                "frame, "
                "put Stream to Tagged Stream before it, with the key dam_frame and the length %d",
                self._length * self._sps,
            )
        return made

    def _carry(self, samples: Array, tags: list[Tag], out: Array) -> int:
        if self._filter:
            self._filter(samples, out[: len(samples)])
            for place, key, value in tags:
                self.add_item_tag(0, self.nitems_written(0) + place, key, value)
            return len(samples)
        assert self._paths is not None
        self._paths.add(samples.copy())
        self._tags += [((self._taken + place) // self._sps, key, value) for place, key, value in tags]
        if self._taken + len(samples) == self._length * self._sps:
            heard = add_noise(self._scenario, self._frame, self._paths.clean())
            self._outbox.put(heard, sorted(self._tags, key=lambda tag: tag[0]))
            self._paths = None
        return self._outbox.flush(out)
