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
    with pytest.raises(ValueError, match=r"one subcarrier.*freq_domain=0"):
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


@pytest.mark.parametrize("holds", ["paths", "subcarriers"])
def test_a_list_of_base_stations_gives_the_users_of_each(tmp_path, holds):
    if holds == "paths":
        channel, more = padded(GAINS, 3, 0), {"toa": [padded(DELAYS, 3, np.nan)] * 2}
    else:
        channel = np.array([subcarriers(user, np.arange(COUNT), False) for user in range(3)])
        more = {"subcarriers": COUNT, "selected_subcarriers": np.arange(COUNT), "bandwidth": BANDWIDTH}
    np.savez(tmp_path / "d.npz", channel=[channel, 2 * channel], **more)
    taps = dam.load_channels(tmp_path / "d.npz", TAPS, RATE)
    assert np.abs(taps) == pytest.approx(np.abs(np.concatenate([WANTED, 2 * WANTED])), abs=0.03)


# Phase, delay, power, and the azimuth and zenith of arrival and of departure.
RAYS = np.array([[30, -100], [3e-7, 4e-7], [-60, -66], [140, -20], [80, 95], [25, -50], [100, 70], [1, 0]])


def scenario_folder(folder, version, users=3):
    """Two base stations. The second user is blocked."""
    rays = [RAYS[:, : 2 * (user != 1)] for user in range(users)]
    for station in (1, 2):
        if version == 3:
            raised = [{"p": one + 10 * (np.arange(8) == 2)[:, None]} for one in rays]
            for name in (f"BS{station}_UE_0-{users}", f"BS{station}_BS"):
                scipy.io.savemat(
                    folder / f"{name}.mat", {"channels": cells(raised), "rx_locs": np.ones((users, 5))}
                )
            scipy.io.savemat(folder / "params.mat", {"transmit_power": 10})
            continue
        for row, name in enumerate(
            ["phase", "delay", "power", "aoa_az", "aoa_el", "aod_az", "aod_el", "inter"]
        ):
            for receivers in (0, 1):
                path = folder / f"{name}_t001_tx00{station}_r00{receivers}.npz"
                np.savez(path, **{name: padded(rays, 4, np.nan)[:, row]})
    return folder


@pytest.mark.parametrize("version", [3, 4])
def test_a_downloaded_scenario_gives_the_generators_channels(tmp_path, version):
    taps = dam.load_channels(scenario_folder(tmp_path, version), TAPS, RATE, panel="2x3", ue_antennas=2)
    (phase, _, _, aoa, zoa, aod, zod, _), (row, column) = (
        np.radians(RAYS),
        np.divmod(np.arange(6)[:, None], 3),
    )
    across = column * np.sin(zod) * np.sin(aod) + row * np.cos(zod)
    at_ue = np.arange(2)[:, None, None] * np.sin(zoa) * np.sin(aoa)
    gains = 10 ** (RAYS[2] / 20) * np.exp(1j * (phase + np.pi * (across + at_ue)))
    assert taps.shape == (2 * 3 * 2, 6, TAPS) and not taps[2:4].any()
    assert taps[-2:, :, [3, 8]] == pytest.approx(gains, abs=1e-9)


def test_of_a_large_scenario_some_users_with_a_path_are_taken(tmp_path, monkeypatch):
    monkeypatch.setattr("gnuradio.dam.io.contents.MOST_USERS", 6)
    with pytest.warns(UserWarning, match="are taken, evenly"):
        taps = dam.load_channels(scenario_folder(tmp_path, 4, users=5), TAPS, RATE, antennas=2)
    assert len(taps) == 6 and taps.any(axis=(1, 2)).all()


def test_a_part_of_a_scenario_names_what_it_lacks(tmp_path):
    (scenario_folder(tmp_path, 4) / "aod_el_t001_tx001_r000.npz").unlink()
    with pytest.raises(ValueError, match=r"aod_el_t001_tx001_r000.npz is not beside it"):
        dam.load_channels(tmp_path / "delay_t001_tx001_r000.npz")
