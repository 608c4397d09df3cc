# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated loop from its separate blocks, with room for others among them."""

from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import blocks, dam, gr
from stages import traces
from support import stored


def wired(scenario, frames, symbols=None, pilots=(), uplink=(), sent=(), downlink=(), joint=True, **receiver):
    """For any number of UEs. `pilots` and `sent` go before the two channels, and `uplink` and `downlink`
    after them; where each UE has a stream, on the first one's. `receiver`, `sent` and `got` are its too.
    """
    users, perfect = range(scenario.all_streams), scenario.estimator == "perfect"
    run = SimpleNamespace(
        graph=gr.top_block(),
        pilots=dam.pilot_source(scenario, frames),
        source=symbols or dam.symbol_source(scenario, frames),
        uplink=dam.channel(scenario, "uplink"),
        estimator=blocks.null_sink(8 * scenario.antennas) if perfect else dam.bomp_estimator(scenario),
        transmitter=dam.transmitter(scenario, joint=joint),
        downlink=dam.channel(scenario, "downlink"),
        receivers=[
            dam.receiver(scenario, user=user, stream=stream, **receiver)
            for user in range(scenario.users)
            for stream in range(scenario.streams)
        ],
        monitor=dam.monitor(scenario),
        all_sent=[blocks.vector_sink_c() for _ in users],
        all_got=[blocks.vector_sink_c() for _ in users],
        results=blocks.message_debug(),
        others=[*pilots, *uplink, *sent, *downlink],
    )
    graph, run.receiver, run.sent, run.got = run.graph, run.receivers[0], run.all_sent[0], run.all_got[0]
    graph.connect(run.uplink, *uplink, run.estimator)
    graph.connect(run.transmitter, *sent, run.downlink)
    graph.connect(run.receiver, run.monitor)
    for user in range(scenario.users):
        graph.connect((run.pilots, user), *(() if user else pilots), (run.uplink, user))
    if downlink:
        graph.connect(run.downlink, *downlink)
    for user, own in enumerate(run.receivers):
        port = user // scenario.streams
        graph.connect((run.source, user), (run.transmitter, user))
        graph.connect((run.source, user), run.all_sent[user])
        graph.connect(downlink[-1] if downlink and not port else (run.downlink, port), own, run.all_got[user])
        if receiver.get("reference", True):
            graph.connect((run.source, user), (own, 1))
        graph.msg_connect(own, "frame", run.monitor, "frame")
    csi = (run.uplink, "truth") if perfect else (run.estimator, "csi")
    graph.msg_connect(*csi, run.transmitter, "csi")
    graph.msg_connect(*csi, run.monitor, "csi")
    graph.msg_connect(run.receiver, "frame", run.pilots, "frame")
    graph.msg_connect(run.uplink, "truth", run.monitor, "truth")
    graph.msg_connect(run.transmitter, "applied", run.monitor, "applied")
    graph.msg_connect(run.monitor, "result", run.results, "store")
    return run


def after_each_frame(link, action):
    """Has a `simulated_link` call `action` with each trace, before it takes the next frame's settings."""
    report = link._report
    link._report = lambda exchange: (report(exchange), *map(action, traces(exchange)))


def tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.from_long(value), pmt.PMT_F))


def tags_of(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if pmt.symbol_to_string(t.key) == key]


def post(block, port, message):
    block.to_basic_block()._post(pmt.intern(port), message)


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
