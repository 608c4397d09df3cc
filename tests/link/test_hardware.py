"""Each fault of a front end, alone and from end to end, against closed forms."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.link.chain import Link
from gnuradio.dam.link.channel import true_channel
from gnuradio.dam.link.downlink import propagate
from gnuradio.dam.link.ends import base_front_end
from gnuradio.dam.link.transmit import frame_symbols
from gnuradio.dam.link.uplink import heard_burst
from gnuradio.dam.propagation.amplifier import amplify
from gnuradio.dam.propagation.converter import best_full_scale, convert
from scipy.signal import welch
from stages import served, with_truth

ONE_PATH = {"antennas": 1, "taps": 4, "paths": 1, "delays": "on-grid", "snr_db": 90, "frame_symbols": 20000}


def rapp(amplitude):
    """IEEE 802.11ad's output for this input amplitude."""
    size = 4.65 * amplitude / (1 + (4.65 * amplitude / 0.58) ** 1.62) ** (1 / 1.62)
    return size * np.exp(1j * np.deg2rad(2560 * amplitude**2.4 / (1 + (amplitude / 0.114) ** 2.3)))


def shaped(symbols, sps=8, rolloff=0.5):
    """A periodic signal through a root raised cosine, at unit power; and that filter's spectrum."""
    frequencies = np.abs(np.fft.fftfreq(sps * len(symbols), 1 / sps))
    root = np.cos(np.pi / 2 * np.clip((frequencies - (1 - rolloff) / 2) / rolloff, 0, 1))
    return np.fft.ifft(np.tile(np.fft.fft(symbols), sps) * root) * sps, root


def distortion_db(heard, sent):
    gain = np.vdot(sent, heard) / np.vdot(sent, sent)
    return literal.db(literal.error(heard / gain, sent))


def test_the_amplifier_is_ieee_802_11ads_formula():
    drive = np.geomspace(1e-7, 100, 5000)
    samples = (4.65j * drive).astype(np.complex64)
    amplify(samples, 0.58)
    assert samples == pytest.approx(1j * rapp(drive), rel=1e-3)


@pytest.mark.parametrize("backoff_db", [3, 12])
def test_the_amplifier_distorts_each_direction_as_its_formula_does(backoff_db):
    def expected(symbols):
        signal, root = shaped(symbols)
        drive = signal * 0.58 / 4.65 * 10 ** (-backoff_db / 20)
        out = rapp(np.abs(drive)) * np.exp(1j * np.angle(drive))
        return distortion_db(np.fft.ifft(np.fft.fft(out) * root)[::8], symbols)

    scenario = dam.Scenario(**ONE_PATH, amplifier="rapp", backoff_db=backoff_db, pilots=4000, pilot="qpsk")
    outcome = served(scenario.replace(estimator="perfect"), 0)[0]
    wanted = expected(frame_symbols(scenario, 0))
    assert -outcome.result["sinr_db"] == pytest.approx(wanted, abs=0.2)
    clean = heard_burst(scenario.replace(amplifier="none"), 0, [outcome.truth])
    assert distortion_db(outcome._exchange.burst, clean) == pytest.approx(wanted, abs=0.4)


@pytest.mark.parametrize(
    ("name", "carrier", "levels"),
    [
        ("tr38803", 29.55e9, {1e3: -66.7, 1e5: -96.8, 1e6: -99.4}),
        ("r1-163984", 30e9, {1e3: -79.4, 1e5: -83.4, 1e6: -111.6}),
        ("r1-163984", 3e9, {1e5: -103.4}),
    ],
)
def test_the_oscillators_have_their_published_spectra(name, carrier, levels):
    oscillator = base_front_end(
        dam.Scenario(phase_noise=name, frequency=carrier, symbol_rate=2e6), 2
    ).oscillator
    phases = np.unwrap(np.angle(oscillator.carrier(0, 2**22, 2)).astype(float))
    offsets, density = welch(phases, 4e6, "blackmanharris", 2**16, detrend="linear")
    for offset, level in levels.items():
        near = np.abs(offsets / offset - 1) < 0.15
        assert literal.db(density[near].mean() / 2) == pytest.approx(level, abs=0.9)


def test_an_oscillators_phase_depends_on_the_time_alone():
    oscillator = base_front_end(dam.Scenario(phase_noise="tr38803"), 2).oscillator
    whole = oscillator.carrier(-9000, 30000, 2)
    assert oscillator.carrier(1234, 77, 2) == pytest.approx(whole[10234:10311], abs=1e-5)
    assert oscillator.carrier(-18000, 60000, 4)[::2] == pytest.approx(whole, abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "variance"),
    [
        ({"phase_noise_deg": 3}, np.deg2rad(3) ** 2),
        # The spectrum is nearly flat to its first pole, and twice its integral is 2 S0 pi/2 f1 f2/(f1 + f2).
        ({"phase_noise": "r1-163984", "frequency": 30e9}, 10**-7.94 * np.pi * 0.2e6 / 3),
        ({"phase_noise": "r1-163984", "frequency": 15e9}, 10**-7.94 * np.pi * 0.2e6 / 3 / 4),
    ],
    ids=str,
)
def test_the_error_vector_of_phase_noise_is_that_of_two_oscillators_in_each_direction(changes, variance):
    sizes = {"frame_symbols": 100_000, "pilots": 16000, "symbol_rate": 10e6, "estimator": "perfect"}
    ideal = dam.Scenario(**ONE_PATH | sizes)
    truths = [true_channel(ideal, 0)]
    for hear, tolerance in (
        (lambda one: propagate(one, 0, (sent := with_truth(one)).channels, sent.senders, sent.built), 0.4),
        (lambda one: heard_burst(one, 0, truths), 0.8),
    ):
        measured = distortion_db(hear(ideal.replace(**changes)), hear(ideal))
        assert measured == pytest.approx(literal.db(2 * variance), abs=tolerance)


