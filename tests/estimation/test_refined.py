"""The refined estimator with the robust precoder, on channels drawn by literal.py."""

import sys

import literal
import numpy as np
import pytest
from gnuradio import dam
from support import run, shared


def trials(count, pilots, snr_db, noise_power=1.0, louder_db=4, **channel):
    """Mean NMSE and rate of BOMP + MMSE, then of refined + robust, then its own error estimate."""
    rng, power, rows = np.random.default_rng(0), 10 ** ((snr_db + louder_db) / 10), []
    for _ in range(count):
        h = literal.channel(rng, **channel)
        received, pilot = literal.train(rng, h, pilots, snr_db)
        rows.append([])
        for method, scheme in (("bomp", "mmse"), ("refined", "robust")):
            csi = dam.Estimator(pilot, h.shape[1], method, noise_power)(received)
            precoder = dam.design(csi, scheme, power, 1.0)
            rows[-1] += [
                literal.error(csi.taps, h),
                np.log2(1 + literal.sinr(h, precoder.delays, precoder.weights, 1)),
            ]
        rows[-1].append(csi.error_power / len(h))
    return np.mean(rows, axis=0)


def test_every_target_of_the_independent_scorer_is_met():
    assert (
        "11 of 11"
        in run(sys.executable, "-B", shared("tools/score.py"), env={"OPENBLAS_NUM_THREADS": "1"}).stdout
    )


@pytest.mark.parametrize(
    ("pilots", "snr_db", "channel"),
    [
        (15, 10, {"array": "plane"}),
        (30, 40, {"array": "plane"}),
        (15, 10, {"array": "uncalibrated"}),
        (30, 10, {"array": "uncalibrated", "on_grid": True}),
        *[(30, snr_db, {"antennas": antennas}) for antennas in (1, 2, 4, 8) for snr_db in (0, 40)],
        (15, -10, {}),
        (500, -10, {}),
        (500, 40, {}),
        (15, 20, {"beta": 0.1}),
        (30, 40, {"beta": 0.9}),
        (30, 10, {"paths": 40}),
    ],
)
def test_it_beats_bomp_and_mmse(pilots, snr_db, channel):
    bomp_error, bomp_rate, error, rate, _ = trials(
        60 if "antennas" in channel else 10, pilots, snr_db, **channel
    )
    assert error < bomp_error and rate > bomp_rate


@pytest.mark.parametrize("beta", [0.5, 0.2])
def test_it_nears_the_parameter_counting_bound_and_knows_its_error(beta):
    """Ten rays have twenty complex unknowns, and each takes one sample's noise."""
    _, _, error, _, own = trials(30, 30, 10, beta=beta)
    assert literal.db(error) < literal.db(20 / (64 * 30 * 10)) + 2.5
    assert abs(literal.db(own / error)) < 2.5


def test_unknown_noise_costs_under_a_decibel():
    assert literal.db(trials(40, 20, 10, None)[2] / trials(40, 20, 10)[2]) < 1


def test_it_reports_the_paths():
    rng = np.random.default_rng(1)
    delays, angles, gains = np.array([7.3, 31.65]), np.array([-20.0, 41.0]), np.array([1, 0.5j])
    waves = np.exp(-1j * np.pi * np.outer(np.arange(32), np.sin(np.radians(angles)))) * gains
    received, pilot = literal.train(
        rng, waves @ literal.raised_cosine(np.arange(50) - delays[:, None]), 30, 20
    )
    paths = dam.Estimator(pilot, 50, "refined", 1.0)(received).paths
    assert paths.delays[:2] == pytest.approx(delays, abs=0.01)
    assert paths.angles_deg[:2] == pytest.approx(angles, abs=0.05)
    assert paths.powers[:2] == pytest.approx([32, 8], rel=0.03)


@pytest.mark.parametrize("seed", range(60))
def test_odd_sizes_and_pilots_give_finite_results_that_explain_the_samples(seed):
    rng = np.random.default_rng(seed)
    antennas, pilots, taps = (int(rng.choice([1, 2, 3, 5, 17, 33])) for _ in range(3))
    length = pilots + taps - 1
    pilot = [
        literal.gaussian(rng, length),
        np.ones(length),
        np.eye(length)[taps - 1],
        rng.choice([-1.0, 1], length),
    ][seed % 4]
    x = literal.toeplitz(pilot, taps)
    received = (
        literal.channel(rng, antennas, taps) if seed % 3 else literal.gaussian(rng, antennas, taps)
    ) @ x
    csi = dam.Estimator(pilot, taps, "refined", 0.0 if seed % 5 else None)(received)
    assert np.isfinite(csi.taps).all() and 0 <= csi.error_power < np.inf
    assert literal.error(csi.taps @ x, received) < (0.02 if seed % 5 else 1.01)


@pytest.mark.parametrize(("antennas", "on_grid", "most_db"), [(1, True, -9), (2, False, -18)])
def test_few_antennas_and_pilots_do_not_mistake_paths_for_noise(antennas, on_grid, most_db):
    """With one start, these fits call all but the strongest path noise: -4 and -14 dB."""
    assert literal.db(trials(150, 15, 25, None, antennas=antennas, on_grid=on_grid)[2]) < most_db


def test_a_weak_uplink_with_a_strong_downlink_still_beats_bomp_and_mmse():
    """Sending on one delay is tempting with CSI this poor, but leaves the known echoes in."""
    _, bomp_rate, _, rate, _ = trials(
        60, 24, -5, louder_db=20, antennas=12, taps=12, on_grid=True, array="uncalibrated"
    )
    assert rate > bomp_rate + 0.15
