"""The channel and estimator blocks where hardware, hybrid training and long pulses act on their streams."""

import literal
import numpy as np
import pytest
from gnuradio import blocks, dam, gr
from support import finish, stored
from wiring import column, tag, tags_of, wired

LINK = dam.Scenario(antennas=8, taps=16, pilots=40, frame_symbols=400, snr_db=30, seed=1)
IMPAIRED = [
    {"users": 2},
    {"converter_bits": 3},
    {"amplifier": "rapp", "backoff_db": 0, "iq_image_db": -15},
    {"phase_noise_deg": 20},
    {"interferer_db": 45},
    {"chains": 2, "phase_bits": 1, "antennas": 6},
    {"delay_spread_ns": 20, "rolloff": 0.05, "snr_db": 60},
    {"speed": 60, "symbol_rate": 5e6},
    {"converter_bits": 3, "seed": 2},
]


def estimates(scenario, *between, frames=4):
    graph, store = gr.top_block(), blocks.message_debug()
    pilots, uplink = dam.pilot_source(scenario, frames, paced=False), dam.channel(scenario, "uplink")
    for user in range(scenario.users):
        graph.connect((pilots, user), (uplink, user))
    graph.connect(uplink, *between, estimator := dam.bomp_estimator(scenario))
    graph.msg_connect(estimator, "csi", store, "store")
    finish(graph)
    return [(frame, csi.taps) for csi, frame in map(dam.csi_from_pmt, stored(store))]


@pytest.mark.parametrize("changes", IMPAIRED, ids=str)
def test_the_links_own_faults_lose_no_burst_and_are_not_taken_for_a_gain(changes, caplog):
    scenario = LINK.replace(**changes)
    size = 8 * scenario.antennas
    tagged, found = estimates(scenario), estimates(scenario, blocks.tag_gate(size), blocks.delay(size, 7))
    assert [frame for frame, _ in found] == np.repeat(range(4), scenario.users).tolist()
    assert max(literal.error(a, b) for (_, a), (_, b) in zip(found, tagged, strict=True)) < 1e-6
    assert not caplog.text
    estimates(scenario, blocks.multiply_const_vcc([100] * scenario.antennas), frames=1)
    assert "is there a gain before this block?" in caplog.text


def test_the_estimator_says_how_many_pilots_would_do_without_tags(caplog):
    scenario = LINK.replace(users=4)
    assert len(estimates(scenario)) == 16 and not caplog.text
    assert not estimates(scenario, blocks.tag_gate(64)) and "needs at least 52 pilots" in caplog.text
    assert len(estimates(scenario.replace(pilots=80), blocks.tag_gate(64))) == 16


RATES = [{"beamformer": "fractional"}, {"amplifier": "rapp", "converter_bits": 8}]


@pytest.mark.parametrize("changes", RATES, ids=["2 samples a symbol", "4"])
def test_stock_tags_are_counted_on_an_oversampled_downlink(changes, caplog):
    scenario = LINK.replace(**changes)
    length = scenario.frame.length * scenario.oversampling
    runs = [
        wired(scenario, 3, sent=between)
        for between in (
            [],
            [blocks.tag_gate(64), blocks.stream_to_tagged_stream(8, 8, length, "dam_frame")],
            [blocks.tag_gate(64), blocks.stream_to_tagged_stream(8, 8, scenario.frame.length, "dam_frame")],
        )
    ]
    finish(runs[0].graph), finish(runs[1].graph, chunk=333)
    assert column(runs[1].results, "sinr_db") == pytest.approx(column(runs[0].results, "sinr_db"), abs=0.01)
    assert len(column(runs[1].results, "frame")) == 3 and "Stream to Tagged" not in caplog.text
    finish(runs[2].graph, until=lambda: f"but a frame has {length}" in caplog.text)
    assert f"but a frame has {length}" in caplog.text


def through(scenario, direction, samples, tags=(), chunk=10_000_000):
    """What two UEs' ports, or the antennas', get of (n, inputs) samples; and the first output's sink."""
    graph, block, uplink = gr.top_block(), dam.channel(scenario, direction), direction == "uplink"
    for port, items in enumerate(samples.T if uplink else [samples.ravel()]):
        graph.connect(blocks.vector_source_c(items, False, 1 if uplink else 8, tags), (block, port))
    sinks = [blocks.vector_sink_c(8)] if uplink else [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    finish(graph, chunk)
    return np.ravel([sink.data() for sink in sinks]), sinks[0]


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize("changes", [{}, {"converter_bits": 16, "delay_spread_ns": 20, "speed": 30}], ids=str)
def test_a_channel_gives_an_item_for_each_symbol_whatever_the_chunk(direction, tagged, changes):
    scenario, uplink = LINK.replace(users=2, frame_symbols=50, **changes), direction == "uplink"
    length, sps = (scenario.training_symbols, 1) if uplink else (scenario.frame.length, scenario.oversampling)
    count = 2 * length + 9
    samples = 0.3 * literal.gaussian(np.random.default_rng(0), count * sps, 2 if uplink else 8)
    tags = [tag((count - 1) * sps, "last", 1)]
    if tagged:
        tags += [tag(frame * length * sps, "dam_frame", frame) for frame in range(3)]
    whole, sink = through(scenario, direction, samples, tags)
    assert len(whole) == count * (8 if uplink else 2) and tags_of(sink, "last")[0] == (count - 1, 1)
    assert tags_of(sink, "dam_frame") == [(frame * length, frame) for frame in range(3) if tagged]
    assert literal.error(through(scenario, direction, samples, tags, chunk=13)[0], whole) < 1e-7
    for few in (0, 1):
        assert len(through(scenario, direction, samples[:few])[0]) == few * (8 if uplink else 2)
