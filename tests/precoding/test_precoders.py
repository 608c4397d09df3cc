"""Beamformers and SINR. test_simd.py runs this file again at every SIMD level."""

import literal
import numpy as np
import pytest
from gnuradio import dam


@pytest.mark.parametrize("scheme", ["zf", "mrt", "mmse"])
@pytest.mark.parametrize("seed", range(12))
def test_weights_delays_and_sinr_are_the_papers(scheme, seed):
    rng = np.random.default_rng(seed)
    taps = rng.integers(1, 14)
    h = literal.gaussian(rng, taps + rng.integers(0, 5), taps) * rng.random(taps) ** (seed % 3) * 1e-7
    h[:, : seed % 2 * (taps // 3)] = 0
    precoder = dam.design(h, scheme, 2.0, 4e-14, 0.05)
    delays, weights = literal.beamformers(h, scheme, 2.0, 4e-14, 0.05)
    assert precoder.delays.tolist() == delays.tolist()
    assert precoder.weights == pytest.approx(weights, abs=1e-7)
    assert dam.sinr(h, precoder, 4e-14) == pytest.approx(literal.sinr(h, delays, weights, 4e-14))


def test_mmse_on_a_long_low_rank_channel_is_the_papers():
    h = literal.channel(np.random.default_rng(1), 6, 500, 3)
    assert dam.design(h, "mmse", 25, 1).weights == pytest.approx(
        literal.beamformers(h, "mmse", 25, 1, 0.01)[1], abs=1e-4
    )


def test_mmse_too_large_to_solve_directly_still_reaches_the_optimum():
    """At the optimum, w is parallel to the matched filter of what the response still lacks."""
    h = literal.gaussian(np.random.default_rng(7), 3, 900)
    precoder = dam.design(h, "mmse", 1, 30, 0)
    w = precoder.weights[:, ::-1]
    response = sum(np.convolve(row, weights) for row, weights in zip(h, w, strict=True))
    response[899] = 0
    pulled = np.array([np.correlate(response, row, "valid") for row in h]) + 30 * w
    wanted = h[:, ::-1].conj()
    assert literal.error(pulled / np.linalg.norm(pulled), wanted / np.linalg.norm(wanted)) < 1e-6


def test_zero_forcing_leaves_no_interference_on_grid():
    h = literal.channel(np.random.default_rng(2), on_grid=True)
    assert literal.db(dam.sinr(h, dam.design(h, "zf", threshold=1e-9), 0)) > 120


@pytest.mark.parametrize("antennas", [3, 64])
def test_zero_forcing_keeps_independent_taps_and_says_so(antennas):
    h = literal.channel(np.random.default_rng(3), antennas)
    precoder = dam.design(h, "zf", 25.0)
    strength = np.linalg.norm(h, axis=0) ** 2
    kept = [k for k in np.flatnonzero(strength >= 0.01 * strength.max()) if k not in precoder.dropped]
    assert precoder.dropped and strength.argmax() in kept and len(kept) <= min(antennas, 5)
    crosstalk = h[:, kept].T @ precoder.weights
    assert np.abs(crosstalk - np.diag(np.diag(crosstalk))).max() < 1e-9
    assert dam.sinr(h, precoder, 1) > 1


@pytest.mark.parametrize("seed", range(20))
def test_robust_beats_mmse_and_respects_the_matched_filter_bound(seed):
    rng = np.random.default_rng(seed)
    antennas, power = 2 ** (seed % 7), 10 ** rng.uniform(-1, 4)
    h = literal.channel(rng, antennas, on_grid=seed % 3 == 0)
    robust, mmse = (dam.design(h, scheme, power, 1.0) for scheme in ("robust", "mmse"))
    reached = literal.sinr(h, robust.delays, robust.weights, 1)
    assert 0.97 * dam.sinr(h, mmse, 1) <= reached <= power * antennas * (1 + 1e-9)
    assert np.linalg.norm(robust.weights) ** 2 == pytest.approx(power)
    assert robust.delays.min() == 0 and robust.delays.max() <= 50


@pytest.mark.parametrize("budget", [1, 4, 9])
def test_robust_keeps_to_its_budget_and_uses_it_well(budget):
    h = literal.channel(np.random.default_rng(4))
    robust, mmse = (dam.design(h, scheme, 25, 1, 0, max_taps=budget) for scheme in ("robust", "mmse"))
    assert len(robust.delays) == budget
    assert dam.sinr(h, robust, 1) >= dam.sinr(h, mmse, 1) * (1 - 1e-9)


def test_robust_gains_from_knowing_the_error():
    rng = np.random.default_rng(5)
    gains = []
    for _ in range(20):
        h = literal.channel(rng, 2)
        rough = h + 0.04 * literal.gaussian(rng, 2, 50)
        told, trusting = (
            dam.design(dam.Csi(rough, np.arange(50), 1.0, error), "robust", 1e4) for error in (0.16, 0.0)
        )
        gains.append(literal.db(dam.sinr(h, told, 1) / dam.sinr(h, trusting, 1)))
    assert np.mean(gains) > 0.5


@pytest.mark.parametrize("scheme", ["zf", "mrt", "mmse", "robust"])
def test_no_channel_gives_no_signal_and_no_noise_gives_finite_weights(scheme):
    silent = dam.design(np.zeros((4, 6)), scheme, 1, 1)
    assert not silent.weights.any() and dam.sinr(np.zeros((4, 6)), silent, 0) == 0
    assert np.linalg.norm(
        dam.design(literal.channel(np.random.default_rng(6)), scheme, 1, 0).weights
    ) == pytest.approx(1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dam.design(np.ones(5), "mrt"), "shape"),
        (lambda: dam.design(np.full((2, 2), np.nan), "mrt"), "NaN"),
        (lambda: dam.design(np.ones((2, 2)), "mmse"), "needs noise_power"),
        (lambda: dam.design(np.ones((2, 2)), "mrt", 0), "tx_power"),
        (lambda: dam.design(np.ones((2, 2)), "mrt", threshold=2), "threshold"),
        (
            lambda: dam.sinr(np.ones((2, 2)), dam.Precoder([0], np.ones((3, 1))), 1),
            "2 antennas, but the precoder has 3",
        ),
        (lambda: dam.sinr(np.ones((2, 2)), dam.Precoder([-1], np.ones((2, 1))), 1), "whole numbers"),
    ],
)
def test_bad_input_is_refused_with_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.parametrize("seed", range(40))
def test_robust_under_any_budget_is_no_worse_than_the_strongest_tap_alone(seed):
    """At a high SNR the largest weights lie on delays with no tap, which alone would send nothing."""
    rng = np.random.default_rng(seed)
    antennas, taps, noise = rng.integers(1, 9), rng.integers(2, 8), 10 ** rng.uniform(-12, 0)
    h = np.outer(literal.gaussian(rng, antennas), literal.gaussian(rng, taps))
    h += 0.01 * literal.gaussian(rng, antennas, taps)
    alone = literal.sinr(h, *literal.beamformers(h, "mmse", 1, noise, 1), noise)
    for budget, reach in ((1, None), (2, None), (3, 1), (None, 0)):
        precoder = dam.design(h, "robust", 1, noise, max_taps=budget, max_delay=reach)
        assert np.linalg.norm(precoder.weights) == pytest.approx(1)
        assert literal.sinr(h, precoder.delays, precoder.weights, noise) > 0.999 * alone


@pytest.mark.parametrize("true_delay", [5, 20])
def test_robust_steers_clear_of_a_path_whose_delay_is_in_doubt(true_delay):
    """The sure path alone, with the other nulled, has the SINR P ||sure||^2 (1 - overlap) / noise."""
    sure, doubtful = literal.gaussian(np.random.default_rng(0), 2, 32)
    h, believed = np.zeros((2, 32, 30), complex)
    h[:, 12] = believed[:, 12] = sure
    h[:, true_delay] = doubtful
    believed[:, 5] = believed[:, 20] = doubtful / 2
    csi = dam.Csi(believed, np.array([12, 5, 20]), 1.0, np.linalg.norm(believed - h) ** 2)
    precoder = dam.design(csi, "robust", 100.0)
    alone = 100 * (
        np.linalg.norm(sure) ** 2 - abs(np.vdot(doubtful, sure)) ** 2 / np.linalg.norm(doubtful) ** 2
    )
    assert literal.sinr(h, precoder.delays, precoder.weights, 1) == pytest.approx(alone, rel=0.05)
