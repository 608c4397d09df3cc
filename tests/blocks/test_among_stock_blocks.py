# SPDX-License-Identifier: GPL-3.0-or-later
"""Streams that have been through other people's blocks, and flowgraphs that are locked, stopped and
dropped."""

import json

import literal
import numpy as np
import pytest
from gnuradio import blocks, channels, dam, digital, fec, gr
from gnuradio import filter as filters
from support import finish, python, stored, wait_until
from wiring import Cut, column, wired, wrong_symbols

LINK = dam.Scenario(antennas=16, taps=20, frame_symbols=2000, snr_db=15, beamformer="robust", seed=3)
LENGTH, BURST = LINK.frame.length, LINK.training_symbols


def finished(*arguments, chunk=10_000_000, **options):
    run = wired(*arguments, **options)
    finish(run.graph, chunk)
    return run


def qpsk(count):
    return np.random.default_rng(count).choice([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], count) / np.sqrt(2)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"known_every": 16},
        {"beamformer": "fractional", "estimator": "refined"},
        {"waveform": "ofdm", "carriers": 256},
        {"waveform": "ofdm", "carriers": 256, "retrain_every": 4, "speed": 30},
        {"waveform": "strongest-path"},
        {"waveform": "strongest-path", "equaliser": 16, "known_every": 16},
        {"waveform": "dft-s-ofdm", "carriers": 256, "amplifier": "rapp", "code": "ldpc"},
        {"waveform": "dam-ofdm", "carriers": 128, "beamformer": "fractional", "estimator": "refined"},
        {"amplifier": "rapp", "phase_noise": "tr38803", "known_every": 8, "code": "ldpc"},
        {"speed": 30, "estimator": "tracked", "known_every": 16, "symbol_rate": 20e6},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:beamformer has no effect")
def test_the_separate_blocks_and_the_one_block_are_the_same_link(changes):
    scenario = LINK.replace(**changes)
    run, graph, results = finished(scenario, 4), gr.top_block(), blocks.message_debug()
    graph.connect(dam.symbol_source(scenario, 4), link := dam.simulated_link(scenario), blocks.null_sink(8))
    graph.msg_connect(link, "result", results, "store")
    finish(graph)
    # The receiver block cannot know that its carrier is the sender's, so it also seeks that where it can.
    tolerance = 0.5 if scenario.frame.known_every else 0.03
    for name in ("nmse_db", "sinr_db", "predicted_sinr_db", "perfect_rate", "bits"):
        assert len(column(results, name)) == 4 and column(run.results, name) == pytest.approx(
            column(results, name), abs=tolerance
        )


@pytest.mark.parametrize("known_every", [0, 16])
@pytest.mark.parametrize(
    "between",
    [
        lambda: [blocks.tag_gate(8)],
        lambda: [channels.channel_model()],
        lambda: [blocks.delay(8, 7)],
        lambda: [blocks.delay(8, 700)],
        lambda: [blocks.delay(8, 5000)],
        lambda: [blocks.tag_gate(8), blocks.delay(8, 1234), blocks.multiply_const_cc(1e7j)],
        lambda: [blocks.tag_gate(8), blocks.stream_to_tagged_stream(8, 1, 1000, "dam_frame")],
        lambda: [filters.fir_filter_ccf(1, [0, 0, 0, 1])],
    ],
    ids=[
        "no tags",
        "channel_model",
        "delay 7",
        "delay 700",
        "delay 5000",
        "all three",
        "wrong tags",
        "filter",
    ],
)
def test_the_receiver_finds_its_frames(between, known_every):
    run = finished(LINK.replace(known_every=known_every), 6, downlink=between())
    assert not len(wrong_symbols(run)) and column(run.results, "frame").tolist() == list(range(6))
    assert column(run.results, "sinr_db").min() > 20 and column(run.results, "bits").min() == 4000


