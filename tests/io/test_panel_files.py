"""Files of channels on a panel."""

import itertools

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.cli import estimate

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


def test_dam_estimate_gains_from_knowing_the_panel(tmp_path):
    rng, pilot, panel = np.random.default_rng(0), dam.make_pilot(40, 16), dam.Panel(8, 8)
    taps = np.zeros((64, 16), complex)
    taps[:, [5, 7, 10]] = panel.steering([0.3, -0.7, 0.1], [0.5, -0.2, -0.6]).T
    samples = np.array([np.pad(np.convolve(pilot, row), 150) for row in taps])
    np.save(tmp_path / "r.npy", samples + literal.gaussian(rng, *samples.shape))
    np.save(tmp_path / "p.npy", pilot)
    flags = f"{tmp_path}/r.npy --pilot {tmp_path}/p.npy --taps 16 --quiet --out {tmp_path}/c.npz".split()

    def error(*more):
        assert estimate.main([*flags, "--estimator", "refined", *more]) == 0
        (found,) = np.load(tmp_path / "c.npz")["taps"]
        match = max(abs(np.vdot(np.roll(found, shift, axis=1), taps)) for shift in range(16))
        return 1 - (match / np.linalg.norm(found) / np.linalg.norm(taps)) ** 2

    assert error("--panel", "8x8") < error() / 2
    with pytest.raises(ValueError, match="4x4 has 16 antennas, but the samples have 64"):
        estimate.main([*flags, "--panel", "4x4"])
    with pytest.warns(UserWarning, match="--panel has no effect"):
        estimate.main([*flags, "--panel", "8x8"])
