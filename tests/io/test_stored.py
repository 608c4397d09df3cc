"""Files written by earlier releases still open. Never change those in stored/."""

import sys

import numpy as np
import pytest
from gnuradio import dam
from support import ROOT, command, grcc, run

pmt = pytest.importorskip("pmt", reason="these files are GNU Radio's")
FIRST = ROOT / "tests/stored/1"


def test_a_version_1_recording_gives_the_csi_stored_with_it(tmp_path):
    assert command("dam_estimate", FIRST / "uplink", "--out", tmp_path / "csi.npz") == 0
    assert np.load(tmp_path / "csi.npz")["taps"] * 1e6 == pytest.approx(
        np.load(FIRST / "csi.npz")["taps"] * 1e6, abs=1e-4
    )


def test_a_version_1_csi_message_opens():
    csi, frame = dam.csi_from_pmt(pmt.deserialize_str((FIRST / "csi.pmt").read_bytes()))
    assert (frame, csi.noise_power, csi.taps.tolist()) == (7, 0.5, [[0, 1, 0], [0, 2j, 3]])


def test_a_version_1_flowgraph_runs(tmp_path):
    assert run(sys.executable, grcc(FIRST / "loop.grc", tmp_path)).stdout.count("(sinr_db") == 10
