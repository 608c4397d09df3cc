"""dam_sweep and the OFDM baseline."""

import contextlib
import csv
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial
from unittest import mock

import literal
import numpy as np
import pytest
import scipy.optimize
import scipy.special
from gnuradio import dam
from gnuradio.dam.link import ofdm_formula as ofdm
from gnuradio.dam.link.chain import Link
from gnuradio.dam.sim.workers import locally
from support import ROOT, command, command_line, loop, python, refusal, run, wait_until

QUICK = ("snr-db", "-5,10", "--antennas", 8, "--frame-symbols", 500, "--quiet")
SHORT = ("--frame-symbols", 1000, "--workers", 1)


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def sweep(folder, *arguments, drawn=False):
    """Drawing the picture takes longer than most of these sweeps."""
    with contextlib.nullcontext() if drawn else mock.patch("gnuradio.dam.sim.setting_sweep.draw_sweep"):
        assert command("dam_sweep", *arguments, "--out", folder) == 0
    return rows(folder / "sweep.csv")


@pytest.mark.parametrize(
    ("delays", "nmse_db", "rates", "perfect"),
    [
        ("on-grid", [-15.0, -17.2, -19.6], [9.8, 10.0, 10.3], 10.6),
        ("off-grid", [-9.1, -12.1, -14.7], [6.7, 7.6, 8.6], 9.9),
    ],
)
def test_values_agree_with_an_independent_implementation(tmp_path, delays, nmse_db, rates, perfect):
    """The expected values are from 100 trials of a separate NumPy program."""
    table = sweep(tmp_path, "pilots", "20,30,50", "--delays", delays, "--trials", 200, *SHORT)
    assert [float(row["nmse_db"]) for row in table] == pytest.approx(nmse_db, abs=0.7)
    shares = np.array([1000 / (1000 + pilots + 49 + 328) for pilots in (20, 30, 50)])
    assert [float(row["rate"]) for row in table] / shares == pytest.approx(rates, abs=0.25)
    assert float(table[0]["perfect_rate"]) / shares[0] == pytest.approx(perfect, abs=0.1)


@pytest.mark.parametrize(
    "flags",
    [
        "--modulation 256qam",
        "--channel munich --estimator refined --beamformer robust --code ldpc --downlink-dbm -1",
        "--waveform ofdm --carriers 64 --prefix 0 --antennas 4 --amplifier rapp",
    ],
)
def test_a_sweep_point_is_the_loops_summary(tmp_path, flags):
    (point,) = sweep(tmp_path, "pilots", 20, "--trials", 10, *SHORT, *flags.split())
    summary = loop(tmp_path, "--pilots", 20, "--frames", 10, *SHORT[:2], *flags.split())["summary"]
    assert summary["ber"] > 0
    for name in ("nmse_db", "sinr_db", "rate", "perfect_rate", "ber", "block_error_rate", "goodput"):
        assert float(point[name]) == pytest.approx(summary[name], rel=1e-4), name


@pytest.mark.filterwarnings("ignore:.*bits are wrong")
def test_a_second_setting_gives_the_rows_that_python_gives(tmp_path):
    table = sweep(
        tmp_path, "pilots", "20,40", "--by", "snr-db", "-5", "10", "--antennas", 8, "--trials", 3, *SHORT
    )
    found = dam.sweep(
        dam.Scenario(antennas=8, frame_symbols=1000), {"pilots": [20, 40], "snr_db": [-5, 10]}, 3
    )
    assert [(row["snr_db"], row["pilots"]) for row in found] == [(-5, 20), (-5, 40), (10, 20), (10, 40)]
    for written, row in zip(table, found, strict=True):
        assert list(written) == list(row) and row["ofdm_source"] == "the paper's formula"
        assert float(written["sinr_db"]) == pytest.approx(row["sinr_db"], rel=1e-5)
    assert (
        found[0]["ber"] > found[3]["ber"] and found[0]["nmse_db"] > found[1]["nmse_db"] > found[3]["nmse_db"]
    )


