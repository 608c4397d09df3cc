"""The blocks with a port for each UE, and messages that say whose they are."""

import warnings

import literal
import numpy as np
import pmt
import pytest
from gnuradio import blocks, dam, gr
from gnuradio.dam.blocks import monitor
from gnuradio.dam.blocks.graph import GraphFailed
from support import finish, stored
from wiring import Cut, after_each_frame, column, post, tag, tags_of, wired

ONE = dam.Scenario(antennas=16, taps=12, paths=3, pilots=40, frame_symbols=600, snr_db=25, seed=3)
THREE = ONE.replace(users=3)
FIGURES = ("frame", "nmse_db", "sinr_db", "predicted_sinr_db", "perfect_rate", "bits")


def simulated(scenario, frames):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dam.simulate(scenario, frames)["frames"]


def one_block(scenario, source, **options):
    graph, link, results = gr.top_block(), dam.simulated_link(scenario, **options), blocks.message_debug()
    sinks = [blocks.vector_sink_c() for _ in range(scenario.all_streams)]
    for user, sink in enumerate(sinks):
        graph.connect(source[user] if isinstance(source, list) else (source, user), (link, user))
        graph.connect((link, user), sink)
    graph.msg_connect(link, "result", results, "store")
    return graph, link, sinks, results


def qpsk(count, seed):
    return np.random.default_rng(seed).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], count) / np.sqrt(2)


def decided(symbols):
    return np.sign(np.asarray(symbols, complex).view(float)).tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {"users": 3, "pilots": 15, "estimator": "refined", "beamformer": "fractional"},
        {"users": 2, "chains": 4, "phase_bits": 3, "converter_bits": 5},
        {"users": 2, "waveform": "ofdm", "carriers": 64, "interferer_db": 20},
        {"users": 2, "waveform": "dam-ofdm", "carriers": 64, "amplifier": "rapp"},
        {"waveform": "dft-s-ofdm", "carriers": 64, "phase_noise": "tr38803"},
        {"users": 2, "waveform": "strongest-path", "equaliser": 8},
        {"users": 2, "channel": "cdl-c", "paths": 5, "panel": "2x4x2", "taps": 28, "pilots": 50},
        {
            "users": 2,
            "ue_antennas": 3,
            "streams": 2,
            "pilots": 90,
            "estimator": "refined",
            "beamformer": "fractional",
        },
        {"ue_antennas": 4, "streams": 4, "pilots": 60, "known_every": 8, "phase_noise": "tr38803"},
        {"ue_antennas": 2, "streams": 2, "waveform": "ofdm", "carriers": 64, "amplifier": "rapp"},
        {"users": 2, "estimator": "perfect", "speed": 30, "symbol_rate": 10e6},
    ],
    ids=str,
)
def test_the_blocks_give_the_figures_of_simulate(changes, caplog):
    scenario = ONE.replace(**changes)
    wanted, run = simulated(scenario, 2), wired(scenario, 2)
    graph, _, _, results = one_block(scenario, dam.symbol_source(scenario, 2))
    finish(run.graph), finish(graph)
    for name in FIGURES + ("user",) * (scenario.users > 1) + ("stream",) * (scenario.streams > 1):
        for got in (run.results, results):
            assert column(got, name) == pytest.approx([one[name] for one in wanted], abs=0.03), name
    assert "is there a gain" not in caplog.text


def test_a_dropped_stream_gives_zeros_and_a_warning_and_the_others_arrive(caplog):
    scenario = ONE.replace(
        ue_antennas=3, streams=3, paths=1, beamformer="fractional", estimator="refined", seed=0
    )
    kept = {(one["frame"], one["stream"]) for one in simulated(scenario, 3)}
    assert 3 < len(kept) < 9
    run, (graph, _, sinks, _) = wired(scenario, 3), one_block(scenario, dam.symbol_source(scenario, 3))
    finish(run.graph), finish(graph)
    for frame, stream in np.ndindex(3, 3):
        sent = np.reshape(run.all_sent[stream].data(), (3, -1))[frame] * ((frame, stream) in kept)
        for got in (run.all_got[stream], sinks[stream]):
            assert decided(np.reshape(got.data(), (3, -1))[frame]) == decided(sent)
    assert caplog.text.count("does not pay") == 2


