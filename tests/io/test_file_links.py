"""A file's links as the simulation takes them: their models, series of snapshots, and changes to the file."""

import os

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.io import file_links
from gnuradio.dam.io.channels import scenario_links

pytestmark = pytest.mark.filterwarnings("ignore:.*(outside|are dead)")
RATE, TAPS = 100e6, 24
GAINS = literal.gaussian(np.random.default_rng(1), 2, 4)
DELAYS = np.array([0, 7.4])
FREQUENCIES = np.arange(-100, 100) * 1e6


def links_of(path, **settings):
    return scenario_links(dam.Scenario(channel=path, antennas=4, taps=TAPS, **settings))


def eq_1(delays, rolloff=0.5):
    return GAINS.T @ literal.raised_cosine(np.arange(TAPS) - delays[:, None], rolloff)


def response(delays, frequencies=FREQUENCIES):
    return GAINS.T @ np.exp(-2j * np.pi * delays[:, None] * frequencies / RATE)


@pytest.mark.parametrize("step", [None, 1e6, 4e6, 8e6])
def test_every_links_model_gives_its_taps(tmp_path, step):
    rng = np.random.default_rng(2)
    if step is None:
        np.savez(tmp_path / "h.npz", taps=literal.gaussian(rng, 2, 4, TAPS))
    else:
        frequencies = np.arange(-80e6, 80e6, step)
        noise = 0.1 * literal.gaussian(rng, 2, 4, len(frequencies))
        np.savez(tmp_path / "h.npz", H=response(DELAYS, frequencies) + noise, f=frequencies)
    period = TAPS if step is None else int(RATE / step)
    for link in links_of(tmp_path / "h.npz"):
        assert link.model.taps(TAPS, 0.5)[:, :period] == pytest.approx(link.taps[:, :period], abs=1e-9)


def test_bare_taps_are_fitted_once_and_only_when_taken(tmp_path, monkeypatch):
    fits, fit = [], file_links.continuous_paths
    monkeypatch.setattr(file_links, "continuous_paths", lambda csi: fits.append(csi) or fit(csi))
    np.savez(tmp_path / "h.npz", taps=[eq_1(DELAYS + 5), np.zeros((4, TAPS)), eq_1(DELAYS + 6)])
    links = links_of(tmp_path / "h.npz")
    assert (len(links.alive), links.antennas, len(links.digest), len(fits)) == (2, 4, 64, 0)
    model = links[0].model
    assert links_of(tmp_path / "h.npz", beamformer="fractional")[0].model is model
    assert len(fits) == 1 and links[0].confined
    assert model.taps(TAPS, 0.1) == pytest.approx(eq_1(DELAYS + 5, 0.1), abs=0.01)


@pytest.mark.parametrize("spread", [0.01, 0.5, 3, 9])
def test_delays_that_differ_by_antenna_keep_their_paths(tmp_path, spread):
    rng = np.random.default_rng(3)
    gains, delays = literal.gaussian(rng, 32, 2), DELAYS + rng.uniform(0, spread, (32, 2))
    np.savez(tmp_path / "q.npz", coeff=gains[None], delay=delays[None] / RATE)
    (link,) = scenario_links(dam.Scenario(channel=tmp_path / "q.npz", antennas=32, taps=TAPS))
    pulses = literal.raised_cosine(np.arange(TAPS) - (delays - delays.min() + 3)[:, :, None], 0.9)
    assert link.model.taps(TAPS, 0.9) == pytest.approx(np.einsum("mp,mpk->mk", gains, pulses), abs=3e-4)


def test_a_changed_doppler_shift_is_noticed_even_at_the_same_file_time(tmp_path):
    digests = []
    for dopplers in ([10.0, 20.0], [10.0, 21.0], [10.0, 20.0]):
        np.savez(tmp_path / "p.npz", gains=GAINS, delays=DELAYS / RATE, dopplers=dopplers)
        os.utime(tmp_path / "p.npz", (1, 1))
        digests.append(links_of(tmp_path / "p.npz", speed=1).digest)
    assert digests[0] == digests[2] != digests[1]


@pytest.mark.parametrize("kind", ["paths", "responses", "taps"])
@pytest.mark.parametrize("name", ["", "s*.npz"])
def test_a_series_shares_one_timing_and_scale_in_natural_order(tmp_path, kind, name):
    later, scales = {1: 2, 2: 0, 10: 5}, {1: 1, 2: 0.5, 10: 0.25}
    for number, scale in scales.items():
        delays = DELAYS + 6 + later[number]
        arrays = {
            "paths": {"gains": scale * GAINS, "delays": delays / RATE},
            "responses": {"H": scale * response(delays), "f": FREQUENCIES},
            "taps": {"taps": scale * eq_1(delays)[None]},
        }
        np.savez(tmp_path / f"s{number}.npz", **arrays[kind])
    (tmp_path / "README.md").write_text("Three snapshots.")
    wanted = np.array([scale * eq_1(DELAYS + 3 + later[number]) for number, scale in scales.items()])
    series = links_of(tmp_path / name, series_step=1e-3, lead=3)
    assert np.array([link.taps for link in series]) == pytest.approx(wanted, abs=0.01)
    assert series.mean_energy == pytest.approx(np.sum(np.abs(wanted) ** 2) / 3, rel=0.01)
    apart = np.array([scale * eq_1(DELAYS + 3) for scale in scales.values()])
    assert dam.load_channels(tmp_path / name, TAPS, lead=3) == pytest.approx(apart, abs=0.01)


def test_a_series_takes_every_time_of_one_link_and_refuses_several(tmp_path):
    taps = literal.gaussian(np.random.default_rng(4), 2, 3, 4, TAPS)
    np.save(tmp_path / "one.npy", taps[0])
    np.save(tmp_path / "two.npy", taps)
    series = dam.load_channels(tmp_path / "one.npy", TAPS, axes="time,antenna,tap", series_step=1)
    assert np.array_equal(series, taps[0])
    with pytest.raises(ValueError, match="one UE's snapshots"):
        dam.load_channels(tmp_path / "two.npy", TAPS, axes="link,time,antenna,tap", series_step=1)


def test_a_folder_of_mixed_kinds_or_of_nothing_is_refused(tmp_path):
    with pytest.raises(ValueError, match="folder with no"):
        dam.load_channels(tmp_path)
    with pytest.raises(ValueError, match="matches no file"):
        dam.load_channels(tmp_path / "*.npy")
    np.savez(tmp_path / "a.npz", gains=GAINS, delays=DELAYS / RATE)
    np.savez(tmp_path / "b.npz", taps=eq_1(DELAYS)[None])
    with pytest.raises(ValueError, match=r"a\.npz is read as .* but b\.npz as"):
        dam.load_channels(tmp_path)
