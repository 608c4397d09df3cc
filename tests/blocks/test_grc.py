"""The GRC blocks and the examples."""

import contextlib
import dataclasses
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import literal
import numpy as np
import pmt
import pytest
import yaml
from gnuradio import blocks, dam, gr
from gnuradio.dam.link.channel import true_channel, true_taps
from gnuradio.dam.link.estimation import frame_estimator
from gnuradio.dam.link.transmit import frame_precoders
from gnuradio.dam.link.uplink import train
from support import ROOT, editor_environment, grcc, loop, python, run, wait_until

# test_install.py points this at an installed copy.
SHARE = os.environ.get("DAM_TEST_SHARE")
BLOCKS = Path(SHARE, "grc/blocks") if SHARE else ROOT / "grc"
EXAMPLES = Path(SHARE, "examples/dam") if SHARE else ROOT / "examples"
DEFINITIONS = {
    path.name.removesuffix(".block.yml"): yaml.safe_load(path.read_text()) for path in BLOCKS.glob("dam_*")
}

EDITOR = """
import json, sys
from gnuradio import gr
from gnuradio.grc.core.platform import Platform
platform = Platform(name="test", prefs=gr.prefs(), version=gr.version())
platform.build_library()

def place(kind, **values):
    graph = platform.make_flow_graph()
    graph.options_block.params["id"].set_value("test")
    block = graph.new_block(kind)
    for name, value in {"id": "it", **values}.items():
        block.params[name].set_value(value)
    graph.rewrite(), graph.rewrite(), graph.validate()
    return block, [error for error in block.get_error_messages() if "not connected" not in error]
"""


def in_editor(code):
    return json.loads(python(EDITOR + code, env=editor_environment(BLOCKS)).stdout.splitlines()[-1])


def compiled(name, folder):
    return grcc(EXAMPLES / f"{name}.grc", folder, BLOCKS)


def sinrs(text):
    return [float(value) for value in re.findall(r"\(sinr_db \. (\S+?)\)", text)]


def test_every_block_is_made_from_its_defaults_with_the_ports_that_it_declares():
    code = f"""
made, SIZES = {{}}, dict(byte=1, float=4, complex=8)
for kind in {list(DEFINITIONS)}:
    block, errors = place(kind)
    sides = block.active_sinks, block.active_sources
    sizes = [[p.vlen * SIZES[p.dtype] for p in side if p.domain == "stream"] for side in sides]
    make = block.templates.render("var_make" if block.is_variable else "make")
    # The dialog works out which fields to hide, and that can fail too.
    errors += [error for one in block.params.values() if one.hide for error in one.get_error_messages()]
    made[kind] = errors, make, sizes, list(block.get_callbacks())
print(json.dumps(made))
"""
    made = in_editor(code)
    assert len(made) == len(DEFINITIONS) > 20
    for kind, (errors, make, sizes, callbacks) in made.items():
        definition, holder = DEFINITIONS[kind], type("Graph", (), {"set_it": lambda *_: None})()
        assert (
            not errors
            and definition["category"].startswith("[DAM]/")
            and len(definition["documentation"]) > 80
        ), kind
        scope = {"dam": dam, "blocks": blocks, "gr": gr, "self": holder}
        exec("\n".join([make if "value" in definition else f"self.it = {make}", *callbacks]), scope)
        if "value" in definition:
            default = {
                "dam_scenario": dam.Scenario(),
                "dam_radio_link": dam.RadioLink(),
                "dam_air": dam.Impairments(),
            }[kind]
            assert dataclasses.asdict(getattr(holder.it, "impairments", holder.it)) == dataclasses.asdict(
                default
            )
            continue
        if kind == "dam_throttle":  # a stock block
            assert holder.it.sample_rate() == 4 * dam.Scenario().frame.data
            continue
        if kind == "dam_audio_link":  # a hierarchical block
            sides = holder.it.input_signature(), holder.it.output_signature()
            assert sizes == [[side.sizeof_stream_item(0)] * side.max_streams() for side in sides]
            assert all(holder.it.message_port_is_hier_out(pmt.intern(port)) for port in ("symbols", "frame"))
            continue
        assert sizes == [
            [np.dtype(port).itemsize for port in side] for side in (holder.it.in_sig(), holder.it.out_sig())
        ], kind
        for side, ports in (
            ("inputs", holder.it.message_ports_in()),
            ("outputs", holder.it.message_ports_out()),
        ):
            declared = {
                port["id"]
                for port in definition.get(side, ())
                if port["domain"] == "message" and "hide" not in port
            }
            assert declared <= set(re.findall(r"\w+", str(ports))), kind


