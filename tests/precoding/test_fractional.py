# SPDX-License-Identifier: GPL-3.0-or-later
"""The precoder with continuous delays, judged by pulses summed one by one."""

import literal
import numpy as np
import plain_paths
import pytest
from gnuradio import dam
from gnuradio.dam import _kernel
from gnuradio.dam.basics.pulses import overlaps
from gnuradio.dam.precoding import fractional_weights


def scene(seed, antennas=32, paths=5):
    rng = np.random.default_rng(seed)
    gains, delays = literal.gaussian(rng, paths, antennas), rng.uniform(4, 44, paths)
    gains /= np.linalg.norm(gains)
    taps = gains.T @ literal.raised_cosine(np.arange(50) - delays[:, None])
    return dam.Csi(taps, np.arange(50), 1e-3, model=dam.Paths(gains, delays))


def true_sinr_db(paths, precoder):
    pulses = literal.raised_cosine(np.arange(-60, 200) - (paths.delays[:, None] + precoder.delays)[..., None])
    arrivals = np.abs(np.einsum("pd,pdn->n", paths.gains @ precoder.weights, pulses)) ** 2
    return literal.db(arrivals.max() / (arrivals.sum() - arrivals.max() + 1e-3))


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


def test_a_long_channels_iterated_weights_are_the_solved_ones(monkeypatch):
    rng = np.random.default_rng(3)
    paths = dam.Paths(literal.gaussian(rng, 6, 4), rng.uniform(3, 95, 6))
    truth, sinrs = dam.Csi(paths.taps(100, 0.5), np.arange(100), 1.0, model=paths), []
    monkeypatch.setattr(fractional_weights, "_FEW_UNKNOWNS", 0)
    for cost in (0, np.inf):
        monkeypatch.setattr(fractional_weights, "_ITERATION_COST", cost)
        sinrs.append(literal.db(dam.sinr(truth, dam.design(truth, "fractional", 30, max_taps=40), 1)))
    assert 0 < abs(sinrs[0] - sinrs[1]) < 0.1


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