@pytest.mark.parametrize("changes", [{"speed": 30}, {"converter_bits": 2}], ids=str)
@pytest.mark.filterwarnings("ignore:OFDM follows", "ignore:.*part empty", "ignore:.*was predicted")
def test_ofdm_meets_the_same_motion_and_hardware(changes):
    scenario = dam.Scenario(antennas=4, frame_symbols=5000, **changes)
    beside, alone = (dam.sweep(scenario, {"waveform": [name]}, 2)[0] for name in ("dam", "ofdm"))
    assert beside["ofdm_source"] == "measured" and beside["ofdm_rate"] == alone["rate"]
    ideal = dam.sweep(dam.Scenario(antennas=4, frame_symbols=5000), {"waveform": ["ofdm"]}, 2)[0]
    assert alone["sinr_db"] < ideal["sinr_db"] - 1


@pytest.mark.parametrize("changed", ["helper.py", "gain.txt"])
def test_a_resumed_sweep_notices_a_change_to_what_a_users_method_uses(tmp_path, changed):
    (tmp_path / "gain.txt").write_text("0.5")
    (tmp_path / "helper.py").write_text("def gain():\n    return float(open('gain.txt').read())\n")
    (tmp_path / "mine.py").write_text(
        "from gnuradio import dam\nfrom helper import gain\n"
        "def beams(csi, power, noise):\n    return dam.design(csi, 'mmse', power * gain(), noise)\n"
    )
    line = command_line("dam_sweep", *QUICK, "--beamformer", "mine:beams", "--trials", 2, "--out", "out")
    run(*line, cwd=tmp_path)
    path = tmp_path / changed
    path.write_text(path.read_text().replace("0.5", "0.2").replace("return", "return 1 *"))
    refused = run(*line, cwd=tmp_path, check=False)
    assert refused.returncode and "choose another --out" in refused.stderr


def test_a_short_sweep_that_is_extended_is_checked_and_keeps_one_file_a_batch(tmp_path):
    gains = iter([1.0] * 6 + [0.5] * 2)

    def beams(csi, power, noise):
        return dam.design(csi, "mmse", power * next(gains), noise)

    scenario = dam.Scenario(antennas=4, frame_symbols=100, estimator="perfect", beamformer=beams)
    with mock.patch("gnuradio.dam.sim.setting_sweep.draw_sweep"):
        two, _, again = (dam.sweep(scenario, {"seed": [0]}, trials, out=tmp_path) for trials in (2, 3, 2))
    assert two == again and [path.name for path in tmp_path.glob("trials/*.npy")] == ["000000-000002.npy"]
    with pytest.raises(ValueError, match="your method"):
        dam.sweep(scenario, {"seed": [0]}, 4, out=tmp_path)


def test_ofdms_padding_is_pointed_out_and_is_no_part_of_eb_n0():
    scenario = dam.Scenario(antennas=4, waveform="ofdm", estimator="perfect")
    with pytest.warns(UserWarning, match="frame_symbols=.* would fill it"):
        short, long = dam.sweep(scenario, {"frame_symbols": [100, 4000]}, 1)
    assert short["ebn0_db"] == pytest.approx(long["ebn0_db"], abs=0.05)


def test_values_of_one_name_are_numbered():
    table = dam.sweep(dam.Scenario(antennas=4, frame_symbols=100), {"estimator": ["perfect", "perfect"]}, 1)
    assert [row["estimator"] for row in table] == ["perfect #1", "perfect #2"]


def test_a_resumed_sweep_notices_changed_doppler_shifts(tmp_path, capsys):
    flags = (
        "pilots",
        30,
        "--channel",
        tmp_path / "t.csv",
        "--speed",
        1,
        "--antennas",
        4,
        "--trials",
        1,
        *SHORT,
    )
    (tmp_path / "t.csv").write_text("delay_ns,gain_db,phase_deg,angle_deg,doppler_hz\n0,0,0,10,0\n")
    sweep(tmp_path, *flags)
    (tmp_path / "t.csv").write_text("delay_ns,gain_db,phase_deg,angle_deg,doppler_hz\n0,0,0,10,9\n")
    assert "content of the channel" in refusal(capsys, "dam_sweep", *flags, "--out", tmp_path)


