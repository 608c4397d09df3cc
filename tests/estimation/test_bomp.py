"""The BOMP kernel. test_simd.py runs this file again at every SIMD level."""

from concurrent.futures import ThreadPoolExecutor

import literal
import numpy as np
import pytest
from gnuradio import dam


def problem(seed, antennas, pilots, taps, complex_pilot):
    rng = np.random.default_rng(seed)
    pilot = literal.gaussian(rng, pilots + taps - 1)
    pilot = pilot if complex_pilot else pilot.real
    h = literal.gaussian(rng, antennas, taps) * rng.random(taps) ** 6
    return h @ literal.toeplitz(pilot, taps) + 0.01 * literal.gaussian(rng, antennas, pilots), pilot


@pytest.mark.parametrize("complex_pilot", [False, True])
@pytest.mark.parametrize(
    "size",
    [
        (1, 1, 1, 1),
        (1, 7, 3, 3),
        (3, 13, 17, 5),
        (7, 9, 33, 9),
        (17, 11, 5, 4),
        (5, 31, 67, 12),
        (67, 5, 7, 3),
    ],
)
def test_matches_the_literal_kronecker_algorithm(size, complex_pilot):
    antennas, pilots, taps, steps = size
    received, pilot = problem(sum(size), antennas, pilots, taps, complex_pilot)
    wanted, support = literal.algorithm_1(received, pilot, taps, steps)
    estimator = dam.Estimator(pilot, taps, sparsity=steps)
    for dtype in (np.complex64, np.complex128):
        for given in (
            received.astype(dtype, "C"),
            received.astype(dtype, "F"),
            received.astype(dtype).repeat(2, 1)[:, ::2],
        ):
            csi = estimator(given)
            assert csi.support.tolist() == support
            assert np.abs(csi.taps - wanted).max() < 1e-4 * np.abs(wanted).max()


@pytest.mark.parametrize("seed", range(30))
def test_random_sizes_match_and_leave_an_orthogonal_residual(seed):
    rng = np.random.default_rng(seed)
    antennas, pilots, taps = rng.integers(1, 10), rng.integers(2, 40), rng.integers(1, 40)
    steps = rng.integers(1, min(pilots, taps, 10) + 1)
    received, pilot = problem(seed, antennas, pilots, taps, seed % 2)
    csi = dam.Estimator(pilot, taps, sparsity=steps)(received.astype(np.complex64))
    assert csi.support.tolist() == literal.algorithm_1(received, pilot, taps, steps)[1]
    x = literal.toeplitz(pilot, taps)
    assert (
        np.abs((received - csi.taps @ x) @ x[csi.support].conj().T).max()
        < 1e-4 * np.abs(received @ x.conj().T).max()
    )


@pytest.mark.parametrize("epsilon", [0.02, 0.5, 100])
def test_epsilon_is_the_papers_stopping_rule(epsilon):
    received, pilot = problem(1, 3, 25, 20, True)
    assert (
        dam.Estimator(pilot, 20, epsilon=epsilon)(received).support.tolist()
        == literal.algorithm_1(received, pilot, 20, epsilon=epsilon)[1]
    )


@pytest.mark.parametrize("method", ["bomp", "omp", "ls", "refined"])
@pytest.mark.parametrize("scale", [1e-7, 1e-20, 1e18])
def test_result_does_not_depend_on_scale(method, scale):
    rng = np.random.default_rng(2)
    received, pilot = literal.train(rng, literal.channel(rng, 16, 20, 3), 30, 15)
    plain = dam.Estimator(pilot, 20, method, 1.0)(received.astype(np.complex64))
    scaled = dam.Estimator(pilot * 1e-3, 20, method, scale**2)((received * scale).astype(np.complex64))
    assert literal.error(scaled.taps.astype(complex) * 1e-3 / scale, plain.taps) < 1e-6


