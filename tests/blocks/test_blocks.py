"""The blocks' ports, tags and messages, and each of GNU Radio's traps that docs/architecture.md lists."""

import logging
import sys
import time

import literal
import numpy as np
import pmt
import pytest
from gnuradio import blocks, dam, digital, gr
from gnuradio.dam.blocks.graph import GraphFailed
from gnuradio.dam.estimation.csi import FoundPaths
from support import ROOT, finish, python, run, stored, wait_until
from wiring import after_each_frame, column, post, tag, tags_of, wired

SMALL = dam.Scenario(antennas=4, taps=6, paths=2, pilots=20, frame_symbols=500, snr_db=40)
HEAD, LENGTH = 12 + 128, 12 + 128 + 500 + 12


def link(graph, symbols, frames, scenario=SMALL, **other):
    """The loop, with the given source of symbols. `other` replaces a block's scenario."""
    pilots, estimator = (
        dam.pilot_source(scenario, frames),
        dam.bomp_estimator(other.get("estimator", scenario)),
    )
    transmitter, receiver = (
        dam.transmitter(other.get("transmitter", scenario)),
        dam.receiver(other.get("receiver", scenario)),
    )
    graph.connect(pilots, dam.channel(scenario, "uplink"), estimator)
    graph.connect(symbols, transmitter, dam.channel(other.get("transmitter", scenario), "downlink"), receiver)
    graph.connect(symbols, (receiver, 1))
    graph.msg_connect(estimator, "csi", transmitter, "csi")
    graph.msg_connect(receiver, "frame", pilots, "frame")
    return receiver


def transmitted(messages, symbols, port="precoder"):
    graph, block, sink = gr.top_block(), dam.transmitter(SMALL), blocks.vector_sink_c(4)
    graph.connect(blocks.vector_source_c(symbols), block, sink)
    for message in messages:
        post(block, port, message)
    finish(graph)
    return np.reshape(sink.data(), (-1, 4)), sink


def test_transmitter_is_eq_2_and_switches_exactly_at_frame_boundaries():
    rng = np.random.default_rng(0)
    precoders = [dam.Precoder(delays, literal.gaussian(rng, 4, 2)) for delays in ([0, 5], [3, 1])]
    symbols = literal.gaussian(rng, 2, 500)
    sent, sink = transmitted(
        [dam.precoder_to_pmt(p, 7 + n) for n, p in enumerate(precoders)], symbols.ravel()
    )
    assert tags_of(sink, "dam_frame") == [(0, 7), (LENGTH, 8)]
    for frame, precoder, data in zip(sent.reshape(2, LENGTH, 4), precoders, symbols, strict=True):
        s = np.concatenate([SMALL.frame.preamble, data, np.zeros(12)])
        assert frame == pytest.approx(
            sum(np.outer(np.roll(s, d), w) for d, w in zip(precoder.delays, precoder.weights.T, strict=True)),
            abs=1e-5,
        )


@pytest.mark.filterwarnings("ignore:paths has no effect")
def test_channel_is_reciprocal_and_shifts_an_impulse_by_nothing(tmp_path):
    """`channels.channel_model` would shift it by three samples."""
    h = literal.gaussian(np.random.default_rng(1), 4, 6)
    np.save(tmp_path / "h.npy", h)
    scenario = SMALL.replace(channel=tmp_path / "h.npy", snr_db=None, noise_dbm=-200)
    graph, up, down = gr.top_block(), blocks.vector_sink_c(4), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_c(np.eye(6)[0]), dam.channel(scenario, "uplink"), up)
    graph.connect(blocks.vector_source_c(np.eye(24)[2], vlen=4), dam.channel(scenario, "downlink"), down)
    finish(graph)
    assert np.reshape(up.data(), (6, 4)) == pytest.approx(h.T, abs=1e-5)
    assert np.array(down.data()) == pytest.approx(h[2], abs=1e-5)


