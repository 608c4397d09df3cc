# SPDX-License-Identifier: GPL-3.0-or-later
"""The wideband link in timed windows, and the emulator's hardware and motion."""

import json

import literal
import numpy as np
import pytest
from airwaves import outcome, ue_stream
from gnuradio import dam
from gnuradio.dam.radio.base_station import BaseStation
from gnuradio.dam.radio.calibration.calibrator import Calibrator
from support import command, loop

WIDE = "--radio emulated --burst-interval 0.025 --delay-spread-ns 100 --beamformer robust"
RADIOS = [
    "--antennas 4 --symbol-rate 25e6",
    "--antennas 8 --symbol-rate 50e6",
    "--antennas 2 --symbol-rate 15.36e6 --preset b210",
]


def summary(folder, flags):
    return loop(folder, *flags.split())["summary"]


def carried(folder, flags, size):
    (folder / "sent").write_bytes(np.random.default_rng(size).bytes(size))
    result = loop(folder, *flags.split(), "--send", folder / "sent", "--receive", folder / "copy")
    assert (folder / "copy").read_bytes() == (folder / "sent").read_bytes()
    return result


@pytest.mark.parametrize(
    "flags", [*RADIOS, "--symbol-rate 100e6 --taps 64", "--symbol-rate 50e6 --chain-skew-ns 400"]
)
def test_a_file_crosses_and_planned_gaps_are_no_overflows(tmp_path, flags):
    result = carried(tmp_path, f"{WIDE} {flags} --overflow-rate 0", 30_000)
    assert result["summary"]["sinr_db"] > 22 and not any(
        counts["overflows"] for counts in result["counts"].values()
    )


@pytest.mark.slow
@pytest.mark.parametrize("flags", RADIOS)
@pytest.mark.parametrize("seed", range(1, 4))
def test_300_kb_cross_on_other_seeds(tmp_path, flags, seed):
    assert carried(tmp_path, f"{WIDE} {flags} --seed {seed}", 300_000)["complete"]


def test_a_recording_of_timed_windows_replays(tmp_path):
    files = f"--plot {tmp_path}/p.png --record {tmp_path}/r --csi {tmp_path}/live.npz"
    found = summary(tmp_path, f"{WIDE} {RADIOS[0]} --frames 4 {files}")
    assert found["sinr_db"] > 22 and (tmp_path / "p.png").exists()
    assert command("dam_estimate", tmp_path / "r", "--out", tmp_path / "again.npz") == 0
    assert np.array_equal(*(np.load(tmp_path / f"{name}.npz")["taps"][:12] for name in ("live", "again")))


def test_a_narrow_link_says_that_there_is_nothing_to_align(tmp_path, capsys):
    summary(tmp_path, "--radio emulated --delay-spread-ns 30 --frames 3")
    assert "nothing to align" in (said := capsys.readouterr().err) and "2e+07" in said
    summary(tmp_path, f"{WIDE} {RADIOS[0]} --frames 3")
    assert "nothing to align" not in capsys.readouterr().err


def test_a_ue_that_vanishes_is_found_again(tmp_path):
    result = loop(
        tmp_path,
        *f"{WIDE} {RADIOS[0]} --burst-interval 0.005 --lead-time 0.01".split(),
        *"--outage-every 0.4 --clock-ppm 5 --frames 90".split(),
    )
    assert len(result["frames"]) == 90 and result["counts"]["ue"]["bursts_sent"] > 105


def test_a_transmitter_needs_its_settling_zeros(tmp_path):
    flags = f"{WIDE} {RADIOS[0]} --settling-us 15 --frames 3 --timeout 1.5"
    assert summary(tmp_path, flags)["sinr_db"] > 30 and command(
        "dam_loop", *flags.split(), "--settle-us", 0, "--json", tmp_path / "cold.json"
    ) in (0, 1)
    assert json.loads((tmp_path / "cold.json").read_text())["summary"].get("sinr_db", 0) < 25


def test_an_lo_offset_removes_leakage(tmp_path):
    flags = "--radio emulated --beamformer robust --frames 3 --lead-time 0.02 --leakage-db -15"
    assert summary(tmp_path, flags)["sinr_db"] < summary(tmp_path, f"{flags} --lo-offset 1M")["sinr_db"] - 8


