"""The real gr-uhd blocks on an emulated SoapySDR device, always inside an empty network namespace."""

import json
import signal
import subprocess
import sys

import literal
import numpy as np
import pytest
from airwaves import PULSE, mismatch, sparse_channel, ue_stream
from gnuradio import dam
from gnuradio.dam.link.downlink import Downlink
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
        "-shared",
        "-fPIC",
        ROOT / "tests/soapy/file_radio.cc",
        "-lSoapySDR",
        "-o",
        folder / "libfile_radio.so",
    )
    return [*ISOLATED, "env", f"SOAPY_SDR_PLUGIN_PATH={folder}", "QT_QPA_PLATFORM=offscreen"]


def device(folder, channels, drop=-1):
    return f"type=soapy,driver=file_radio,folder={folder},channels={channels},drop={drop}"


def logged(folder, kind):
    lines = (folder / "log.txt").read_text().split("\n")[:-1] if (folder / "log.txt").exists() else []
    return [line.split()[1:] for line in lines if line.startswith(kind)]


def sent_bursts(folder, channels, rate):
    """Each whole burst's time, as a receive sample index, and its samples."""
    samples, ((start, _),) = (
        np.fromfile(folder / "tx.cf32", np.complex64).reshape(-1, channels),
        logged(folder, "start"),
    )
    bursts, first, end = [], 0, 0
    for count, time, last in (map(int, call) for call in logged(folder, "tx")):
        if first == end:
            index = (time - int(start)) * 1e-9 * rate
        end += count
        if last and end > first:
            bursts.append((index, samples[first:end]))
            first = end
    return bursts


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
        *command_line("dam_loop", *FLAGS, *options.split(), "--device", device(tmp_path, 4, starts[2] + 300)),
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

    bursts, head = sent_bursts(tmp_path, 4, 2e5), Downlink(LINK).build(np.empty(0))[:384]
    assert len(bursts) >= 5
    for (index, samples), frame in zip(bursts, result["frames"], strict=False):
        since_pilot = index - csi["start"][frame["frame"]]
        assert index == pytest.approx(round(index), abs=0.01) and since_pilot > 0.6 * 2e5
        assert since_pilot % (2 * LINK.period) == pytest.approx(2 * LINK.downlink_start - 20, abs=0.5)
        assert np.abs(samples.view(np.float32)).max() < 1
        heard = sum(np.convolve(x, row) for x, row in zip(samples.T, np.kron(h, [1, 0]), strict=True))
        matched = np.convolve(heard + 5e-3 * literal.gaussian(rng, len(heard)), PULSE)
        best = max(
            (matched[lag::2][:384] for lag in range(300)), key=lambda symbols: abs(np.vdot(head, symbols))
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


def until_bursts(arguments, folder, count):
    with subprocess.Popen(list(map(str, arguments)), stdout=subprocess.DEVNULL, cwd=folder) as process:
        try:
            wait_until(
                lambda: (
                    process.poll() is not None
                    or sum(call[2] == "1" for call in logged(folder, "tx")) >= count
                )
            )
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
    ("flags", "cause"), [("--symbol-rate 3e5", "offers 200000"), ("--antennas 5", "cannot set up 5 channels")]
)
def test_what_the_radio_cannot_do_is_refused(isolated, tmp_path, flags, cause):
    done = run(
        *isolated,
        *command_line("dam_loop", *FLAGS, "--role", "bs", "--device", device(tmp_path, 4), *flags.split()),
        check=False,
    )
    assert done.returncode and cause in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(("example", "channels"), [("usrp_base_station", 4), ("usrp_ue", 1)])
def test_the_usrp_flowgraphs_transmit(isolated, tmp_path, example, channels):
    rng = np.random.default_rng(2)
    ue_stream(rng, dam.RadioLink(), sparse_channel(rng, channels) / 10, 60)[0].tofile(tmp_path / "rx.cf32")
    script = grcc(ROOT / "examples" / f"{example}.grc", tmp_path)
    until_bursts(
        [*isolated, sys.executable, script, "-d", device(tmp_path, channels), "-f", "3.5e9"], tmp_path, 2
    )
    index, samples = sent_bursts(tmp_path, channels, 2e6)[0]
    assert index >= 0.05 * 2e6 and len(samples) > 2000 and samples.any()
