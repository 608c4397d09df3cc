"""That each setting reaches the part that it is for. Sizes and shapes are all unlike."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.link.downlink import propagate
from gnuradio.dam.waveform.registry import WAVEFORMS
from stages import served, with_truth

SMALL = dam.Scenario(antennas=12, taps=14, paths=3, pilots=40, frame_symbols=1568, seed=5)


@pytest.mark.parametrize("waveform", ["dam", "ofdm"])
def test_the_downlinks_phase_shifters_have_their_bits(waveform):
    analog = served(SMALL.replace(chains=5, phase_bits=2, waveform=waveform))[0].precoder.analog
    assert analog.shape == (12, 5) and (analog / np.abs(analog)) ** 4 == pytest.approx(np.ones((12, 5)))


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_ues_that_are_served_apart_share_the_power(waveform):
    traces = served(SMALL.replace(users=3, waveform=waveform, downlink_dbm=33), joint=False)
    assert [one.precoder.power for one in traces] == pytest.approx([10**0.3 / 3] * 3, rel=1e-4)


def test_the_rate_pays_for_every_burst_of_a_hybrid_array():
    result = served(SMALL.replace(chains=5))[0].result
    time = 3 * (40 + 13) + (28 + 128) + 1568 + 28
    assert result["rate"] == pytest.approx(1568 / time * np.log2(1 + 10 ** (result["sinr_db"] / 10)))


@pytest.mark.parametrize("changes", [{"estimator": "refined"}, {"estimator": "tracked", "speed": 1}], ids=str)
def test_the_estimator_has_the_panels_rows_and_columns(changes):
    """One plane wave is a single ray only on the panel's true shape."""
    wave = np.kron(np.exp(-0.9j * np.arange(3)), np.exp(1.3j * np.arange(8)))
    scenario = SMALL.replace(
        panel="3x8", paths=5, channel=lambda *_: dam.Paths(wave[None], np.array([5.3])), **changes
    )
    swapped, errors = {"panel": dam.Panel(8, 3), "noise_power": scenario.noise_power}, []
    for one in dam.frames(scenario, 6):
        wrong = dam.Estimator(one.pilot, 14, "refined", **swapped)(one.uplink)
        errors.append([dam.nmse(csi.taps, one.truth.taps) for csi in (one.csi, wrong)])
    assert np.mean(errors, axis=0)[0] < np.mean(errors, axis=0)[1] / 2


def test_each_ue_has_an_oscillator_of_its_own():
    """The base station's is common to both, so two of the three are left in the ratio."""
    scenario = SMALL.replace(users=2, frame_symbols=60_000, symbol_rate=10e6)
    sent = with_truth(noisy := scenario.replace(phase_noise_deg=2))
    turns = propagate(noisy, 0, [sent.channels[0]] * 2, sent.senders, sent.built)[200:-200]
    assert np.degrees(np.angle(turns[:, 0] / turns[:, 1]).std()) == pytest.approx(2 * 2**0.5, rel=0.2)


def test_each_burst_of_a_hybrid_array_hears_its_own_instant():
    gains = literal.gaussian(np.random.default_rng(0), 1, 12)
    moving = dam.Paths(gains, np.zeros(1), np.array([2e-3]))
    scenario = SMALL.replace(chains=4, channel=lambda *_: moving, snr_db="inf")
    heard = served(scenario)[0].uplink[:, 0]
    turns = np.array([heard @ one / (gains[0] @ one) for one in scenario.training_combiners.bursts])
    expected = np.exp(2j * np.pi * 2e-3 * (40 + 13) * np.arange(3))
    assert turns / turns[0, 0] == pytest.approx(np.outer(expected, np.ones(4)), abs=1e-3)


def test_a_cdl_ues_bearing_is_drawn_anew():
    traces = dam.frames(SMALL.replace(channel="cdl-d", taps=50, paths=5), 12)
    beams = [np.abs(np.fft.fft(one.truth.taps, 64, axis=0)).max(axis=1).argmax() for one in traces]
    assert len(set(beams)) > 6


