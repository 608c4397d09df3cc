# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated loop from its separate blocks, with room for others among them."""

from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, dam, gr
from support import stored


def wired(scenario, frames, symbols=None, pilots=(), uplink=(), sent=(), downlink=(), **receiver):
    """`pilots` and `sent` go before the two channels, and `uplink` and `downlink` after them."""
    run = SimpleNamespace(
        graph=gr.top_block(),
        pilots=dam.pilot_source(scenario, frames),
        source=symbols or dam.symbol_source(scenario, frames),
        uplink=dam.channel(scenario, "uplink"),
        estimator=dam.bomp_estimator(scenario),
        transmitter=dam.transmitter(scenario),
        downlink=dam.channel(scenario, "downlink"),
        receiver=dam.receiver(scenario, **receiver),
        monitor=dam.monitor(scenario),
        sent=blocks.vector_sink_c(),
        got=blocks.vector_sink_c(),
        results=blocks.message_debug(),
        others=[*pilots, *uplink, *sent, *downlink],
    )
    graph = run.graph
    graph.connect(run.pilots, *pilots, run.uplink, *uplink, run.estimator)
    graph.connect(run.source, run.transmitter, *sent, run.downlink, *downlink, run.receiver, run.got)
    graph.connect(run.source, run.sent)
    graph.connect(run.receiver, run.monitor)
    if receiver.get("reference", True):
        graph.connect(run.source, (run.receiver, 1))
    graph.msg_connect(run.estimator, "csi", run.transmitter, "csi")
    graph.msg_connect(run.receiver, "frame", run.pilots, "frame")
    for block, port in (
        (run.uplink, "truth"),
        (run.estimator, "csi"),
        (run.transmitter, "applied"),
        (run.receiver, "frame"),
    ):
        graph.msg_connect(block, port, run.monitor, port)
    graph.msg_connect(run.monitor, "result", run.results, "store")
    return run


def column(debug, name):
    return np.array(
        [pmt.to_python(pmt.dict_ref(message, pmt.intern(name), pmt.PMT_NIL)) for message in stored(debug)]
    )


def wrong_symbols(run):
    """Where QPSK symbols came out in the wrong quadrant."""
    got, sent = np.array(run.got.data()), np.array(run.sent.data())
    assert len(got) == len(sent) > 0
    return np.flatnonzero((got.real * sent.real <= 0) | (got.imag * sent.imag <= 0))


class Cut(gr.basic_block):
    """Loses `count` items at `start`, as an overflow does."""

    def __init__(self, start, count, tags=False, width=1):
        kind = [(np.complex64, width)] if width > 1 else [np.complex64]
        super().__init__("cut", kind, kind)
        self.lost, self.tags = range(start, start + count), tags
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def forecast(self, *_):
        return [1]

    def general_work(self, inputs, outputs):
        size, first, lost = min(len(inputs[0]), len(outputs[0])), self.nitems_read(0), self.lost
        places = first + np.arange(size)
        kept = inputs[0][:size][(places < lost.start) | (places >= lost.stop)]
        outputs[0][: len(kept)] = kept
        for tag in self.get_tags_in_window(0, 0, size) if self.tags else ():
            if tag.offset not in lost:
                self.add_item_tag(0, tag.offset - len(lost) * (tag.offset > lost.start), tag.key, tag.value)
        self.consume(0, size)
        return len(kept)