def test_a_version_1_folder_is_run_again_and_keeps_its_old_trials(tmp_path, capsys):
    shutil.copytree(ROOT / "tests/stored/1/sweep", tmp_path / "old")
    flags = ("pilots", 20, 40, "--antennas", 8, "--trials", 2, "--workers", 1)
    assert "seed is 0, not 1" in refusal(capsys, "dam_sweep", *flags, "--seed", 1, "--out", tmp_path / "old")
    assert sweep(tmp_path / "old", *flags) == sweep(tmp_path / "new", *flags)
    assert "corrected" in capsys.readouterr().err
    assert np.load(tmp_path / "old/trials/version-1/000000-000001.npy").shape == (2, 10)
    assert rows(tmp_path / "old/trials/version-1/sweep.csv") == rows(ROOT / "tests/stored/1/sweep/sweep.csv")


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_folder_resumes_to_the_table_of_a_new_one(tmp_path, capsys, version):
    shutil.copytree(ROOT / f"tests/stored/{version}/sweep", tmp_path / "old")
    flags = ("pilots", 20, 40, "--antennas", 8, "--trials", 2, "--workers", 1)
    resumed = sweep(tmp_path / "old", *flags)
    assert "resuming: 2 of 2" in capsys.readouterr().err
    assert set(rows(ROOT / f"tests/stored/{version}/sweep/sweep.csv")[0]) <= set(resumed[0])
    for old, new in zip(resumed, dam.sweep(dam.Scenario(antennas=8), {"pilots": [20, 40]}, 2), strict=True):
        del new["estimator"], new["beamformer"], new["ofdm_source"]
        assert [float(old[name]) for name in new] == pytest.approx(list(new.values()), rel=2e-3)


def test_version_2_trials_that_todays_link_would_not_give_are_run_again(tmp_path, capsys):
    shutil.copytree(ROOT / "tests/stored/2/sweep", tmp_path / "old")
    batch = tmp_path / "old/trials/000000-000001.npy"
    np.save(batch, np.load(batch) * 1.1)
    table = sweep(tmp_path / "old", "pilots", 20, 40, "--antennas", 8, "--trials", 2, "--workers", 1)
    assert "corrected" in capsys.readouterr().err and float(table[0]["sinr_db"]) == pytest.approx(
        17.98, abs=0.1
    )


def test_each_point_ends_at_its_errors_however_it_is_run(tmp_path):
    flags = ("downlink-dbm", 10, 16.5, 40, "--antennas", 8, "--taps", 8, "--frame-symbols", 100, "--quiet")
    flags += ("--beamformer", "robust", "--estimator", "perfect", "--trials", 60)
    direct = sweep(tmp_path / "a", *flags, "--min-errors", 30, "--workers", 1)
    assert [row["trials"] for row in direct[::2]] == ["20", "60"] and direct[1]["trials"] in (
        "30",
        "40",
        "50",
    )
    assert int(direct[1]["bit_errors"]) >= 30
    sweep(tmp_path / "b", *flags, "--min-errors", 1, "--workers", 1)
    assert sweep(tmp_path / "b", *flags, "--min-errors", 30, "--workers", 2) == direct
    whole = sweep(tmp_path / "b", *flags, "--workers", 1, "--each-trial")
    errors = [
        int(row["bit_errors"]) for row in rows(tmp_path / "b/trials.csv") if row["downlink_dbm"] == "16.5"
    ]
    assert sum(errors) == int(whole[1]["bit_errors"]) and len(errors) == 60
    ended = int(direct[1]["trials"])
    assert sum(errors[: ended - 10]) < 30 <= sum(errors[:ended]) == int(direct[1]["bit_errors"])
    assert sweep(tmp_path / "b", *flags, "--min-errors", 30, "--workers", 1) == direct


def test_with_a_code_it_is_blocks_that_count():
    scenario = dam.Scenario(antennas=2, taps=8, frame_symbols=200, code="ldpc", estimator="perfect")
    with pytest.warns(UserWarning, match="of the blocks are wrong"):
        (row,) = dam.sweep(scenario, {"downlink_dbm": [0]}, 50, min_errors=25)
    assert (row["trials"], row["block_errors"], row["blocks"]) == (30, 30, 30)


