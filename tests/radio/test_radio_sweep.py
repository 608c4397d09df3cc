# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_sweep on emulated radios."""

import csv

import numpy as np
import pytest
from gnuradio.dam.radio.calibration.calibrator import Calibrator
from gnuradio.dam.sim.radio_sweep import RadioSweep
from support import command, refusal

LINK = (
    "--radio emulated --antennas 2 --symbol-rate 25M --burst-interval 3m --lead-time 3m --frame-symbols 2500 "
    "--delay-spread-ns 100 --beamformer robust --overflow-rate 0 --late-chance 0 --underflow-chance 0 --quiet"
)


def sweep(folder, flags, table="sweep", status=0):
    assert command("dam_sweep", *f"{flags} {LINK} --each-trial".split(), "--out", folder) == status
    return [] if status else list(csv.DictReader((folder / f"{table}.csv").read_text().splitlines()))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_each_point_shows_its_power_and_modulation_after_one_calibration(tmp_path, monkeypatch):
    finished, finish = [], Calibrator._finish
    monkeypatch.setattr(Calibrator, "_finish", lambda *given: finished.append(finish(*given)))
    rows = sweep(tmp_path, "downlink-dbm 0 20 --by modulation qpsk 16qam --trials 3")
    assert [row["modulation"] for row in rows] == ["qpsk", "qpsk", "16qam", "16qam"] and len(finished) == 1
    assert np.diff(column(rows, "power_dbfs"))[::2] == pytest.approx([20, 20], abs=0.3)
    assert np.diff(column(rows, "sinr_db"))[::2] == pytest.approx([20, 20], abs=2)
    # 2 and 4 packets of 240 bytes every 3 ms.
    assert column(rows, "delivered_bps") == pytest.approx([0, 1.28e6, 0, 2.56e6])
    assert column(rows, "block_error_rate").tolist() == [1, 0, 1, 0] and (tmp_path / "sweep.png").exists()


def test_the_points_take_turns_and_an_interrupted_sweep_resumes_on_new_noise(tmp_path, monkeypatch, capsys):
    watch = RadioSweep.__call__

    def interrupted(self, *event):
        watch(self, *event)
        if self.done == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(RadioSweep, "__call__", interrupted)
        sweep(tmp_path, "max-taps 2 8 --trials 4", status=130)
    kept = np.load(tmp_path / "trials/reports.npy")
    trials = sweep(tmp_path, "max-taps 2 8 --trials 4", "trials")
    assert "resuming: 2 of 4" in capsys.readouterr().err
    assert column(trials, "taps_used").tolist() == [2] * 4 + [8] * 4
    sinrs = column(trials, "sinr_db").reshape(2, 4)
    times = np.reshape([float(row["utc"][17:-1]) for row in trials], (2, 4))
    assert sinrs[:, :2].ravel() == pytest.approx(kept[:, 2], abs=1e-3) and len(np.unique(sinrs)) == 8
    assert np.diff(times[:, :2].T.ravel()) == pytest.approx([0.003] * 3, abs=1e-5)
    said = refusal(capsys, "dam_sweep", *f"max-taps 2 8 {LINK} --ideal --out {tmp_path}".split())
    assert "choose another --out" in said


@pytest.mark.parametrize(
    ("swept", "cause"), [("pilots 20 40", "cannot change while"), ("versus", "is simulated")]
)
def test_what_cannot_change_on_running_radios_is_refused(tmp_path, capsys, swept, cause):
    assert cause in refusal(capsys, "dam_sweep", *f"{swept} {LINK}".split(), "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_sweep_whose_ue_is_not_heard_fails_and_says_why(tmp_path, capsys):
    sweep(tmp_path, "downlink-dbm 0 20 --snr-db -40 --timeout 0.05", status=1)
    assert "no pilot was heard" in capsys.readouterr().err and not (tmp_path / "sweep.csv").exists()
