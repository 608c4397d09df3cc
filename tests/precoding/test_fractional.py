# SPDX-License-Identifier: GPL-3.0-or-later
"""The precoder with continuous delays, judged by pulses summed one by one."""

import literal
import numpy as np
import plain_paths
import pytest
import scipy.signal
from gnuradio import dam
from gnuradio.dam import _kernel
from gnuradio.dam.basics.pulses import overlaps
from gnuradio.dam.estimation.continuous import continuous_paths, trusted_paths
from gnuradio.dam.precoding import fractional_weights, joint_mmse
from literal_users import path_sinrs


def scene(seed, antennas=32, paths=5):
    rng = np.random.default_rng(seed)
    gains, delays = literal.gaussian(rng, paths, antennas), rng.uniform(4, 44, paths)
    gains /= np.linalg.norm(gains)
    taps = gains.T @ literal.raised_cosine(np.arange(50) - delays[:, None])
    return dam.Csi(taps, np.arange(50), 1e-3, model=dam.Paths(gains, delays))


def true_sinr_db(paths, precoder, noise=1e-3):
    return literal.db(path_sinrs([paths], [precoder], noise)[0])


def lead_over(rival, paths, csi, noise, most=None):
    ours, theirs = (dam.design(csi, name, 1, noise, max_taps=most) for name in ("fractional", rival))
    return true_sinr_db(paths, ours, noise) - true_sinr_db(paths, theirs, noise)


def filtered(seed, response):
    """A direct path and weak early ones on an uncalibrated array, behind a filter at quarter symbols.

    The direct one is not half way between two taps, where a sharp filter leaves no trace on them.
    """
    rng = np.random.default_rng(seed)
    gains = literal.gaussian(rng, 6, 32) * np.r_[1, [0.2] * 5][:, None]
    delays = rng.uniform(7.65, 8.35) + np.r_[0, rng.exponential(0.7, 5)]
    paths = dam.Paths(
        np.concatenate([gains * value for value in response]),
        np.concatenate([delays + step / 4 for step in range(len(response))]),
    )
    return paths.scaled(1 / np.linalg.norm(paths.taps(30, 0.5)))


def estimated(paths, method, pilots, snr_db, seed, num_taps=30):
    taps = paths.taps(num_taps, 0.5)
    received, pilot = literal.train(np.random.default_rng(seed), taps * len(taps) ** 0.5, pilots, snr_db)
    return dam.Estimator(pilot, num_taps, method, 1 / len(taps))(received / len(taps) ** 0.5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("most", "loss_db"), [(None, 0.3), (8, 1.2)])
def test_it_nears_the_matched_filter_bound_at_its_true_power(seed, most, loss_db):
    csi = scene(seed)
    precoder = dam.design(csi, "fractional", 1.0, max_taps=most)
    times = np.arange(-60, 160, 0.25)
    sent = precoder.weights @ literal.root_raised_cosine(times - precoder.delays[:, None])
    assert np.sum(np.abs(sent) ** 2) / 4 == pytest.approx(1, abs=2e-3) and len(precoder.delays) <= (
        most or 200
    )
    reached, paths = true_sinr_db(csi.model, precoder), csi.model
    bound = literal.db(
        np.sum(
            paths.gains @ paths.gains.conj().T * literal.raised_cosine(paths.delays[:, None] - paths.delays)
        ).real
        / 1e-3
    )
    assert bound - loss_db < reached < bound + 0.01
    assert literal.db(dam.sinr(csi, precoder, 1e-3)) == pytest.approx(reached, abs=0.05)


def test_with_few_delays_it_beats_whole_ones():
    gains = [
        true_sinr_db(csi.model, dam.design(csi, "fractional", max_taps=5))
        - true_sinr_db(csi.model, dam.design(csi, "robust", max_taps=5))
        for csi in map(scene, range(8))
    ]
    assert min(gains) > 0.5 and np.mean(gains) > 2


def test_bare_taps_and_edited_taps_get_paths_of_their_own():
    csi, other = scene(0), scene(1)
    assert true_sinr_db(csi.model, dam.design(csi.taps, "fractional", 1.0, 1e-3)) > 29
    csi.taps = other.taps
    assert true_sinr_db(other.model, dam.design(csi, "fractional")) > 29


@pytest.mark.parametrize(("method", "lead_db"), [("bomp", 2), ("omp", -0.3), ("ls", 2)])
def test_it_keeps_up_with_mmse_on_an_estimate_that_has_no_paths(method, lead_db):
    leads = []
    for seed in range(4):
        paths = scene(seed).model
        leads.append(lead_over("mmse", paths, estimated(paths, method, 60, 10, seed, 50), 1e-3))
    assert min(leads) > lead_db


