"""Both ends in GNU Radio, over the emulated radio."""

import json

import numpy as np
import pmt
import pytest
from airwaves import outcome
from gnuradio import blocks, dam, gr
from gnuradio.dam.blocks.graph import GraphFailed, run_graphs
from gnuradio.dam.blocks.radio.graphs import end_graph
from gnuradio.dam.blocks.radio.modem import station_of
from support import command, finish, loop, stored

EMULATED = ("--radio", "emulated")
QUICK = (*EMULATED, "--frames", 6, "--lead-time", 0.02)


def send(folder, size):
    (folder / "sent").write_bytes(np.random.default_rng(size).bytes(size))
    return (*EMULATED, "--send", folder / "sent", "--receive", folder / "received")


def arrived(folder):
    return (folder / "received").read_bytes() == (folder / "sent").read_bytes()


@pytest.mark.parametrize(
    ("antennas", "size"),
    [pytest.param(8, 2**20, marks=pytest.mark.slow), (4, 2**18), (2, 0), (1, 1), (32, 5000)],
)
def test_a_file_arrives_byte_for_byte(tmp_path, antennas, size):
    loop(
        tmp_path,
        *send(tmp_path, size),
        "--antennas",
        antennas,
        *(("--beamformer", "robust", "--paths", 2) if antennas < 4 else ()),
    )
    assert arrived(tmp_path)


@pytest.mark.parametrize("pilot", ["qpsk", "zadoff-chu"])
def test_the_other_pilots_carry_a_file_too(tmp_path, pilot):
    loop(tmp_path, *send(tmp_path, 20_000), "--antennas", 8, "--seed", 400, "--pilot", pilot)
    assert arrived(tmp_path)


def test_offsets_cost_under_2_db_and_no_calibration_costs_far_more(tmp_path):
    def sinr(*flags, status=0):
        return outcome(tmp_path, *QUICK, "--antennas", 8, *flags, status=status)["summary"]["sinr_db"]

    ideal = sinr("--ideal", "--no-calibration")
    assert all(sinr("--carrier-ppm", ppm, "--clock-ppm", ppm) > ideal - 2 for ppm in (2, -2))
    assert sinr("--no-calibration", status=1) < ideal - 15


@pytest.mark.parametrize("flags", ["--antennas 8 --seed 7", "--antennas 4 --seed 10 --pilots 100"])
def test_skewed_chains_cost_nothing(tmp_path, flags):
    """Left in, this skew costs 3 dB or more on these channels."""
    even, skewed = (
        loop(tmp_path, *QUICK, *flags.split(), "--ideal", "--chain-skew-ns", skew)["summary"]["sinr_db"]
        for skew in (0, 200)
    )
    assert skewed == pytest.approx(even, abs=0.7)


def test_calibration_works_at_a_low_snr_on_a_ray_traced_channel(tmp_path):
    summary = loop(tmp_path, *QUICK, *"--channel munich --snr-db 8 --antennas 16".split())["summary"]
    assert summary["sinr_db"] == pytest.approx(summary["predicted_sinr_db"], abs=1.5)


def test_faults_are_counted_and_survived(tmp_path):
    faults = (
        "--overflow-rate 6 --late-chance 0.1 --underflow-chance 0.1 --fading-rate 0.7 --beamformer robust"
    )
    counts = loop(tmp_path, *send(tmp_path, 100_000), *faults.split())["counts"]
    assert arrived(tmp_path) and counts["bs"]["packets_resent"]
    assert all(
        counts[end][fault] for end in ("bs", "ue") for fault in ("overflows", "late_bursts", "underflows")
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--no-calibration --retries 2", "lost 3 times"),
        ("--snr-db -40 --timeout 0.6", "gave up after 0.6 s"),
        ("--antennas 2 --seed 618 --timeout 1", "qpsk needs about 12 dB; try --beamformer robust"),
    ],
)
def test_a_link_that_cannot_carry_the_file_fails_and_leaves_nothing(tmp_path, capsys, flags, cause):
    assert command("dam_loop", *send(tmp_path, 20_000), *flags.split()) == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["sent"]


def test_a_saved_calibration_serves_the_next_run(tmp_path):
    first = loop(tmp_path, *QUICK, "--save-calibration", tmp_path / "c.json")
    second = loop(tmp_path, *QUICK, "--calibration", tmp_path / "c.json", "--plot", tmp_path / "p.png")
    assert (
        json.loads((tmp_path / "c.json").read_text())["version"] == 2
        and second["counts"]["bs"]["calibrations"] == 0
    )
    for summary in (first["summary"], second["summary"]):
        assert summary["sinr_db"] > summary["predicted_sinr_db"] - 1


def test_calibrating_often_undoes_a_drift(tmp_path):
    flags = (
        *EMULATED,
        *"--frames 24 --lead-time 0.005 --frame-symbols 6000 --drift-deg-s 25 --beamformer robust".split(),
    )
    once, often = (loop(tmp_path, *flags, *more) for more in ((), ("--calibration-interval", 0.05)))
    assert often["counts"]["bs"]["calibrations"] > once["counts"]["bs"]["calibrations"]
    worst_once, worst_often = (min(frame["sinr_db"] for frame in run["frames"]) for run in (once, often))
    assert worst_often > worst_once + 3