@pytest.mark.parametrize("noise_power", [None, 0.0])
def test_noiseless_on_grid_channel_is_recovered_with_no_extra_tap(noise_power):
    rng = np.random.default_rng(3)
    h = np.zeros((8, 50), complex)
    h[:, [0, 7, 49]] = literal.gaussian(rng, 8, 3) * [1, 1e-3, 0.1]
    pilot = dam.make_pilot(30, 50, seed=1)
    csi = dam.Estimator(pilot, 50, noise_power=noise_power)(
        (h @ literal.toeplitz(pilot, 50)).astype(np.complex64)
    )
    assert csi.support.tolist() == [0, 49, 7]
    assert literal.error(csi.taps, h) < 1e-11


def test_unknown_noise_is_estimated_and_costs_little():
    rng = np.random.default_rng(4)
    errors, noises = [], []
    for _ in range(30):
        h = literal.channel(rng)
        received, pilot = literal.train(rng, h, 30, 10)
        known, blind = (dam.Estimator(pilot, 50, noise_power=noise)(received) for noise in (1.0, None))
        errors.append([literal.error(known.taps, h), literal.error(blind.taps, h)])
        noises.append(blind.noise_power)
    assert np.diff(literal.db(np.mean(errors, axis=0)))[0] < 0.5
    assert np.mean(noises) == pytest.approx(1, abs=0.1)


def test_error_estimate_is_the_least_squares_noise_gain():
    received, pilot = problem(5, 6, 30, 20, True)
    csi = dam.Estimator(pilot, 20, noise_power=0.3, sparsity=5)(received)
    x = literal.toeplitz(pilot, 20)[csi.support]
    assert csi.error_power == pytest.approx(0.3 * 6 * np.trace(np.linalg.inv(x @ x.conj().T)).real)


@pytest.mark.parametrize("method", ["bomp", "omp", "ls", "refined"])
@pytest.mark.parametrize("noise_power", [None, 1.0])
def test_silence_and_noise_give_finite_undetected_csi(method, noise_power):
    estimator = dam.Estimator(dam.make_pilot(30, 50), 50, method, noise_power)
    silent, noisy = (
        estimator(np.zeros((64, 30))),
        estimator(literal.gaussian(np.random.default_rng(0), 64, 30)),
    )
    assert not silent.taps.any() and not silent.detected and len(silent.support) == 0
    assert np.isfinite(noisy.taps).all() and not noisy.detected


def test_pilot_with_dependent_rows_gives_a_finite_fit():
    csi = dam.Estimator(np.ones(20), 8, sparsity=4)(np.full((2, 13), 3.0))
    assert csi.taps.sum(axis=1) == pytest.approx([3, 3])


def test_omp_is_plain_omp_on_each_antenna():
    received, pilot = problem(6, 4, 20, 15, False)
    wanted = np.concatenate([literal.algorithm_1(row[None], pilot, 15, 3)[0] for row in received])
    assert dam.Estimator(pilot, 15, "omp", sparsity=3)(received).taps == pytest.approx(wanted)


def test_least_squares_solves_the_normal_equations():
    received, pilot = problem(7, 4, 30, 15, True)
    x = literal.toeplitz(pilot, 15)
    assert dam.Estimator(pilot, 15, "ls")(received).taps == pytest.approx(
        received @ x.conj().T @ np.linalg.inv(x @ x.conj().T)
    )


def test_batches_and_threads_give_the_same_as_single_calls():
    pilot = dam.make_pilot(12, 9, "qpsk")
    frames = literal.gaussian(np.random.default_rng(8), 23, 5, 12).astype(np.complex64)
    estimator = dam.Estimator(pilot, 9, sparsity=4)
    with ThreadPoolExecutor(3) as pool:
        for one, batched, threaded in zip(
            map(estimator, frames), estimator.batch(frames, 2), pool.map(estimator, frames), strict=True
        ):
            assert np.array_equal(one.taps, batched.taps) and np.array_equal(one.taps, threaded.taps)
            assert one.support.tolist() == batched.support.tolist()


