# SPDX-License-Identifier: GPL-3.0-or-later
"""The three kinds of OFDM, against closed forms and GNU Radio's own blocks."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.link.chain import Link
from gnuradio.dam.link.downlink import through_every_antenna
from gnuradio.dam.link.shortcut import through_one_filter
from gnuradio.dam.link.transmit import frame_precoders, frame_symbols, frame_transmitters
from gnuradio.dam.waveform.registry import WAVEFORMS
from scipy.optimize import brentq
from stages import served, with_truth

KINDS = ("ofdm", "dft-s-ofdm", "dam-ofdm")
ONE_PATH = {"paths": 1, "delays": "on-grid", "estimator": "perfect"}


def results(scenario, links=None):
    return Link(scenario, links).frame(0).results


def sinr_db(links=None, **settings):
    return results(dam.Scenario(**settings), links)[0]["sinr_db"]


def two_rays(echo):
    """One antenna, and an echo three taps late."""
    taps = np.zeros((1, 8), complex)
    taps[0, [2, 5]] = 1, echo
    return [dam.Csi(taps, np.array([2, 5]))]


def carrier_snrs(echo, snr_db):
    """Of `two_rays` on 256 carriers at an even power. Guard carriers leave the rest less of the noise."""
    gains = np.abs(1 + echo * np.exp(-2j * np.pi * 3 * np.arange(-99, 99) / 256)) ** 2 / (1 + echo**2)
    return gains * 10 ** (snr_db / 10) * 256 / 198


def echoing(waveform, snr_db):
    settings = {"antennas": 1, "taps": 8, "estimator": "perfect", "carriers": 256, "channel": "given"}
    return dam.Scenario(waveform=waveform, downlink_dbm=16 + snr_db, frame_symbols=196 * 1200, **settings)


def measured_on_each_carrier(scenario, links):
    sent, carriers = frame_symbols(scenario, 0), np.nonzero(scenario.frame.is_data)[1]
    heard = served(scenario, links=links)[0].symbols
    gains = np.bincount(carriers, (heard * sent.conj()).real) / np.bincount(carriers)
    return (
        gains**2 * np.bincount(carriers) / np.bincount(carriers, np.abs(heard - gains[carriers] * sent) ** 2)
    )


def test_a_channel_with_deep_fades_is_water_filled():
    snrs = carrier_snrs(0.8, 6)
    powers = np.maximum(
        brentq(lambda level: np.maximum(level - 1 / snrs, 0).mean() - 1, 0, 99) - 1 / snrs, 0.25
    )
    measured = measured_on_each_carrier(echoing("ofdm", 6), two_rays(0.8))
    misses = literal.db(measured / (snrs * powers / powers.mean()))
    assert np.sqrt(np.mean(misses**2)) < 0.45 < np.sqrt(np.mean(literal.db(measured / snrs) ** 2)) / 4


def test_a_channel_with_mild_ripple_is_made_flat():
    snrs = carrier_snrs(0.15, 15)
    measured = measured_on_each_carrier(echoing("ofdm", 15), two_rays(0.15))
    assert np.ptp(literal.db(snrs)) > 2.5 and literal.db(measured * np.mean(1 / snrs)) == pytest.approx(
        0, abs=0.5
    )


def test_dft_spreading_has_the_sinr_of_the_best_mmse_equaliser():
    snrs = carrier_snrs(0.8, 15)

    def powers(level):
        return np.maximum(level / np.sqrt(snrs) - 1 / snrs, 0)

    best = powers(brentq(lambda level: powers(level).mean() - 1, 0, 99))
    expected = literal.db(1 / np.mean(1 / (1 + best * snrs)) - 1)
    (result,) = results(echoing("dft-s-ofdm", 15).replace(frame_symbols=40_000), two_rays(0.8))
    assert [result["sinr_db"], result["predicted_sinr_db"]] == pytest.approx([expected] * 2, abs=0.2)


def test_gnuradios_own_ofdm_blocks_make_and_read_the_same_samples():
    gr, blocks, fft, digital = (
        pytest.importorskip(f"gnuradio.{name}") for name in ("gr", "blocks", "fft", "digital")
    )
    scenario = dam.Scenario(antennas=1, taps=8, waveform="ofdm", carriers=64, prefix=16, frame_symbols=490)
    frame, flat = scenario.frame, dam.Csi(np.eye(1, 8, dtype=complex), np.zeros(1, int), 1e-9)
    sent, grid = frame_symbols(scenario, 0), frame.known_grid.copy()
    grid[frame.is_data] = sent
    shifted = np.zeros((1 + len(grid), 64), complex)
    shifted[:, frame.used + 32] = np.vstack([frame.head_values, grid]) / np.sqrt(len(frame.used))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c(shifted.ravel(), vlen=64)
    graph.connect(source, fft.fft_vcc(64, False, [], True), digital.ofdm_cyclic_prefixer(64, 80), sink)
    graph.run()
    theirs = np.array(sink.data(), np.complex64)
    ours = frame_transmitters(scenario, frame_precoders(scenario, [flat]))[0].span(
        frame.build(sent), 0, len(theirs)
    )[:, 0]
    assert ours == pytest.approx(theirs, abs=1e-4)
    assert scenario.demodulator().receive(np.pad(theirs, (3, 8))).symbols == pytest.approx(sent, abs=2e-3)


@pytest.mark.parametrize(
    "changes",
    [{}, {"carriers": 64, "prefix": 3}, {"carriers": 1000, "prefix": 10, "users": 2, "delay_spread_ns": 60}],
    ids=str,
)
def test_the_shortcut_is_every_antenna_through_every_path(changes):
    scenario = dam.Scenario(antennas=6, waveform="ofdm", frame_symbols=5000, **changes)
    exchange = with_truth(scenario)
    channels, senders, built = exchange.channels, exchange.senders, exchange.built
    plain = through_every_antenna(scenario, 0, channels, senders, built)
    assert literal.error(through_one_filter(channels, senders, built), plain) < 1e-9


@pytest.mark.parametrize("waveform", KINDS)
def test_a_gain_that_changes_inside_each_symbol_is_followed(waveform):
    """A phase of 0.2 sin(t) that turns 2.5 times a symbol leaks 0.02 of the power, which is 17 dB."""
    scenario = dam.Scenario(waveform=waveform, known_every=16, frame_symbols=20_000)
    sent, rng = frame_symbols(scenario, 0), np.random.default_rng(0)
    samples = scenario.frame.build(sent)
    body = samples[scenario.frame.data_start :]
    body *= np.exp(0.2j * np.sin(2 * np.pi * 2.5 / 1024 * np.arange(len(body))))
    samples += 0.02 * rng.standard_normal((len(samples), 2)).view(complex)[:, 0]
    reception = scenario.demodulator().receive(samples)
    error_db = literal.db(literal.error(reception.symbols, sent))
    assert error_db < -28 and literal.db(np.mean(reception.variance)) == pytest.approx(error_db, abs=1.5)


@pytest.mark.parametrize("waveform", KINDS)
@pytest.mark.parametrize(
    ("offset", "changes"), [(0.013, {}), (-3e-4, {"carriers": 4096}), (1e-3, {"prefix": 0})]
)
def test_a_carrier_offset_is_found(waveform, offset, changes):
    scenario = dam.Scenario(waveform=waveform, frame_symbols=12_000, **changes)
    samples = np.roll(scenario.frame.build(sent := frame_symbols(scenario, 0)), 7)
    samples *= 3e-6 * np.exp(2j * np.pi * offset * np.arange(len(samples)))
    reception = scenario.demodulator().receive(samples)
    assert reception.lag == 7 and literal.error(reception.symbols, sent) < 1e-3


@pytest.mark.parametrize("waveform", KINDS)
def test_silence_and_symbols_of_no_constellation_do_no_harm(waveform):
    scenario = dam.Scenario(waveform=waveform, frame_symbols=9000)
    receiver, sent = (
        scenario.demodulator(),
        np.random.default_rng(0).normal(0, 0.7, (9000, 2)).view(complex)[:, 0],
    )
    heard = np.convolve(scenario.frame.build(sent), [1, 0, 0.3j])[:-2].astype(np.complex64)
    assert literal.error(receiver.receive(heard).symbols, sent) < 1e-4
    assert not receiver.receive(np.zeros_like(heard)).symbols.any()


def test_the_data_teach_the_receiver_echoes_that_turn_through_the_frame():
    scenario = dam.Scenario(waveform="ofdm", modulation="16qam", frame_symbols=40_000)
    samples = scenario.frame.build(sent := frame_symbols(scenario, 0))
    samples += 0.1 * np.roll(samples, 9) * np.exp(2j * np.pi * 2 * np.arange(len(samples)) / len(samples))
    assert literal.db(literal.error(scenario.demodulator().receive(samples).symbols, sent)) < -32


def test_echoes_that_miss_the_prefix_cost_what_the_formula_says():
    (result,) = results(dam.Scenario(waveform="ofdm", estimator="perfect", prefix=8, frame_symbols=20_000))
    assert result["sinr_db"] == pytest.approx(result["predicted_sinr_db"], abs=0.5) and result["sinr_db"] < 31


def test_dam_lets_ofdm_do_with_few_carriers_and_a_short_prefix():
    short = {"carriers": 128, "prefix": 4, "estimator": "refined", "frame_symbols": 10_000}
    (aligned,) = results(dam.Scenario(waveform="dam-ofdm", beamformer="fractional", **short))
    assert aligned["sinr_db"] == pytest.approx(aligned["predicted_sinr_db"], abs=0.3)
    assert aligned["sinr_db"] > 29 > sinr_db(waveform="ofdm", **short) + 8


def test_dft_spreading_lowers_the_peaks():
    scenarios = [
        dam.Scenario(waveform=name, carriers=4096, modulation="64qam", **ONE_PATH) for name in KINDS[:2]
    ]
    plain, spread = (with_truth(one).signal.papr_db for one in scenarios)
    assert spread < plain - 1.2


def test_on_one_path_ofdms_goodput_is_near_dams():
    coded = {"code": "ldpc", "modulation": "16qam", "antennas": 4, **ONE_PATH}
    ofdm, single = (
        dam.simulate(dam.Scenario(**own, **coded), 1)["summary"]["goodput"]
        for own in ({"waveform": "ofdm", "carriers": 4096}, {"rolloff": 0.05})
    )
    assert ofdm == pytest.approx(single, rel=0.025) and single == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("changes", [{}, {"users": 3, "chains": 4}], ids=str)
def test_every_waveform_sends_the_power_that_is_asked_for_through_its_phase_shifters(waveform, changes):
    scenario = dam.Scenario(waveform=waveform, antennas=8, frame_symbols=7840, **changes)
    frame, senders = scenario.frame, frame_transmitters(scenario, with_truth(scenario).precoders, sps=2)
    samples = sum(
        sender.span(
            frame.build(frame_symbols(scenario, 0, user)), frame.data_start, frame.data_start + frame.body
        )
        for user, sender in enumerate(senders)
    )
    assert np.sum(np.abs(samples) ** 2) / len(samples) == pytest.approx(1, rel=0.03)
    if (analog := senders[0].precoder.analog) is not None:
        assert literal.error(samples @ (analog @ np.linalg.pinv(analog)).T, samples) < 1e-9


@pytest.mark.parametrize("waveform", KINDS[:2])
def test_joint_beams_give_each_ue_the_sinr_of_zero_forcing(waveform):
    """Three flat channels, at an SNR where the regulariser does not count."""
    rows = np.random.default_rng(1).standard_normal((3, 4, 2)).view(complex)[..., 0] * 3e-5
    links = [dam.Csi(np.outer(row, np.eye(8)[2]), np.array([2])) for row in rows]
    scenario = dam.Scenario(
        waveform=waveform, users=3, antennas=4, taps=8, channel="given", snr_db=None, estimator="perfect"
    ).replace(frame_symbols=8000)
    snrs = 1 / 3 / np.diag(np.linalg.inv(rows @ rows.conj().T)).real / scenario.noise_power * 1024 / 792
    for name in ("sinr_db", "predicted_sinr_db"):
        assert [one[name] for one in results(scenario, links)] == pytest.approx(literal.db(snrs), abs=0.25)
    even = [one["sinr_db"] for one in results(scenario.replace(powers="worst"), links)]
    assert even == pytest.approx([literal.db(3 / np.sum(1 / snrs))] * 3, abs=0.25)


@pytest.mark.parametrize("pilots", [60, 240])
def test_several_ues_are_learnt_from_one_ofdm_symbol(pilots):
    settings = {"users": 4, "antennas": 32, "estimator": "refined", "frame_symbols": 4000}
    found = results(dam.Scenario(waveform="ofdm", pilots=pilots, **settings))
    assert min(one["sinr_db"] for one in found) > 20
    assert [one["sinr_db"] - one["predicted_sinr_db"] for one in found] == pytest.approx([0] * 4, abs=0.5)


def test_ues_with_one_channel_or_none_give_no_nan():
    twins = [*two_rays(0.5) * 2, dam.Csi(np.zeros((1, 8), complex), np.zeros(0, int))]
    for powers in ("equal", "sum", "worst"):
        found = results(echoing("ofdm", 20).replace(users=3, frame_symbols=1000, powers=powers), twins)
        assert np.isfinite([[one["sinr_db"], one["predicted_sinr_db"]] for one in found]).all()


@pytest.mark.parametrize("waveform", KINDS)
@pytest.mark.parametrize("count", [20_000, 14_000])
def test_padding_does_not_stop_the_receiver_from_learning_from_the_data(waveform, count):
    """The first count leaves the last symbol part empty, and the second is a stream's short last frame."""
    scenario = dam.Scenario(waveform=waveform, frame_symbols=20_000)
    samples = scenario.frame.build(sent := frame_symbols(scenario, 0)[:count])
    samples += 0.1 * np.roll(samples, 2) * np.exp(2j * np.pi * np.arange(len(samples)) / len(samples))
    assert literal.db(literal.error(scenario.demodulator().receive(samples).symbols[:count], sent)) < -28