def test_the_editor_draws_a_port_for_each_ue():
    code = """
def streams(kind, **values):
    block, errors = place(f"dam_{kind}", scenario="dam.Scenario(users=3)", **values)
    sides = block.active_sinks, block.active_sources
    return errors or ["".join(p.dtype[0] + p.key for p in side if p.domain == "stream") for side in sides]
print(json.dumps([
    streams("pilot_source"), streams("symbol_source"), streams("transmitter"),
    streams("channel"), streams("channel", direction="downlink"),
    streams("simulated_link"), streams("simulated_link", soft_bits="True"), streams("receiver", user="2"),
]))
"""
    three = "c0c1c2"
    assert in_editor(code) == [
        ["", three],
        ["", three],
        [three, "c0"],
        [three, "c0"],
        ["c0", three],
        [three, three],
        [three, three + "f3f4f5"],
        ["c0c1", "c0"],
    ]


def test_the_editor_flags_bad_values():
    cases = [
        ("dam_scenario", "antennas", "0"),
        ("dam_scenario", "threshold", "2"),
        ("dam_radio_link", "sps", "1"),
        ("dam_transmitter", "scenario", "5"),
        ("dam_pilot_source", "frames", "-1"),
        ("dam_receiver", "user", "1"),
    ]
    flagged = in_editor(
        f"print(json.dumps([str(place(kind, **{{name: value}})[1]) for kind, name, value in {cases}]))"
    )
    assert all(name in errors for (_, name, _), errors in zip(cases, flagged, strict=True))


def test_the_methods_are_on_the_first_tab_and_no_field_hides_itself():
    code = """
block, _ = place("dam_scenario", estimator="'tracked'")
fields = block.params["estimator"], block.params["beamformer"]
print(json.dumps([[field.category, field.hide] for field in fields]))
"""
    assert in_editor(code) == [["General", "none"]] * 2


def test_the_forms_have_few_tabs_none_of_them_blank_and_mark_what_only_the_emulator_uses():
    code = """
forms = [place(kind)[0].params for kind in ("dam_scenario", "dam_radio_link")]
print(json.dumps([{key: [p.category, p.hide, p.name] for key, p in form.items()} for form in forms]))
"""
    scenario, link = in_editor(code)
    for form in (scenario, link):
        tabs = {tab for tab, _, _ in form.values()}
        assert len(tabs) <= 5 and tabs == {tab for tab, hide, _ in form.values() if hide != "all"}
        assert max(len(label) for _, _, label in form.values()) < 28
    emulated = {name for name, (tab, _, _) in link.items() if tab == "Emulator"}
    assert emulated >= {"snr_db", "channel", "amplifier"} and not emulated & {"seed", "frequency", "taps"}


def test_no_example_has_the_throttle_that_later_releases_deprecate():
    assert not [path for path in EXAMPLES.glob("*.grc") if "id: blocks_throttle" in path.read_text()]


def test_every_example_has_a_test_here():
    names = {
        "loop",
        "first_link",
        "four_ues",
        "streams",
        "send_file",
        "send_coded_file",
        "own_methods",
        "own_precoder",
        "own_estimator",
        "emulated_link",
        "emulated_live",
        "usrp_base_station_live",
        "usrp_ue_live",
        "dashboard",
        "zmq_uplink",
        "zmq_downlink",
        "sound_card",
    }
    assert {path.stem for path in EXAMPLES.glob("*.grc")} == names | {
        "usrp_base_station",
        "usrp_ue",
        "usrp_sounder",
    }


@pytest.mark.parametrize(
    "name", ["usrp_base_station", "usrp_ue", "usrp_sounder", "usrp_base_station_live", "usrp_ue_live"]
)
def test_usrp_examples_compile(tmp_path, name):
    source = compiled(name, tmp_path).read_text()
    assert compile(source, name, "exec") and "uhd.usrp_source(" in source
    assert ('"burst_len"' in source) == (name != "usrp_sounder")


@pytest.mark.parametrize(("name", "least"), [("loop", 18), ("own_precoder", 8), ("own_estimator", 20)])
def test_simulated_examples_run_to_their_end(tmp_path, name, least):
    measured = sinrs(run(sys.executable, compiled(name, tmp_path)).stdout)
    assert len(measured) == 10 and np.mean(measured) > least


@pytest.mark.parametrize(
    ("name", "size", "flags"),
    [
        ("emulated_link", 25_600, ""),
        ("emulated_link", 25_600, "--rate 25M --interval 25m"),
        ("send_file", 1, ""),
        ("send_file", 1000, ""),
        ("send_file", 1_000_001, ""),
        ("send_coded_file", 100_001, ""),
    ],
)
def test_examples_carry_a_file(tmp_path, name, size, flags):
    (tmp_path / "a").write_bytes(np.random.default_rng(size).bytes(size))
    run(sys.executable, compiled(name, tmp_path), "-s", tmp_path / "a", "-r", tmp_path / "b", *flags.split())
    assert (tmp_path / "b").read_bytes() == (tmp_path / "a").read_bytes()


