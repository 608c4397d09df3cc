"""The real gr-uhd blocks on an emulated SoapySDR device, always inside an empty network namespace."""

import json
import re
import shlex
import signal
import subprocess
import sys
import time

import literal
import numpy as np
import pytest
from airwaves import PULSE, mismatch, sparse_channel, ue_stream
from gnuradio import dam, uhd
from gnuradio.dam.radio.sounder import Sounder
from gnuradio.dam.radio.usrp import UsrpRadio
from gnuradio.dam.radio.windows import Control
from support import ROOT, command_line, grcc, run, wait_until

LINK = dam.RadioLink(symbol_rate=1e5, frequency=1e8, frame_symbols=4000, lead_time=0.6, max_csi_age=2)
FLAGS = (
    "--radio usrp --symbol-rate 1e5 --freq 1e8 --frame-symbols 4000 --lead-time 0.6 --max-csi-age 2 --quiet"
).split()
ISOLATED = ["unshare", "--map-root-user", "--net"]


@pytest.fixture(scope="module")
def isolated(tmp_path_factory):
    """The start of a command line that runs with no network and with the test radio."""
    if run(*ISOLATED, "true", check=False).returncode:
        pytest.skip("this user cannot make a network namespace")
    folder = tmp_path_factory.mktemp("soapy")
    run(
        "c++",
        "-std=c++17",
        "-O2",
        "-fcx-limited-range",
        "-shared",
        "-fPIC",
        ROOT / "tests/soapy/strict_radio.cc",
        "-lSoapySDR",
        "-o",
        folder / "libstrict_radio.so",
    )
    return [*ISOLATED, "env", f"SOAPY_SDR_PLUGIN_PATH={folder}", "QT_QPA_PLATFORM=offscreen"]


def device(folder, channels, **more):
    folder.mkdir(exist_ok=True)
    return f"type=soapy,driver=strict_radio,folder={folder},channels={channels}" + "".join(
        f",{key}={value}" for key, value in more.items()
    )


def logged(folder, kind):
    lines = (folder / "log.txt").read_text().split("\n")[:-1] if (folder / "log.txt").exists() else []
    return [line.split()[1:] for line in lines if line.startswith(f"{kind} ")]


def sent_bursts(folder, channels, rate):
    """Each burst's time, as a receive sample index, and its samples."""
    samples, start = (
        np.fromfile(folder / "tx.cf32", np.complex64).reshape(-1, channels),
        int(logged(folder, "start")[-1][0]),
    )
    counts, times = np.array(logged(folder, "tx"), int).T
    return list(zip((times - start) * 1e-9 * rate, np.split(samples, np.cumsum(counts))[:-1], strict=True))


def test_base_station_estimates_and_answers_on_time_with_the_predicted_sinr(isolated, tmp_path):
    rng = np.random.default_rng(0)
    h = sparse_channel(rng, 4) / 10
    stream, starts = ue_stream(rng, LINK, h, 30, noise=5e-3)
    stream.tofile(tmp_path / "rx.cf32")
    options = (
        "--role bs --no-calibration --frames 8 --rx-gain 12 --tx-antenna TX/RX --clock-source "
        f"external --json {tmp_path}/r.json --csi {tmp_path}/csi.npz"
    )
    run(
        *isolated,
        *command_line(
            "dam_loop", *FLAGS, *options.split(), "--device", device(tmp_path, 4, drop=starts[2] + 300)
        ),
    )

    result, csi = json.loads((tmp_path / "r.json").read_text()), np.load(tmp_path / "csi.npz")
    assert (
        logged(tmp_path, "start")[0][1] == "1"
        and ["external"] in logged(tmp_path, "clock")
        and ["1", "3", "12"] in logged(tmp_path, "gain")
    )
    assert result["counts"]["bs"]["overflows"] == 1
    assert csi["start"][:5] == pytest.approx(starts[[0, 1, 3, 4, 5]] - 6, abs=0.3)
    assert max(mismatch(taps, h / 4) for taps in csi["taps"]) < 1e-3

    bursts, head = sent_bursts(tmp_path, 4, 2e5), LINK.frame.preamble
    assert len(bursts) >= 5
    for (index, samples), frame in zip(bursts, result["frames"], strict=False):
        since_pilot = index - csi["start"][frame["frame"]]
        assert index == pytest.approx(round(index), abs=0.01) and since_pilot > 0.6 * 2e5
        assert since_pilot % (2 * LINK.period) == pytest.approx(2 * LINK.downlink_start - 20, abs=0.5)
        assert not logged(tmp_path, "late_burst") and not logged(tmp_path, "late_command")
        assert np.abs(samples.view(np.float32)).max() < 1
        heard = sum(np.convolve(x, row) for x, row in zip(samples.T, np.kron(h, [1, 0]), strict=True))
        matched = np.convolve(heard + 5e-3 * literal.gaussian(rng, len(heard)), PULSE)
        best = max(
            (matched[lag::2][:384] for lag in range(2 * LINK.header.length, 2 * LINK.header.length + 300)),
            key=lambda symbols: abs(np.vdot(head, symbols)),
        )
        assert -literal.db(literal.error(best, np.vdot(head, best) / 384 * head)) == pytest.approx(
            frame["predicted_sinr_db"], abs=1
        )


