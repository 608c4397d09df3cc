# SPDX-License-Identifier: GPL-3.0-or-later
"""Files whose UEs have several antennas."""

import literal
import numpy as np
import pytest
import scipy.io
from gnuradio import dam
from gnuradio.dam.io.file_links import FileLinks, each_antenna
from gnuradio.dam.propagation.sampling import sample_paths
from support import shared

# 2 UEs, each with 3 antennas, 10 at the base station, and 4 paths. Only a UE's first hears the first.
GAINS = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 3, 10, 4)))
GAINS[:, 1:, :, 0] = 0
DELAYS = np.array([[50, 133, 205, 261], [400, 471, 520, 655]]) * 1e-9
FREQUENCIES = (np.arange(256) - 128) * 1e6
RESPONSES = GAINS @ np.exp(-2j * np.pi * DELAYS[:, None, :, None] * FREQUENCIES)
TAPS = GAINS @ literal.raised_cosine(np.arange(40) - 3 - (DELAYS - DELAYS[:, :1])[:, None, :, None] * 1e8)


def structs(*items):
    made = np.empty(len(items), object)
    made[:] = items
    return made


FILES = {
    "own.npz": ({"gains": GAINS.transpose(0, 3, 1, 2), "delays": DELAYS}, {}),
    "flat.npz": ({"gains": GAINS.reshape(6, 10, 4).swapaxes(1, 2), "delays": DELAYS.repeat(3, 0)}, {}),
    # The UE's antennas come before the transmitters here, and so are not consecutive in the file.
    "sionna.npz": ({"a": GAINS.swapaxes(0, 1)[None, ..., None], "tau": DELAYS[None]}, {}),
    "uplink.npz": ({"a": GAINS.transpose(2, 0, 1, 3)[None, ..., None], "tau": DELAYS[None]}, {}),
    "sionna response.npz": ({"h": RESPONSES[:, :, None, :, None], "frequencies": FREQUENCIES}, {}),
    "quadriga.mat": ({"c": structs(*({"coeff": GAINS[n], "delay": DELAYS[n]} for n in (0, 1)))}, {}),
    "nrcdl.mat": (
        {"c": structs(*({"pathGains": GAINS[n].T[None], "PathDelays": DELAYS[n]} for n in (0, 1)))},
        {},
    ),
    "deepmimo.npz": ({"channel": GAINS, "toa": DELAYS}, {}),
    "named.npz": ({"H": RESPONSES.T, "f": FREQUENCIES}, {"axes": "frequency,antenna,ue-antenna,link"}),
    "consecutive.npz": ({"H": RESPONSES.reshape(6, 10, -1), "f": FREQUENCIES}, {}),
    "taps.npz": ({"taps": np.pad(TAPS.reshape(6, 10, 40), [(0, 0), (0, 0), (5, 30)])}, {"lead": 3}),
}


def saved(folder, name):
    arrays, options = FILES[name]
    (scipy.io.savemat(folder / name, arrays) if name.endswith("mat") else np.savez(folder / name, **arrays))
    return {"path": folder / name, "num_taps": 40, **options}


@pytest.mark.parametrize("name", FILES)
def test_a_ues_antennas_are_consecutive_and_share_one_timing(tmp_path, name):
    taps = dam.load_channels(**saved(tmp_path, name), ue_antennas=3)
    assert np.abs(taps - TAPS.reshape(6, 10, 40)).max() < 0.02


def test_without_the_keyword_each_antenna_has_its_own_timing(tmp_path):
    taps = dam.load_channels(**saved(tmp_path, "own.npz"))
    assert taps[..., 3] == pytest.approx(
        GAINS[:, [0, 1, 2], :, [0, 1, 1]].swapaxes(0, 1).reshape(6, 10), abs=0.01
    )


def test_the_first_antennas_of_both_ends_are_kept(tmp_path):
    taps = dam.load_channels(**saved(tmp_path, "sionna.npz"), ue_antennas=2, antennas=7)
    assert taps == pytest.approx(TAPS[:, :2, :7].reshape(4, 7, 40), abs=1e-6)
    taps = dam.load_channels(**saved(tmp_path, "sionna.npz"), ue_antennas=2, panel="2x5")
    assert taps == pytest.approx(TAPS[:, :2, [1, 3, 5, 7, 9, 0, 2, 4, 6, 8]].reshape(4, 10, 40), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "count", "words"),
    [
        ("sionna.npz", 4, "a UE in a has 3"),
        ("consecutive.npz", 4, "no multiple"),
        ("flat.npz", 2, "delays of their own"),
    ],
)
def test_links_that_are_not_one_ue_are_refused(tmp_path, name, count, words):
    with pytest.raises(ValueError, match=words):
        dam.load_channels(**saved(tmp_path, name), ue_antennas=count)


def test_the_larger_array_is_the_base_stations_and_a_guess_is_told(tmp_path):
    with pytest.warns(UserWarning, match="the receiver is taken for the base station.*--array transmitter"):
        assert dam.load_channels(**saved(tmp_path, "uplink.npz")).shape == (6, 10, 40)


def test_a_table_gives_the_ues_line_its_own_angle(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "delay_ns,gain_db,phase_deg,angle_deg,ue_angle_deg\n5,0,0,-90,30\n"
    )
    taps = dam.load_channels(path, antennas=2, ue_antennas=3)
    assert taps[..., 3] == pytest.approx(np.outer([1, -1j, -1], [1, -1]))


def test_only_whole_ues_are_dead_and_their_antennas_have_the_same_paths():
    gains = np.array([[1, 1, 0, 0], [0, 1j, 0, 0]])
    ues = [
        sample_paths(gains * alive, np.array([3.0, 7.5]), 20, 0.5, np.array([1e-6, 2e-6])) for alive in (0, 1)
    ]
    heard, silent = FileLinks(each_antenna(ues, 2), 0.5, 2).alive
    assert heard.taps.any() and not silent.taps.any()
    assert list(silent.model.delays) == [3, 7.5] and list(silent.model.dopplers) == [1e-6, 2e-6]


def test_a_measured_4_by_4_response_is_one_ue():
    path = shared("channels/brno_60ghz_ctf.mat")
    options = {"axes": "link,antenna,frequency", "frequency_step": 1e7, "ue_antennas": 4}
    taps = dam.load_channels(path, 100, 1e9, **options)
    response = scipy.io.loadmat(path)["CTF_mat"][..., 425:576]
    # One timing and one scale leave the antennas' correlation that of the response, within the pulse's band.
    shaped = (
        response * np.cos(np.pi / 2 * np.clip(np.abs(np.arange(-75, 76)) / 50 - 0.5, 0, 1)) ** 2
    ).reshape(16, -1)
    wanted, found = (one @ one.conj().T for one in (shaped, taps.reshape(16, -1)))
    assert taps.shape == (4, 4, 100)
    assert abs(np.vdot(wanted, found)) > 0.99 * np.linalg.norm(wanted) * np.linalg.norm(found)