def test_examples_find_their_own_files_from_any_folder(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    for name in ("send_file", "send_coded_file"):
        run(sys.executable, compiled(name, tmp_path), cwd=tmp_path / "elsewhere")
        copy = tmp_path / "elsewhere/copy.txt"
        assert copy.read_bytes() == (EXAMPLES / "my_methods.py").read_bytes()
        copy.unlink()
    assert len(sinrs(run(sys.executable, compiled("own_methods", tmp_path), cwd="/").stdout)) == 10


def test_the_own_methods_example_is_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLES / "my_methods.py", tmp_path)
    frames = loop(
        tmp_path, "--frames", 10, "--estimator", "my_methods:ridge", "--beamformer", "my_methods:matched"
    )["frames"]
    assert sinrs(run(sys.executable, compiled("own_methods", tmp_path), cwd="/").stdout) == pytest.approx(
        [frame["sinr_db"] for frame in frames], abs=1e-3
    )


def in_window(name, folder, code):
    """Runs `code` beside an example with a window, which it has as `graph`. It prints JSON."""
    compiled(name, folder)
    start = f"""
        import json
        import numpy as np, pmt
        from gnuradio import blocks
        from PyQt5 import Qt
        from support import stored, wait_until
        import {name}
        application = Qt.QApplication([])
        graph, results = {name}.{name}(), blocks.message_debug()
        graph.msg_connect(graph.link, "result", results, "store")
    """
    paths = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    env = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(folder), "PYTHONPATH": paths}
    return json.loads(python(start + code, cwd=folder, env=env).stdout.splitlines()[-1])


def test_the_first_example_runs(tmp_path):
    code = """
        graph.start()
        wait_until(lambda: application.processEvents() or results.num_messages() > 2)
        graph.stop(), graph.wait()
        print(json.dumps(pmt.to_python(results.get_message(0))["bits"]))
    """
    assert in_window("first_link", tmp_path, code) == 8000


def test_the_four_ues_example_switches_between_joint_weights_and_each_ues_own(tmp_path):
    code = """
        from wiring import after_each_frame, column
        after_each_frame(graph.link, lambda outcome: graph.set_joint(False))
        graph.start()
        wait_until(lambda: application.processEvents() or results.num_messages() >= 8)
        graph.stop(), graph.wait()
        print(json.dumps([column(results, name)[:8].tolist() for name in ("user", "sinr_db")]))
    """
    users, levels = in_window("four_ues", tmp_path, code)
    assert users == [0, 1, 2, 3] * 2 and min(levels[:4]) > np.mean(levels[4:]) + 3


def test_the_streams_example_separates_three_streams_only_while_it_aligns(tmp_path):
    code = """
        from wiring import after_each_frame, column
        after_each_frame(graph.link, lambda outcome: graph.set_align(False))
        graph.start()
        wait_until(lambda: application.processEvents() or results.num_messages() >= 6)
        graph.stop(), graph.wait()
        print(json.dumps([column(results, name)[:6].tolist() for name in ("stream", "sinr_db")]))
    """
    streams, levels = in_window("streams", tmp_path, code)
    assert streams == [0, 1, 2] * 2 and min(levels[:3]) > 18 > max(levels[3:])


def test_a_new_block_takes_the_flowgraphs_scenario_and_a_bad_setting_is_one_line():
    code = """
scenario, errors = place("dam_scenario", antennas="8", pilots="0")
graph = scenario.parent_flowgraph
new, old = graph.new_block("dam_transmitter"), graph.new_block("dam_transmitter")
old.params["scenario"].set_value("dam.Scenario()")
graph.rewrite(), graph.validate()
print(json.dumps([errors, [[block.params["scenario"].value, block.sources[0].vlen] for block in (new, old)]]))
"""
    done = python(EDITOR + code, env=editor_environment(BLOCKS))
    errors, placed = json.loads(done.stdout.splitlines()[-1])
    assert (
        errors == ["pilots is 0, but must be a whole number from 1 to 16384"]
        and "Traceback" not in done.stderr
    )
    assert placed == [["it", 8], ["dam.Scenario()", 64]]


def free_pair_of_ports():
    """Below the range that the system hands out, where no other test's socket can land meanwhile."""
    for port in range(20000 + os.getpid() % 4000 * 2, 30000, 2):
        with contextlib.suppress(OSError), socket.socket() as first, socket.socket() as second:
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return port
    pytest.fail("no two neighbouring ports are free")