FILTERS = {
    "sharp": scipy.signal.firwin(25, 0.27),
    "causal": scipy.signal.lfilter(*scipy.signal.butter(4, 0.27), np.eye(24)[0]),
    "rippled": [0.15j, 0, 0, 1, 0, 0, 0, 0, -0.1],
}


@pytest.mark.parametrize("shape", FILTERS)
@pytest.mark.parametrize("method", ["refined", "bare taps"])
@pytest.mark.parametrize("most", [None, 10])
def test_it_keeps_up_with_robust_behind_a_filter(shape, method, most):
    leads = []
    for seed in range(5):
        paths = filtered(seed, FILTERS[shape])
        csi = estimated(paths, method, 60, 20, seed) if method == "refined" else paths.taps(30, 0.5)
        leads.append(lead_over("robust", paths, csi, 1e-4, most))
    assert np.mean(leads) > (-1 if most is None else -1.5)


@pytest.mark.parametrize(("most", "gain_db"), [(None, 3), (20, 3), (8, 0.5)])
def test_a_beam_with_an_echo_is_not_trusted_between_the_taps(most, gain_db):
    """The model and the truth have the same taps, and differ between them along that beam."""
    echoed, lone = literal.gaussian(np.random.default_rng(0), 2, 32) / 8
    truth = dam.Paths(np.array([echoed, 0.4 * echoed, lone]), np.array([10, 11, 20.5]))
    guess = np.array([9.5, 10.35, 11.2]), np.array([0.4, 0.8, 0.2])
    rest = [1, 0.4] @ literal.raised_cosine(np.arange(30) - truth.delays[:2, None])
    rest -= guess[1] @ literal.raised_cosine(np.arange(30) - guess[0][:, None])
    model = dam.Paths(
        np.vstack([np.outer(np.r_[guess[1], rest], echoed), lone]), np.r_[guess[0], np.arange(30), 20.5]
    )
    told, trusting = (
        dam.Csi(truth.taps(30, 0.5), np.arange(30), 1e-4, error, model=model) for error in (1e-9, 0)
    )
    wary, fooled = (
        true_sinr_db(truth, dam.design(csi, "fractional", max_taps=most), 1e-4) for csi in (told, trusting)
    )
    assert wary > fooled + gain_db and lead_over("robust", truth, told, 1e-4, most) > -1.5


@pytest.mark.parametrize("true_delay", [5, 20])
def test_it_steers_clear_of_a_path_whose_delay_is_in_doubt(true_delay):
    """The sure path alone, with the other nulled, has the SINR ||sure||^2 (1 - overlap) / noise."""
    sure, doubtful = literal.gaussian(np.random.default_rng(0), 2, 32)
    doubtful += 0.7 * sure
    truth = dam.Paths(np.array([sure, doubtful]), np.array([12.4, true_delay]))
    model = dam.Paths(np.array([sure, doubtful / 2, doubtful / 2]), np.array([12.4, 5, 20]))
    taps = model.taps(30, 0.5)
    csi = dam.Csi(taps, np.arange(30), 0.01, np.linalg.norm(taps - truth.taps(30, 0.5)) ** 2, model=model)
    alone = np.linalg.norm(sure) ** 2 - abs(np.vdot(doubtful, sure)) ** 2 / np.linalg.norm(doubtful) ** 2
    assert true_sinr_db(truth, dam.design(csi, "fractional"), 0.01) == pytest.approx(
        literal.db(alone / 0.01), abs=0.3
    )


@pytest.mark.parametrize("rolloff", [0.05, 0.5])
@pytest.mark.parametrize("given", ["confined", "cancelled", "bare"])
def test_a_channel_cut_to_its_window_is_served_better_than_by_whole_delays(rolloff, given):
    gains, delays = literal.gaussian(np.random.default_rng(1), 3, 16) / 7, np.array([0.4, 13.7, 28.5])
    outside = np.r_[-100:0, 30:130]
    tails = literal.raised_cosine(outside[:, None] - delays, rolloff) @ gains
    truth = dam.Paths(np.vstack([gains, -tails]), np.r_[delays, outside])
    model = {"confined": dam.Paths(gains, delays), "cancelled": truth, "bare": None}[given]
    taps = truth.taps(30, rolloff)
    csi = dam.Csi(taps, np.arange(30), 1e-4, model=model, rolloff=rolloff, confined=given != "cancelled")
    ours, whole = (
        path_sinrs([truth], [dam.design(csi, one)], 1e-4, rolloff) for one in ("fractional", "robust")
    )
    assert ours > whole


@pytest.mark.parametrize("rolloff", [0, 0.3, 1])
def test_paths_fitted_to_exact_taps_give_those_taps(rolloff):
    taps = filtered(0, FILTERS["causal"]).taps(30, rolloff)
    paths = continuous_paths(dam.Csi(taps, np.arange(30), rolloff=rolloff))
    assert literal.error(paths.taps(30, rolloff), taps) < 1e-20