def test_each_trials_rows_are_the_loops_frames_without_the_dead_links(tmp_path):
    taps = np.array([literal.channel(np.random.default_rng(link), 6) * (link != 2) for link in range(5)])
    np.save(tmp_path / "h.npy", taps)
    scenario = dam.Scenario(channel=tmp_path / "h.npy", antennas=6, users=2, pilots=120, frame_symbols=300)
    with pytest.warns(UserWarning) as said:
        (row,) = dam.sweep(scenario, {"seed": [0]}, 4)
        each, run = dam.sweep(scenario, {"seed": [0]}, 4, each_trial=True), dam.simulate(scenario, 4)
    assert any("2 of 8 frames met a dead link" in str(one.message) for one in said)
    alive = [one for one in run["frames"] if not one["dead"]]
    assert [(one["trial"], one["user"], one["rate"]) for one in each] == [
        (one["frame"], one["user"], pytest.approx(one["rate"])) for one in alive
    ]
    assert [one["link"] for one in each] == [0, 1, 3, 4, 0, 1]
    for name in ("nmse_db", "rate", "sum_rate", "worst_rate", "ber", "bits", "block_errors", "goodput"):
        assert row[name] == pytest.approx(run["summary"][name]), name


def test_every_by_counts_and_a_flattered_sinr_is_pointed_out(tmp_path, capsys):
    flags = (
        "ue-converter-bits 3 --by seed 0 1 --by estimator perfect refined --beamformer fractional --trials 1"
    )
    assert len(sweep(tmp_path, *flags.split(), *SHORT)) == 4
    (said,) = [line for line in capsys.readouterr().err.splitlines() if "flattered" in line]
    assert "at --ue-converter-bits 3, --seed 0, --estimator perfect" in said and "more point" in said


@pytest.mark.parametrize(("code", "power"), [("none", 21), ("ldpc", 18)])
def test_eb_n0_is_that_of_the_textbooks_curve(tmp_path, code, power):
    (tmp_path / "one.csv").write_text("delay_ns,gain_db,phase_deg,angle_deg\n0,-100,30,12\n")
    scenario = dam.Scenario(channel=tmp_path / "one.csv", antennas=3, estimator="perfect", code=code)
    (row,) = dam.sweep(scenario.replace(frame_symbols=20_000), {"downlink_dbm": [power]}, 2)
    if code == "none":
        assert row["ber"] == pytest.approx(scipy.special.erfc(10 ** (row["ebn0_db"] / 20)) / 2, rel=0.3)
    else:  # one information bit a symbol
        assert row["ebn0_db"] == pytest.approx(row["sinr_db"], abs=0.2)


def test_eb_n0_counts_the_ues_antennas():
    scenario = dam.Scenario(antennas=3, paths=1, estimator="perfect", code="ldpc", frame_symbols=20_000)
    for row in dam.sweep(scenario.replace(delays="on-grid"), {"ue_antennas": [1, 4]}, 1):
        assert row["ebn0_db"] == pytest.approx(row["sinr_db"], abs=0.2)


def test_a_worker_that_dies_ends_the_sweep():
    with pytest.raises(OSError, match="a worker died"):
        list(locally(iter([partial(time.sleep, 60), partial(os._exit, 1)]), 2))
    assert not multiprocessing.active_children()