def test_dft_spreadings_equaliser_leaves_no_bias():
    scenario = SMALL.replace(
        waveform="dft-s-ofdm", estimator="perfect", downlink_dbm=10, frame_symbols=15_680
    )
    trace = served(scenario)[0]
    assert trace.result["sinr_db"] < 7
    assert np.vdot(trace.sent, trace.symbols).real / len(trace.sent) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("delays", [[0, 2, 2, 5], [0, 2.25, 2.25, 5.5]], ids=str)
def test_a_users_columns_turn_as_the_equation_says(delays):
    dopplers, calls = np.array([1e-4, -2e-4, 0, 1e-4]), []
    weights = literal.gaussian(np.random.default_rng(0), 12, 4) / 20

    def beams(csi, tx_power, noise_power):
        calls.append(1)
        return dam.Precoder(np.array(delays), weights, dopplers=dopplers)

    scenario = SMALL.replace(
        beamformer=beams, speed=100, estimator="perfect", known_every=8, frame_symbols=5000
    )
    trace = served(scenario.replace(snr_db="inf"))[0]
    built, times = scenario.frame.build(trace.sent), np.arange(trace.transmitted.shape[1]) / trace.sps
    frequencies = np.fft.fftfreq(len(times), 1 / trace.sps)
    pulse = (
        np.sqrt((1 - np.sin(np.pi * np.clip((np.abs(frequencies) - 0.5) / 0.5, -0.5, 0.5))) / 2) * trace.sps
    )
    spectrum = np.tile(np.fft.fft(built), trace.sps) * (pulse if trace.sps > 1 else 1)
    columns = np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.outer(delays, frequencies)))
    expected = trace.precoder.weights @ (columns * np.exp(2j * np.pi * np.outer(dopplers, times)))
    assert len(calls) == 1 and literal.error(trace.transmitted[:, 100:-100], expected[:, 100:-100]) < 1e-5
    assert np.mean(np.abs(expected) ** 2) * 12 == pytest.approx(trace.precoder.power, rel=0.05)
    plain = served(scenario.replace(snr_db="inf", phase_noise_deg=1e-6))[0]._exchange.filtered
    assert literal.error(trace._exchange.filtered[:, 60:-60], plain[:, 60:-60]) < 1e-4


STREAMS = SMALL.replace(ue_antennas=3, streams=2, pilots=200, estimator="perfect", beamformer="fractional")


def test_a_ues_antennas_share_its_oscillator():
    scenario = STREAMS.replace(users=2, frame_symbols=60_000, symbol_rate=10e6)
    sent = with_truth(noisy := scenario.replace(phase_noise_deg=2))
    heard = propagate(noisy, 0, [sent.channels[0]] * 6, sent.senders, sent.built)[200:-200]
    spreads = np.degrees(np.angle(heard / heard[:, :1]).std(axis=0))
    assert spreads == pytest.approx([0] * 3 + [2 * 2**0.5] * 3, rel=0.2, abs=1e-3)


def test_streams_of_ues_that_are_served_apart_share_the_power():
    traces = served(STREAMS.replace(users=2, downlink_dbm=33), joint=False)
    assert sum(one.precoder.power for one in traces) == pytest.approx(10**0.3, rel=1e-4)


def test_streams_phase_shifters_have_their_bits():
    analog = served(STREAMS.replace(chains=5, phase_bits=2))[0].precoder.analog
    assert (analog / np.abs(analog)) ** 4 == pytest.approx(np.ones((12, 5)))


@pytest.mark.parametrize("beamformer", ["zf", "mmse", "fractional"])
def test_max_taps_limits_each_streams_delays(beamformer):
    free, held = (served(STREAMS.replace(beamformer=beamformer, max_taps=most)) for most in (None, 2))
    assert max(len(one.precoder.delays) for one in held) <= 2 < max(len(one.precoder.delays) for one in free)


def test_powers_says_how_ues_with_streams_share():
    """Each goal is best met by the setting that names it."""
    rates = {}
    for powers in ("sum", "worst"):
        results = [one.result for one in served(STREAMS.replace(users=2, snr_spread_db=15, powers=powers))]
        rates[powers] = [sum(one["rate"] for one in results if one["user"] == user) for user in range(2)]
    assert min(rates["worst"]) > min(rates["sum"]) + 0.5 and sum(rates["sum"]) > sum(rates["worst"])
