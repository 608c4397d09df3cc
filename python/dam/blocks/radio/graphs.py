# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of a radio link as a flowgraph."""

from collections.abc import Callable
from typing import Any

from gnuradio import gr

from ...radio.station import Station
from ...radio.usrp import open_usrp
from ...settings.radio import Device
from ..graph import GraphFailed, run_graphs
from .modem import Modem

# A stock block's usual buffer would wake the station a dozen times a frame.
_SOURCE_ITEMS = 2**17


def end_graph(modem: Modem, source: Any, sink: Any, channels: int) -> gr.top_block:
    """`source` and `sink` are a USRP's or an emulated radio's; a sounder has no sink. All have a port for
    each channel."""
    graph = gr.top_block(modem.name())
    for port in range(channels):
        if not isinstance(source, (gr.basic_block, gr.hier_block2)):
            source.set_min_output_buffer(port, _SOURCE_ITEMS)
        graph.connect((source, port), (modem, port), *([(sink, port)] if sink else []))
    if sink:
        graph.msg_connect(sink, "async_msgs", modem, "async_msgs")
        if isinstance(sink, gr.basic_block):
            graph.msg_connect(modem, "pace", sink, "pace")
    return graph


def usrp_runner(device: Device, station: Station) -> Callable[[Callable[[], bool]], Exception | None]:
    """Opens the radio. The result runs the station on it until that finishes, or its argument is true,
    and returns the failure of a block, which has been logged."""
    source, sink = open_usrp(device, station.link, station.channels, station.transmits)
    graph = end_graph(Modem(station.name, station, source, ports=True), source, sink, station.channels)

    def run(until: Callable[[], bool]) -> Exception | None:
        try:
            run_graphs(graph, until=until)
        except GraphFailed as failure:
            return failure
        return None

    return run
