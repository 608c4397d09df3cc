# SPDX-License-Identifier: GPL-3.0-or-later
"""Several UEs at once, judged by the literal equations."""

import importlib

import literal
import literal_users
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.precoding.updates import following
from literal_users import path_sinrs

SCHEMES = ["mrt", "zf", "mmse", "robust", "fractional", "strongest", "low-rank", "ddam"]
TAPS = 16


def group(seed, users=3, antennas=16, paths=3, on_grid=False, spread_db=10):
    rng, csis = np.random.default_rng(seed), []
    for loss in np.linspace(0, spread_db, users):
        delays = rng.choice(TAPS, paths, replace=False) * 1.0 if on_grid else rng.uniform(3, TAPS - 4, paths)
        gains = literal.gaussian(rng, paths, antennas)
        model = dam.Paths(gains * 10 ** (-loss / 20) / np.linalg.norm(gains), delays)
        csis.append(dam.Csi(model.taps(TAPS, 0.5), np.arange(TAPS), 1e-3, model=model))
    return csis


def sinrs(csis, precoders, noise=1e-3):
    return path_sinrs([csi.model for csi in csis], precoders, noise)


def rates(csis, *arguments, noise=1e-3, **keywords):
    return np.log2(1 + sinrs(csis, dam.design_joint(csis, *arguments, noise_power=noise, **keywords), noise))


@pytest.mark.parametrize("scheme", ["mrt", "zf", "mmse"])
@pytest.mark.parametrize("seed", range(3))
def test_weights_and_delays_are_the_literal_ones(scheme, seed):
    rng = np.random.default_rng(seed)
    taps = literal.gaussian(rng, 3, 16, 5) * rng.random((3, 1, 5)) * rng.random((3, 1, 1)) * 1e-7
    found = dam.design_joint(taps, scheme, 2.0, 4e-15, threshold=0.1)
    for one, (delays, weights) in zip(
        found, literal_users.beamformers(taps, scheme, 2, 4e-15, 0.1), strict=True
    ):
        assert one.delays.tolist() == delays.tolist()
        assert literal.error(one.weights, weights) < (1e-5 if scheme == "mmse" else 1e-20)


def test_zero_forcing_leaves_no_interference_on_grid():
    csis = group(0, users=4, on_grid=True)
    assert literal.db(sinrs(csis, dam.design_joint(csis, "zf", threshold=1e-9), 1e-30)).min() > 120


@pytest.mark.parametrize("seed", range(3))
def test_fractional_reaches_zero_forcing_at_each_frequency(seed):
    """With the pulse's two aliases as further antennas, its SINR is P / (U noise mean(inverse Gram))."""
    csis, f = group(seed), (np.arange(256) + 0.5) / 256
    lower = (1 + np.sin(np.pi * np.clip((f - 0.5) / 0.5, -0.5, 0.5))) / 2
    h = np.stack(
        [
            np.hstack(
                [
                    share[:, None] ** 0.5
                    * np.exp(-2j * np.pi * np.outer(at, csi.model.delays))
                    @ csi.model.gains
                    for at, share in ((f, 1 - lower), (f - 1, lower))
                ]
            )
            for csi in csis
        ],
        axis=1,
    )
    costs = np.diagonal(np.linalg.inv(h @ h.conj().swapaxes(1, 2)), axis1=1, axis2=2).real.mean(axis=0)
    reached = sinrs(csis, dam.design_joint(csis, "fractional"))
    assert literal.db(reached) == pytest.approx(literal.db(1 / (3e-3 * costs)), abs=0.25)


@pytest.mark.parametrize("most", [None, 5])
def test_each_better_scheme_gives_a_greater_sum_rate(most):
    order = ["mrt", "mmse", "robust", "fractional"]
    sums = [sum(rates(group(seed), one, max_taps=most).sum() for seed in range(3)) for one in order]
    assert sums == sorted(sums)