def test_taps_of_another_pulse_are_trusted_on_whole_delays_only():
    paths = scene(0).model
    ours, other = (
        trusted_paths(dam.Csi(paths.taps(50, rolloff), np.arange(50), error_power=1e-5))
        for rolloff in (0.5, 0.2)
    )
    assert np.abs(paths.delays[:, None] - ours.delays).min(axis=1).max() < 0.01
    assert not (other.delays % 1).any()


def test_a_path_estimated_beyond_the_window_keeps_only_its_taps():
    model = dam.Paths(literal.gaussian(np.random.default_rng(0), 2, 4), np.array([-0.6, 15.5]))
    paths = trusted_paths(dam.Csi(model.taps(30, 0.5), np.arange(30), error_power=1e-3, model=model))
    before = literal.raised_cosine(-1 - paths.delays) @ paths.gains
    assert literal.error(paths.taps(30, 0.5), model.taps(30, 0.5)) < 1e-20 and np.abs(before).max() < 1e-3


def test_messages_keep_fractional_delays_and_paths_with_gnuradio():
    csi = scene(2)
    precoder = dam.design(csi, "fractional", max_taps=8)
    again, heard = (
        dam.precoder_from_pmt(dam.precoder_to_pmt(precoder, 1))[0],
        dam.csi_from_pmt(dam.csi_to_pmt(csi, 1))[0],
    )
    assert np.array_equal(again.delays, precoder.delays) and np.array_equal(
        heard.model.delays, csi.model.delays
    )


@pytest.mark.parametrize("alias_errors", [None, np.array([0, 0.01, 0.3, 5])])
@pytest.mark.parametrize("positions", [np.arange(2, 30, 0.5), np.array([4.2, 4.9, 11, 17.3, 25.5])])
def test_one_ues_direct_solution_is_the_joint_solvers(monkeypatch, alias_errors, positions):
    rng = np.random.default_rng(3)
    paths = dam.Paths(literal.gaussian(rng, 6, 4) / 5, rng.uniform(3, 28, 6))
    problem, arrivals = fractional_weights.PathProblem([paths], 0.5, 0.01, alias_errors), []
    monkeypatch.setattr(fractional_weights, "_FEW_UNKNOWNS", 0)
    monkeypatch.setattr(joint_mmse, "_SETTLED", joint_mmse._SETTLED_EXACTLY)
    for cost in (0, np.inf):
        monkeypatch.setattr(fractional_weights, "_ITERATION_COST", cost)
        weights = fractional_weights.best_weights(problem, [positions])[0]
        arrivals.append(
            np.sum(paths.gains @ weights * literal.raised_cosine(paths.delays[:, None] - positions))
        )
    assert arrivals[0] != arrivals[1] and 1 - arrivals[0] == pytest.approx(1 - arrivals[1], rel=0.03)


@pytest.mark.parametrize(
    ("antennas", "count", "budget", "rolloff"),
    [(64, 10, 8, 0.5), (3, 7, 5, 0.25), (1, 4, 3, 1.0), (9, 1, 1, 0.0)],
)
def test_the_kernels_delays_and_weights_are_the_plain_ones(monkeypatch, antennas, count, budget, rolloff):
    rng = np.random.default_rng(antennas)
    gains = literal.gaussian(rng, count, antennas)
    gains[-1] = 0.5j * gains[0]  # two paths in one beam
    paths = dam.Paths(gains, rng.uniform(3, 30, count))
    positions = _kernel.fractional_positions(paths.gains, paths.delays, rolloff, budget, 100, 0)
    assert positions == pytest.approx(plain_paths.positions(paths, rolloff, budget))
    problem = fractional_weights.PathProblem([paths], rolloff, 0.01)
    weights = fractional_weights.best_weights(problem, [positions])[0]
    monkeypatch.setattr(fractional_weights, "_FEW_UNKNOWNS", 0)
    assert literal.error(weights, fractional_weights.best_weights(problem, [positions])[0]) < 1e-16


@pytest.mark.parametrize("rolloff", [0, 0.25, 0.5, 1])
def test_overlaps_are_the_pulse_at_and_beside_its_poles(rolloff):
    places = 4000 + np.r_[np.arange(-3, 3, 0.25), 1e-7, 1 + 1e-5, 2.002, 0.5007, -3999.3]
    wanted = literal.raised_cosine(places[:, None] - places, rolloff)
    assert overlaps(places, places, rolloff) == pytest.approx(wanted, abs=1e-6)


def test_paths_that_are_not_finite_are_refused():
    csi = dam.Csi(
        np.ones((2, 9)), np.arange(9), 1.0, model=dam.Paths(np.full((1, 2), np.nan + 0j), np.ones(1))
    )
    with pytest.raises(ValueError, match="NaN"):
        dam.design(csi, "fractional", max_taps=4)