def test_sounder_needs_only_a_source(isolated, tmp_path):
    rng = np.random.default_rng(1)
    h = sparse_channel(rng, 2) / 10
    ue_stream(rng, LINK, h, 4)[0].tofile(tmp_path / "rx.cf32")
    run(
        *isolated,
        *command_line(
            "dam_loop",
            *FLAGS,
            "--role",
            "sounder",
            "--antennas",
            2,
            "--frames",
            3,
            "--device",
            device(tmp_path, 2),
            "--csi",
            tmp_path / "csi.npz",
        ),
    )
    assert mismatch(np.load(tmp_path / "csi.npz")["taps"][2], h / 4) < 1e-3 and not logged(tmp_path, "tx")


def until_bursts(arguments, folder, count, kind="tx"):
    with subprocess.Popen(list(map(str, arguments)), stdout=subprocess.DEVNULL, cwd=folder) as process:
        try:
            wait_until(lambda: process.poll() is not None or len(logged(folder, kind)) >= count)
            process.send_signal(signal.SIGINT)
            return process.wait(60)
        finally:
            process.kill()


def test_ue_sends_whole_pilot_bursts_one_frame_apart(isolated, tmp_path):
    assert (
        until_bursts(
            [*isolated, *command_line("dam_loop", *FLAGS, "--role", "ue", "--device", device(tmp_path, 1))],
            tmp_path,
            3,
        )
        == 130
    )
    bursts = sent_bursts(tmp_path, 1, 2e5)[:3]
    assert [index for index, _ in bursts] == pytest.approx(
        0.6 * 2e5 + 2 * LINK.period * np.arange(3), abs=0.01
    )
    assert np.convolve(bursts[0][1][:, 0], PULSE / 2)[44::2][:305] == pytest.approx(
        LINK.pilot_symbols / 4, abs=2e-3
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--symbol-rate 3e5", "offers 598802.3952 and 60"),
        ("--antennas 5", "cannot set up 5 channels"),
        ("--rx-gain 70", "outside the radio's 0 to 60"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(isolated, tmp_path, flags, cause):
    done = run(
        *isolated,
        *command_line("dam_loop", *FLAGS, "--role", "bs", "--device", device(tmp_path, 4), *flags.split()),
        check=False,
    )
    assert done.returncode and cause in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(("example", "channels"), [("usrp_base_station", 4), ("usrp_ue", 1)])
def test_the_usrp_flowgraphs_transmit(isolated, tmp_path, example, channels):
    rng = np.random.default_rng(2)
    ue_stream(rng, dam.RadioLink(), sparse_channel(rng, channels) / 10, 60)[0].tofile(tmp_path / "rx.cf32")
    script = grcc(ROOT / "examples" / f"{example}.grc", tmp_path)
    radio = device(tmp_path, channels)
    until_bursts([*isolated, sys.executable, script, "-d", radio, "-f", "3.5e9"], tmp_path, 2)
    index, samples = sent_bursts(tmp_path, channels, 2e6)[0]
    assert index >= 0.05 * 2e6 and len(samples) > 2000 and samples.any()


def alone(isolated, folder, flags, channels=4, **more):
    arguments = (
        "--radio",
        "usrp",
        "--freq",
        "3.5G",
        "--quiet",
        *flags.split(),
        "--device",
        device(folder, channels, **more),
    )
    return run(*isolated, *command_line("dam_loop", *arguments), check=False, timeout=100)


@pytest.mark.parametrize("flags", ["--role sounder", "--role bs --symbol-rate 25M --burst-interval 25m"])
def test_a_radio_that_delivers_nothing_ends_the_run_with_the_cause(isolated, tmp_path, flags):
    done = alone(isolated, tmp_path, f"{flags} --timeout 1", mute=1)
    assert done.returncode == 1 and "delivered no samples for 1 s" in done.stderr


def test_an_n310_names_its_rates_nearest_to_the_default(isolated, tmp_path):
    done = alone(isolated, tmp_path, "--role bs", model="n310")
    assert (
        done.returncode == 2
        and f"{125e6 / 63:.10g} and " in done.stderr
        and "--symbol-rate 992063.4921 or" in done.stderr
    )


def test_late_bursts_are_dropped_and_counted_and_the_lo_is_offset(isolated, tmp_path):
    flags = "--radio usrp --freq 3.5G --role ue --lo-offset 5M --quiet --json result.json --device"
    radio = device(tmp_path, 1, lag=0.2)
    until_bursts([*isolated, *command_line("dam_loop", *flags.split(), radio)], tmp_path, 16, "late_burst")
    late = json.loads((tmp_path / "result.json").read_text())["counts"]["ue"]["late_bursts"]
    assert 3 < late <= len(logged(tmp_path, "late_burst")) and not logged(tmp_path, "tx")
    assert ["RF", "3505000000"] in logged(tmp_path, "tune")


class Source:
    """A USRP source that takes 10 ms to tell the time."""

    def __init__(self):
        self.calls = []

    def __getattr__(self, name):
        return lambda *arguments: self.calls.append((name, *arguments))

    def get_time_now(self):
        self.calls.append(("get_time_now",))
        time.sleep(0.01)
        return uhd.time_spec(5.0)


def test_the_source_is_told_not_to_wait_a_quarter_of_a_second():
    UsrpRadio(source := Source())
    assert source.calls == [("set_blkd_input_timer_value", 1), ("set_recv_timeout", 0.002, True)]


def test_a_radio_that_is_slow_to_tell_the_time_is_seldom_asked_and_gets_more_notice(monkeypatch):
    sounder = Sounder(dam.RadioLink(symbol_rate=25e6, burst_interval=0.002, lead_time=0.01))
    radio = UsrpRadio(source := Source())
    radio.first_notice = 0.0
    control = Control(sounder, radio)
    assert control.window.start > (0.002 + 0.02) * 50e6
    source.calls.clear()
    monkeypatch.setattr(radio, "time_estimate", lambda: control.clock.time(control.window.start))
    assert not any(control.check() for _ in range(10)) and not source.calls


def pair(isolated, folder, ends, antennas, size, faults=None, status=0):
    """Each end's command takes its test device's arguments, to which `faults` adds by role.

    Returns what the base station printed, and both ends' warnings.
    """
    (folder / "sent").write_bytes(np.random.default_rng(0).bytes(size))

    def command_for(role, channels):
        own = {"room": folder, "antennas": antennas} | (faults or {}).get(role, {})
        return list(map(str, [*isolated, *ends[role](device(folder / role, channels, role=role, **own))]))

    with (
        (folder / "ue.txt").open("w") as ue_said,
        subprocess.Popen(command_for("ue", 1), cwd=folder, stdout=subprocess.DEVNULL, stderr=ue_said) as ue,
    ):
        try:
            done = run(*command_for("bs", antennas), cwd=folder, check=False, timeout=600)
            assert done.returncode == status, done.stderr
            assert status or ue.wait(600) == 0
        finally:
            ue.kill()
    said = done.stderr + (folder / "ue.txt").read_text()
    warnings = [line for line in said.splitlines() if "dam_loop: " in line]
    if not status:
        assert (folder / "copy").read_bytes() == (folder / "sent").read_bytes()
        for role in ("bs", "ue"):
            windows = np.array(logged(folder / role, "window"), int)
            assert len(windows) > 10 and np.median(windows[:, 3]) == 0 and windows[:, 2].max() < 100_000
    return done.stdout, warnings


MANUAL = "docs/reference/radio-reference.md"
LOSS_DB = {"cables": 37, "antennas": 53}


def recipe(model, path, **changes):
    """The two commands under this radio's heading in the manual, moved to the test device. `changes` adds
    flags by role."""
    manual = (ROOT / MANUAL).read_text()
    section = manual.split(f"### {model}\n")[1]
    lines = [shlex.split(line)[1:] for line in section.split("```")[1].replace("\\\n", " ").splitlines()[1:]]
    gains = re.findall(r" (\d+) \|", manual.split(f"\n| {model} |")[1].partition("\n")[0])
    ue_gain, bs_gain = gains[:2] if path == "cables" else gains[2:]
    capitals = {"FILE": "sent", "COPY": "copy", "UE_GAIN": ue_gain, "BS_GAIN": bs_gain}
    by_role = {words[words.index("--role") + 1]: words for words in lines}

    def command_for(role, kind):
        words = [capitals.get(word, word) for word in by_role[role]]
        if "--waveform" in changes.get(role, ""):  # which then needs no beamformer
            place = words.index("--beamformer")
            del words[place : place + 2]
        arguments = words[words.index("--device") + 1].partition(",")[2]
        words += f"--quiet --timeout 90 --json - {changes.get(role, '')} --device".split()
        return lambda test_device: command_line(
            "dam_loop", *words, f"{test_device},model={kind},loss={LOSS_DB[path]},{arguments}"
        )

    ends = {"bs": command_for("bs", model.lower()), "ue": command_for("ue", "b210")}
    return ends, int(by_role["bs"][by_role["bs"].index("--antennas") + 1])


@pytest.mark.slow
@pytest.mark.parametrize("path", ["antennas", "cables"])
@pytest.mark.parametrize("model", ["B210", "X310", "N310"])
def test_each_recipe_carries_a_file_with_no_false_warning(isolated, tmp_path, model, path):
    printed, warnings = pair(isolated, tmp_path, *recipe(model, path), 20_000)
    summary = json.loads(printed)["summary"]
    assert summary["sinr_db"] > 18 and summary["uplink_snr_db"] == pytest.approx(20, abs=2)
    assert not warnings


def test_no_recipe_clocks_a_b210_faster_than_uhd_recommends():
    clocks = re.findall(r"serial=\w+,master_clock_rate=([\d.e]+)", (ROOT / MANUAL).read_text())
    assert len(clocks) == 4 and max(map(float, clocks)) <= 56e6


@pytest.mark.parametrize("size", [10_000, pytest.param(300_000, marks=pytest.mark.slow)])
def test_ofdm_carries_a_file_to_a_ue_that_was_not_told_of_it(isolated, tmp_path, size):
    ends = recipe("B210", "antennas", bs="--waveform ofdm")
    printed, warnings = pair(isolated, tmp_path, *ends, size)
    summary = json.loads(printed)["summary"]
    assert summary["waveform"] == "ofdm" and summary["sinr_db"] > 18 and not summary["bad_packets"]
    assert not warnings


@pytest.mark.slow
@pytest.mark.parametrize("model", ["B210", "X310", "N310"])
def test_a_file_crosses_radios_that_overflow_slip_and_jump(isolated, tmp_path, model):
    faults = {"bs": {"overflow_every": 10, "jump": 25}, "ue": {"overflow_every": 10, "slip_every": 7}}
    warnings = pair(isolated, tmp_path, *recipe(model, "antennas"), 200_000, faults=faults)[1]
    true = ["samples were lost", "3 samples against the others", "measured again"]
    assert all(any(words in line for line in warnings) for words in true), warnings
    assert not [line for line in warnings if not re.search("|".join(true), line)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"ue": "--tx-gain 55", "bs": "--timeout 5"}, ["CRCs were bad", "raise the UE's transmit gain by 1"]),
        ({"bs": "--rx-antenna RX2"}, ["receives on RX2", "calibration failed"]),
    ],
)
def test_a_wrong_gain_or_port_is_named(isolated, tmp_path, changes, said):
    warnings = pair(isolated, tmp_path, *recipe("B210", "antennas", **changes), 20_000, status=1)[1]
    assert all(words in " ".join(warnings) for words in said), warnings


