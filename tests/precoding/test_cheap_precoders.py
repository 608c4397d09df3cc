# SPDX-License-Identifier: GPL-3.0-or-later
"""Few beams, few delays and one design for a moving channel, judged by pulses summed one by one."""

import itertools

import literal
import numpy as np
import pytest
from gnuradio import dam
from literal_users import path_sinrs
from test_fractional import FILTERS, estimated, filtered

TAPS, NOISE = 24, 1e-3


def scene(seed, antennas=12, paths=4, doppler=0.0, confined=False):
    rng = np.random.default_rng(seed)
    gains = literal.gaussian(rng, paths, antennas) * 0.7 ** np.arange(paths)[:, None]
    model = dam.Paths(
        gains / np.linalg.norm(gains), rng.uniform(4, TAPS - 5, paths), doppler * rng.uniform(-1, 1, paths)
    )
    return dam.Csi(model.taps(TAPS, 0.5), np.arange(TAPS), NOISE, model=model, confined=confined)


def sinr_db(csi, precoder):
    return literal.db(path_sinrs([csi.model], [precoder], NOISE)[0])


def spent(precoder, chains=None):
    return 4 * ((chains or precoder.antennas) * precoder.beams.shape[1] + np.count_nonzero(precoder.filters))


@pytest.mark.parametrize("seed", range(3))
def test_low_rank_keeps_to_its_budget_and_gains_from_more(seed):
    csi, reached = scene(seed), []
    for budget in (52, 130, 250, 500):
        precoder = dam.design(csi, "low-rank", 2.0, 2 * NOISE, budget=budget)
        assert spent(precoder) <= budget and precoder.power == pytest.approx(2)
        assert np.diff(precoder.delays) == pytest.approx(np.round(np.diff(precoder.delays)), abs=1e-9)
        reached.append(sinr_db(csi, precoder.scaled(0.5**0.5)))
    assert np.all(np.diff(reached) > 0)
    assert reached[-1] > sinr_db(csi, dam.design(csi, "fractional")) - 0.6


def test_one_path_between_two_taps_takes_one_beam_and_one_tap_of_any_budget():
    csi = scene(0, paths=1)
    precoder = dam.design(csi, "low-rank", budget=5000)
    assert precoder.filters.shape == (1, 1) and sinr_db(csi, precoder) == pytest.approx(30, abs=0.01)


def test_low_rank_behind_phase_shifters_pays_for_chains_and_obeys_max_taps():
    csi = scene(1, antennas=40)
    precoder = dam.design(csi, "low-rank", chains=5, budget=120, max_taps=6)
    assert 80 < spent(precoder, 5) <= 120 and len(precoder.delays) <= 6
    digital = np.linalg.lstsq(precoder.analog, precoder.beams, rcond=None)[0]
    assert precoder.analog @ digital == pytest.approx(precoder.beams)


def test_a_budget_too_small_for_one_beam_is_refused():
    with pytest.raises(ValueError, match=r"budget is 51, but one beam of 12 weights .* takes 52"):
        dam.design(scene(0), "low-rank", budget=51)


def test_low_rank_spares_the_other_ues():
    csis = [scene(seed, paths=2) for seed in range(3)]
    models = [csi.model for csi in csis]
    joint, full = (dam.design_joint(csis, name, budget=400) for name in ("low-rank", "fractional"))
    alone = [dam.design(csi, "low-rank", 1 / 3, budget=400) for csi in csis]
    joint_db, full_db, alone_db = (literal.db(path_sinrs(models, one, NOISE)) for one in (joint, full, alone))
    assert max(map(spent, joint)) <= 400
    assert np.all(joint_db > full_db - 1.5) and np.all(joint_db > alone_db + 8)


@pytest.mark.parametrize("shape", FILTERS)
def test_low_rank_keeps_up_with_robust_behind_a_filter(shape):
    for seed in range(2):
        paths = filtered(seed, FILTERS[shape])
        csi = estimated(paths, "refined", 60, 20, seed)
        ours, whole = (
            path_sinrs([paths], [dam.design(csi, name, 1, 1e-4)], 1e-4)[0] for name in ("low-rank", "robust")
        )
        assert literal.db(ours / whole) > -1


