"""Each stage of refined: the kernel agrees with the plain version, and the stage buys something."""

import itertools

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.estimation import plain
from gnuradio.dam.estimation.refined import STAGES, Refined


def dense(rng):
    """Three clusters of twenty rays, a few beams wide."""
    sines = rng.uniform(-0.7, 0.7, (3, 1)) + 0.08 * rng.standard_normal((3, 20))
    waves = literal.gaussian(rng, 3, 20, 1) * np.exp(1j * np.pi * sines[..., None] * np.arange(64))
    h = waves.sum(axis=1).T @ literal.raised_cosine(np.arange(50) - rng.uniform(3, 45, (3, 1)))
    return h * 8 / np.linalg.norm(h)


def echoing(rng):
    """One beam on an uncalibrated array, with weak echoes in that same beam."""
    delays, gains = 3.3 + np.r_[0, rng.exponential(3, 6)], np.r_[1, 0.04 * literal.gaussian(rng, 6)]
    return np.outer(
        np.exp(2j * np.pi * rng.random(64)), gains @ literal.raised_cosine(np.arange(50) - delays[:, None])
    )


def drawn(**options):
    return lambda rng: literal.channel(rng, **options)


# stage: channel, pilots, SNR in dB, told noise, trials, the least that it must add to the rate
WHERE_IT_MATTERS = {
    "second_start": (drawn(antennas=4), 12, 20, 1.0, 300, 0.03),
    "noise_starts": (drawn(antennas=2), 15, 25, None, 150, 0.05),
    "rolloff": (drawn(beta=0.2), 30, 20, 1.0, 6, 1),
    "rays": (drawn(), 15, 10, 1.0, 20, 0.2),
    "rays_first": (drawn(array="uncalibrated"), 8, 10, 1.0, 150, 0.02),
    "relocate": (drawn(), 8, 10, 1.0, 150, 0.05),
    "average_delays": (drawn(), 8, 10, 1.0, 100, 0.05),
    "faint": (drawn(antennas=1), 30, -5, 1.0, 200, 0.05),
    "field": (dense, 30, 0, 1.0, 15, None),
    "grid": (drawn(antennas=4, on_grid=True), 30, 10, 1.0, 100, 0.03),
    "echoes": (echoing, 30, 10, 1.0, 20, 0.2),
    "shared_delays": (drawn(), 15, 10, 1.0, 30, None),
}


def estimates(stage, count, tied=True):
    """Each trial's channel, samples and pilot, and the kernel's CSI with and without the stage."""
    draw, pilots, snr_db, noise, *_ = WHERE_IT_MATTERS[stage]
    rng = np.random.default_rng(0)
    for _ in range(count):
        h = draw(rng)
        received, pilot = literal.train(rng, h, pilots, snr_db)
        if not tied:  # a short BPSK pilot repeats itself exactly, and rounding would pick between the delays
            other = pilot * np.exp(2j * np.pi * rng.random(len(pilot)))
            received, pilot = received + h @ literal.toeplitz(other - pilot, 50), other
        lists = STAGES, [other for other in STAGES if other != stage]
        yield h, received, pilot, [Refined(pilot + 0j, 50, noise, 0.5, kept)(received) for kept in lists]


@pytest.mark.parametrize("stage", STAGES)
def test_the_kernel_is_the_plain_version_where_the_stage_acts(stage):
    acting = (
        trial
        for trial in estimates(stage, 300, False)
        if not np.allclose(*(csi.taps for csi in trial[3]), atol=1e-3)
    )
    trials = list(itertools.islice(acting, 1 if stage == "rolloff" else 3))
    assert trials
    for _, received, pilot, (kernel, _) in trials:
        found = plain.refined(received, pilot, 50, WHERE_IT_MATTERS[stage][3])
        assert literal.error(found.taps, kernel.taps) < 1e-6
        assert (found.error_power, found.noise_power) == pytest.approx(
            (kernel.error_power, kernel.noise_power), rel=0.01
        )


@pytest.mark.parametrize("noise", [1.0, None])
@pytest.mark.parametrize("draw", [drawn(), drawn(antennas=5), drawn(array="uncalibrated"), dense, echoing])
def test_a_real_pilots_shortcuts_give_the_plain_version(draw, noise):
    rng = np.random.default_rng(1)
    received, pilot = literal.train(rng, draw(rng), 30, 10)
    assert not pilot.imag.any()
    kernel = Refined(pilot + 0j, 50, noise, 0.5)(received)
    assert literal.error(plain.refined(received, pilot, 50, noise).taps, kernel.taps) < 1e-6


@pytest.mark.parametrize(("stage", "least_db"), [("field", 0.7), ("shared_delays", 0.25)])
def test_the_stage_buys_accuracy(stage, least_db):
    trials = estimates(stage, WHERE_IT_MATTERS[stage][4])
    errors = [[literal.error(csi.taps, h) for csi in pair] for h, _, _, pair in trials]
    assert np.diff(literal.db(np.mean(errors, axis=0))) > least_db


@pytest.mark.parametrize("stage", [stage for stage in STAGES if WHERE_IT_MATTERS[stage][5]])
def test_each_other_stage_buys_rate(stage):
    _, _, snr_db, _, count, least = WHERE_IT_MATTERS[stage]

    def rate(h, csi):
        precoder = dam.design(csi, "robust", 10 ** (snr_db / 10 + 0.4), 1.0)
        return np.log2(1 + literal.sinr(h, precoder.delays, precoder.weights, 1))

    assert (
        np.mean([rate(h, full) - rate(h, less) for h, _, _, (full, less) in estimates(stage, count)]) > least
    )


def test_a_long_pilot_with_unknown_noise_agrees_too_and_the_plain_version_is_a_users_estimator():
    rng = np.random.default_rng(1)
    received, pilot = literal.train(rng, literal.channel(rng, 16, 20, 3), 60, 10)
    ours, copied = (dam.Estimator(pilot, 20, method)(received) for method in ("refined", plain.refined))
    assert literal.error(copied.taps, ours.taps) < 1e-6


def test_echoes_are_not_sought_along_a_beam_that_is_mostly_noise():
    rng, errors = np.random.default_rng(0), []
    for _ in range(30):
        received, pilot = literal.train(rng, h := literal.channel(rng), 15, -10)
        estimators = (Refined(pilot + 0j, 50, 1.0, 0.5, kept) for kept in (STAGES, set(STAGES) - {"echoes"}))
        errors.append([literal.error(estimate(received).taps, h) for estimate in estimators])
    assert np.diff(literal.db(np.mean(errors, axis=0))) > -0.05