def test_the_rate_on_uneven_carriers_is_the_mean_of_their_rates():
    scenario = echoing("ofdm", 20)
    (result,) = results(scenario, two_rays(0.97))
    each = np.mean(np.log2(1 + measured_on_each_carrier(scenario, two_rays(0.97)))) * scenario.data_share
    assert (result["rate"], result["perfect_rate"]) == pytest.approx((each, each), rel=0.03)
    assert np.log2(1 + 10 ** (result["sinr_db"] / 10)) * scenario.data_share < 0.8 * each


@pytest.mark.parametrize("waveform", KINDS)
@pytest.mark.parametrize("count", [40, 300])
def test_a_frame_shorter_than_one_symbol_gets_what_is_predicted(waveform, count):
    scenario = dam.Scenario(waveform=waveform, antennas=16, frame_symbols=count)
    gaps = [one.result["sinr_db"] - one.result["predicted_sinr_db"] for one in dam.frames(scenario, 6)]
    assert np.mean(gaps) == pytest.approx(0, abs=0.7)


def test_a_streams_few_last_symbols_are_not_overfitted():
    scenario = dam.Scenario(waveform="ofdm", antennas=16, frame_symbols=1500)
    few = [served(scenario, frame, [frame_symbols(scenario, frame)[:60]])[0].result for frame in range(5)]
    assert np.mean([one["predicted_sinr_db"] - one["sinr_db"] for one in few]) < 2


