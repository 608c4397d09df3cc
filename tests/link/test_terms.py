"""Channels that fade, UEs at different distances, and waveforms in one bandwidth."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.stats
from gnuradio import dam
from gnuradio.dam.link.memory import memory_needs
from gnuradio.dam.sim.records import settings_document
from support import command

SMALL = dam.Scenario(antennas=2, taps=12, frame_symbols=100, estimator="perfect")


def uplink_snrs(scenario, count):
    """At each antenna, over the 10 dB of the default."""
    energies = [np.sum(np.abs(trace.truth.taps) ** 2) for trace in dam.frames(scenario, count)]
    return np.array(energies) / scenario.antennas * 10 ** ((26 + 94 - 10) / 10)


def uneven(rng, scenario):
    return dam.Paths(np.full((1, scenario.antennas), rng.choice([1, 3])), np.array([4.0]))


@pytest.mark.parametrize(
    "changes",
    [
        {"paths": 7, "rolloff": 0.9},
        {"panel": "2x1x2", "delays": "on-grid"},
        {"channel": "cdl-c", "delay_spread_ns": 5, "element_pattern": True, "panel": "2x3x2"},
        {"channel": uneven},
    ],
    ids=["off the grid", "two polarisations", "cdl", "own"],
)
def test_the_mean_channel_has_the_snr_and_each_one_fades(changes):
    snrs = uplink_snrs(SMALL.replace(normalise="mean", **changes), 500)
    assert snrs.mean() == pytest.approx(1, abs=3 * snrs.std() / 500**0.5) and snrs.std() > 0.3
    assert uplink_snrs(SMALL.replace(**changes), 3) == pytest.approx(1)


def test_one_path_is_rayleigh():
    snrs = uplink_snrs(SMALL.replace(antennas=1, channel="cdl-a", delay_spread_ns=0, normalise="mean"), 300)
    assert scipy.stats.kstest(snrs, "expon").pvalue > 0.01


@pytest.mark.filterwarnings("ignore:.*links are dead")
def test_a_files_links_keep_their_ratios_on_any_worker(tmp_path):
    np.save(tmp_path / "h.npy", np.sqrt([1, 0, 2, 6])[:, None, None] * np.ones((4, 2, 1)) * np.eye(1, 12))
    scenario = SMALL.replace(channel=tmp_path / "h.npy", normalise="mean")
    assert uplink_snrs(scenario, 4) == pytest.approx([1 / 3, 0, 2 / 3, 2])
    with pytest.warns(UserWarning, match="dead link"):
        assert dam.sweep(scenario, {"seed": [0]}, 11, workers=2) == dam.sweep(scenario, {"seed": [0]}, 11)


def test_each_ue_has_a_loss_of_its_own_which_lasts_as_its_channel_does():
    losses = -10 * np.log10(uplink_snrs(SMALL.replace(users=2, snr_spread_db=12), 150)).reshape(-1, 2)
    assert scipy.stats.kstest(losses.ravel(), "uniform", (0, 12)).pvalue > 0.01
    assert abs(np.corrcoef(losses.T)[0, 1]) < 0.3
    lasting = uplink_snrs(SMALL.replace(speed=0, snr_spread_db=12), 3)
    assert lasting == pytest.approx(10 ** (-losses[0, 0] / 10))


@pytest.mark.parametrize(
    "changes", [{"rolloff": 0.5}, {"waveform": "ofdm"}, {"waveform": "dam-ofdm"}], ids=str
)
def test_a_bandwidth_keeps_the_paths_in_seconds_and_the_noise_density(changes):
    base = dam.Scenario(
        antennas=3, speed=2, known_every=96, estimator="perfect", frame_symbols=3000, **changes
    )
    filled = base.replace(bandwidth=70e6)
    old, new = (next(dam.frames(one)).truth for one in (base, filled))
    assert new.model.gains == pytest.approx(old.model.gains, abs=1e-12)
    assert np.diff(new.model.delays) / filled.symbol_rate == pytest.approx(np.diff(old.model.delays) / 100e6)
    assert new.model.dopplers * filled.symbol_rate == pytest.approx(old.model.dopplers * 100e6)
    assert new.noise_power / filled.symbol_rate / (old.noise_power / 100e6) == pytest.approx(1)
    assert dam.simulate(filled, 1)["summary"]["occupied_bandwidth_hz"] == pytest.approx(70e6, rel=0.02)


@pytest.mark.parametrize("changes", [{"bandwidth": 190e6, "waveform": "ofdm"}, {"bandwidth": 30e6}], ids=str)
@pytest.mark.parametrize("kind", ["paths", "taps"])
def test_a_bandwidth_keeps_a_files_echo_400_ns_late(tmp_path, capsys, kind, changes):
    taps = np.zeros((1, 2, 50), complex)
    taps[..., [3, 43]] = [[2, 1], [2j, -1]]
    arrays = {"taps": taps} if kind == "taps" else {"gains": taps[..., [3, 43]], "delays": [[0, 400e-9]]}
    np.savez(tmp_path / "echo.npz", **arrays)
    scenario = dam.Scenario(channel=tmp_path / "echo.npz", taps=50, estimator="perfect", **changes)
    paths = next(dam.frames(scenario)).truth.model
    strongest = np.argsort(-np.linalg.norm(paths.gains, axis=1))[:2]
    assert np.diff(paths.delays[strongest]) / scenario.symbol_rate == pytest.approx([400e-9])

    for more in ((), ("--bandwidth", changes["bandwidth"])):
        assert command("dam_loop", "--inspect", tmp_path / "echo.npz", "--taps", 50, *more) == 0
        assert "50 taps of 10 ns" in capsys.readouterr().out


def test_on_one_path_all_waveforms_in_a_band_come_near_shannons_rate_for_it(tmp_path):
    (tmp_path / "one.csv").write_text("delay_ns,gain_db,phase_deg,angle_deg\n0,-100,30,12\n")
    scenario = dam.Scenario(channel=tmp_path / "one.csv", antennas=4, estimator="perfect", rolloff=0.05)
    snr_db = 10 + 30 - 26 + 10 * np.log10(4 * 100 / 20)
    for row in dam.sweep(scenario.replace(bandwidth=20e6), {"waveform": ["dam", "ofdm"]}, 1):
        assert row["sinr_db"] == pytest.approx(snr_db, abs=0.3)
        assert 0.88 < row["rate"] / np.log2(1 + 10 ** (snr_db / 10)) < 1.02


def test_a_scenario_with_a_bandwidth_can_be_changed_stored_and_made_again():
    scenario = dam.Scenario(bandwidth=95e6, frame_symbols=500)
    assert scenario.replace(waveform="ofdm") == dam.Scenario(
        bandwidth=95e6, frame_symbols=500, waveform="ofdm"
    )
    assert dam.Scenario(**settings_document(scenario)) == scenario
    assert pickle.loads(pickle.dumps(scenario)).replace(bandwidth=None) == dam.Scenario(frame_symbols=500)
    with pytest.raises(ValueError, match="over 4096 taps"):
        dam.Scenario(bandwidth=1e12)


def test_unequal_bands_in_one_table_are_pointed_out():
    with pytest.warns(UserWarning, match=r"unequal bands \(DAM 126.\d MHz, OFDM 76.\d+ MHz\)"):
        dam.sweep(SMALL.replace(frame_symbols=784, downlink_dbm=40), {"waveform": ["dam", "ofdm"]}, 1)


@pytest.mark.parametrize(("normalise", "words"), [("draw", "each channel scaled"), ("mean", "that fade")])
def test_the_heading_says_how_channels_are_scaled(capsys, normalise, words):
    assert command("dam_loop", "--frames", 1, "--frame-symbols", 100, "--normalise", normalise) == 0
    assert words in capsys.readouterr().out.splitlines()[0]


def test_the_formulas_allow_for_the_timing_that_known_symbols_find():
    scenario = dam.Scenario(
        waveform="strongest-path", known_every=16, estimator="perfect", frame_symbols=4000
    )
    for trace in dam.frames(scenario, 6):
        assert trace.result["perfect_rate"] == pytest.approx(trace.result["rate"], abs=0.2)


@pytest.mark.parametrize("waveform", ["dam", "ofdm"])
def test_of_two_ues_on_one_channel_the_best_sum_serves_one_and_says_so(tmp_path, waveform):
    (tmp_path / "one.csv").write_text("delay_ns,gain_db,phase_deg,angle_deg\n0,-100,30,12\n")
    scenario = dam.Scenario(channel=tmp_path / "one.csv", antennas=8, users=2, powers="sum", pilots=120)
    with pytest.warns(UserWarning, match="starves some UEs"):
        summary = dam.simulate(scenario.replace(waveform=waveform, frame_symbols=3000), 2)["summary"]
    assert summary["rate"] < 1.02 * summary["perfect_rate"] < 1.2 * summary["rate"]


@pytest.mark.parametrize("line", ["dam_loop", "dam_sweep seed 0 --out s"])
def test_a_run_that_cannot_fit_is_refused_at_once(line, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gnuradio.dam.link.memory.free_memory", lambda: (4e9, 4e9))
    flags = "--antennas 256 --chains 1 --pilots 16384 --frame-symbols 2000"
    assert command(*line.split(), *flags.split()) == 2
    assert "4 GB is free; lower pilots, or raise chains" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "changes",
    [
        {"antennas": 32, "chains": 1, "pilots": 1000},
        {"antennas": 2, "frame_symbols": 500_000},
        {"antennas": 16, "users": 4, "waveform": "ofdm", "carriers": 2048, "pilots": 200},
    ],
    ids=str,
)
def test_the_estimate_of_memory_is_near_what_is_taken(changes):
    scenario = dam.Scenario(frame_symbols=2000).replace(**changes)
    tracemalloc.start()
    try:
        assert next(dam.frames(scenario)).result
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 0.8 * peak < sum(memory_needs(scenario).values()) < 3 * peak