def test_each_stream_is_found_in_a_ues_samples_without_tags():
    scenario = ONE.replace(ue_antennas=2, streams=2, beamformer="robust", estimator="refined")
    untagged = blocks.copy(16)
    untagged.set_tag_propagation_policy(gr.TPP_DONT)
    finish((run := wired(scenario, 3, downlink=[blocks.delay(16, 77), untagged])).graph)
    for sent, got in zip(run.all_sent, run.all_got, strict=True):
        assert decided(got.data()[:1200]) == decided(sent.data()[:1200])


def test_a_series_of_snapshots_plays_alike_in_the_blocks(tmp_path):
    np.save(tmp_path / "walk.npy", literal.gaussian(np.random.default_rng(0), 4, 16, 12))
    scenario = ONE.replace(users=2, paths=5, channel=tmp_path / "walk.npy", series_step=2e-4)
    finish((run := wired(scenario, 2)).graph)
    for name in FIGURES:
        wanted = [one[name] for one in simulated(scenario, 2)]
        # simulate follows this fast channel in straight steps, which err by -60 dB.
        assert column(run.results, name) == pytest.approx(wanted, abs=0.1), name


@pytest.mark.parametrize("apart", [False, True])
def test_each_ue_gets_its_own_symbols_and_tags_up_to_the_shortest_input(apart):
    sent = [qpsk(count, user) for user, count in enumerate((1500, 900, 1300))]
    sources = [blocks.vector_source_c(own, tags=[tag(300 * n + 1, "mine", n)]) for n, own in enumerate(sent)]
    if apart:
        inputs = gr.hier_block2("inputs", gr.io_signature(0, 0, 0), gr.io_signature(3, 3, 8))
        for user, source in enumerate(sources):
            inputs.connect(source, (inputs, user))
        run = wired(THREE, 0, inputs)
        graph, sinks = run.graph, run.all_got
    else:
        graph, _, sinks, _ = one_block(THREE, sources)
    finish(graph, chunk=97)
    for user, sink in enumerate(sinks):
        assert decided(sink.data()) == decided(sent[user][:900])
        assert tags_of(sink, "mine") == [(300 * user + 1, user)] and len(sink.tags()) == 3


def test_soft_bits_follow_all_the_symbol_ports():
    sent = [qpsk(700, user) for user in range(3)]
    points = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) / np.sqrt(2)
    sources = [*map(blocks.vector_source_c, sent)]
    graph, link, _, _ = one_block(THREE, sources, constellation=points, soft_bits=True)
    sinks = [blocks.vector_sink_f() for _ in sent]
    for user, sink in enumerate(sinks):
        graph.connect((link, 3 + user), sink)
    finish(graph)
    for own, sink in zip(sent, sinks, strict=True):
        assert np.sign(sink.data()).tolist() == decided(own)


def test_joint_weights_can_be_switched_off_while_it_runs():
    seen, scenario = [], THREE.replace(beamformer="zf", estimator="perfect", delays="on-grid", threshold=1e-9)
    graph, link, _, results = one_block(scenario, dam.symbol_source(scenario, 2))
    after_each_frame(link, lambda outcome: (seen.append(outcome), link.set_joint(False)))
    finish(graph)
    for alone in seen[3:]:
        weights = literal.beamformers(alone.truth.taps.astype(complex), "zf", 1 / 3, 10**-12.4, 1e-9)[1]
        assert alone.precoder.weights == pytest.approx(weights, abs=1e-4)
    sinrs = column(results, "sinr_db")
    assert sinrs[:3].min() > sinrs[3:].mean() + 10
    finish((run := wired(scenario, 2, joint=False)).graph)
    assert column(run.results, "sinr_db")[3:] == pytest.approx(sinrs[3:], abs=0.01)


def transmitted(scenario, messages, symbols, port):
    graph, block, sink = gr.top_block(), dam.transmitter(scenario), blocks.vector_sink_c(scenario.antennas)
    for user, own in enumerate(symbols):
        graph.connect(blocks.vector_source_c(own), (block, user))
    graph.connect(block, sink)
    for message in messages:
        post(block, port, message)
    post(block, "system", pmt.cons(pmt.intern("done"), pmt.from_long(1)))
    finish(graph)
    return np.reshape(sink.data(), (-1, scenario.antennas))


