"""Several UEs, hybrid arrays, panels and CDL through the whole link."""

from contextlib import nullcontext

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.io.channels import scenario_links
from gnuradio.dam.link.channel import true_channel, true_channels
from gnuradio.dam.link.pilots import frame_pilots
from gnuradio.dam.link.transmit import chain_pieces
from gnuradio.dam.link.uplink import heard_burst
from gnuradio.dam.propagation.combiners import training_combiners
from stages import served, with_truth

pytestmark = pytest.mark.filterwarnings("ignore:munich")
FOUR = dam.Scenario(antennas=16, taps=20, users=4, pilots=80, frame_symbols=6000)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"estimator": "refined", "beamformer": "fractional", "powers": "worst"},
        {"estimator": "refined", "beamformer": "robust", "chains": 6, "phase_bits": 3, "channel": "cdl-b"},
        {"estimator": "refined", "waveform": "ofdm", "carriers": 256, "frame_symbols": 50000},
    ],
    ids=str,
)
def test_each_ues_measured_sinr_is_its_prediction(changes):
    results = dam.simulate(FOUR.replace(taps=32, **changes), 1)["frames"]
    assert [result["user"] for result in results] == [0, 1, 2, 3]
    for result in results:
        assert result["sinr_db"] == pytest.approx(result["predicted_sinr_db"], abs=0.5)


def test_the_prediction_is_the_literal_sum_over_every_ues_stream():
    outcomes = served(FOUR, 0)
    assert sum(outcome.precoder.power for outcome in outcomes) == pytest.approx(FOUR.downlink_power)
    for user, outcome in enumerate(outcomes):
        arrivals = np.zeros((4, 40), complex)
        for row, sender in zip(arrivals, outcomes, strict=True):
            for delay, weights in zip(sender.precoder.delays, sender.precoder.weights.T, strict=True):
                row[delay : delay + 20] += weights @ outcome.truth.taps
        powers = np.abs(arrivals) ** 2
        sinr = powers[user].max() / (powers.sum() - powers[user].max() + FOUR.noise_power)
        assert outcome.result["predicted_sinr_db"] == pytest.approx(literal.db(sinr), abs=1e-6)


def test_zero_forcing_on_the_grid_leaves_only_rounding():
    scenario = FOUR.replace(
        paths=3, delays="on-grid", estimator="perfect", beamformer="zf", threshold=0, snr_db="inf"
    )
    assert min(outcome.result["sinr_db"] for outcome in served(scenario, 0)) > 100
    assert max(outcome.result["sinr_db"] for outcome in served(scenario, 0, joint=False)) < 25


def test_the_summary_has_the_sum_the_worst_and_all_ues_goodput():
    run = dam.simulate(FOUR.replace(code="ldpc", estimator="refined", beamformer="robust"), 2)
    rates, summary = np.reshape([result["rate"] for result in run["frames"]], (2, 4)), run["summary"]
    assert summary["frames"] == 2 and summary["block_errors"] == 0
    assert (summary["sum_rate"], summary["worst_rate"]) == pytest.approx(
        (rates.sum() / 2, rates.min(axis=1).mean())
    )
    # QPSK at rate 1/2 is a bit a symbol, and this pulse occupies 1.268 times the symbol rate.
    assert summary["goodput"] == pytest.approx(4 * FOUR.data_share / 1.268, rel=0.03)


def test_the_base_station_hears_the_sum_of_the_ues_pilots():
    scenario = FOUR.replace(snr_db="inf")
    truths, pilots = true_channels(scenario, 2), frame_pilots(scenario, 2)
    expected = sum(
        truth.taps @ literal.toeplitz(pilot, 20) for truth, pilot in zip(truths, pilots, strict=True)
    )
    assert literal.error(heard_burst(scenario, 2, truths)[19:].T, expected) < 1e-10
    assert np.array_equal(truths[0].taps, true_channel(scenario.replace(users=1), 2).taps)


def test_ues_take_a_files_links_in_turn_at_their_own_path_loss():
    scenario = dam.Scenario(channel="munich", users=3, snr_db=None)
    found = [truth.taps for truth in true_channels(scenario, 2, scenario_links(scenario))]
    assert literal.error(np.array(found), dam.load_channels("munich")[6:9]) < 1e-10


def test_one_amplifier_carries_the_sum_of_all_streams():
    """Four streams on one antenna are nearly Gaussian, so they are distorted far more than one is."""
    scenario = dam.Scenario(
        antennas=16,
        taps=4,
        paths=1,
        delays="on-grid",
        estimator="perfect",
        beamformer="zf",
        snr_db=60,
        frame_symbols=4000,
        amplifier="rapp",
        backoff_db=6,
    )
    alone, shared = (served(scenario.replace(users=users), 1)[0].result["sinr_db"] for users in (1, 4))
    assert shared < alone - 2


