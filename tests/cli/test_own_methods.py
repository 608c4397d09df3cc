# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own estimator and beamformer, from a file outside the package."""

import csv
import json
import shutil

import numpy as np
import pytest
from gnuradio import dam
from support import ROOT, command, loop, refusal

OWN = ("--estimator", "my_methods:ridge", "--beamformer", "my_methods:matched")


@pytest.fixture(autouse=True)
def beside_the_file(tmp_path, monkeypatch):
    shutil.copy(ROOT / "examples/my_methods.py", tmp_path)
    monkeypatch.chdir(tmp_path)


def test_they_run_unchanged_in_the_loop_in_a_sweeps_workers_and_on_radios(tmp_path, capsys):
    result = loop(tmp_path, "--frames", 12, "--frame-symbols", 500, *OWN)
    assert result["settings"]["beamformer"] == "my_methods:matched" and result["summary"]["taps_used"] == 5
    sweep = (
        "dam_sweep",
        "pilots",
        30,
        *OWN,
        "--trials",
        12,
        "--frame-symbols",
        500,
        "--workers",
        2,
        "--out",
        "sweep",
    )
    assert command(*sweep) == 0
    (row,) = csv.DictReader((tmp_path / "sweep/sweep.csv").read_text().splitlines())
    assert float(row["sinr_db"]) == pytest.approx(result["summary"]["sinr_db"], abs=1e-3)
    radio = loop(tmp_path, "--radio", "emulated", "--antennas", 8, "--frames", 3, *OWN)["summary"]
    assert radio["taps_used"] == 5 and radio["sinr_db"] == pytest.approx(radio["predicted_sinr_db"], abs=1.5)
    with (tmp_path / "my_methods.py").open("a") as file:
        file.write("# edited\n")
    assert "code of my_methods" in refusal(capsys, *sweep)


def test_a_name_in_a_recording_is_never_imported(tmp_path, capsys):
    loop(tmp_path, "--frames", 2, "--frame-symbols", 500, *OWN, "--record", "run")
    (tmp_path / "trap.py").write_text("open('sprung', 'w')\nridge = print\n")
    meta = json.loads((tmp_path / "run.sigmf-meta").read_text())
    meta["global"]["dam:estimator"] = "trap:ridge"
    (tmp_path / "run.sigmf-meta").write_text(json.dumps(meta))
    assert command("dam_estimate", "run", "--out", "csi.npz") == 0
    assert "not imported from a file" in capsys.readouterr().err and not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("more", [(), ("--radio", "emulated")])
def test_an_exception_is_reported_with_its_own_file_and_line(tmp_path, capsys, more):
    (tmp_path / "faulty.py").write_text("def beam(csi, power, noise):\n    return 1 / 0\n")
    assert command("dam_loop", "--beamformer", "faulty.py:beam", *more) == 1
    assert f"ZeroDivisionError: division by zero ({tmp_path}/faulty.py, line 2)" in capsys.readouterr().err
    assert "has no function other" in refusal(capsys, "dam_loop", "--beamformer", "faulty:other", *more)


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        (None, "not a dam.Precoder"),
        (dam.Precoder([0], np.ones((3, 1))), "3 rows"),
        (dam.Precoder([0], np.ones((4, 1))), "power of 4"),
        (dam.Precoder([99], np.eye(4, 1)), "guard"),
        (dam.Precoder([0], np.full((4, 1), np.nan)), "NaN"),
    ],
)
def test_what_a_beamformer_returns_is_checked(made, cause):
    with pytest.raises(ValueError, match=cause):
        dam.design(np.ones((4, 6)), lambda *_: made, 1.0, 1.0)


@pytest.mark.parametrize(
    ("made", "cause"),
    [
        (np.ones((6, 4)), r"shape \(6, 4\)"),
        ("taps", "numbers"),
        (np.full((4, 6), np.inf), "infinite"),
        (
            dam.Csi(np.ones((4, 6)), np.arange(6), model=dam.Paths(np.ones((4, 2)), np.ones(2))),
            "paths, antennas",
        ),
    ],
)
def test_what_an_estimator_returns_is_checked(made, cause):
    with pytest.raises(ValueError, match=cause):
        dam.Estimator(dam.make_pilot(10, 6), 6, lambda *_: made)(np.ones((4, 10)))


def test_a_copy_of_the_plain_refined_estimator_runs_from_the_working_folder(tmp_path):
    shutil.copytree(ROOT / "python/dam/estimation/plain", tmp_path / "plain")
    ours, copied = (
        loop(tmp_path, "--frames", 1, "--antennas", 8, "--frame-symbols", 500, "--estimator", name)["summary"]
        for name in ("refined", "plain:refined")
    )
    assert copied["nmse_db"] == pytest.approx(ours["nmse_db"], abs=0.1)