@pytest.mark.parametrize("bits", [2, 3, 5, 8, 10])
def test_converters_give_a_gaussian_the_least_error_that_a_uniform_quantiser_can(bits):
    values = np.linspace(0, 8, 40001)
    weights, top = np.exp(-(values**2) / 2), 2 ** (bits - 1)
    least = min(
        np.average((values - step * (np.minimum(values // step, top - 1) + 0.5)) ** 2, weights=weights)
        for step in np.linspace(1.5, 5.5, 81) / top
    )
    sent = (values[:, None] * (1 - 1j) / 2**0.5).astype(np.complex64)
    convert(got := sent.copy(), bits, best_full_scale(bits))
    assert len(np.unique(got[1:].real)) == top and got[0] == 0
    error = np.average(np.abs(got - sent)[:, 0] ** 2, weights=weights)
    assert literal.db(error) == pytest.approx(literal.db(least), abs=0.1)


@pytest.mark.parametrize(
    ("changes", "error_db"),
    [({"iq_image_db": -25}, -25), ({"leakage_db": -20}, -20), ({"interferer_db": 70, "uplink_dbm": 30}, -20)],
    ids=str,
)
def test_each_fault_costs_what_its_level_says_in_both_directions(changes, error_db):
    ideal = dam.Scenario(**ONE_PATH, estimator="perfect", pilots=4000, pilot="qpsk", uplink_dbm=30)
    outcome = served(ideal.replace(**changes), 0)[0]
    assert -outcome.result["sinr_db"] == pytest.approx(error_db, abs=0.3)
    clean = heard_burst(ideal, 0, [outcome.truth])
    assert distortion_db(outcome._exchange.burst, clean) == pytest.approx(error_db, abs=0.3)


def test_converters_act_at_both_ends_and_the_ues_can_differ():
    """On uniform symbols, a step of d deviations leaves d^2 / 12 of their power. A converter that
    sends spreads that over 4 samples a symbol, of which the matched filter keeps a quarter."""
    scenario = dam.Scenario(**ONE_PATH, estimator="perfect")
    symbols = [
        (np.random.default_rng(0).uniform(-1, 1, (20000, 2)) @ [1, 1j] * 1.5**0.5).astype(np.complex64)
    ]
    for changes, share in (
        ({"ue_converter_bits": 5}, 1),
        ({"converter_bits": 5}, 1.25),
        ({"converter_bits": 5, "ue_converter_bits": 24}, 0.25),
    ):
        measured = served(scenario.replace(**changes), 0, symbols)[0].result["sinr_db"]
        assert -measured == pytest.approx(literal.db(share * 0.1881**2 / 12), abs=0.3)
    heard = Link(scenario.replace(converter_bits=2, ue_converter_bits=24)).frame(0).burst
    assert len(np.unique(np.abs(heard.view(np.float32)))) <= 2


def test_the_front_ends_common_gain_is_not_counted_as_an_estimates_error():
    scenario = dam.Scenario(estimator="refined", frame_symbols=500)
    ideal, real = (
        np.mean([served(scenario.replace(**changes), frame)[0].result["nmse_db"] for frame in range(4)])
        for changes in ({}, {"phase_noise": "tr38803", "amplifier": "rapp", "backoff_db": 15})
    )
    assert ideal < real < -22


@pytest.mark.parametrize("code", ["none", "ldpc"])
def test_a_link_that_loses_every_block_delivers_nothing(code):
    scenario = dam.Scenario(antennas=2, frame_symbols=9000, modulation="16qam", code=code)
    lost, whole = (
        served(scenario.replace(**ONE_PATH | {"snr_db": snr_db}), 0)[0].result for snr_db in (-8, 40)
    )
    assert lost["block_errors"] == lost["blocks"] > 1 and lost["delivered_bits"] == 0
    assert whole["block_errors"] == 0 and whole["delivered_bits"] == whole["bits"] > 39000


def test_a_fine_converter_does_not_clip_a_chain_that_carries_all_the_power():
    samples = np.zeros((1000, 64), np.complex64)
    samples[:, 0] = np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j] / 2**0.5
    sent = base_front_end(dam.Scenario(converter_bits=16), 4).modulate(samples.copy(), 1 / 8)
    assert literal.error(sent, samples) < 1e-7
