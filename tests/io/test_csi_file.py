"""An output holds what its name says."""

import h5py
import literal
import numpy as np
import pytest
import scipy.io
from gnuradio import dam
from gnuradio.dam.cli import estimate, loop
from gnuradio.dam.io import csi_file

TAPS = literal.gaussian(np.random.default_rng(0), 5, 3, 4).astype(np.complex64)


def write(path):
    writer = csi_file.CsiWriter(path, 3, 4)
    for frame, taps in enumerate(TAPS):
        writer.add(dam.Csi(taps, np.arange(4)), 100 * frame, 0.0)
    writer.close()


def test_a_mat_name_gets_a_matlab_file(tmp_path):
    write(tmp_path / "c.MAT")
    found = scipy.io.loadmat(tmp_path / "c.MAT")
    assert np.array_equal(found["taps"], TAPS)
    assert found["start"].tolist() == [[0], [100], [200], [300], [400]]
    assert found["version"] == 1


def test_a_large_one_is_written_as_v73_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(csi_file, "_LARGEST_V5", 100)
    monkeypatch.setattr(csi_file, "_CHUNK", 200)
    write(tmp_path / "c.mat")
    assert scipy.io.matlab.matfile_version(tmp_path / "c.mat") == (2, 0)
    with h5py.File(tmp_path / "c.mat") as file:
        assert np.array_equal(file["taps"]["real"].T + 1j * file["taps"]["imag"].T, TAPS)
    assert np.array_equal(dam.load_channels(tmp_path / "c.mat", 4), TAPS)


def test_a_name_that_promises_nothing_gets_an_npz(tmp_path):
    write(tmp_path / "run.7")
    assert np.array_equal(np.load(tmp_path / "run.7")["taps"], TAPS)


@pytest.mark.parametrize(
    ("main", "arguments"),
    [
        (loop.main, "--csi c.npy"),
        (loop.main, "--json r.csv"),
        (loop.main, "--radio emulated --save-calibration c.mat"),
        (estimate.main, "absent.dat --out c.h5"),
    ],
)
def test_a_name_that_promises_another_format_is_refused_at_once(tmp_path, monkeypatch, main, arguments):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="end its name in"):
        main(arguments.split())
    assert not list(tmp_path.iterdir())