@pytest.mark.parametrize(
    ("antennas", "chains", "bits", "bursts"), [(16, 4, None, 4), (16, 5, 1, 4), (12, 4, 4, 3), (12, 4, 1, 4)]
)
def test_hybrid_training_recovers_each_antenna_and_is_charged_its_bursts(antennas, chains, bits, bursts):
    digital = dam.Scenario(antennas=antennas, taps=8, pilots=2000)
    hybrid, truths = digital.replace(chains=chains, phase_bits=bits), [true_channel(digital, 0)]
    shifters = np.hstack(training_combiners(antennas, chains, bits).bursts)
    assert np.abs(shifters) == pytest.approx(1) and (
        bits is None or shifters ** (2**bits) == pytest.approx(1, abs=1e-4)
    )
    assert digital.frame.data - hybrid.frame.data == (bursts - 1) * 2007
    error = heard_burst(hybrid, 0, truths) - heard_burst(digital.replace(snr_db="inf"), 0, truths)
    assert np.mean(np.abs(error) ** 2) == pytest.approx(hybrid.told_noise, rel=0.03, abs=0)
    assert 0.7 < hybrid.told_noise / digital.noise_power < 1.1


@pytest.mark.parametrize("waveform", ["dam", "ofdm", "dam-ofdm"])
def test_a_hybrid_arrays_samples_come_from_its_chains_converters(waveform):
    scenario = FOUR.replace(users=2, chains=3, phase_bits=2, converter_bits=2, waveform=waveform, speed=50)
    senders, built = (exchange := with_truth(scenario)).senders, exchange.built
    samples, analog = np.concatenate(list(chain_pieces(scenario, senders, built))), senders[0].precoder.analog
    chains = np.linalg.lstsq(analog, samples.T, rcond=None)[0]
    assert analog.shape == (16, 3) and literal.error(analog @ chains, samples.T) < 1e-10
    levels = np.abs(chains.real) / np.abs(chains.real).max() * 3
    assert set(np.round(levels, 3).ravel()) <= {0, 1, 3}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"users": 5, "chains": 4}, "chains"),
        ({"users": 33}, "from 1 to 32"),
        ({"chains": 65}, "from 1 to 64"),
        ({"chains": 1, "pilots": 2000}, "training takes"),
        ({"panel": "4x4", "antennas": 8}, "panel 4x4 has 16"),
        ({"users": 2, "pilot": np.ones(80)}, "serves one UE"),
        ({"channel": "cdl-a", "delay_spread_ns": 300}, "raise taps"),
        ({"channel": "CDL-A", "snr_db": None}, "no path loss"),
    ],
)
def test_what_cannot_work_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        dam.Scenario(**settings)


def test_cdl_has_the_delay_spread_and_the_speed_that_are_asked_for():
    scenario = dam.Scenario(channel="CDL-C", delay_spread_ns=40, panel="2x2x2", speed=10, users=2)
    first, second = (truth.model for truth in true_channels(scenario, 0))
    powers = np.sum(np.abs(first.gains) ** 2, axis=1)
    assert np.sqrt(np.cov(first.delays, aweights=powers, ddof=0)) == pytest.approx(4, rel=0.1)
    assert 0.9 < first.top_doppler / (10 * 28e9 / 299792458 / 100e6) <= 1
    assert first.gains.shape == (480, 8) and literal.error(first.gains, second.gains) > 1


def test_the_random_models_rays_are_plane_waves_on_the_panel():
    gains = true_channel(dam.Scenario(panel="4x8x2", speed=1, paths=30), 0).model.gains.reshape(-1, 2, 4, 8)
    up, across = gains[:, :, 1:] / gains[:, :, :-1], gains[..., 1:] / gains[..., :-1]
    assert np.abs(up - up[:, :1, :1, :1]).max() < 1e-9 and np.abs(across - across[:, :1, :1, :1]).max() < 1e-9
    elevations = np.degrees(np.arcsin(-np.angle(up[:, 0, 0, 0]) / np.pi))
    assert -40 < elevations.min() < -30 and 0 < elevations.max() < 10
    assert np.ptp(np.abs(gains[:, 0, 0, 0] / gains[:, 1, 0, 0])) > 1


@pytest.mark.parametrize("changes", [{}, {"users": 2, "pilots": 40}], ids=str)
def test_the_links_estimator_knows_its_panel(changes):
    scenario = dam.Scenario(panel="8x8", estimator="refined", pilots=20).replace(**changes)
    errors = []
    for frame in range(4):
        trace = served(scenario, frame)[0]
        as_a_line = dam.JointEstimator(frame_pilots(scenario, frame), 50, "refined", scenario.noise_power)
        errors.append(
            [dam.nmse(one.taps, trace.truth.taps) for one in (trace.csi, as_a_line(trace.uplink)[0])]
        )
    assert np.mean(errors, axis=0)[0] < np.mean(errors, axis=0)[1] / 2


def test_the_perfect_rate_is_the_same_from_the_second_thread(monkeypatch):
    scenario = dam.Scenario(users=3, antennas=16, pilots=60, beamformer="fractional", frame_symbols=2000)
    ahead = [frame["perfect_rate"] for frame in dam.simulate(scenario, 2)["frames"]]
    monkeypatch.setattr("gnuradio.dam.link.chain.perfect_sinrs_ahead", lambda *_: nullcontext())
    in_turn = [frame["perfect_rate"] for frame in dam.simulate(scenario, 2)["frames"]]
    assert len(set(ahead)) == 6 and ahead == in_turn


def test_zero_forcing_on_a_good_estimate_is_as_good_as_on_the_truth():
    scenario = dam.Scenario(beamformer="zf", frame_symbols=1000, pilots=200)
    learnt, known = (
        np.array([frame["sinr_db"] for frame in dam.simulate(scenario.replace(estimator=name), 12)["frames"]])
        for name in ("refined", "perfect")
    )
    assert (learnt > known - 2).all()