def test_known_symbols_follow_a_carrier_and_a_clock():
    drift = channels.channel_model(frequency_offset=0.004, epsilon=1 + 50e-6)
    run = finished(LINK.replace(known_every=16, frame_symbols=30_000), 3, downlink=[drift])
    assert len(wrong_symbols(run)) < 90


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize(
    ("start", "count"), [(3000, 333), (LENGTH - 50, 200), (LENGTH + 500, LENGTH), (LENGTH, 3 * LENGTH)]
)
def test_lost_samples_cost_only_their_frames(start, count, tags):
    run = finished(LINK, 9, downlink=[Cut(start, count, tags)])
    damaged = range(start // LENGTH, (start + count - 1) // LENGTH + 1)
    got, sent = (np.sign(np.reshape(sink.data(), (-1, 2000)).view(float)) for sink in (run.got, run.sent))
    before, after = damaged.start, 9 - damaged.stop
    assert (got[:before] == sent[:before]).all() and (got[-after:] == sent[-after:]).all()
    # With no tags, whole frames that are cut out leave no trace in the samples.
    assert len(got) == (9 if tags else 9 - count // LENGTH)
    assert column(run.results, "frame")[-1] == 8 and not column(run.results, "bit_errors")[-3:].any()


def downlink_samples(frames):
    heard = blocks.vector_sink_c()
    run = wired(LINK, frames, blocks.vector_source_c(qpsk(2000 * frames - 700)))
    run.graph.connect(run.downlink, heard)
    finish(run.graph)
    return np.array(heard.data()), np.array(run.sent.data())


def received(samples, reference, chunk=10_000_000):
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    receiver = dam.receiver(LINK, reference=reference is not None)
    graph.connect(blocks.vector_source_c(samples), receiver, sink)
    graph.msg_connect(receiver, "frame", blocks.message_debug(), "store")
    if reference is not None:
        graph.connect(blocks.vector_source_c(reference), (receiver, 1))
    finish(graph, chunk)
    return sink.data(), [(tag.offset, str(tag.value)) for tag in sink.tags()]


def test_the_receivers_output_depends_on_neither_its_reference_nor_the_chunk():
    samples, sent = downlink_samples(6)
    samples = np.delete(samples, np.s_[LENGTH : 3 * LENGTH])
    alone = received(samples, None)
    assert len(alone[0]) == 4 * 2000 - 700
    for reference in (sent, sent[:-300], sent[4000:], np.roll(sent, 5000), sent * np.nan):
        assert received(samples, reference) == alone
    assert received(samples, sent, chunk=101) == alone


@pytest.mark.parametrize("chunk", [7, BURST, 3 * BURST + 1, 10_000_000])
def test_stock_tags_are_counted_whatever_the_chunk(chunk):
    graph, stores = gr.top_block(), {"truth": blocks.message_debug(), "csi": blocks.message_debug()}
    pilots = blocks.vector_sink_c()
    graph.connect(dam.pilot_source(LINK, 6, paced=False), pilots)
    finish(graph)
    graph, channel, estimator = gr.top_block(), dam.channel(LINK, "uplink"), dam.bomp_estimator(LINK)
    counter = blocks.stream_to_tagged_stream(8, 1, BURST, "dam_frame")
    graph.connect(blocks.vector_source_c(pilots.data()), counter, channel, estimator)
    graph.msg_connect(channel, "truth", stores["truth"], "store")
    graph.msg_connect(estimator, "csi", stores["csi"], "store")
    finish(graph, chunk)
    for store in stores.values():
        assert [dam.csi_from_pmt(message)[1] for message in stored(store)] == list(range(6))


def test_the_pacing_recovers_when_every_frame_in_flight_is_lost():
    run = finished(
        LINK, 7, uplink=[Cut(BURST, 4 * BURST, True, 16)], symbols=blocks.vector_source_c(qpsk(6000))
    )
    assert column(run.results, "frame").tolist() == [0, 5, 6] and not len(wrong_symbols(run))


def estimates(*chain, scenario=LINK):
    graph, store, estimator = gr.top_block(), blocks.message_debug(), dam.bomp_estimator(scenario)
    graph.connect(*chain, estimator)
    graph.msg_connect(estimator, "csi", store, "store")
    finish(graph)
    return {frame: csi.taps for csi, frame in map(dam.csi_from_pmt, stored(store))}


def uplink(scenario=LINK):
    return dam.pilot_source(scenario, 6, paced=False), dam.channel(scenario, "uplink")


@pytest.mark.parametrize("pilot", ["bpsk", "zadoff-chu"])
@pytest.mark.parametrize(
    ("between", "first"),
    [
        (lambda: [blocks.tag_gate(128)], 0),
        (lambda: [blocks.tag_gate(128), blocks.delay(128, 3)], 0),
        (lambda: [blocks.tag_gate(128), blocks.delay(128, 1000)], 0),
        (lambda: [blocks.delay(128, 11)], 0),
        (lambda: [blocks.tag_gate(128), blocks.skiphead(128, BURST + 17)], 2),
        (lambda: [blocks.tag_gate(128), blocks.stream_to_tagged_stream(8, 16, BURST, "dam_frame")], 0),
    ],
    ids=["no tags", "delay 3", "delay 1000", "tags and delay", "late start", "stream to tagged stream"],
)
def test_the_estimator_finds_its_bursts(between, first, pilot):
    scenario = LINK.replace(pilot=pilot)
    live, found = (estimates(*uplink(scenario), *more, scenario=scenario) for more in ((), between()))
    assert len(found) == 6 - first and (pilot != "bpsk" or list(found) == list(range(first, 6)))
    assert max(literal.error(taps, live[first + n]) for n, taps in enumerate(found.values())) < 1e-6


def test_noise_is_no_pilot_and_that_is_said(caplog):
    noise = 1e-6 * literal.gaussian(np.random.default_rng(0), 16 * 4000)
    assert not estimates(blocks.vector_source_c(noise, vlen=16)) and "no pilot is found" in caplog.text


def test_a_channel_counts_stock_tags_and_names_missing_ones(caplog):
    gate, counter = blocks.tag_gate(8), blocks.stream_to_tagged_stream(8, 1, BURST, "dam_frame")
    assert column(finished(LINK, 4, pilots=[gate, counter]).results, "sinr_db").min() > 20 and not caplog.text
    finished(LINK, 4, pilots=[blocks.tag_gate(8)])
    assert "all of it meets frame 0's channel" in caplog.text


@pytest.mark.parametrize("gain", [0.01, 10, 1e5])
def test_a_gain_before_the_estimator_is_named_and_costs_little(gain, caplog):
    plain, scaled = (
        column(finished(LINK, 8, uplink=[blocks.multiply_const_vcc([g] * 16)]).results, "sinr_db")
        for g in (1, gain)
    )
    assert scaled.mean() > plain.mean() - 1 and caplog.text.count("but noise_dbm is -94.0") == 1


@pytest.mark.parametrize(
    "make", [digital.constellation_qpsk, digital.constellation_8psk, digital.constellation_16qam]
)
def test_stock_constellations_get_true_bits_and_no_free_power(make):
    points, labels = np.array(make().points()), np.random.default_rng(0).integers(0, make().arity(), 8000)
    run = finished(LINK.replace(snr_db=-8), 4, blocks.vector_source_c(points[labels]), constellation=make())
    decided = np.abs(np.array(run.got.data())[:, None] - points).argmin(axis=1)
    assert (
        column(run.results, "bit_errors").sum()
        == np.unpackbits((decided ^ labels).astype(np.uint8)).sum()
        > 20
    )
    unit = finished(LINK.replace(snr_db=-8), 4)
    assert column(run.results, "sinr_db") == pytest.approx(column(unit.results, "sinr_db"), abs=0.6)


@pytest.mark.parametrize("count", [1, 1999, 2000, 4321])
@pytest.mark.parametrize("tags", [True, False])
def test_exactly_what_was_sent_is_delivered(count, tags):
    between = [] if tags else [blocks.tag_gate(8)]
    assert not len(
        wrong_symbols(
            finished(LINK, 0, blocks.vector_source_c(qpsk(count)), downlink=between, reference=tags)
        )
    )


def test_soft_bits_feed_gr_fecs_decoder():
    bits, graph, sink = (
        np.random.default_rng(1).integers(0, 2, 4000).tolist(),
        gr.top_block(),
        blocks.vector_sink_b(),
    )
    points, code = digital.constellation_qpsk(), (1000, 7, 2, [109, 79])
    link = dam.simulated_link(LINK.replace(downlink_dbm=4), constellation=points, soft_bits=True)
    encoder = fec.extended_encoder(fec.cc_encoder_make(*code, 0, fec.CC_TERMINATED, False), None, "11")
    decoder = fec.extended_decoder(
        fec.cc_decoder.make(*code, 0, -1, fec.CC_TERMINATED, False), None, None, "11"
    )
    pack, results = blocks.repack_bits_bb(1, 2, "", False, gr.GR_MSB_FIRST), blocks.message_debug()
    graph.connect(
        blocks.vector_source_b(bits * 2),
        encoder,
        pack,
        digital.chunks_to_symbols_bc(points.points()),
        link,
        blocks.null_sink(8),
    )
    graph.connect((link, 1), blocks.multiply_const_ff(0.1), decoder, sink)
    graph.msg_connect(link, "result", results, "store")
    finish(graph)
    assert sink.data()[:4000] == bits and column(results, "bit_errors").sum() > 50


def test_the_ldpc_blocks_return_any_number_of_bits():
    bits, graph, sink = (
        np.random.default_rng(2).integers(0, 2, 1234).tolist(),
        gr.top_block(),
        blocks.vector_sink_b(),
    )
    soft = digital.chunks_to_symbols_bf([-1, 1])
    graph.connect(
        blocks.vector_source_b(bits), dam.ldpc_encoder(500, 1100), soft, dam.ldpc_decoder(500, 1100), sink
    )
    finish(graph)
    assert sink.data() == bits


INTERRUPTIONS = {
    "lock": lambda graph: (graph.lock(), graph.unlock()),
    "stop": lambda graph: (graph.stop(), graph.wait(), graph.start()),
}


@pytest.mark.parametrize("how", INTERRUPTIONS)
@pytest.mark.parametrize(
    "changes", [{}, pytest.param({"users": 2, "phase_noise_deg": 0.5}, marks=pytest.mark.slow)], ids=str
)
def test_the_link_goes_on_after_an_interruption(how, changes):
    run = wired(LINK.replace(frame_symbols=2003, **changes), 0)
    run.graph.start()
    try:
        for _ in range(4):
            goal = run.results.num_messages() + 25
            wait_until(lambda goal=goal: run.results.num_messages() >= goal)
            INTERRUPTIONS[how](run.graph)
        goal = run.results.num_messages() + 60
        wait_until(lambda: run.results.num_messages() >= goal)
    finally:
        run.graph.stop()
        run.graph.wait()
    assert not column(run.results, "bit_errors")[-25:].any() and column(run.results, "bits")[-25:].all()


@pytest.mark.parametrize("how", INTERRUPTIONS)
@pytest.mark.parametrize(
    "windows", [{}, {"symbol_rate": 10e6, "burst_interval": 0.01}], ids=["streaming", "windows"]
)
def test_radio_stations_go_on_after_an_interruption(tmp_path, how, windows):
    link, graph = dam.RadioLink(antennas=1, paths=1, lead_time=0.02, **windows), gr.top_block()
    (tmp_path / "sent").write_bytes(np.random.default_rng(3).bytes(120_000))
    air = dam.Air(link)
    sources = {role: dam.emulated_source(air, role) for role in ("bs", "ue")}
    station = dam.base_station(
        link, str(tmp_path / "sent"), record=str(tmp_path / "heard"), radio=sources["bs"]
    )
    for role, modem in (
        ("bs", station),
        ("ue", dam.user_equipment(link, str(tmp_path / "copy"), radio=sources["ue"])),
    ):
        graph.connect(sources[role], modem, sink := dam.emulated_sink(air, role))
        graph.msg_connect(modem, "pace", sink, "pace")
    graph.start()
    try:
        for goal in (20_000, 40_000, 60_000):
            wait_until(lambda goal=goal: station.counts["bytes_acknowledged"] > goal, 30)
            INTERRUPTIONS[how](graph)
        wait_until((tmp_path / "copy").exists, 30)
    finally:
        graph.stop()
        graph.wait()
    assert (tmp_path / "copy").read_bytes() == (tmp_path / "sent").read_bytes()
    assert (
        json.loads((tmp_path / "heard.sigmf-meta").read_text())["global"]["dam:samples"]
        == (tmp_path / "heard.sigmf-data").stat().st_size // 8
    )


def test_a_setting_that_is_not_live_gets_one_message_and_the_live_ones_apply(caplog):
    run = wired(LINK, 2)
    for block in (run.uplink, run.estimator, run.transmitter, run.downlink, run.monitor):
        for pilots in (31, 32):
            block.set_scenario(LINK.replace(pilots=pilots, downlink_dbm=10))
    finish(run.graph)
    assert len(caplog.records) == 1 and "pilots cannot change" in caplog.text and "stays 30" in caplog.text
    assert (
        column(run.results, "sinr_db").tolist()
        == column(finished(LINK.replace(downlink_dbm=10), 2).results, "sinr_db").tolist()
    )


def test_a_failed_graph_keeps_exit_handlers_and_open_files(tmp_path):
    code = """
        import atexit
        atexit.register(print, "handler ran")
        from gnuradio import blocks, dam, gr
        notes = open("notes", "w")
        notes.write("kept")
        graph = gr.top_block()
        graph.connect(blocks.vector_source_c([float("nan")]), dam.simulated_link(), blocks.null_sink(8))
        graph.run()
    """
    done = python(code, check=False, cwd=tmp_path)
    assert (done.returncode, done.stdout, (tmp_path / "notes").read_text()) == (1, "handler ran\n", "kept")