@pytest.mark.parametrize(("count", "threads"), [(1, 4), (64, 2), (1001, 1), (1001, 3), (20011, 2), (5, 1024)])
def test_a_batch_keeps_its_order_and_refuses_a_bad_frame_on_any_thread(count, threads):
    estimator = dam.Estimator(np.ones(4), 1, sparsity=1)
    levels = np.arange(1.0, count + 1)
    frames = levels[:, None, None] * np.ones((2, 4))
    assert [csi.taps[1, 0] for csi in estimator.batch(frames, threads)] == pytest.approx(levels)
    for place in (0, count // 2, count - 1):
        spoilt = frames.copy()
        spoilt[place, 1, 3] = np.nan
        with pytest.raises(ValueError, match="NaN"):
            estimator.batch(spoilt, threads)


@pytest.mark.parametrize(("antennas", "pilots", "taps"), [(1024, 30, 50), (2, 100, 4096), (2, 16384, 50)])
def test_each_size_limit_works(antennas, pilots, taps):
    pilot, h = dam.make_pilot(pilots, taps, "qpsk"), np.zeros((antennas, taps), complex)
    h[:, [3, taps - 1]] = literal.gaussian(np.random.default_rng(9), antennas, 2)
    received = np.array([np.convolve(pilot, row, "valid") for row in h], np.complex64)
    assert literal.error(dam.Estimator(pilot, taps)(received).taps, h) < 1e-9


@pytest.mark.parametrize("method", ["bomp", "omp", "ls", "refined"])
@pytest.mark.parametrize(
    ("received", "cause"),
    [
        (np.ones((4, 9), complex), r"needs \(antennas, 10\)"),
        (np.ones(10), "shape"),
        (np.ones((0, 10), complex), "empty"),
        (np.full((4, 10), np.nan, np.complex64), "NaN"),
        (np.pad(np.full((1, 1), np.inf + 0j), ((3, 0), (9, 0))), "infinite"),
        (np.ones((1025, 10), complex), "limit is 1024"),
        ([["a"] * 10], "numbers"),
        (None, "numbers"),
    ],
)
def test_bad_samples_are_refused_with_the_cause(method, received, cause):
    with pytest.raises(ValueError, match=cause):
        dam.Estimator(dam.make_pilot(10, 5), 5, method)(received)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(30), 50), "need at least 50"),
        ((np.zeros(30), 5), "all zeros"),
        (([1, np.nan], 1), "NaN"),
        ((np.ones(9000), 5000), "1 to 4096"),
        ((np.ones(30), 5, "best"), "bomp, omp"),
        ((np.ones(30), 5, "bomp", -1), "noise_power"),
        ((np.ones(30), 5, "bomp", None, 6), "sparsity is 6"),
        ((np.ones(700), 600, "refined"), "limit for refined"),
    ],
)
def test_bad_settings_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        dam.Estimator(*arguments)


def test_zadoff_chu_pilot_makes_the_taps_orthogonal():
    x = literal.toeplitz(dam.make_pilot(31, 20, "zadoff-chu"), 20)
    assert x @ x.conj().T == pytest.approx(31 * np.eye(20), abs=1e-9)


@pytest.mark.parametrize("snr_db", [-5, 10, 30, 70])
@pytest.mark.parametrize(
    ("antennas", "pilots", "noise"), [(64, 30, 1.0), (48, 48, None), (17, 9, 1.0), (50, 33, None)]
)
def test_the_short_way_for_a_real_pilot_agrees_with_the_general_one(antennas, pilots, noise, snr_db):
    """It serves single precision in row order, and hands over once the residual is very small."""
    rng = np.random.default_rng(pilots)
    received, pilot = literal.train(rng, literal.channel(rng, antennas, on_grid=True), pilots, snr_db)
    estimator = dam.Estimator(pilot, 50, noise_power=noise)
    short, general = estimator(np.ascontiguousarray(received, np.complex64)), estimator(received)
    assert (
        short.support.tolist() == general.support.tolist() and literal.error(short.taps, general.taps) < 1e-9
    )
    assert short.error_power == pytest.approx(general.error_power, rel=2e-3)