def test_spare_delays_cancel_leakage_to_the_others(monkeypatch):
    csis = group(1, users=4, antennas=8)
    with_them = rates(csis, "fractional", max_taps=8).sum()
    monkeypatch.setattr("gnuradio.dam.precoding.fractional_delays._TRIES", 0)
    assert with_them > rates(csis, "fractional", max_taps=8).sum() + 0.1


def test_one_beam_each_avoids_the_other_ues():
    csis = group(2, paths=1, on_grid=True)
    assert (rates(csis, "strongest") > rates(csis, "zf") - 0.05).all()


@pytest.mark.parametrize("scheme", ["robust", "fractional"])
def test_knowing_the_errors_pays(scheme):
    rng, gains = np.random.default_rng(0), []
    for seed in range(4):
        csis, told, trusting = group(seed, users=4, antennas=4, spread_db=0), [], []
        for csi in csis:
            model = dam.Paths(csi.model.gains + 0.1 * literal.gaussian(rng, 3, 4), csi.model.delays)
            told.append(dam.Csi(model.taps(TAPS, 0.5), csi.support, 1e-5, 0.12, model=model))
            trusting.append(dam.Csi(model.taps(TAPS, 0.5), csi.support, 1e-5, model=model))
        both = [sinrs(csis, dam.design_joint(known, scheme), 1e-5) for known in (told, trusting)]
        gains.append(literal.db(both[0] / both[1]))
    assert np.mean(gains) > 1


@pytest.mark.parametrize("powers", ["sum", "worst"])
def test_powers_on_separate_antennas_are_the_closed_forms(powers):
    gains = np.array([40.0, 4.0, 0.5])
    found = dam.design_joint(np.diag(gains**0.5)[:, :, None], "mmse", 1, 1, powers=powers)
    level = (1 + 1 / 40 + 1 / 4) / 2
    wanted = np.maximum(level - 1 / gains, 0) if powers == "sum" else 1 / gains / np.sum(1 / gains)
    assert [one.power for one in found] == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_choice_of_powers_wins_at_its_own_aim(scheme):
    csis = group(3, antennas=6, spread_db=20)
    equal, greatest, fairest = (
        rates(csis, scheme, noise=0.03, powers=powers) for powers in ("equal", "sum", "worst")
    )
    assert greatest.sum() > equal.sum() + 0.1 and fairest.min() > 1.3 * equal.min()
    assert np.ptp(fairest) < 0.02