def test_the_same_seed_gives_the_same_run(tmp_path):
    first, second = (
        loop(tmp_path, *QUICK, "--ideal", "--no-calibration", "--carrier-ppm", 1, "--antennas", 8)["frames"]
        for _ in range(2)
    )
    assert [frame["sinr_db"] for frame in first] == [frame["sinr_db"] for frame in second]


def test_pdus_are_delivered_in_order(caplog):
    link = dam.RadioLink(lead_time=0.02)
    air, station, ue, debug = (
        dam.Air(link),
        dam.base_station(link, ports=True),
        dam.user_equipment(link),
        blocks.message_debug(),
    )
    graphs = [
        end_graph(modem, dam.emulated_source(air, role), dam.emulated_sink(air, role), count)
        for modem, role, count in ((station, "bs", 4), (ue, "ue", 1))
    ]
    graphs[1].msg_connect(ue, "pdus", debug, "store")
    payloads = [[1], list(range(256)) * 40, [7] * 240]
    for message in (
        pmt.intern("junk"),
        *(pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(p), p)) for p in payloads),
    ):
        station.to_basic_block()._post(pmt.intern("pdus"), message)
    run_graphs(*graphs, until=lambda: debug.num_messages() == 3 or ue.counts.get("bursts_sent", 0) > 100)
    assert [
        list(pmt.u8vector_elements(pmt.cdr(pdu))) for pdu in stored(debug)
    ] == payloads and "not a PDU" in caplog.text


def test_a_flowgraph_gives_dam_loops_frames_and_then_switches_its_waveform(tmp_path, caplog):
    link = dam.RadioLink(lead_time=0.01, frame_symbols=4000, beamformer="robust")
    air, station, ue = dam.Air(link), dam.base_station(link, ports=True), dam.user_equipment(link)
    graphs = [
        end_graph(modem, dam.emulated_source(air, role), dam.emulated_sink(air, role), count)
        for modem, role, count in ((station, "bs", 4), (ue, "ue", 1))
    ]
    frames, reports = [], blocks.message_debug()
    graphs[0].msg_connect(station, "report", reports, "store")

    def on_event(event, *details):
        if event == "frame" and frames.append(details[0]) is None and len(frames) == 3:
            for block in (station, ue):
                block.set_scenario(link.replace(waveform="ofdm", taps=30))

    station_of(ue).watchers.append(on_event)
    run_graphs(*graphs, until=lambda: len(frames) > 16)
    flags = "--lead-time 0.01 --frame-symbols 4000 --beamformer robust --frames 3"
    by_turns = loop(tmp_path, *EMULATED, *flags.split())["frames"]
    assert [row["sinr_db"] for row in frames[:3]] == pytest.approx(
        [row["sinr_db"] for row in by_turns], abs=0.01
    )
    assert frames[-1]["waveform"] == pmt.to_python(stored(reports)[-1])["waveform"] == "ofdm"
    assert not frames[-1]["bad_packets"] and "taps cannot change" in caplog.text


def sink_run(**tags):
    air, graph, debug = (
        dam.Air(dam.RadioLink(), dam.Impairments.ideal()),
        gr.top_block(),
        blocks.message_debug(),
    )
    sink = dam.emulated_sink(air, "ue")
    made = [
        gr.tag_utils.python_to_tag((10, pmt.intern(key), value, pmt.PMT_F)) for key, value in tags.items()
    ]
    graph.connect(blocks.vector_source_c(np.ones(100), tags=made), sink)
    graph.msg_connect(sink, "async_msgs", debug, "store")
    finish(graph)
    return air, [pmt.write_string(message) for message in stored(debug)]


def test_the_emulated_sink_keeps_gr_uhds_contract():
    seconds, fraction, length = pmt.from_uint64(13), pmt.from_double(0.0), pmt.from_long(50)
    air, (event,) = sink_run(burst_len=length, tx_time=pmt.make_tuple(seconds, fraction))
    assert "uhd_async_msg" in event and "burst_ack" in event and len(air.ends["bs"].arrivals) == 1
    air, (event,) = sink_run(burst_len=length, tx_time=pmt.make_tuple(pmt.from_uint64(1), fraction))
    assert "time_error" in event and not air.ends["bs"].arrivals
    assert not sink_run()[0].ends["bs"].arrivals
    with pytest.raises(GraphFailed, match="must be a tuple"):
        sink_run(burst_len=length, tx_time=pmt.cons(seconds, fraction))
    with pytest.raises(GraphFailed, match="from_long"):
        sink_run(burst_len=pmt.from_uint64(50), tx_time=pmt.make_tuple(seconds, fraction))


def test_the_emulated_source_retags_every_channel_after_an_overflow():
    air, graph = dam.Air(dam.RadioLink(antennas=2), dam.Impairments.ideal(overflow_rate=1000)), gr.top_block()
    source, sinks = dam.emulated_source(air), [blocks.vector_sink_c() for _ in range(2)]
    for port, sink in enumerate(sinks):
        graph.connect((source, port), blocks.head(8, 5000), sink)
    finish(graph, until=lambda: all(len(sink.data()) == 5000 for sink in sinks))
    first, second = (
        [(t.offset, pmt.symbol_to_string(t.key), pmt.to_python(t.value)) for t in sink.tags()]
        for sink in sinks
    )
    assert first == second and {key for _, key, _ in first} == {"rx_time", "rx_rate", "rx_freq"}
    times = [(offset, value[1]) for offset, key, value in first if key == "rx_time"]
    assert len(times) > 1 and (times[1][1] - times[0][1]) * 2e6 > times[1][0] + 0.5