@pytest.mark.parametrize("waveform", KINDS[:2])
@pytest.mark.parametrize("users", [1, 2])
def test_a_moving_design_counts_only_on_gains_that_the_ue_can_follow(waveform, users):
    """Two antennas fade deeply, and water-filling would then change each carrier's gain within a frame."""
    sizes = {"antennas": 2 * users, "users": users, "frame_symbols": 7840, "downlink_dbm": 36}
    scenario = dam.Scenario(waveform=waveform, estimator="perfect", speed=30, **sizes)
    for seed in range(2):
        for one in results(scenario.replace(seed=seed)):
            assert one["sinr_db"] > one["predicted_sinr_db"] - 2


@pytest.mark.parametrize(("budget", "beams"), [(130, 1), (400, 3)])
@pytest.mark.parametrize("users", [1, 2])
def test_a_budget_limits_ofdms_beams_to_the_best_ones(budget, beams, users):
    """A beam costs a transform, a product on each carrier and one on each antenna."""
    each = (2 * 1024 * 10 + 4 * 792 + 4 * 16 * (1024 + 72)) / 784
    assert beams * each <= budget < (beams + 1) * each
    scenario = dam.Scenario(waveform="ofdm", antennas=16, frame_symbols=3136, users=users, budget=budget)
    exchange = with_truth(scenario)
    assert [np.linalg.matrix_rank(one.weights, 1e-5) for one in exchange.precoders] == [beams] * users
    assert sum(one.power for one in exchange.precoders) == pytest.approx(1, rel=1e-4)
    result = exchange.results[0]
    assert result["sinr_db"] == pytest.approx(result["predicted_sinr_db"], abs=0.7)
    if users == 1:
        shares = np.linalg.svd(exchange.truths[0].taps, compute_uv=False) ** 2
        free = with_truth(scenario.replace(budget=None)).results[0]["sinr_db"]
        assert result["sinr_db"] - free == pytest.approx(
            literal.db(shares[:beams].sum() / shares.sum()), abs=1
        )