def test_precoder_messages_in_any_order_send_the_sum_of_eq_2():
    rng, scenario = np.random.default_rng(0), ONE.replace(users=2)
    precoders = [dam.Precoder(delays, literal.gaussian(rng, 16, 2)) for delays in ([0, 5], [3, 1])]
    symbols = literal.gaussian(rng, 2, 600)
    messages = [dam.precoder_to_pmt(precoders[user], 4, user=user) for user in (1, 0)]
    wanted = sum(
        np.outer(np.roll(np.r_[frame.preamble, data, np.zeros(24)], delay), weights)
        for precoder, frame, data in zip(precoders, scenario.frames, symbols, strict=True)
        for delay, weights in zip(precoder.delays, precoder.weights.T, strict=True)
    )
    assert transmitted(scenario, messages, symbols, "precoder") == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "users", "cause"),
    [
        ({}, [None, None], "it has no user, but there are 2 UEs"),
        ({}, [0, 2], "user is 2"),
        ({}, [0, 0], "no precoder message for UE 1"),
        ({"chains": 4}, [0, 1], "has no phase shifters"),
        ({"waveform": "ofdm", "carriers": 64}, [0, 1], "needs its 50 carriers"),
    ],
)
def test_messages_that_make_no_frame_end_the_run_with_the_cause(changes, users, cause):
    messages = [dam.precoder_to_pmt(dam.Precoder([0], np.ones((16, 1))), 0, user=user) for user in users]
    with pytest.raises(GraphFailed, match=cause):
        transmitted(ONE.replace(users=2, **changes), messages, np.ones((2, 600)), "precoder")


@pytest.mark.parametrize("users", [1, 3])
def test_messages_name_their_ue_only_where_there_are_several(users):
    run = wired(scenario := ONE.replace(users=users), 1)
    ports = [(run.uplink, "truth"), (run.estimator, "csi"), (run.transmitter, "applied")]
    stores = [blocks.message_debug() for _ in range(5)]
    for (block, port), store in zip(
        [*ports, (run.receivers[-1], "frame"), (run.estimator, "training")], stores, strict=True
    ):
        run.graph.msg_connect(block, port, store, "store")
    finish(run.graph)
    labels = [0, 1, 2] if users > 1 else [None]
    said = [[dam.user_from_pmt(message) for message in stored(store)] for store in (run.results, *stores)]
    assert said == [labels] * 4 + [labels[-1:], [None]]
    received, pilots, _ = dam.training_from_pmt(stored(stores[-1])[0])
    assert pilots.shape == ((3, 51) if users > 1 else (51,))
    own = dam.JointEstimator(np.atleast_2d(pilots), 12, "bomp", scenario.noise_power)(received)
    for csi, message in zip(own, stored(stores[1]), strict=True):
        assert literal.error(csi.taps, dam.csi_from_pmt(message)[0].taps) < 1e-8


def test_views_and_meters_show_one_ue():
    graph, view, meter = gr.top_block(), dam.view(THREE, user=2), dam.meter("x", 2, user=1)
    sinks = blocks.vector_sink_f(12), blocks.vector_sink_f(2)
    graph.connect(view, sinks[0])
    graph.connect(meter, sinks[1])
    for user in range(3):
        post(view, "csi", dam.csi_to_pmt(np.eye(12)[[user] * 16], 0, user=user))
        post(meter, "in", pmt.to_pmt({"x": 10.0 + user, "user": user}))
    finish(graph, until=lambda: sinks[0].data() and sinks[1].data())
    assert np.argmax(sinks[0].data()) == 2 and set(sinks[1].data()) == {11}
    with pytest.raises(ValueError, match="user is 3"):
        dam.receiver(THREE, user=3)


def test_ues_that_drown_each_other_still_get_their_last_short_frame():
    scenario = ONE.replace(users=8, antennas=1, taps=6, frame_symbols=100)
    finish((run := wired(scenario, 1)).graph)
    assert [len(sink.data()) for sink in run.all_got] == [100] * 8
    assert column(run.results, "user").tolist() == list(range(8))


def test_a_frame_that_one_ue_loses_is_scored_for_the_others(caplog):
    length = THREE.frame.length
    finish((run := wired(THREE, 4, downlink=[Cut(length, length, tags=True)])).graph)
    scored = {*zip(column(run.results, "frame"), column(run.results, "user"), strict=True)}
    assert scored == {(frame, user) for frame in range(4) for user in range(3)} - {(1, 0)}
    assert "unscored" not in caplog.text


def test_a_receiver_that_is_not_connected_to_the_monitor_is_named(caplog, monkeypatch):
    monkeypatch.setattr(monitor, "_PATIENCE", 0.3)
    run = wired(THREE, 3)
    run.graph.msg_disconnect(run.receivers[1], "frame", run.monitor, "frame")
    finish(run.graph)
    assert 0 in column(run.results, "user") and 1 not in column(run.results, "user")
    assert caplog.text.count("UE 1's frame messages are missing") == 1
