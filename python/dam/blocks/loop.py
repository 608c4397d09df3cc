# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole simulated link as one flowgraph."""

from collections.abc import Callable

from gnuradio import blocks, gr

from ..basics.checks import Array
from ..settings.scenario import Scenario
from .channel import channel
from .estimator import bomp_estimator
from .monitor import Snapshot, monitor
from .receiver import receiver
from .sources import pilot_source, symbol_source
from .transmitter import transmitter


class Loop(gr.top_block):  # type: ignore[misc]
    """`on_frame` is called, on a scheduler thread, as each frame is scored."""

    def __init__(self, scenario: Scenario, frames: int, on_frame: Callable[[Snapshot], None]) -> None:
        super().__init__("dam_loop")
        self.pilots = pilot_source(scenario, frames)
        self.uplink = channel(scenario, "uplink")
        self.symbols = symbol_source(scenario, frames)
        self.transmitter = transmitter(scenario)
        self.downlink = channel(scenario, "downlink")
        self.receiver = receiver(scenario)
        self.monitor = monitor(scenario)
        self.monitor._on_frame = on_frame

        perfect = scenario.estimator == "perfect"
        self.estimator = blocks.null_sink(8 * scenario.antennas) if perfect else bomp_estimator(scenario)
        csi = (self.uplink, "truth") if perfect else (self.estimator, "csi")
        self.connect(self.pilots, self.uplink, self.estimator)
        self.connect(self.symbols, self.transmitter, self.downlink, self.receiver, self.monitor)
        self.connect(self.symbols, (self.receiver, 1))
        self.msg_connect(csi, (self.monitor, "csi"))
        self.msg_connect(csi, (self.transmitter, "csi"))
        self.msg_connect(self.uplink, "truth", self.monitor, "truth")
        self.msg_connect(self.transmitter, "applied", self.monitor, "applied")
        self.msg_connect(self.receiver, "frame", self.monitor, "frame")
        self.msg_connect(self.receiver, "frame", self.pilots, "frame")

    @property
    def first_symbols(self) -> Array:
        """The start of the first frame as received, for a constellation plot."""
        return self.monitor._first_symbols