def test_zmq_examples_close_the_loop_between_two_processes(tmp_path):
    scripts = [compiled(name, tmp_path) for name in ("zmq_uplink", "zmq_downlink")]
    port = free_pair_of_ports()
    with open(tmp_path / "out", "w") as out:
        ends = [
            subprocess.Popen([sys.executable, script, "-p", str(port)], stdin=subprocess.PIPE, stdout=out)
            for script in scripts
        ]
        try:
            wait_until(
                lambda: len(sinrs((tmp_path / "out").read_text())) >= 10 or any(end.poll() for end in ends)
            )
        finally:
            for end in ends:
                end.kill()
                end.communicate()
    alone = sinrs(run(sys.executable, compiled("loop", tmp_path)).stdout)
    assert sinrs((tmp_path / "out").read_text())[:10] == alone


def test_dashboard_feeds_every_plot_and_its_controls_work(tmp_path):
    """The controls are moved between two frames, four for each setting."""
    code = """
        pictures = blocks.message_debug()
        graph.msg_connect(graph.angles, "pdu", pictures, "store")
        lengths = dict(true_profile=50, found_profile=50, before=100, after=100, measured=100)
        lengths |= dict(flat=256, rippled=256)
        taps = {name: blocks.vector_sink_f(length) for name, length in lengths.items()}
        for name, tap in taps.items():
            graph.connect(getattr(graph, name), tap)
        graph.pace.set_sample_rate(1e6)
        changes = {3: ("snr_db", 20), 7: ("method", "bomp"), 11: ("scheme", "mrt"), 15: ("align", False),
        19: ("draw", 5), 23: ("speed", 20.0), 25: ("snr_db", 999)}
        def move(outcome):
            if change := changes.get(outcome.result["frame"]):
                getattr(graph, f"set_{change[0]}")(change[1])
        from wiring import after_each_frame
        after_each_frame(graph.link, move)
        graph.start()
        def shown():
            application.processEvents()
            vectors = [len(taps[name].data()) // (2 * length) for name, length in lengths.items()]
            return min(results.num_messages(), pictures.num_messages(), *vectors) >= 28
        wait_until(shown)
        graph.stop(), graph.wait()
        levels = [[pmt.to_python(result)[name] for result in stored(results)] for name in ("sinr_db",
        "perfect_rate")]
        ranges = {name: float(np.ptp(tap.data()[: lengths[name]])) for name, tap in taps.items()}
        ranges["measured"] = float(np.ptp(taps["measured"].data()))

        dashboard.snippets_main_after_init(graph)
        tour = []
        for tick in range(200):
            graph.guide()
            tour.append((graph.caption, graph.align, graph.speed, graph.draw))
        graph.set_snr_db(3)
        graph.guide()
        print(json.dumps([*levels, ranges, tour[::32], graph.tour, graph.figures]))
    """
    levels, bounds, ranges, tour, touring, figures = in_window("dashboard", tmp_path, code)
    settings = [
        (10, "refined", "robust", True),
        (20, "refined", "robust", True),
        (20, "bomp", "robust", True),
        (20, "bomp", "mrt", True),
        (20, "bomp", "mrt", False),
    ]
    assert levels[:20] == pytest.approx([formula_db(n, *settings[n // 4]) for n in range(20)], abs=0.6)
    for changed in range(1, 5):  # a control that did nothing would not pass
        frames = range(4 * changed, 4 * changed + 4)
        assert max(abs(levels[n] - formula_db(n, *settings[changed - 1])) for n in frames) > 3
    assert len(set(bounds[16:20])) == 1 and len(set(bounds[19:24])) == 2 and len(set(bounds[24:28])) == 4
    assert min(ranges.values()) > 0.01 and ranges["flat"] < 1.5 and ranges["rippled"] > 10
    captions, aligned, speeds, draws = zip(*tour, strict=True)
    assert len(set(captions)) == 6 and aligned[:3] == (True, False, True) and speeds[5:] == (5, 0)
    assert draws[5:] == (5, 6) and not touring and re.match(r"SINR -?\d+\.\d dB", figures)


def formula_db(frame, snr_db, method, scheme, align):
    scenario = dam.Scenario(snr_db=snr_db, estimator=method, beamformer=scheme, speed=0)
    taps = true_taps(scenario, frame)
    csi = frame_estimator(scenario, frame)(train(scenario, frame, true_channel(scenario, frame)))[0]
    precoder = frame_precoders(scenario, [csi])[0]
    return literal.db(literal.sinr(taps, precoder.delays * align, precoder.weights, 10**-12.4))