def test_the_papers_figures_need_no_gnuradio(tmp_path):
    python(
        f"""
        import sys
        from gnuradio.dam.cli import dam_sweep
        assert dam_sweep(["paper", "--trials", "4", "--out", {str(tmp_path)!r}]) == 0
        assert "gnuradio.gr" not in sys.modules and "pmt" not in sys.modules
        """
    )
    fig1 = {(row["delays"], row["estimator"], int(row["pilots"])): row for row in rows(tmp_path / "fig1.csv")}
    methods = ("bomp", "omp", "ls", "known-support", "refined")
    assert set(fig1) == {
        (d, e, n) for d in ("on-grid", "off-grid") for e in methods for n in range(10, 51, 5)
    }
    level = {method: float(fig1["off-grid", method, 30]["nmse_db"]) for method in methods}
    assert sorted(level, key=level.get) == ["refined", "known-support", "bomp", "omp", "ls"]
    assert all(
        float(row["nmse_db_low"]) < float(row["nmse_db"]) < float(row["nmse_db_high"])
        for row in fig1.values()
    )
    assert {row["scheme"] for row in rows(tmp_path / "fig2.csv")} >= {"zf", "mrt", "mmse", "robust", "ofdm"}
    assert {row["pilots"] for row in rows(tmp_path / "fig3.csv")} == {"0", "15", "30"}
    assert all(
        (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        for name in ("fig1", "fig2", "fig3", "papr")
    )


def test_a_killed_sweep_resumes_and_workers_make_no_difference(tmp_path, capsys):
    flags = (*QUICK, "--trials", 60)
    # It dies with its third batch written but not yet renamed.
    code = f"""
        import os, signal, sys
        from gnuradio.dam.cli import dam_sweep
        batches = []

        def watch(event, arguments):
            if event == "os.rename" and str(arguments[1]).endswith(".npy"):
                batches.append(arguments)
                if len(batches) == 3:
                    os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(watch)
        dam_sweep({[*map(str, flags), "--workers", "2", "--out", str(tmp_path / "a")]})
    """
    assert python(code, check=False).returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob("a/trials/0*.npy"))) == 2
    assert not (tmp_path / "a/sweep.csv").exists()
    first = next(tmp_path.glob("a/trials/0*.npy"))
    written = first.stat().st_mtime_ns
    resumed = sweep(tmp_path / "a", *flags, "--workers", 2)
    assert "resuming" in capsys.readouterr().err and first.stat().st_mtime_ns == written
    assert not list(tmp_path.glob("a/**/.*.partial"))
    assert resumed == sweep(tmp_path / "b", *flags, "--workers", 1)


def test_different_settings_or_file_contents_are_not_mixed(tmp_path, capsys):
    flags = ("pilots", 10, "--trials", 2, "--channel", tmp_path / "h.npy")
    np.save(tmp_path / "h.npy", np.ones((2, 50)))
    before = sweep(tmp_path, *flags)
    assert "seed is 0, not 3" in refusal(capsys, "dam_sweep", *flags, "--seed", 3, "--out", tmp_path)
    np.save(tmp_path / "h.npy", np.eye(2, 50))
    assert "content of the channel" in refusal(capsys, "dam_sweep", *flags, "--out", tmp_path)
    assert rows(tmp_path / "sweep.csv") == before