@pytest.mark.parametrize(
    ("points", "modulation"), [(digital.constellation_qpsk, "qpsk"), (digital.constellation_16qam, "16qam")]
)
def test_stock_modulator_and_demodulator_work_around_the_link(points, modulation):
    stock, graph = points().base(), gr.top_block()
    data = np.random.default_rng(2).integers(0, stock.arity(), 1500).tolist()
    modulator, sink, reports = (
        digital.chunks_to_symbols_bc(stock.points()),
        blocks.vector_sink_b(),
        blocks.message_debug(),
    )
    graph.connect(blocks.vector_source_b(data), modulator)
    receiver = link(graph, modulator, 3, SMALL.replace(modulation=modulation, antennas=16, threshold=0))
    graph.connect(receiver, digital.constellation_decoder_cb(stock), sink)
    graph.msg_connect(receiver, "frame", reports, "store")
    finish(graph)
    assert sink.data() == data
    assert {(r["bits"], r["bit_errors"]) for r in map(pmt.to_python, stored(reports))} == {
        (500 * stock.bits_per_symbol(), 0)
    }


def test_tags_arrive_once_each_at_exact_offsets():
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    marks = [0, 17, 499, 500, 1499]
    graph.connect(
        link(graph, blocks.vector_source_c(np.ones(1500), tags=[tag(n, "mark", n) for n in marks]), 3), sink
    )
    finish(graph, chunk=97)
    assert sorted(tags_of(sink, "mark")) == [(n, n) for n in marks]
    assert tags_of(sink, "dam_frame") == [(0, 0), (500, 1), (1000, 2)]


@pytest.mark.parametrize(("symbol_frames", "pilot_frames"), [(3, 3), (0, 3), (3, 0)])
def test_a_finite_run_ends_with_its_last_frame_whole(symbol_frames, pilot_frames):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(link(graph, dam.symbol_source(SMALL, symbol_frames), pilot_frames), sink)
    finish(graph)
    assert len(sink.data()) == 1500


def test_silence_pads_the_last_frame():
    sent, sink = transmitted([dam.precoder_to_pmt(dam.Precoder([0], np.ones((4, 1))), 0)], np.ones(300))
    assert sent[HEAD:, 0].tolist() == [1] * 300 + [0] * 212 and tags_of(sink, "dam_span") == [
        (0, (0, 300, 1))
    ]


def test_pilots_and_frames_longer_than_any_buffer_work():
    run = wired(SMALL.replace(pilots=9000, frame_symbols=600_000), 2)
    run.uplink.set_min_output_buffer(0, 64)
    finish(run.graph)
    assert column(run.results, "bits").tolist() == [1_200_000] * 2


def test_blocks_size_their_own_buffers():
    graph, block, sizes = gr.top_block(), dam.transmitter(), []
    step = block.step
    block.step = lambda inputs, outputs: sizes.append(len(outputs[0])) or step(inputs, outputs)
    graph.connect(blocks.vector_source_c(np.ones(dam.Scenario().frame.data)), block, blocks.null_sink(512))
    post(block, "precoder", dam.precoder_to_pmt(dam.Precoder([0], np.ones((64, 1))), 0))
    finish(graph)
    assert sizes[0] > 4096


def test_buffers_keep_their_size_when_the_flowgraph_starts_again():
    graph, source, sizes = gr.top_block(), dam.symbol_source(SMALL, 1), []
    source.step = lambda inputs, outputs: sizes.append(len(outputs[0])) or -1
    graph.connect(source, blocks.null_sink(8))
    finish(graph), finish(graph)
    assert sizes[0] == sizes[1] > 8192


def test_the_uplink_never_runs_far_ahead():
    graph, pilots, sink = gr.top_block(), dam.pilot_source(SMALL), blocks.vector_sink_c()
    graph.connect(pilots, sink)
    graph.start()
    try:
        for freed, frames in ((None, 4), (1, 6)):
            if freed:
                post(pilots, "frame", pmt.from_long(freed))
            wait_until(lambda frames=frames: len(sink.data()) >= 25 * frames)
            time.sleep(0.3)
            assert len(sink.data()) == 25 * frames
    finally:
        graph.stop()
        graph.wait()


