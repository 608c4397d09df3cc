"""dam_loop on the simulated channel."""

import json
import signal
import subprocess

import literal
import numpy as np
import pytest
from gnuradio import dam
from support import command, command_line, finish, loop, python, refusal, shared
from wiring import column, wired

SHORT = ("--frame-symbols", 8000)


def snapshots(scenario, frames):
    return list(dam.frames(scenario, frames))


@pytest.mark.parametrize("beamformer", ["zf", "mrt", "mmse", "robust"])
@pytest.mark.parametrize("pilots", [10, 30])
def test_measured_sinr_is_the_papers_formula_on_every_frame(beamformer, pilots):
    scenario = dam.Scenario(beamformer=beamformer, pilots=pilots, frame_symbols=20000)
    seen = snapshots(scenario, 15)
    assert [frame.result["frame"] for frame in seen] == list(range(15))
    for frame in seen:
        formula = literal.db(
            literal.sinr(frame.truth.taps, frame.precoder.delays, frame.precoder.weights, 10**-12.4)
        )
        assert frame.result["predicted_sinr_db"] == pytest.approx(formula, abs=0.01)
        assert frame.result["sinr_db"] == pytest.approx(formula, abs=0.5)
        assert np.linalg.norm(frame.truth.taps) ** 2 / 64 == pytest.approx(1e-11, rel=1e-4, abs=0)


def test_noiseless_on_grid_zero_forcing_is_perfect(tmp_path):
    result = loop(
        tmp_path,
        *SHORT,
        "--delays",
        "on-grid",
        "--snr-db",
        "inf",
        "--beamformer",
        "zf",
        "--threshold",
        0,
        "--modulation",
        "256qam",
        "--frames",
        10,
    )
    assert all(
        frame["sinr_db"] > 80 and frame["bit_errors"] == 0 and frame["bits"] == 64000
        for frame in result["frames"]
    )


def test_results_depend_on_the_seed_and_not_on_buffers_or_chunks():
    def results(seed, chunk=10_000_000, buffer=None):
        run = wired(dam.Scenario(antennas=12, frame_symbols=3000, seed=seed), 6)
        for block in (run.pilots, run.uplink, run.transmitter, run.downlink, run.receiver) if buffer else ():
            block.set_min_output_buffer(0, buffer)
        finish(run.graph, chunk)
        return column(run.results, "sinr_db").tolist(), run.got.data()

    runs = [results(5, *sizes) for sizes in ((), (), (37,), (1000, 64))]
    assert len(runs[0][0]) == 6 and all(run == runs[0] for run in runs) and results(6) != runs[0]


def test_memory_is_flat_from_100_to_1000_frames():
    code = """
        from gnuradio.dam.cli import dam_loop
        assert dam_loop("--quiet --frame-symbols 2000 --frames {}".split()) == 0
        # Not getrusage: its peak starts from that of the parent.
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """
    few, many = (int(python(code.format(frames)).stdout.split()[-1]) for frames in (100, 1000))
    assert many < 1.1 * few


def test_table_json_and_plot_of_the_reference_scenario(tmp_path, capsys):
    result = loop(tmp_path, "--frames", 3, "--plot", tmp_path / "frame.png")
    assert "rate with perfect CSI" in capsys.readouterr().out
    assert (tmp_path / "frame.png").read_bytes().startswith(b"\x89PNG")
    assert (
        result["version"] == 1 and result["settings"]["antennas"] == 64 and result["summary"]["frames"] == 3
    )
    for frame in result["frames"]:
        data = 100_000 - 79 - 228 - 100  # training, preamble, guard
        assert frame["bits"] == 2 * data
        assert frame["rate"] == pytest.approx(data / 100_000 * np.log2(1 + 10 ** (frame["sinr_db"] / 10)))


@pytest.mark.parametrize("name", ["munich", "channels/munich.npz"])
def test_ray_traced_channels_run(tmp_path, name):
    summary = loop(tmp_path, *SHORT, "--channel", name if name == "munich" else shared(name))["summary"]
    assert summary["nmse_db"] < -10 and summary["sinr_db"] == pytest.approx(
        summary["predicted_sinr_db"], abs=0.1
    )


def test_measured_frequency_responses_run(tmp_path):
    flags = "--axes link,antenna,frequency --frequency-step 10e6 --symbol-rate 1e9 --pilots 60 --frames 4"
    result = loop(tmp_path, *SHORT, "--channel", shared("channels/brno_60ghz_ctf.mat"), *flags.split())
    summary = result["summary"]
    assert result["settings"]["antennas"] == 4 and summary["nmse_db"] < -10
    assert summary["sinr_db"] == pytest.approx(summary["predicted_sinr_db"], abs=0.2)


