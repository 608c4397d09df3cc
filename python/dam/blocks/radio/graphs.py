# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of a radio link as a flowgraph."""

from typing import Any

from gnuradio import blocks, gr

from ..base import buffer_items, vector
from .modem import Modem


def end_graph(modem: Modem, source: Any, sink: Any, channels: int) -> gr.top_block:
    """`source` and `sink` are a USRP's or an emulated radio's; a sounder has no sink."""
    graph = gr.top_block(modem.name())
    if channels == 1:
        graph.connect(source, modem, *([sink] if sink else []))
    else:
        join, split = blocks.streams_to_vector(8, channels), blocks.vector_to_streams(8, channels)
        items = buffer_items(vector(channels), 2**22)
        join.set_min_output_buffer(0, items)
        graph.connect(join, modem, *([split] if sink else []))
        for port in range(channels):
            graph.connect((source, port), (join, port))
            if sink:
                split.set_min_output_buffer(port, items)
                graph.connect((split, port), (sink, port))
    if sink:
        graph.msg_connect(sink, "async_msgs", modem, "async_msgs")
        if isinstance(sink, gr.basic_block):
            graph.msg_connect(modem, "pace", sink, "pace")
    return graph