def test_an_idle_graph_does_not_spin():
    graph, waiting, calls = gr.top_block(), [dam.transmitter(SMALL), dam.pilot_source(SMALL), dam.meter()], []
    for block in waiting:
        block.step = lambda inputs, outputs, step=block.step: (
            calls.append(time.monotonic()) or step(inputs, outputs)
        )
    graph.connect(dam.symbol_source(SMALL), waiting[0], blocks.null_sink(32))
    graph.connect(waiting[1], blocks.null_sink(8))
    graph.connect(waiting[2], blocks.null_sink(400))
    start = time.monotonic()
    finish(graph, until=lambda: time.monotonic() > start + 1.5)
    assert len(calls) < 600 + 60 * (calls[-1] - start)  # spinning makes tens of thousands a second


def test_an_exception_in_work_ends_the_script_non_zero_with_the_cause():
    done = python(
        """
        import numpy as np
        from gnuradio import blocks, dam, gr
        graph = gr.top_block()
        pilots, estimator = dam.pilot_source(), dam.bomp_estimator()
        transmitter, receiver = dam.transmitter(), dam.receiver(reference=False)
        graph.connect(pilots, blocks.multiply_const_cc(np.nan), dam.channel(), estimator)
        graph.connect(dam.symbol_source(), transmitter, dam.channel(direction="downlink"), receiver)
        graph.connect(receiver, blocks.null_sink(8))
        graph.msg_connect(estimator, "csi", transmitter, "csi")
        graph.msg_connect(receiver, "frame", pilots, "frame")
        graph.run()
        """,
        check=False,
        timeout=60,
    )
    assert done.returncode == 1 and "estimator: received holds NaN" in done.stderr


def changed(key, value):
    return pmt.dict_add(dam.csi_to_pmt(np.ones((4, 6)), 0, 1.0), pmt.intern(key), value)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (pmt.intern("hello"), "not a PMT dictionary"),
        (pmt.cons(pmt.make_dict(), pmt.make_u8vector(3, 0)), "not a PMT dictionary"),
        (pmt.make_dict(), "has no version"),
        (changed("version", pmt.from_long(2)), "format version 2"),
        (changed("taps", pmt.make_c32vector(5, 1)), "has 5 values"),
        (changed("taps", pmt.make_c32vector(24, np.nan)), "NaN"),
        (changed("support", pmt.make_s32vector(6, 9)), "distinct taps"),
        (changed("shape", pmt.make_s32vector(2, 2**30)), "1 to 1024"),
        (dam.csi_to_pmt(np.ones((5, 6)), 0, 1.0), "antennas is 4 here, but 5"),
    ],
)
def test_a_bad_message_is_logged_and_dropped_and_the_next_one_works(message, cause, caplog):
    with caplog.at_level(logging.WARNING):
        sent, sink = transmitted([message, dam.csi_to_pmt(np.ones((4, 6)), 3, 1.0)], np.ones(500), "csi")
    assert cause in caplog.text
    assert len(sent) == LENGTH and tags_of(sink, "dam_frame") == [(0, 3)]


@pytest.mark.parametrize(
    ("block", "change", "message"),
    [
        ("estimator", {"pilots": 21}, "pilots is 21 here, but 20"),
        ("estimator", {"seed": 1}, "seed is 1 here, but 0"),
        ("receiver", {"frame_symbols": 400}, "frame_symbols is 400 here, but 500"),
        ("transmitter", {"antennas": 8}, "antennas is 8 here, but 4"),
    ],
)
def test_a_mismatch_between_blocks_ends_the_run_and_names_both_values(block, change, message):
    graph = gr.top_block()
    graph.connect(
        link(graph, dam.symbol_source(SMALL), 1, **{block: SMALL.replace(**change)}), blocks.null_sink(8)
    )
    with pytest.raises(GraphFailed, match=message):
        finish(graph)


def test_blocks_built_inside_a_function_survive_garbage_collection():
    done = python(
        """
        import gc, weakref
        from gnuradio import blocks, dam, gr

        def build():
            graph, sink = gr.top_block(), blocks.vector_sink_c(64)
            inner = gr.hier_block2("inner", gr.io_signature(1, 1, 8), gr.io_signature(1, 1, 512))
            source = dam.pilot_source(frames=3, paced=False)
            inner.connect(inner, dam.channel(), inner)
            graph.connect(source, inner, sink)
            return graph, sink, weakref.ref(source)

        graph, sink, source = build()
        gc.collect()
        graph.run()
        del graph
        gc.collect()
        print(len(sink.data()), source())
        """
    )
    assert done.stdout.split() == [str(3 * 79 * 64), "None"]


