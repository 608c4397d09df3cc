# SPDX-License-Identifier: GPL-3.0-or-later
"""The single carrier's adaptive equaliser."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.waveform.frame import Frame
from gnuradio.dam.waveform.modulation import ListedConstellation, constellation
from gnuradio.dam.waveform.receiver import Receiver
from gnuradio.dam.waveform.sparse_fit import residual_noise, sparse_fit
from stages import served

POINTS, COUNT = constellation("16qam"), 20_000
ECHOES = np.zeros(40, complex)
ECHOES[[0, 11, 12, 39]] = 0.15j, 1, 0.3, -0.2


def gaussian(rng, count, power):
    return rng.normal(0, (power / 2) ** 0.5, (count, 2)).view(complex)[:, 0]


def received(response, noise, known_every, taps, seed=0, sent=None, turning=0):
    """The error's power, and the reception."""
    rng, frame = np.random.default_rng(seed), Frame.holding_data(COUNT, 0, 100, known_every)
    sent = rng.choice(POINTS.points, COUNT) if sent is None else sent
    built = frame.build(sent)
    heard = np.convolve(built, response)[: frame.length] + gaussian(rng, frame.length, noise)
    heard += turning * np.roll(built, 20) * np.exp(2j * np.pi * np.arange(frame.length) / frame.length)
    reception = Receiver(frame, equaliser=taps, points=POINTS).receive((1e-5j * heard).astype(np.complex64))
    return literal.error(reception.symbols, sent), reception


@pytest.mark.parametrize("known_every", [0, 32])
@pytest.mark.parametrize("noise", [0.003, 0.03])
def test_it_reaches_the_endless_mmse_equaliser(known_every, noise):
    least = np.mean(noise / (np.abs(np.fft.fft(ECHOES, 4096)) ** 2 + noise))
    error, reception = received(ECHOES, noise, known_every, 64)
    assert literal.db(error) == pytest.approx(literal.db(least / (1 - least)), abs=0.3)
    assert literal.db(np.mean(reception.variance)) == pytest.approx(literal.db(error), abs=1)


def test_its_few_taps_go_where_the_echoes_are():
    assert received(ECHOES, 0.003, 0, 4)[1].equaliser == (-28, -1, 11)


@pytest.mark.parametrize("known_every", [0, 32])
def test_it_costs_a_good_link_nothing(known_every):
    for seed in range(4):
        with_it, without = (received([1], 0.02, known_every, taps, seed)[0] for taps in (64, 0))
        assert literal.db(with_it / without) < 0.02


def test_symbols_of_another_constellation_do_not_mislead_it():
    sent = np.exp(2j * np.pi * np.random.default_rng(1).random(COUNT))
    assert literal.db(received(ECHOES, 0.001, 32, 32, sent=sent)[0]) < -26


def test_it_follows_an_echo_that_turns():
    assert literal.db(received([1], 0.001, 16, 8, turning=0.1)[0]) < -26


@pytest.mark.parametrize("known_every", [0, 32])
def test_silence_gives_silence(known_every):
    assert not received([0], 0, known_every, 16)[1].symbols.any()


def test_the_link_uses_it():
    scenarios = [
        dam.Scenario(waveform="strongest-path", frame_symbols=8000, equaliser=taps) for taps in (0, 32)
    ]
    without, with_it = (served(scenario, 1)[0].result["sinr_db"] for scenario in scenarios)
    assert with_it > without + 6


def test_the_sparse_fit_is_least_squares_on_the_true_taps():
    rng = np.random.default_rng(0)
    matrix, used = gaussian(rng, 200 * 50, 1).reshape(200, 50), [3, 17, 40]
    target = matrix[:, used] @ [1, 0.5j, -0.2] + gaussian(rng, 200, 0.01)
    gram, noise = matrix.conj().T @ matrix, residual_noise(np.vdot(target, target).real, 200)
    taps = sparse_fit(lambda tap: gram[:, tap], gram.diagonal().real, matrix.conj().T @ target, noise, 3, 20)
    assert np.flatnonzero(taps).tolist() == used
    assert taps[used] == pytest.approx(np.linalg.lstsq(matrix[:, used], target, rcond=None)[0])


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "256qam"])
def test_soft_decisions_from_the_tables_are_those_of_bayes_rule_over_all_points(name):
    rng, square = np.random.default_rng(0), constellation(name)
    symbols = (rng.choice(square.points, 600) + gaussian(rng, 600, 0.1)).reshape(3, 200).astype(np.complex64)
    variances = np.array([[0.1], [10**-0.5], [1]])
    exact = ListedConstellation(square.points).expected(symbols, variances)
    for found, wanted in zip(square.expected(symbols, variances), exact, strict=True):
        assert found == pytest.approx(wanted, abs=0.06)


@pytest.mark.filterwarnings("ignore:munich", "ignore:.*is flattered")
def test_data_that_are_cleaner_than_the_head_do_not_make_it_overshoot():
    """Two bits round 16-QAM well, and the head badly."""
    scenario = dam.Scenario(
        channel="munich", estimator="refined", beamformer="fractional", rolloff=0.05, frame_symbols=20_000
    ).replace(ue_converter_bits=2, modulation="16qam", downlink_dbm=20, pilots=120)
    without, with_it = (
        [frame["sinr_db"] for frame in dam.simulate(scenario.replace(equaliser=taps), 8)["frames"]]
        for taps in (0, 16)
    )
    assert min(with_it) > min(without) - 1
