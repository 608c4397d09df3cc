# SPDX-License-Identifier: GPL-3.0-or-later
"""Several streams to a UE with several antennas."""

import literal
import literal_streams as mimo
import numpy as np
import pytest
from gnuradio import dam

POWER = 25.0


def known(gains, delays):
    each = dam.Paths(gains, delays).each_antenna()
    return [dam.Csi(one.taps(20, 0.5), np.arange(20), 1.0, model=one) for one in each]


def rate(channel, own, others=()):
    return np.log2(1 + mimo.sinrs(*channel, own, others)).sum()


@pytest.mark.parametrize(("ue_antennas", "streams"), [(2, 1), (3, 3), (4, 2)])
def test_fractional_comes_near_water_filled_mimo_ofdm(ue_antennas, streams):
    for seed in range(3):
        channel = mimo.rays(np.random.default_rng(seed), ue_antennas)
        found = dam.design_streams(known(*channel), streams, "fractional", POWER)
        assert len(found) <= streams and sum(one.power for one in found) == pytest.approx(POWER)
        assert rate(channel, found) > 0.96 * mimo.mimo_ofdm_rate(*channel, streams, POWER)
        assert (np.diff(mimo.sinrs(*channel, found)) < 1).all()


def test_zero_forcing_on_the_grid_is_the_singular_vectors_of_what_the_other_taps_leave():
    gains, delays = mimo.rays(np.random.default_rng(0), 3, on_grid=True)
    effective = []
    for path, gain in enumerate(gains):
        others = np.concatenate(np.delete(gains, path, axis=0))
        effective.append(gain - gain @ np.linalg.pinv(others, 1e-9) @ others)
    best = mimo.water_filled(np.linalg.svd(np.hstack(effective), compute_uv=False) ** 2, POWER)
    found = dam.design_streams(mimo.taps_of(gains, delays), 3, "zf", POWER, 1.0)
    assert len(found) == 3 and rate((gains, delays), found) == pytest.approx(best, rel=0.01)
    assert mimo.sinrs(gains, delays, found, noise=1e-6).min() > 1e6


@pytest.mark.parametrize("scheme", ["zf", "mrt", "mmse", "robust", "fractional", "strongest"])
def test_one_antenna_gets_the_plain_design_and_more_streams_never_lose(scheme):
    channel = mimo.rays(np.random.default_rng(3), 3)
    csis = known(*channel)
    (alone,), plain = dam.design_streams(csis[:1], 1, scheme, POWER), dam.design(csis[0], scheme, POWER)
    assert np.array_equal(alone.delays, plain.delays) and np.allclose(
        np.abs(alone.weights), np.abs(plain.weights)
    )
    one, three = (rate(channel, dam.design_streams(csis, streams, scheme, POWER)) for streams in (1, 3))
    assert three > one - 0.1 and one > rate((channel[0][:, :1], channel[1]), [plain]) - 0.5


@pytest.mark.parametrize("scheme", ["zf", "mrt", "mmse", "fractional"])
def test_a_stream_that_does_not_pay_is_dropped(scheme):
    rng = np.random.default_rng(0)
    one_ray = known(*mimo.rays(rng, 3, paths=1))
    assert len(dam.design_streams(one_ray, 3, scheme, POWER)) == 1
    rich = known(*mimo.rays(rng, 3, on_grid=True))
    assert [len(dam.design_streams(rich, 2, scheme, power)) for power in (1e-3, POWER)] == [1, 2]


@pytest.mark.parametrize("scheme", ["zf", "mmse", "fractional"])
def test_several_ues_share_the_power_as_asked(scheme):
    rng = np.random.default_rng(1)
    channels = [mimo.rays(rng, 2, paths=3, on_grid=scheme != "fractional") for _ in range(2)]
    channels[1] = 0.2 * channels[1][0], channels[1][1]
    rates = {}
    for powers in ("equal", "sum", "worst"):
        first, second = dam.design_streams([known(*one) for one in channels], 2, scheme, POWER, powers=powers)
        sent = [sum(one.power for one in ue) for ue in (first, second)]
        assert sum(sent) == pytest.approx(POWER) and (powers != "equal" or sent[0] == pytest.approx(sent[1]))
        rates[powers] = rate(channels[0], first, second), rate(channels[1], second, first)
    alone = [mimo.mimo_ofdm_rate(*one, 2, POWER / 2) for one in channels]
    assert sum(rates["equal"]) > 0.85 * sum(alone) and sum(rates["sum"]) > sum(rates["equal"]) - 0.05
    assert rates["worst"][0] == pytest.approx(rates["worst"][1], rel=0.05) and min(rates["worst"]) > min(
        rates["equal"]
    )


def test_bare_taps_between_the_samples_are_fitted_with_shared_paths():
    channel = mimo.rays(np.random.default_rng(2), 2)
    found = dam.design_streams(mimo.taps_of(*channel), 2, "fractional", POWER, 1.0)
    assert rate(channel, found) > 0.95 * mimo.mimo_ofdm_rate(*channel, 2, POWER)


def test_options_and_your_own_beamformer_reach_each_stream():
    csis = known(*mimo.rays(np.random.default_rng(0), 3))
    found = dam.design_streams(csis, 3, "fractional", POWER, max_taps=4, chains=2)
    assert len(found) <= 2 and all(len(one.delays) <= 4 and one.analog.shape == (32, 2) for one in found)

    def mine(csis, tx_power, noise_power):
        return dam.design_joint(csis, "robust", tx_power, noise_power)

    csis = [dam.Csi(csi.taps, csi.support, 1.0) for csi in csis]
    for own, ours in zip(
        *(dam.design_streams(csis, 2, scheme, POWER) for scheme in (mine, "robust")), strict=True
    ):
        assert literal.error(own.weights, ours.weights) < 1e-6


@pytest.mark.parametrize("scheme", ["zf", "mmse", "fractional"])
def test_a_silent_ue_or_antenna_takes_no_power(scheme):
    taps = mimo.taps_of(*mimo.rays(np.random.default_rng(0), 2, on_grid=True))
    heard, silent = dam.design_streams([taps * np.c_[[1, 0]][..., None], 0 * taps], 2, scheme, POWER, 1.0)
    assert [one.power for one in (*heard, *silent)] == pytest.approx([POWER, 0])
    assert [one.power for one in dam.design_streams(0 * taps, 2, scheme, POWER, 0.0)] == [0]


@pytest.mark.parametrize(
    ("csis", "streams", "words"),
    [
        (np.ones((2, 4, 5)), 3, "streams is 3"),
        (np.ones((9, 4, 5)), 1, "from 1 to 8"),
        ([], 1, "from 1 to 8"),
        ([np.ones((2, 4, 5)), np.ones((3, 4, 5))], 1, r"\[2, 3\] antennas"),
        (dam.Csi(np.ones((4, 5)), np.arange(5)), 1, "must list a Csi or taps for each UE antenna"),
        (np.full((2, 4, 5), np.nan), 1, "NaN"),
    ],
)
def test_bad_input_is_refused(csis, streams, words):
    with pytest.raises(ValueError, match=words):
        dam.design_streams(csis, streams, "mmse", 1.0, 1.0)


@pytest.mark.parametrize("scheme", ["zf", "mrt", "mmse"])
def test_no_stream_is_kept_that_carries_nothing_even_on_two_antennas(scheme):
    for seed in range(8):
        channel = mimo.rays(np.random.default_rng(seed), 3, antennas=2)
        found = dam.design_streams(mimo.taps_of(*channel), 3, scheme, POWER, 1.0)
        assert len(found) == 1 or mimo.sinrs(*channel, found).min() > 0.15
