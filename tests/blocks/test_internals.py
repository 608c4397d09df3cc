# SPDX-License-Identifier: GPL-3.0-or-later
"""How long a block lives, and what happens when GNU Radio's internals are not as they were."""

import gc
import weakref

import numpy as np
import pytest
from gnuradio import blocks, dam, gr
from support import finish, python, wait_until

LINK = dam.Scenario(antennas=4, taps=6, paths=2, frame_symbols=1000)


def hierarchical():
    return gr.hier_block2("inner", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 8))


def wrapped(block):
    inner = hierarchical()
    inner.connect(inner, block, inner)
    return inner


def is_freed(reference):
    gc.collect()
    return reference() is None


def test_a_block_in_a_hierarchical_block_lives_as_long_as_the_flowgraph():
    def build():
        graph, inner = gr.top_block(), hierarchical()
        graph.connect(blocks.vector_source_c(np.ones(2500)), inner, sink := blocks.vector_sink_c())
        inner.connect(inner, link := dam.simulated_link(LINK), inner)
        return graph, sink, weakref.ref(link)

    graph, sink, link = build()
    gc.collect()
    graph.run()
    gc.collect()
    assert len(sink.data()) == 2500 and link() is not None
    del graph
    gc.collect()
    assert link() is None


@pytest.mark.parametrize("depth", [0, 1, 2])
@pytest.mark.parametrize("everything", [False, True])
def test_a_block_that_is_disconnected_while_it_runs_is_freed_at_unlock(depth, everything):
    graph, source, sink = gr.top_block(), blocks.vector_source_c([1], True), blocks.null_sink(8)
    middle = dam.simulated_link(LINK)
    link = weakref.ref(middle)
    for _ in range(depth):
        middle = wrapped(middle)
    graph.connect(source, middle, sink)
    graph.start()
    try:
        wait_until(lambda: sink.nitems_read(0))
        graph.lock()
        graph.disconnect_all() if everything else graph.disconnect(source, middle, sink)
        del middle
        gc.collect()
        graph.connect(source, sink)
        graph.unlock()
        assert is_freed(link)
    finally:
        graph.stop()
        graph.wait()


def test_a_block_stays_until_its_last_edge_goes():
    graph, sink, store = gr.top_block(), blocks.null_sink(32), blocks.message_debug()
    graph.connect(block := dam.channel(LINK), sink)
    graph.msg_connect(block, "truth", store, "store")
    channel = weakref.ref(block)
    with pytest.raises(ValueError):
        graph.disconnect(block, blocks.null_sink(32))
    graph.msg_disconnect((block, "truth"), (store, "store"))
    del block
    assert not is_freed(channel)
    graph.disconnect((channel(), 0), (sink, 0))
    assert is_freed(channel)


def test_a_reconnected_block_still_sees_its_input_end():
    graph, link, sink = gr.top_block(), dam.simulated_link(LINK), blocks.vector_sink_c()
    graph.connect(endless := blocks.null_source(8), link, sink)
    graph.disconnect(endless, link)
    graph.connect(blocks.vector_source_c(np.ones(1500)), link)
    finish(graph)
    assert len(sink.data()) == 1500


def on_a_changed_gnuradio(change):
    """Runs a stream with a short last frame, once `change` has edited the source of GNU Radio's `connect`."""
    code = f"""
        import inspect, re, sys
        from gnuradio import blocks, gr
        module = sys.modules["gnuradio.gr.hier_block2"]
        source, names = inspect.getsource(module), dict(vars(module))
        assert (changed := {change}) != source
        exec(changed, names)
        for method in ("connect", "disconnect", "msg_connect", "msg_disconnect"):
            setattr(gr.hier_block2, method, getattr(names["hier_block2"], method))
        from gnuradio import dam
        graph, sink = gr.top_block(), blocks.vector_sink_c()
        graph.connect(blocks.vector_source_c([1] * 1500), dam.simulated_link(frame_symbols=1000), sink)
        graph.run()
        print(len(sink.data()))
    """
    return python(code, check=False, timeout=60)


def test_gnuradios_local_variables_may_be_renamed():
    done = on_a_changed_gnuradio(r"re.sub(r'\b(self|points|func|src|dst|wrapped)\b', r'\1_2', source)")
    assert done.stdout.split() == ["1500"], done.stderr


def test_a_change_that_would_hang_a_flowgraph_is_refused_at_import():
    done = on_a_changed_gnuradio("re.sub(r'def connect(.*)', r'def join\\1', source) + '    connect = join'")
    assert (
        done.returncode == 1 and "internals have changed: a block cannot see who calls connect" in done.stderr
    )