def test_compare_shows_the_gain_on_the_stream(tmp_path, capsys):
    compared = loop(tmp_path, *SHORT, "--compare", "--pilots", 15, "--frames", 8)["compare"]
    assert (
        compared["refined + robust"]["summary"]["sinr_db"] > compared["bomp + mmse"]["summary"]["sinr_db"] + 8
    )
    assert compared["OFDM, refined"]["summary"]["rate"] > 8 and "OFDM, refined" in capsys.readouterr().out


def test_perfect_csi_and_the_users_own_pilot(tmp_path):
    summary = loop(tmp_path, *SHORT, "--estimator", "perfect", "--frames", 3)["summary"]
    assert summary["rate"] == pytest.approx(summary["perfect_rate"], abs=0.05)
    np.save(tmp_path / "pilot.npy", literal.gaussian(np.random.default_rng(0), 109))
    result = loop(tmp_path, *SHORT, "--pilot", tmp_path / "pilot.npy", "--frames", 3)
    assert result["settings"]["pilots"] == 60 and result["summary"]["nmse_db"] < -12


@pytest.mark.parametrize(
    "size", [("--antennas", 1024), ("--taps", 4096, "--antennas", 4, "--pilots", 200), ("--pilots", 16384)]
)
def test_each_size_limit_runs(tmp_path, size):
    (frame,) = loop(tmp_path, *SHORT, "--frames", 1, *size)["frames"]
    assert frame["nmse_db"] < -8 and frame["sinr_db"] == pytest.approx(frame["predicted_sinr_db"], abs=0.5)


def test_frames_of_one_symbol_work_and_claim_no_perfect_sinr(tmp_path):
    summary = loop(tmp_path, "--frame-symbols", 1, "--frames", 40, "--antennas", 7)["summary"]
    assert summary["bits"] == 80 and summary["sinr_db"] == pytest.approx(summary["predicted_sinr_db"], abs=5)


def test_noise_and_an_all_zero_channel_give_honest_results(tmp_path, capsys):
    np.save(tmp_path / "zero.npy", np.zeros((1, 4, 50), complex))
    for *flags, told in (
        ("--snr-db", -100, "no path stood out"),
        ("--channel", tmp_path / "zero.npy", "2 of 2 frames met a dead link"),
    ):
        summary = loop(tmp_path, *SHORT, "--frames", 2, *flags)["summary"]
        assert summary["rate"] < 0.01 and 0.45 < summary["ber"] < 0.55 and summary["nmse_db"] >= 0
        assert told in capsys.readouterr().out


def test_ctrl_c_keeps_the_frames_already_done(tmp_path):
    flags = ("--frames", 100_000, "--antennas", 4, "--json", tmp_path / "r.json")
    with subprocess.Popen(
        command_line("dam_loop", *flags), stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stderr.read(1)  # the progress bar
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    result = json.loads((tmp_path / "r.json").read_text())
    assert process.returncode == 130 and b"SINR" in out and b"Traceback" not in err
    assert (
        not result["complete"]
        and [frame["frame"] for frame in result["frames"]] == list(range(result["summary"]["frames"])) != []
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--antennas 0", "antennas is 0"),
        ("--antennas 99999999999", "1 to 1024"),
        ("--antennas " + "9" * 400, "1 to 1024"),
        ("--taps x", "invalid int"),
        ("--snr-db nan", "snr_db is nan"),
        ("--snr-db file", "no path loss of its own"),
        ("--frames -1", "frames is -1"),
        ("--frame-symbols 0", "frame_symbols is 0"),
        ("--paths 60 --delays on-grid", "paths is 60"),
        ("--beamformer best", "zf, mrt, mmse, robust"),
        ("--estimator refined --taps 600", "limit for refined"),
        ("--channel missing.npz", "does not exist"),
        ("--channel munich --antennas 65", "has 64 antennas"),
        ("--pilot gold", "bpsk, qpsk, zadoff-chu"),
        ("--json /no/such/folder/r.json", "cannot write"),
        ("--plot picture.bmp", ".png"),
        ("--radio usrp --role bs --freq 1e9", "needs --device"),
        ("--radio usrp --role bs --device type=none", "needs --freq"),
        ("--radio usrp --role bs --device radio --freq 1e9", "must name a radio"),
        ("--radio emulated --send x", "together"),
        ("--radio emulated --symbol-rate 1e4", "tenth of the symbol rate"),
        ("--bogus", "unrecognized"),
    ],
)
def test_a_bad_flag_gets_one_line(capsys, flags, cause):
    assert cause in refusal(capsys, "dam_loop", *flags.split())