def test_dask_on_loopback_gives_the_same_result(tmp_path):
    pytest.importorskip("distributed")
    note = tmp_path / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        str(note),
    ]
    with contextlib.ExitStack() as stack:
        for role, *more in (["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2):
            process = stack.enter_context(
                subprocess.Popen(
                    [sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *more],
                    cwd=tmp_path,
                    stderr=subprocess.DEVNULL,
                )
            )
            stack.callback(process.kill)
            wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        flags = (*QUICK, "--channel", "munich", "--trials", 35)
        remote = sweep(tmp_path / "a", *flags, "--scheduler", json.loads(note.read_text())["address"])
    assert remote == sweep(tmp_path / "b", *flags, "--workers", 1)


def test_a_file_name_stays_text_in_the_csv_and_the_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("=1+$x^$.npy", np.ones((2, 50)))
    assert (
        sweep(tmp_path, "channel", "=1+$x^$.npy", "--trials", 2, drawn=True)[0]["channel"] == "'=1+$x^$.npy"
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("colour 1", "cannot sweep"),
        ("pilots", "give the values"),
        ("pilots 1:9:0", "range"),
        ("pilots 1:9999:1", "1000 points"),
        ("pilots 10,0", "pilots is 0"),
        ("taps 10,600 --estimator refined", "limit for refined"),
        ("pilot-s 1", "did you mean pilots"),
        ("pilots 10 --by pilots 20", "swept twice"),
        ("pilots 10 --by taps", "give the values"),
        ("pilots 10 --min-errors 0", "min-errors is 0"),
        ("paper --trials 0", "trials is 0"),
    ],
)
def test_a_bad_sweep_is_refused_before_anything_is_written(tmp_path, capsys, flags, cause):
    assert cause in refusal(capsys, "dam_sweep", *flags.split(), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("antennas", [2, 16])
def test_ofdm_rate_is_water_filling_by_another_method(antennas):
    h = literal.channel(np.random.default_rng(0), antennas) * 1e-6
    gains = np.linalg.norm(np.fft.fft(h, 512), axis=0) ** 2 / 10**-12.4
    level = scipy.optimize.brentq(lambda level: np.maximum(level - 1 / gains, 0).mean() - 1, 0, 1e6)
    assert ofdm.rate(dam.Scenario(), h) == pytest.approx(np.log2(np.maximum(level * gains, 1)).sum() / 562)


def test_ofdm_with_as_many_pilots_as_taps_loses_only_its_training_symbol():
    scenario, h = dam.Scenario(pilots=50), literal.channel(np.random.default_rng(1)) * 10**-5.5
    believed = ofdm.estimate(scenario, 0, h, "equispaced").taps
    assert ofdm.rate(scenario, h, believed) == pytest.approx(
        ofdm.rate(scenario, h) * (1 - 562 / 1e5), abs=0.02
    )


def test_ofdms_papr_is_that_of_gaussian_noise_and_an_amplifier_cuts_it(tmp_path):
    """Rice's rate of crossings for a flat band, as Ochiai and Imai apply it."""
    flags = (
        "papr --by amplifier none rapp --backoff-db 3 --waveform ofdm --channel cdl-d --antennas 8 --trials 3"
    )
    assert command("dam_sweep", *flags.split(), "--workers", 1, "--out", tmp_path) == 0
    found = {(row["amplifier"], row["papr_db"]): float(row["ccdf"]) for row in rows(tmp_path / "papr.csv")}
    for level_db in (8, 9):
        level = 10 ** (level_db / 10)
        rice = 1 - np.exp(-512 * 0.77 * np.sqrt(np.pi / 3 * level) * np.exp(-level))
        assert found["none", str(level_db)] == pytest.approx(rice, rel=0.3)
    assert found["rapp", "8"] < 0.01


def test_a_users_beamformer_has_a_papr_of_its_own():
    def delayed(count):
        return lambda csi, power, noise: dam.Precoder(np.arange(count) * 3, np.full((4, count), 0.1))

    scenario = dam.Scenario(antennas=4, frame_symbols=2048)
    table = dam.papr_ccdf(scenario, {"beamformer": [delayed(1), delayed(12)]}, 2)
    one, many = (row["ccdf"] for row in table if row["papr_db"] == 5)
    assert (one, many) == (0, 1)


@pytest.mark.parametrize(
    "more", [{}, {"users": 2, "speed": 5, "known_every": 32, "amplifier": "rapp"}], ids=str
)
def test_points_that_share_an_estimate_give_what_they_give_alone(more, recwarn):
    scenario = dam.Scenario(antennas=4, taps=10, frame_symbols=300, **more)
    values = {"downlink_dbm": [20, 35], "beamformer": ["mmse", "fractional"], "snr_db": [5, 15]}
    with mock.patch.object(Link, "estimate", autospec=True, side_effect=Link.estimate) as estimate:
        together = dam.sweep(scenario, values, 1)
    assert estimate.call_count == (4 if more else 2)
    for row in together[1::3]:
        assert dam.sweep(scenario, {name: [row[name]] for name in values}, 1) == [row]


@pytest.mark.parametrize("change", [{"speed": 3}, {"phase_noise": "tr38803"}])
def test_ofdms_known_carriers_beside_a_dam_with_none_are_pointed_out(change, recwarn):
    scenario = dam.Scenario(antennas=4, frame_symbols=784, **change)
    dam.sweep(scenario, {"known_every": [96]}, 1)
    assert not any("favours OFDM" in str(one.message) for one in recwarn)
    with pytest.warns(UserWarning, match="favours OFDM"):
        dam.sweep(scenario, {"pilots": [30]}, 1)


@pytest.mark.filterwarnings("ignore:.*unequal bands")
def test_a_sweep_that_sends_ofdm_has_one_rate_for_it():
    rows = dam.sweep(dam.Scenario(antennas=4, frame_symbols=784), {"waveform": ["dam", "ofdm"]}, 2)
    assert rows[0]["ofdm_rate"] == rows[1]["ofdm_rate"] == rows[1]["rate"]