def test_csi_message_keeps_shape_and_order_and_sends_only_used_taps():
    rng = np.random.default_rng(3)
    received, pilot = literal.train(rng, literal.channel(rng, 5), 30, 10)
    csi = dam.Estimator(pilot, 50, noise_power=np.float32(1))(received)
    message = pmt.deserialize_str(pmt.serialize_str(dam.csi_to_pmt(csi, np.int64(9))))
    plain = pmt.to_python(message)
    assert plain["shape"].tolist() == [5, 50] and len(plain["taps"]) == 5 * len(csi.support) < 100
    again, frame = dam.csi_from_pmt(message)
    assert (
        frame == 9
        and again.support.tolist() == csi.support.tolist()
        and again.taps == pytest.approx(csi.taps, abs=1e-6)
    )


def test_csi_message_keeps_what_a_beamformer_and_a_plot_need():
    found = FoundPaths(*np.array([[1.5], [20.0], [1.0], [-10.0]]))
    csi = dam.Csi(np.ones((4, 6)), np.arange(6), paths=found, rolloff=0.2, confined=True)
    again = dam.csi_from_pmt(dam.csi_to_pmt(csi, 0))[0]
    assert (again.rolloff, again.confined, again.paths.elevations_deg.tolist()) == (0.2, True, [-10])


def test_scheme_power_and_alignment_change_while_it_runs():
    seen, graph, block = [], gr.top_block(), dam.simulated_link(SMALL)
    changes = [
        lambda: (block.set_beamformer("mrt"), block.set_downlink_dbm(20)),
        lambda: block.set_align(False),
        lambda: None,
    ]
    after_each_frame(block, lambda outcome: (changes[len(seen)](), seen.append(outcome)))
    graph.connect(dam.symbol_source(SMALL, 3), block, blocks.null_sink(8))
    finish(graph)
    for frame, scheme, power in ((seen[0], "mmse", 1), (seen[1], "mrt", 0.1)):
        assert frame.precoder.weights == pytest.approx(
            literal.beamformers(frame.csi.taps.astype(complex), scheme, power, 10**-12.4, 0.01)[1], abs=1e-4
        )
    assert seen[2].precoder.delays.tolist() == [0]


def test_views_and_meters_turn_messages_into_vectors():
    taps = np.zeros((4, 6))
    taps[:, [1, 4]] = 1, 0.1
    graph, view, meter = gr.top_block(), dam.view(SMALL), dam.meter("x", 3)
    sinks = blocks.vector_sink_f(6), blocks.vector_sink_f(3)
    graph.connect(view, sinks[0])
    graph.connect(meter, sinks[1])
    post(view, "csi", dam.csi_to_pmt(taps, 0))
    for value in (1.0, 2.0):
        post(meter, "in", pmt.to_pmt({"x": value}))
    finish(graph, until=lambda: sinks[0].data() and len(sinks[1].data()) == 12)
    assert sinks[0].data()[-6:] == pytest.approx([-60, 0, -60, -60, -20, -60])
    assert sinks[1].data()[-3:] == [1, 1, 2]


def test_setup_finds_the_interpreter_with_gnuradio_and_keeps_its_numpy(tmp_path):
    impostor = tmp_path / "python3"
    impostor.write_text("#!/bin/sh\nexit 1\n")
    impostor.chmod(0o755)
    found = run(ROOT / "scripts/find-python", env={"PATH": f"{tmp_path}:/usr/bin:/bin"}).stdout.strip()
    assert (
        run(found, "-c", "from gnuradio import gr; import numpy; print(numpy.__file__)").stdout.strip()
        == np.__file__
    )
    assert f"numpy=={np.__version__}" in run(sys.executable, "scripts/requirements.py", cwd=ROOT).stdout