def test_a_budget_too_small_for_one_beam_is_refused():
    with pytest.raises(ValueError, match="one OFDM beam on 64 antennas needs 389"):
        dam.simulate(dam.Scenario(waveform="ofdm", budget=300), 1)


def test_the_plain_receiver_learns_nothing_from_the_data():
    """An echo that starts after the preamble stays, while a turn of the common gain is followed."""
    scenario = dam.Scenario(waveform="ofdm", frame_symbols=15_680)
    samples, start = scenario.frame.build(sent := frame_symbols(scenario, 0)), scenario.frame.data_start
    samples[start:] += 0.1 * np.roll(samples, 9)[start:]
    samples *= np.exp(2j * np.arange(len(samples)) / len(samples))
    plain, adaptive = (
        literal.db(literal.error(one.demodulator().receive(samples).symbols, sent))
        for one in (scenario.replace(receiver="plain"), scenario)
    )
    assert plain == pytest.approx(-20, abs=1) and adaptive < plain - 4


def test_a_doppler_shift_within_symbols_that_are_steered_anew_is_taken_out():
    """A shift of an eighth of a carrier leaks -13 dB into the others."""
    ray = dam.Paths(np.ones((1, 4)), np.array([3.0]), np.array([0.125 / 1024]))
    scenario = dam.Scenario(waveform="ofdm", antennas=4, estimator="perfect", channel=lambda *_: ray)
    (result,) = results(scenario.replace(frame_symbols=7840))
    assert result["predicted_sinr_db"] < 13 and result["sinr_db"] > 18