@pytest.mark.parametrize(("gain_db", "status"), [(-20, 1), (12, 0)])
def test_the_prediction_allows_for_unequal_gains(tmp_path, gain_db, status):
    last = outcome(
        tmp_path,
        *"--radio emulated --ideal --beamformer robust --frames 14 --snr-db 15 --pilots 2000".split(),
        "--downlink-gain-db",
        gain_db,
        status=status,
    )["frames"][-1]
    assert last["predicted_sinr_db"] == pytest.approx(last["sinr_db"], abs=2)


def test_there_is_no_ceiling_near_40_db(tmp_path):
    assert (
        summary(tmp_path, "--radio emulated --beamformer robust --snr-db 45 --frames 3 --lead-time 0.02")[
            "sinr_db"
        ]
        > 47
    )


def test_of_two_equal_paths_the_one_that_promises_more_sets_the_clock():
    """The stronger lies between the symbols of three others, which together are far stronger."""
    rng, link = np.random.default_rng(0), dam.RadioLink(frame_symbols=3000, lead_time=0.02, max_taps=4)
    beams = np.fft.fft(np.eye(4)) * [1.04, 1, 0.8, 0.8] / 20
    h = np.zeros((4, 50), complex)
    h[:, [9, 20, 30]] = beams[:, 1:]
    stream = ue_stream(rng, link, h, 3)[0]
    stream += np.roll(ue_stream(rng, link, np.outer(beams[:, 0], np.eye(50)[0]), 3)[0], 1, axis=0)
    station, events = BaseStation(link, Calibrator(link, "none", "", 0)), []
    station.watchers.append(lambda event, *details: events.append((event, details[0])))
    for start in range(0, len(stream), 4000):
        station.feed(stream[start : start + 4000], start)
    burst, sent = (next(what for event, what in events if event == name) for name in ("csi", "sent"))
    by_strength = literal.db(station.peer.design(burst, burst.aligned, link).predicted_sinr())
    assert burst.rival is not None and sent["predicted_sinr_db"] > by_strength + 2


def test_a_channel_that_moves_is_blamed_and_not_the_cable(capsys):
    assert (
        command("dam_loop", *"--radio emulated --speed 6 --frames 2 --lead-time 0.01 --timeout 20".split())
        == 1
    )
    assert "the channel moved" in (said := capsys.readouterr().err) and "cable" not in said


def test_tracking_wins_back_8_db_at_a_doppler_spread_of_1_hz(tmp_path):
    plain, tracked = (
        summary(
            tmp_path, f"--radio emulated --beamformer robust --speed 0.0857 --frames 30 --estimator {name}"
        )["sinr_db"]
        for name in ("bomp", "tracked")
    )
    assert tracked > plain + 8


def test_a_ue_that_creeps_is_told_of_the_tracker(tmp_path, capsys):
    summary(tmp_path, f"{WIDE} {RADIOS[0]} --speed 0.1 --frames 14 --frame-symbols 4000 --overflow-rate 0")
    assert "the channel moves; use the tracked estimator" in capsys.readouterr().err


def test_the_code_carries_a_file_6_db_under_the_12_that_qpsk_needs(tmp_path):
    assert (
        carried(
            tmp_path,
            "--radio emulated --beamformer robust --code ldpc --snr-db -1 --downlink-gain-db -4",
            20_000,
        )["summary"]["sinr_db"]
        < 6
    )


@pytest.mark.parametrize("link", ["", f"{WIDE} --symbol-rate 25M --ideal --no-calibration --channel cdl-d"])
def test_a_panel_reaches_the_estimator_and_its_recording(tmp_path, link):
    files = f"--record {tmp_path}/r --csi {tmp_path}/live.npz"
    summary(tmp_path, f"{link} --panel 3x3 --estimator refined --frames 1 --frame-symbols 8000 {files}")
    meta = tmp_path / "r.sigmf-meta"

    def replayed():
        assert command("dam_estimate", meta, "--out", tmp_path / "again.npz") == 0
        return np.load(tmp_path / "again.npz")["taps"][0]

    live = np.load(tmp_path / "live.npz")["taps"][0]
    assert literal.error(replayed(), live) < 1e-8
    meta.write_text(meta.read_text().replace('"3x3"', '""'))
    assert literal.error(replayed(), live) > 1e-7