def test_an_output_never_overwrites_an_input(tmp_path, capsys):
    np.save(tmp_path / "h.npy", np.ones((1, 4, 50)))
    assert "also uses that file" in refusal(
        capsys, "dam_loop", "--channel", tmp_path / "h.npy", "--json", tmp_path / "h.npy"
    )
    assert np.load(tmp_path / "h.npy").shape == (1, 4, 50)


def test_doctor_names_the_interpreter_and_simd_level(capsys):
    assert command("dam_loop", "--doctor") == 0
    report = capsys.readouterr().out
    assert dam.simd_level() in report and "interpreter" in report and "GRC block path" in report


@pytest.mark.parametrize(
    ("size", "flags"),
    [(0, ""), (1, ""), (1000, "--waveform ofdm"), (1_000_001, ""), (30_000, "--code ldpc --downlink-dbm 5")],
)
def test_a_file_crosses_the_simulated_link(tmp_path, size, flags):
    (tmp_path / "a").write_bytes(np.random.default_rng(size).bytes(size))
    loop(tmp_path, "--send", tmp_path / "a", "--receive", tmp_path / "b", *flags.split())
    assert (tmp_path / "b").read_bytes() == (tmp_path / "a").read_bytes()


def test_a_file_that_cannot_cross_leaves_nothing(tmp_path, capsys):
    (tmp_path / "a").write_bytes(bytes(1000))
    assert "did not get through" in refusal(
        capsys,
        "dam_loop",
        "--send",
        tmp_path / "a",
        "--receive",
        tmp_path / "b",
        "--downlink-dbm",
        -10,
        *SHORT,
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_what_radio_people_type_is_understood_and_goodput_is_its_definition(capsys):
    flags = (
        "--freq 3.5G --symbol-rate 20M --frame-symbols 1e4 --estimator BOMP --channel Munich --code LDPC "
        "--code-rate 3/4 --frames 2 --json -"
    )
    assert command("dam_loop", *flags.split()) == 0
    result = json.loads(capsys.readouterr().out)
    settings, summary = result["settings"], result["summary"]
    assert [
        settings[name] for name in ("frequency", "symbol_rate", "frame_symbols", "estimator", "code_rate")
    ] == [3.5e9, 20e6, 10_000, "bomp", 0.75]
    seconds = 2 * (79 + 228 + 10_000 + 100) / 20e6
    assert summary["goodput"] == pytest.approx(
        2 * 2 * (7496 - 24) / seconds / summary["occupied_bandwidth_hz"]
    )
    assert (
        summary["block_error_rate"] == 0
        and 20e6 < summary["occupied_bandwidth_hz"] < 30e6
        and 3 < summary["papr_db"] < 9
    )


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ("--backoff-db 10", "--backoff-db"),
        ("--waveform ofdm --max-taps 1", "--max-taps"),
        ("--estimator tracked", "--estimator"),
        ("--channel munich --paths 2", "--paths"),
        ("--noise-dbm -80", "--noise-dbm"),
        ("--compare --estimator ls", "--estimator"),
        ("--sps 4", "--sps"),
    ],
)
def test_a_flag_that_is_given_in_vain_gets_one_warning(tmp_path, capsys, flags, name):
    assert loop(tmp_path, "--frames", 1, "--frame-symbols", 800, *flags.split())["complete"]
    (line,) = capsys.readouterr().err.splitlines()
    assert f"warning: {name} has no effect here" in line


@pytest.mark.parametrize(
    ("typed", "nearest"), [("--antenas", "--antennas"), ("--frequency", "--freq"), ("--snr_db", "--snr-db")]
)
def test_a_mistyped_flag_gets_the_nearest_one(capsys, typed, nearest):
    assert f"did you mean {nearest}?" in refusal(capsys, "dam_loop", typed, 3)


def test_simulate_gives_the_loops_json_with_no_gnu_radio(tmp_path):
    done = python(
        """
        import json, sys
        from gnuradio import dam
        print(json.dumps(dam.simulate(dam.Scenario(antennas=8, frame_symbols=900), 3)))
        assert "gnuradio.gr" not in sys.modules
        """
    )
    assert json.loads(done.stdout) == loop(tmp_path, "--antennas", 8, "--frame-symbols", 900, "--frames", 3)
