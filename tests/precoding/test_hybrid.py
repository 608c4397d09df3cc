# SPDX-License-Identifier: GPL-3.0-or-later
"""Fewer radio chains than antennas, behind phase shifters."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.precoding.hybrid import phase_shifters
from literal_users import path_sinrs

SCHEMES = ["mrt", "zf", "mmse", "robust", "fractional", "strongest", "low-rank", "ddam"]


def rays(seed, count, antennas=32, size=1.0):
    rng = np.random.default_rng(seed)
    beams = np.exp(1j * np.pi * np.outer(rng.uniform(-1, 1, count), np.arange(antennas)))
    model = dam.Paths(size * beams * rng.uniform(0.5, 1, (count, 1)), rng.uniform(3, 12, count))
    return dam.Csi(model.taps(16, 0.5), np.arange(16), 0.1, model=model)


def sinrs_db(csis, scheme="fractional", **keywords):
    return literal.db(
        path_sinrs([csi.model for csi in csis], dam.design_joint(csis, scheme, **keywords), 0.1)
    )


def one_beam(csi, tx_power, noise_power):
    return dam.design(csi, "strongest", tx_power)


@pytest.mark.parametrize("scheme", [*SCHEMES, one_beam])
@pytest.mark.parametrize(("users", "chains", "bits"), [(1, 1, 1), (1, 11, 3), (3, 4, 2)])
def test_the_weights_can_be_sent_through_phase_shifters_on_their_grid(scheme, users, chains, bits):
    csis = [rays(user, 3, 12) for user in range(users)]
    found = dam.design_joint(csis, scheme, 2.0, chains=chains, phase_bits=bits)
    analog = found[0].analog
    assert analog.shape == (12, chains) and np.linalg.matrix_rank(analog) == chains
    assert analog ** (2**bits) == pytest.approx(np.ones((12, chains)))
    assert sum(one.power for one in found) == pytest.approx(2.0)
    for one in found:
        assert one.analog is analog
        assert analog @ np.linalg.lstsq(analog, one.weights, rcond=None)[0] == pytest.approx(one.weights)


@pytest.mark.parametrize("antennas", [1, 2, 6, 7, 16])
@pytest.mark.parametrize("bits", [1, 2, 4, None])
def test_a_chain_for_each_antenna_loses_nothing(antennas, bits):
    csi = rays(0, 4, antennas)
    hybrid = dam.design(csi, "fractional", chains=antennas, phase_bits=bits)
    assert np.linalg.matrix_rank(hybrid.analog) == antennas
    assert np.array_equal(hybrid.weights, dam.design(csi, "fractional").weights)


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_for_each_ray_loses_nothing(seed):
    csis = [rays(seed, 2), rays(seed + 9, 2)]
    assert sinrs_db(csis, chains=4) == pytest.approx(sinrs_db(csis), abs=0.15)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_rounded_phases_cost_what_theory_says(bits):
    """Phase errors that are even over +-pi / 2^bits leave sinc^2 of the power."""
    csis = [rays(1, 1, 256)]
    loss = sinrs_db(csis, chains=1, phase_bits=bits) - sinrs_db(csis)
    assert loss == pytest.approx(literal.db(np.sinc(2.0**-bits) ** 2), abs=0.15)


def test_a_weak_ue_gets_a_chain_beside_a_strong_one():
    csis = [rays(0, 4), rays(5, 4, size=1e-3)]
    basis = np.linalg.qr(phase_shifters(csis, 2, 4))[0]
    assert all(np.linalg.norm(basis.T @ csi.taps) ** 2 > 0.25 * np.linalg.norm(csi.taps) ** 2 for csi in csis)


def test_given_phase_shifters_are_kept_and_a_ue_out_of_their_reach_gets_nothing():
    taps = np.array([[1, 1], [1, -1]])[:, :, None]
    reached, missed = (dam.design(one, "mrt", analog=np.ones((2, 1))) for one in taps)
    assert reached.analog.tolist() == [[1], [1]] and dam.sinr(taps[0], reached, 1) == pytest.approx(2)
    assert not missed.weights.any()
    assert not dam.design(0 * taps[0], "mrt", chains=1).weights.any()


def test_the_message_carries_the_phase_shifters_with_gnuradio():
    for precoder in (dam.design(rays(0, 3), chains=3, phase_bits=2), dam.design(rays(0, 3))):
        again = dam.precoder_from_pmt(dam.precoder_to_pmt(precoder, 1))[0]
        assert again.analog == pytest.approx(precoder.analog, abs=1e-6)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"chains": 1}, "2 UEs but only 1 chains"),
        ({"analog": np.ones((32, 1))}, "2 UEs but only 1 chains"),
        ({"chains": 33}, "from 1 to 32"),
        ({"chains": 2, "phase_bits": 0}, "phase_bits is 0"),
        ({"phase_bits": 3}, "give chains too"),
        ({"analog": np.ones((8, 2))}, "with 32 antennas"),
        ({"analog": np.zeros((32, 2))}, "all zeros"),
        ({"analog": np.ones((32, 2)), "chains": 2}, "leave out chains"),
    ],
)
def test_bad_input_is_refused_with_the_cause(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        dam.design_joint([rays(0, 2), rays(1, 2)], **keywords)