@pytest.mark.parametrize("seed", range(4))
def test_few_delays_come_near_the_best_of_every_choice(seed):
    """Paths in one beam, where delays that cancel echoes remove more error than those that gather them."""
    rng = np.random.default_rng(seed)
    taps = np.zeros((2, 8), complex)
    taps[:, [1, 2, 4]] = np.outer([0.6, 0.8j], [1, 0.4, 0.25] * np.exp(2j * np.pi * rng.random(3)))
    taps += 0.02 * literal.gaussian(rng, 2, 8)

    def best_sinr(positions):
        rows = np.concatenate([np.roll(np.pad(taps, ((0, 0), (0, 24))), -p, axis=1) for p in positions])
        error = np.linalg.inv(rows.T @ rows.conj() / NOISE + np.eye(32))[0, 0].real
        return 1 / error - 1

    best = max(map(best_sinr, itertools.combinations(range(-4, 5), 3)))
    for scheme in ("robust", "fractional"):
        csi = dam.Csi(taps, np.arange(8), NOISE, model=dam.Paths.from_taps(taps))
        precoder = dam.design(csi, scheme, max_taps=3)
        assert len(precoder.delays) == 3 and sinr_db(csi, precoder) > literal.db(best) - 0.3
    assert best > 2 * best_sinr([1, 2, 4])


def moving_db(csis, precoders, span):
    """Each UE's mean SINR through the span."""
    sinrs = [
        path_sinrs([csi.model.at(time) for csi in csis], [one.later(time) for one in precoders], NOISE)
        for time in np.linspace(0, span, 7)
    ]
    return literal.db(np.array(sinrs)).mean(axis=0)


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("span", [5000, 30_000])
def test_one_ddam_design_holds_while_the_paths_turn(users, span):
    csis = [scene(seed, antennas=24, doppler=1e-4) for seed in range(users)]
    turning = dam.design_joint(csis, "ddam", span=span)
    still = dam.design_joint(csis, "fractional")
    assert np.all(moving_db(csis, turning, span) > moving_db(csis, still, 0) - 1.5)
    assert np.all(moving_db(csis, turning, span) > moving_db(csis, still, span) + 3)
    for csi, precoder in zip(csis, turning, strict=True):
        assert sorted(precoder.dopplers) == pytest.approx(sorted(-csi.model.dopplers))
        assert precoder.span == span and precoder.power == pytest.approx(1 / users)


def test_ddam_keeps_to_max_taps_and_to_a_window_that_cuts_the_pulses():
    csi = scene(2, doppler=1e-4)
    assert len(dam.design(csi, "ddam", span=5000, max_taps=2).delays) == 2
    model = dam.Paths(csi.model.gains, np.array([0.4, 7.2, 12.7, TAPS - 1.5]), csi.model.dopplers)
    cut = dam.Csi(model.taps(TAPS, 0.5), np.arange(TAPS), NOISE, model=model, confined=True)
    precoder = dam.design(cut, "ddam", span=5000)
    assert literal.db(path_sinrs([cut.channel.still_paths(4000)], [precoder.later(4000)], NOISE)[0]) > 26


@pytest.mark.parametrize("doppler", [0, 1e-6])
def test_ddam_on_a_channel_that_hardly_turns_is_fractional(doppler):
    csi = scene(0, doppler=doppler)
    turning, still = dam.design(csi, "ddam", span=1000), dam.design(csi.later(500), "fractional")
    # The solver works in single precision. A design for the frame's start would be off by 5e-6.
    assert literal.error(turning.weights, still.weights) < 2e-8 and not turning.dopplers.any()


def test_ddam_solved_directly_and_by_conjugate_gradients_agree(monkeypatch):
    csis = [scene(seed, antennas=6, paths=3, doppler=1e-4) for seed in range(2)]
    csis[0].error_power = 1e-4
    csis[0].model.gains[1], csis[0].model.delays[1] = (
        0.3 * csis[0].model.gains[0],
        csis[0].model.delays[0] + 0.9,
    )
    csis[0].taps = csis[0].model.taps(TAPS, 0.5)
    direct = dam.design_joint(csis, "ddam", span=5000)
    monkeypatch.setattr("gnuradio.dam.precoding.joint_mmse._FEW_UNKNOWNS", 0)
    monkeypatch.setattr("gnuradio.dam.precoding.joint_mmse._SETTLED", 1e-7)
    for one, other in zip(direct, dam.design_joint(csis, "ddam", span=5000), strict=True):
        assert one.weights == pytest.approx(other.weights, abs=3e-3)
