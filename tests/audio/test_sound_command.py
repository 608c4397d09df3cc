# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop --radio audio, the block, and the example. Sound goes only to servers that a test has started."""

import contextlib
import json
import os
import shutil
import subprocess
import time
import zlib
from types import SimpleNamespace

import numpy as np
import pmt
import pytest
import scipy.io.wavfile
from gnuradio import blocks, dam, gr
from gnuradio import filter as filters
from rooms import QUICK, responses
from support import ROOT, command, command_line, finish, grcc, loop, python, refusal, run, stored, wait_until

FLAGS = ["--audio-rate", 12_000, "--freq", 3000, "--taps", 128, "--frame-symbols", 600]


@pytest.fixture
def room(tmp_path):
    """At another rate than the link's, and in 16 bits, as a recorder would save it."""
    scipy.io.wavfile.write(tmp_path / "room.wav", 16_000, (responses(2, rate=16_000) * 2e4).astype(np.int16))
    return ["--radio", "audio", "--channel", tmp_path / "room.wav"]


@pytest.fixture
def files(tmp_path):
    (tmp_path / "sent").write_bytes(np.random.default_rng(0).bytes(2000))
    return ["--send", tmp_path / "sent", "--receive", tmp_path / "got"]


def arrived(folder):
    return (folder / "got").read_bytes() == (folder / "sent").read_bytes()


def test_two_kilobytes_cross_in_under_30_seconds_of_sound_with_the_defaults(tmp_path, room, files):
    result = loop(tmp_path, *room, *files)
    assert arrived(tmp_path) and result["summary"]["seconds"] < 30 and result["settings"]["antennas"] == 2


def test_compare_sets_dam_beside_one_beam_and_the_outputs_are_written(tmp_path, room):
    outputs = ["--plot", tmp_path / "room.png", "--csi", tmp_path / "csi.npz"]
    result = loop(tmp_path, *room, *FLAGS, *outputs, "--compare", "--frames", 4, "--clock-ppm", 60)
    dam_db, beam_db = (result["summary"]["schemes"][name]["sinr_db"] for name in ("DAM", "one beam"))
    assert dam_db > beam_db + 15 and result["summary"]["clock_ppm"] == pytest.approx(60, abs=4)
    assert np.load(tmp_path / "csi.npz")["taps"].shape == (1, 2, 128)
    assert (tmp_path / "room.png").stat().st_size > 20_000


def test_another_audio_rate_brings_a_symbol_rate_that_divides_it(tmp_path, room):
    result = loop(tmp_path, *room, *FLAGS[2:], "--audio-rate", 11_025, "--frames", 1)
    assert result["settings"]["symbol_rate"] == 2205 and result["frames"][0]["delivered"]


@pytest.mark.parametrize(("flags", "warnings"), [([], 1), (["--antennas", 2], 0)])
def test_speakers_that_are_left_out_unasked_get_a_warning(tmp_path, room, flags, warnings, capsys):
    scipy.io.wavfile.write(room[-1], 12_000, responses(3))
    loop(tmp_path, *room, *FLAGS, *flags, "--frames", 1)
    assert capsys.readouterr().err.count("3 speakers, but only the first 2") == warnings


def test_a_run_that_delivers_nothing_fails(room, capsys):
    flags = "--frames", 1, "--modulation", "256qam", "--snr-db", 10
    assert "no frame was delivered" in refusal(capsys, "dam_loop", "--quiet", *room, *FLAGS, *flags)


def test_frames_beside_a_file_is_one_warning(tmp_path, room, files, capsys):
    (tmp_path / "sent").write_bytes(bytes(100))
    loop(tmp_path, *room, *FLAGS, *files, "--frames", 1)
    assert arrived(tmp_path) and capsys.readouterr().err.count("--frames has no effect") == 1


