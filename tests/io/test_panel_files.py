"""Files of channels on a panel."""

import itertools

import numpy as np
import pytest
from gnuradio import dam

PANEL = dam.Panel(2, 3, 2)
HEADER = "delay_ns,gain_db,phase_deg,angle_deg,Elevation (deg)\n"


def label(polarisation, row, column):
    """A gain that says where its antenna is. Rows count upwards."""
    return 1.0 + 100 * polarisation + 10 * row + column


OURS = [label(*place) for place in itertools.product(range(2), range(2), range(3))]
SIONNA = np.array([label(p, row, column) for p in range(2) for column in range(3) for row in (1, 0)], complex)
QUADRIGA = np.array(
    [label(p, row, column) for column in range(3) for row in range(2) for p in range(2)], complex
)


@pytest.mark.parametrize(
    ("arrays", "options"),
    [
        ({"a": SIONNA.reshape(1, 1, 1, 12, 1, 1), "tau": np.zeros((1, 1, 1))}, {}),
        ({"coeff": QUADRIGA.reshape(1, 12, 1), "delay": np.zeros((1, 12, 1))}, {}),
        ({"gains": SIONNA[None], "delays": [0.0]}, {"antenna_order": "Sionna"}),
        ({"gains": QUADRIGA[None], "delays": [0.0]}, {"antenna_order": "column, row, polarization"}),
        ({"gains": [OURS], "delays": [0.0]}, {}),
    ],
)
def test_a_files_antennas_come_in_the_panels_order(tmp_path, arrays, options):
    np.savez(tmp_path / "p.npz", **arrays)
    assert dam.load_channels(tmp_path / "p.npz", panel=PANEL, **options)[0, :, 3] == pytest.approx(OURS)


def test_a_tables_paths_are_plane_waves_on_the_panel(tmp_path):
    (tmp_path / "t.csv").write_text(HEADER + "10,0,0,30,-20\n")
    across, up = np.sin(np.radians(30)) * np.cos(np.radians(20)), -np.sin(np.radians(20))
    wanted = [np.exp(-1j * np.pi * (column * across + row * up)) for row in range(2) for column in range(3)]
    assert dam.load_channels(tmp_path / "t.csv", panel="2x3x2")[0, :, 3] == pytest.approx(wanted * 2)
    assert dam.load_channels(tmp_path / "t.csv", antennas=3)[0, :, 3] == pytest.approx(wanted[:3])


def test_what_does_not_fit_the_panel_is_refused(tmp_path):
    (tmp_path / "t.csv").write_text(HEADER + "10,0,0,30,110\n")
    for path, options, cause in (
        (tmp_path / "t.csv", {}, "elevation_deg is 110"),
        ("munich", {"panel": "4x4"}, "64 antennas, but panel 4x4 has 16"),
        ("munich", {"panel": "8x8", "antennas": 8}, "leave antennas out"),
        ("munich", {"panel": "8x8", "antenna_order": "row,row"}, "must be sionna"),
    ):
        with pytest.raises(ValueError, match=cause):
            dam.load_channels(path, **options)
