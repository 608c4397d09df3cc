"""DeepMIMO's layouts, written as its generators compute them, and variables that name every cell."""

import literal
import numpy as np
import pytest
import scipy.io
from gnuradio import dam

pytestmark = pytest.mark.filterwarnings("ignore:.*(outside|are dead)")
RNG, RATE, BANDWIDTH, COUNT, TAPS = np.random.default_rng(0), 50e6, 100e6, 256, 24
# Three users with two antennas each; the second is blocked.
DELAYS = [np.array([400e-9, 517e-9, 633e-9]), np.empty(0), np.array([808e-9, 711e-9])]
GAINS = [np.exp(2j * np.pi * RNG.random((2, 4, len(delays)))) for delays in DELAYS]
WANTED = np.concatenate(
    [
        gains @ literal.raised_cosine(np.arange(TAPS) - 3 - (toa - toa.min(initial=1))[:, None] * RATE, 0.5)
        for gains, toa in zip(GAINS, DELAYS, strict=True)
    ]
)


def subcarriers(user, numbers, filtered):
    samples = DELAYS[user][:, None] * BANDWIDTH
    if filtered:
        shape = np.fft.fft(np.sinc(np.arange(COUNT) - samples))[:, numbers]
    else:
        shape = np.exp(-2j * np.pi * samples * numbers / COUNT)
    return GAINS[user] @ shape / COUNT**0.5


def cells(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


def padded(arrays, count, filling):
    rows = [
        np.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, count - a.shape[-1])], constant_values=filling)
        for a in arrays
    ]
    return np.array(rows)


def matlab(path, users, **more):
    station = {
        "user": cells(users),
        "basestation": cells([{"channel": np.ones((4, 4, COUNT))}]),
        "loc": [0, 0, 6],
    }
    scipy.io.savemat(path, {"DeepMIMO_dataset": cells([station, station]), **more})
    return path


def load(path, **options):
    return dam.load_channels(path, TAPS, RATE, **options)


def test_matlabs_paths_load_for_every_user_and_base_station(tmp_path):
    users = [{"channel": g, "ToA": toa, "loc": [1, 2, 3]} for g, toa in zip(GAINS, DELAYS, strict=True)]
    path = matlab(tmp_path / "d.mat", users)
    assert load(path) == pytest.approx(np.concatenate([WANTED, WANTED]), abs=1e-7)
    assert load(path, variable="DeepMIMO_dataset{2}") == pytest.approx(WANTED, abs=1e-7)
    assert load(path, variable="DeepMIMO_dataset{:}.user{3}") == pytest.approx(WANTED[[4, 5, 4, 5]], abs=1e-7)
    cell = "DeepMIMO_dataset{1}.user{:}"
    named = load(path, variable=f"{cell}.channel", delay_variable=f"{cell}.ToA", axes="link,antenna,path")
    assert named == pytest.approx(WANTED, abs=1e-7)


@pytest.mark.parametrize("stride", [1, 2])
def test_matlabs_subcarriers_take_their_frequencies_from_the_parameters(tmp_path, stride):
    numbers = np.arange(0, COUNT, stride)
    users = [{"channel": subcarriers(user, numbers, True)} for user in range(3)]
    params = {"bandwidth": 0.1, "num_OFDM": COUNT, "OFDM_sampling": numbers + 1, "activate_RX_filter": 1}
    path = matlab(tmp_path / "d.mat", users, params=params | {"generate_OFDM_channels": 1})
    assert load(path)[:6] == pytest.approx(WANTED, abs=0.04)
    with pytest.raises(ValueError, match="save the generator's parameters"):
        load(matlab(tmp_path / "bare.mat", users))


def test_pythons_subcarriers_with_no_filter_have_their_carrier_in_the_middle(tmp_path):
    channel = [subcarriers(user, np.arange(COUNT), False) for user in range(3)]
    ofdm = {"bandwidth": 0.1, "subcarriers": COUNT, "selected_subcarriers": np.arange(COUNT), "RX_filter": 0}
    user = {"channel": np.array(channel), "paths": [{"ToA": toa} for toa in DELAYS]}
    scipy.io.savemat(tmp_path / "d.mat", {"dataset": [{"user": user}], "parameters": {"OFDM": ofdm}})
    gains = GAINS[0] * np.exp(-1j * np.pi * BANDWIDTH * DELAYS[0])
    wanted = gains @ literal.raised_cosine(np.arange(TAPS) - 3 - (DELAYS[0][:, None] - 400e-9) * RATE, 0.5)
    assert load(tmp_path / "d.mat")[:2] == pytest.approx(wanted, abs=0.03)


def test_pythons_paths_load_from_versions_3_and_4(tmp_path):
    channel = padded(GAINS, 4, 0)
    user = {"channel": channel, "paths": [{"ToA": toa} for toa in DELAYS]}
    scipy.io.savemat(tmp_path / "v3.mat", {"dataset": [{"user": user}]})
    assert load(tmp_path / "v3.mat") == pytest.approx(WANTED, abs=1e-7)
    delays = padded(DELAYS, 6, np.nan)
    delays[2, :3] = [DELAYS[2][0], np.nan, DELAYS[2][1]]
    np.savez(tmp_path / "v4.npz", channel=channel, toa=delays)
    assert load(tmp_path / "v4.npz") == pytest.approx(WANTED, abs=1e-7)
    delays[2, 1] = 750e-9
    np.savez(tmp_path / "v4.npz", channel=channel, toa=delays)
    with pytest.warns(UserWarning, match="field of view"):
        load(tmp_path / "v4.npz")


def test_one_subcarrier_is_not_taken_for_a_path(tmp_path):
    channel = [subcarriers(user, np.arange(1), False) for user in range(3)]
    np.savez(tmp_path / "d.npz", channel=channel, toa=padded(DELAYS, 6, np.nan))
    with pytest.raises(ValueError, match="subcarriers are unknown"):
        load(tmp_path / "d.npz")


def test_a_ues_antennas_may_share_its_delays(tmp_path):
    np.savez(tmp_path / "p.npz", g=padded(GAINS, 3, 0).swapaxes(0, 1), t=padded(DELAYS, 3, 0))
    taps = load(tmp_path / "p.npz", variable="g", delay_variable="t", axes="link,link,antenna,path")
    assert taps[[0, 3, 1, 4, 2, 5]] == pytest.approx(WANTED, abs=1e-7)


def test_every_cell_and_every_struct_come_in_their_own_order(tmp_path):
    taps = literal.gaussian(RNG, 12, 4, TAPS)
    structs = np.array([(one.real, one.imag) for one in taps], [("re", object), ("im", object)])
    scipy.io.savemat(tmp_path / "c.mat", {"H": cells(list(taps)), "run": structs})
    assert np.array_equal(load(tmp_path / "c.mat", variable="H{:}", axes="antenna,tap"), taps)
    assert np.array_equal(load(tmp_path / "c.mat", variable="run(:).re,run(:).im", axes="antenna,tap"), taps)
    with pytest.raises(ValueError, match="no variable 'G"):
        load(tmp_path / "c.mat", variable="G{:}")