def test_a_file_that_does_not_arrive_is_not_written(tmp_path, room, files, capsys):
    line = refusal(
        capsys,
        "dam_loop",
        "--quiet",
        *room,
        *FLAGS,
        *files,
        "--modulation",
        "256qam",
        "--snr-db",
        10,
        "--timeout",
        12,
    )
    assert "frames fail" in line and sorted(path.name for path in tmp_path.iterdir()) == ["room.wav", "sent"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--antennas 4", "too few channels"),
        ("--users 2", "serves one microphone"),
        ("--chains 1", "--chains"),
        ("--waveform ofdm", "only DAM"),
        ("--receiver plain", "ordinary receiver"),
        ("--beamformer ddam", "Doppler"),
        ("--amplitude 2", "amplitude"),
        ("--freq 500", "the band is"),
        ("--freq 7000", "holds nothing over 8000 Hz"),
        ("--symbol-rate 1700", "a symbol rate of 1600 fits"),
        ("--pilots 100", "at least as many"),
        ("--estimator refined", "estimator"),
        ("--receive copy", "together"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(room, flags, words, capsys):
    assert words in refusal(capsys, "dam_loop", *room, *flags.split())


@pytest.mark.parametrize("kept", [0, 3, 20, 44, 1000])
def test_a_damaged_room_file_is_refused_in_one_line(room, kept, capsys):
    room[-1].write_bytes(room[-1].read_bytes()[:kept])
    assert "room.wav" in refusal(capsys, "dam_loop", *room)


def test_each_setting_that_means_nothing_here_gets_one_warning(room, capsys):
    unused = {"--speed": 3, "--tx-gain": 5, "--device": "hw:9", "--threshold": 0.1}
    flags = [word for pair in unused.items() for word in pair]
    assert command("dam_loop", "--quiet", "--frames", 1, *room, *FLAGS, *flags) == 0
    assert sorted(line.split()[2] for line in capsys.readouterr().err.splitlines()) == sorted(unused)


@pytest.mark.parametrize("flag", ["--device", "--microphone"])
def test_a_device_that_does_not_exist_is_one_line(tmp_path, flag):
    (tmp_path / "alsa.conf").write_text("pcm.default { type null }\n")
    env = {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf"), "GR_CONF_AUDIO_AUDIO_MODULE": "alsa"}
    done = run(*command_line("dam_loop", "--radio", "audio", flag, "absent"), env=env, check=False)
    assert done.returncode == 1 and not done.stdout and len(done.stderr.splitlines()) == 1
    assert "no such device" in done.stderr and f"{flag} absent" in done.stderr


def test_the_block_carries_a_file_through_stock_filters(tmp_path, files):
    (tmp_path / "sent").write_bytes(b"All paths arrive together." * 5)
    graph, mixer, reports = gr.top_block(), blocks.add_ff(), blocks.message_debug()
    link = dam.audio_link(
        str(tmp_path / "sent"), str(tmp_path / "got"), timeout=0, **QUICK | {"audio_rate": 48_000}
    )
    for speaker, response in enumerate(responses(rate=48_000).T):
        graph.connect((link, speaker), filters.fft_filter_fff(1, response / 4), (mixer, speaker))
    graph.connect(mixer, blocks.throttle(4, 400_000), link)
    graph.msg_connect(link, "frame", reports, "store")
    finish(graph)
    assert arrived(tmp_path) and max(pmt.to_python(one)["sinr_db"] for one in stored(reports)) > 20


@pytest.mark.slow
def test_the_example_compiles_with_its_switch(tmp_path):
    script = grcc(ROOT / "examples/sound_card.grc", tmp_path).read_text()
    assert (
        "self.link.set_align(self.align)" in script and "(self.link, 'symbols'), (self.plot, 'in')" in script
    )


@pytest.fixture
def jack(tmp_path):
    """A dummy server of the test's own: `serve` starts it, and `start` any of its clients."""
    if not shutil.which("jackd") or not shutil.which("jconvolver"):
        pytest.skip("jackd and jconvolver are not installed; scripts/setup --dev adds them")
    # JACK has room for eight servers, and one that dies with its client frees its place only to a namesake.
    name = f"dam-test-{zlib.crc32(bytes(ROOT)):x}{os.environ.get('PYTEST_XDIST_WORKER', '')}"
    env = {"JACK_DEFAULT_SERVER": name, "JACK_NO_START_SERVER": "1", "JACK_NO_AUDIO_RESERVATION": "1"}
    env |= {"GR_CONF_AUDIO_AUDIO_MODULE": "jack"}
    with contextlib.ExitStack() as stack:

        def start(*line):
            process = subprocess.Popen(list(map(str, line)), env=os.environ | env, cwd=tmp_path)
            stack.callback(lambda: (process.terminate(), process.wait()))
            return process

        def serve(rate, period):
            start("jackd", "-n", name, "-r", "-d", "dummy", "-r", rate, "-p", period)
            run("jack_wait", "-s", name, "-w", "-t", 20, env=env)

        yield SimpleNamespace(name=name, env=env, start=start, serve=serve)


def test_a_device_that_lacks_the_rate_is_refused_by_name(jack):
    jack.serve(44_100, 1024)
    quiet_logs = {"GR_CONF_LOG_LOG_LEVEL": "error"}
    done = run(*command_line("dam_loop", "--radio", "audio"), env=jack.env | quiet_logs, check=False)
    assert (
        done.returncode == 1
        and "lacks 48000 Hz; add --audio-rate" in done.stderr
        and "rate 48" not in done.stderr
    )


@pytest.mark.slow
def test_a_link_that_gives_up_lets_go_of_jack_and_says_one_line(jack):
    jack.serve(48_000, 256)
    line = command_line("dam_loop", "--quiet", "--radio", "audio", "--timeout", 4)
    (said,) = run(*line, env=jack.env, check=False).stderr.splitlines()
    assert "gave up after 4 s: nothing is heard" in said


@pytest.mark.slow
@pytest.mark.parametrize("period", [64, 512])
def test_the_block_keeps_playing_into_jacks_short_rings(jack, period):
    jack.serve(48_000, period)
    code = """
        import os, time
        from gnuradio import audio, dam, gr
        graph, link, sink = gr.top_block(), dam.audio_link(), audio.sink(48_000)
        graph.connect(audio.source(48_000), link)
        for speaker in range(2):
            graph.connect((link, speaker), (sink, speaker))
        graph.start()
        deadline = time.monotonic() + 20
        while sink.nitems_read(0) < 40_000 and time.monotonic() < deadline:
            time.sleep(0.05)
        os._exit(sink.nitems_read(0) < 40_000)  # a deadlocked flowgraph cannot be stopped
    """
    python(code, env=jack.env)


@pytest.mark.slow
def test_a_file_crosses_jack_and_jconvolver(tmp_path, files, jack):
    room = (responses(2, 0.3, 48_000, seed=5) / 4).astype(np.float32)
    scipy.io.wavfile.write(tmp_path / "room.wav", 48_000, room)
    impulses = (f"/impulse/read {speaker} 1 1 0 0 0 {speaker} room.wav" for speaker in (1, 2))
    (tmp_path / "room.conf").write_text("\n".join([f"/convolver/new 2 1 1024 {len(room)}", *impulses, ""]))

    def ports(prefix):
        return [port for port in run("jack_lsp", env=jack.env).stdout.split() if port.startswith(prefix)]

    jack.serve(48_000, 1024)
    jack.start("jconvolver", "-s", jack.name, "room.conf")
    devices = ["--device", "out", "--microphone", "in", "--timeout", 90]
    link = jack.start(*command_line("dam_loop", "--radio", "audio", "--json", "r.json", *devices, *files))
    wait_until(lambda: time.sleep(0.3) or len(ports(("out:", "in:", "jconvolver:"))) == 6)
    sources, sinks = ports("out:") + ports("jconvolver:out"), ports("jconvolver:in") + ports("in:")
    for pair in zip(sources, sinks, strict=True):
        run("jack_connect", *pair, env=jack.env)
    assert link.wait(240) == 0
    frames = json.loads((tmp_path / "r.json").read_text())["frames"]
    assert arrived(tmp_path) and max(frame["sinr_db"] for frame in frames) > 20