@pytest.mark.slow
def test_300_kb_cross_four_channels_at_25_million_symbols_a_second(isolated, tmp_path):
    flags = "--radio usrp --freq 3.5G --antennas 4 --symbol-rate 25e6 --burst-interval 0.025 --quiet --json -"
    ends = {
        role: lambda test_device, own=own: command_line(
            "dam_loop", *flags.split(), *own.split(), "--device", test_device
        )
        for role, own in (
            ("bs", "--role bs --send sent --beamformer robust"),
            ("ue", "--role ue --receive copy"),
        )
    }
    assert json.loads(pair(isolated, tmp_path, ends, 4, 300_000)[0])["summary"]["sinr_db"] > 22


def test_the_usrp_flowgraphs_carry_a_file_in_timed_windows(isolated, tmp_path):
    """GRC's own source starts streaming by itself, and must be stopped first."""

    def end(example, *flags):
        script = grcc(ROOT / "examples" / f"{example}.grc", tmp_path)
        return lambda test_device: [
            sys.executable,
            script,
            "-d",
            test_device,
            "-f",
            "3.5e9",
            "--rate",
            "25M",
            "--interval",
            "25m",
            *flags,
        ]

    ends = {"bs": end("usrp_base_station", "-s", "sent"), "ue": end("usrp_ue", "-r", "copy")}
    assert "predicted_sinr_db" in pair(isolated, tmp_path, ends, 4, 20_000)[0]