def test_the_best_worst_ue_on_a_flat_channel_is_that_of_the_uplink():
    """By duality, the uplink's MMSE receivers with balanced powers reach the greatest common SINR."""
    h = literal.gaussian(np.random.default_rng(0), 3, 3) * np.array([[10], [3], [1]])
    shares = np.full(3, 1 / 3)
    for _ in range(200):
        inverse = np.linalg.inv((h.T * shares) @ h.conj() + 0.1 * np.eye(3))
        best = 1 / (1 - shares * np.einsum("um,mn,un->u", h.conj(), inverse, h).real) - 1
        shares = shares / best / np.sum(shares / best)
    found = dam.design_joint(h[:, :, None], "mmse", 1, 0.1, powers="worst")
    channels = [dam.Paths(row[None], np.zeros(1)) for row in h]
    assert path_sinrs(channels, found, 0.1) == pytest.approx(best, rel=2e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("seed", range(12))
def test_any_group_gets_finite_weights_of_the_whole_power(scheme, seed):
    """Crowded, equal, dead and faint UEs, with and without noise."""
    rng = np.random.default_rng(seed)
    users, antennas, taps = rng.integers(2, 6), rng.integers(1, 7), rng.integers(1, 9)
    h = literal.gaussian(rng, users, antennas, taps) * 10 ** rng.uniform(-9, 3)
    h[1] = [h[0], 0 * h[1], 1e-9 * h[1], h[1]][seed % 4]
    noise = [0, 1e-3, 1e9][seed % 3] * np.linalg.norm(h) ** 2
    most, powers = rng.choice([None, 1, 3]), rng.choice(["equal", "sum", "worst"])
    found = dam.design_joint(h, scheme, 3.0, noise, most, powers=powers)
    assert sum(one.power for one in found) == pytest.approx(3.0)
    for own, one in zip(h, found, strict=True):
        assert np.isfinite(one.weights).all() and len(one.delays) <= (most or 99)
        assert 0 <= one.delays.min() <= one.delays.max() <= 2 * taps
        assert own.any() or not one.weights.any()


def test_more_ues_than_can_be_parted_get_one_warning(caplog):
    importlib.import_module("gnuradio.dam.precoding.design")._warn_of_crowding.cache_clear()
    dam.design_joint(group(0, users=4, antennas=4))
    assert not caplog.records
    for seed in range(2):
        dam.design_joint(group(seed, users=5, antennas=4))
    dam.design_joint(group(0)[:1] * 2)
    assert [record.getMessage().split(",")[0] for record in caplog.records] == [
        "the antennas can part only 4 of the 5 UEs",
        "the antennas can part only 1 of the 2 UEs",
    ]


def matched(csi, tx_power, noise_power):
    return dam.design(csi, "mrt", tx_power)


def together(csis, tx_power, noise_power):
    return dam.design_joint(csis, "mmse", tx_power, noise_power)


@pytest.mark.parametrize(("own", "ours"), [(matched, "mrt"), (together, "mmse")])
@pytest.mark.parametrize("users", [1, 3])
def test_a_users_own_function_serves_one_ue_or_several(own, ours, users):
    csis = group(4, users)
    assert rates(csis, own) == pytest.approx(rates(csis, ours))


def test_a_users_own_beams_take_the_chosen_powers():
    csis = group(4)
    assert rates(csis, matched, powers="worst") == pytest.approx(rates(csis, "mrt", powers="worst"))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dam.design_joint([], "mrt"), "0 UEs"),
        (lambda: dam.design_joint(np.ones((33, 2, 2)), "mrt"), "from 1 to 32"),
        (lambda: dam.design_joint(group(0)[0], "mrt"), "must be a list"),
        (lambda: dam.design_joint([np.ones((2, 2)), np.ones((3, 2))], "mrt"), "share one"),
        (lambda: dam.design_joint([np.ones((512, 1024))] * 5, "mrt"), "the limit is"),
        (lambda: dam.design_joint(np.ones((2, 2, 2)), "mrt", powers="sum"), "needs noise_power"),
        (lambda: dam.design_joint(group(0), powers="most"), "equal, sum, worst"),
        (lambda: dam.design_joint(group(0), lambda csis, *_: csis[:2]), "not a list of 3"),
        (lambda: dam.design_joint(group(0), lambda csis, *rest: together(csis, 2, 1)), "power of 2"),
        (lambda: dam.design_joint(group(0), lambda csi, *_: []), "name its first parameter csis"),
    ],
)
def test_bad_input_is_refused_with_the_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_moving_ues_stay_apart_between_two_updates():
    csis, length = group(5, spread_db=0), 1000
    for csi in csis[1:]:  # the first stands still, and must yet keep out of their way
        csi.model = dam.Paths(csi.model.gains, csi.model.delays, np.array([1.5e-4, -1e-4, 0.3e-4]))
    precoders = following(csis, length, lambda known: dam.design_joint(known, "fractional"))
    assert len(precoders[0].updates) > 1 and len({(one.span, len(one.updates)) for one in precoders}) == 1
    time = length - precoders[0].span / 2
    faded = [
        dam.Precoder(
            np.concatenate([one.delays for one in precoder.updates[-2:]]),
            np.hstack([one.weights / 2 for one in precoder.updates[-2:]]),
        )
        for precoder in precoders
    ]
    then = [csi.later(time) for csi in csis]
    fresh = sinrs(then, dam.design_joint(then, "fractional"))
    assert literal.db(sinrs(then, faded)) == pytest.approx(literal.db(fresh), abs=0.3)
    assert (sinrs(then, precoders) < fresh / 2)[1:].all()
