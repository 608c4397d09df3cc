# SPDX-License-Identifier: GPL-3.0-or-later
"""Several streams to UEs with several antennas, on samples."""

from pathlib import Path

import literal
import literal_streams as mimo
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.waveform.combiner import combined
from gnuradio.dam.waveform.frame import Frame

pytestmark = pytest.mark.filterwarnings("ignore:.*the likely cause")

SIZES = {"antennas": 12, "taps": 20, "pilots": 70, "frame_symbols": 3000, "snr_db": 18}
SMALL = dam.Scenario(**SIZES, ue_antennas=3, streams=2, estimator="refined", beamformer="fractional")
BRNO = Path(__file__).parents[3] / "shared/channels/brno_60ghz_ctf.mat"


def column(run, name):
    return np.array([entry[name] for entry in run["frames"]])


def test_three_streams_carry_twenty_bits_as_predicted():
    run = dam.simulate(
        SMALL.replace(antennas=64, taps=50, pilots=120, snr_db=10, streams=3, frame_symbols=20000), 2
    )
    assert column(run, "stream").tolist() == [0, 1, 2] * 2 and run["summary"]["sum_rate"] > 20
    assert run["summary"]["sum_rate"] == pytest.approx(column(run, "rate").sum() / 2)
    assert column(run, "sinr_db") == pytest.approx(column(run, "predicted_sinr_db"), abs=0.5)


def test_the_prediction_is_that_of_the_mmse_combiner_with_every_other_stream_heard():
    traces = list(dam.frames(SMALL.replace(users=2, delay_spread_ns=20), 1))
    assert [(one.user, one.stream) for one in traces] == [(0, 0), (0, 1), (1, 0), (1, 1)]
    for trace in traces:
        gains = np.stack([one.model.gains for one in trace.truth], axis=1)
        others = [one.precoder for one in traces if one is not trace]
        (sinr,) = mimo.sinrs(gains, trace.truth[0].model.delays, [trace.precoder], others, SMALL.noise_power)
        assert trace.result["predicted_sinr_db"] == pytest.approx(literal.db(sinr), abs=0.1)
        assert literal.db(1 / literal.error(trace.symbols, trace.sent)) == pytest.approx(
            literal.db(sinr), abs=0.5
        )
    assert sum(one.precoder.power for one in traces) == pytest.approx(SMALL.downlink_power)


def test_the_antennas_share_the_ues_power_and_their_mean_has_the_snr():
    trace = next(dam.frames(SMALL.replace(snr_db=60), 1))
    taps = np.array([one.taps for one in trace.truth])
    assert (np.abs(trace.pilot) ** 2).sum(axis=0) == pytest.approx(SMALL.uplink_power, rel=1e-5)
    assert literal.db(
        np.sum(np.abs(taps) ** 2) / 36 * SMALL.uplink_power / SMALL.noise_power
    ) == pytest.approx(60)
    heard = sum(h @ literal.toeplitz(pilot, 20) for h, pilot in zip(taps, trace.pilot, strict=True))
    assert literal.error(trace.uplink, heard) < 1e-5
    error = literal.error(np.array([one.taps for one in trace.csi]), taps)
    assert trace.result["nmse_db"] == pytest.approx(literal.db(error))
    assert trace.received.shape == (3, trace.transmitted.shape[1])
    assert np.array_equal(trace.csi[0].model.delays, trace.csi[2].model.delays)


@pytest.mark.parametrize("changes", [{}, {"speed": 3}, {"channel": "cdl-b", "taps": 30}], ids=str)
def test_the_first_antenna_has_the_paths_that_a_single_one_would(changes):
    many, one = (
        next(dam.frames(SMALL.replace(**changes, ue_antennas=n, streams=1), 1)).truth for n in (3, 1)
    )
    ratio = np.vdot(one.taps, many[0].taps) / np.vdot(one.taps, one.taps)
    assert (
        np.allclose(many[0].taps, abs(ratio) * one.taps, atol=1e-12)
        and literal.error(many[1].taps, many[0].taps) > 0.1
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"beamformer": "zf", "delays": "on-grid", "estimator": "bomp"},
        {"beamformer": "low-rank", "budget": 400, "code": "ldpc"},
        {"waveform": "ofdm", "beamformer": "mmse", "carriers": 256, "users": 2, "powers": "worst"},
        {"waveform": "dam-ofdm", "carriers": 256},
        {"chains": 5, "phase_bits": 4},
        {"estimator": "tracked", "speed": 20, "known_every": 8, "beamformer": "ddam"},
        {"phase_noise_deg": 0.1, "known_every": 8, "amplifier": "rapp", "backoff_db": 20},
    ],
    ids=str,
)
def test_streams_work_with_the_other_settings_and_beat_one(changes):
    two, one = (dam.simulate(SMALL.replace(**changes, streams=streams), 2) for streams in (2, 1))
    assert column(two, "sinr_db") == pytest.approx(column(two, "predicted_sinr_db"), abs=1.2)
    assert two["summary"]["sum_rate"] > 1.25 * one["summary"]["sum_rate"]


def test_mimo_ofdm_comes_near_water_filling_on_every_carriers_singular_vectors():
    scenario = SMALL.replace(
        waveform="ofdm", beamformer="mmse", estimator="perfect", delay_spread_ns=20, frame_symbols=8000
    )
    traces = list(dam.frames(scenario, 1))
    gains, used = np.stack([one.model.gains for one in traces[0].truth], axis=1), 792 / 1024
    tones = np.exp(
        -2j * np.pi * np.outer(np.linspace(-used / 2, used / 2, 99), traces[0].truth[0].model.delays)
    )
    strengths = np.linalg.svd(np.tensordot(tones, gains, 1), compute_uv=False)[:, :2].ravel() ** 2
    best = mimo.water_filled(strengths / (used * scenario.noise_power), 99 * scenario.downlink_power) / 99
    assert 0.96 * best < sum(one.result["rate"] for one in traces) / scenario.data_share < 1.01 * best


def test_ofdms_combiner_takes_a_streams_far_echo_for_signal():
    """Two paths in one beam leave the gain uneven across the carriers, which the receiver follows."""

    def one_beam(rng, scenario):
        at_ue = np.array([[1, 1, 1], [0.7, 0.7j, -0.7]])
        return dam.Paths(at_ue[:, :, None] * np.ones(12), np.array([3.0, 17.0]))

    ofdm = SMALL.replace(waveform="ofdm", beamformer="mmse", channel=one_beam, estimator="perfect", snr_db=5)
    run = dam.simulate(ofdm.replace(streams=1), 2)
    assert column(run, "sinr_db") == pytest.approx(column(run, "predicted_sinr_db"), abs=0.5)


def test_a_channel_function_may_give_gains_for_each_ue_antenna():
    def two_paths(rng, scenario):
        return dam.Paths(*mimo.rays(rng, scenario.ue_antennas, scenario.antennas, paths=2))

    run = dam.simulate(SMALL.replace(channel=two_paths, streams=3), 2)
    assert column(run, "stream").tolist() == [0, 1] * 2 and run["summary"]["ber"] < 1e-3
    flat = SMALL.replace(channel=lambda rng, scenario: dam.Paths(np.ones((2, 12)), np.array([3.0, 5])))
    with pytest.raises(ValueError, match=r"not \(paths, ue_antennas, antennas\) = \(2, 3, 12\)"):
        dam.simulate(flat, 1)


@pytest.mark.parametrize("changes", [{}, {"series_step": 1e-3}], ids=str)
def test_a_files_links_are_taken_a_ue_at_a_time(tmp_path, changes):
    taps = literal.gaussian(np.random.default_rng(0), 12, 12, 20) * np.arange(1, 13)[:, None, None]
    np.save(tmp_path / "links.npy", taps)
    scenario = SMALL.replace(channel=tmp_path / "links.npy", users=2, streams=1, **changes)
    for trace in dam.frames(scenario, 1):
        found, first = np.array([one.taps for one in trace.truth]), 3 * trace.user * (2 if changes else 1)
        wanted = taps[first : first + 3]
        assert literal.error(found / np.linalg.norm(found), wanted / np.linalg.norm(wanted)) < 1e-6


@pytest.mark.skipif(not BRNO.exists(), reason="the measured channels are not here")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_measured_four_by_four_channel_is_one_link():
    read = {"channel": BRNO, "axes": "link,antenna,frequency", "frequency_step": 10e6, "symbol_rate": 1e9}
    scenario = dam.Scenario(
        **read,
        taps=100,
        ue_antennas=4,
        streams=2,
        estimator="perfect",
        beamformer="robust",
        frame_symbols=3000,
    )
    run = dam.simulate(scenario, 1)
    assert scenario.antennas == 4 and column(run, "stream").tolist() == [0, 1]
    assert column(run, "sinr_db") == pytest.approx(column(run, "predicted_sinr_db"), abs=0.5)


def test_a_sweep_leaves_out_dropped_streams_and_adds_up_the_others():
    scenario = SMALL.replace(paths=1, streams=3, frame_symbols=600)
    run, (row,) = dam.simulate(scenario, 3), dam.sweep(scenario, {"seed": [scenario.seed]}, 3)
    assert 3 < len(run["frames"]) < 9
    for name in ("sum_rate", "worst_rate", "rate", "sinr_db", "bits", "goodput"):
        assert row[name] == pytest.approx(run["summary"][name]), name
    assert row["worst_rate"] == row["sum_rate"] and row["ofdm_sum_rate"] > 0


def test_the_combiner_follows_antennas_that_turn_behind_a_carrier_offset():
    rng, frames = np.random.default_rng(0), [Frame(20000, 20, 8, user=user) for user in (0, 1)]
    sent = np.array([frame.build(np.sign(rng.normal(size=frame.data))) for frame in frames])
    times = np.arange(sent.shape[1])
    mixing = np.array(
        [[1 + 0 * times, 3 + 0 * times], [np.exp(1j * times / 2e4), -3 * np.exp(-1j * times / 2e4)]]
    )
    heard = np.einsum("usn,sn->un", mixing, sent) * np.exp(0.03j * times) + 0.03 * literal.gaussian(
        rng, *sent.shape
    )
    samples, present = combined(frames[0], heard.astype(np.complex64))
    pieces = (samples * np.exp(-0.03j * times) * sent[0].conj())[400:20000].reshape(-1, 100)
    assert (
        present and literal.db(literal.error(pieces, pieces.mean(axis=1, keepdims=True) + 0 * pieces)) < -25
    )
    assert not combined(Frame(20000, 20, 8, user=2), heard.astype(np.complex64)).present


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: dam.Scenario(streams=2), "a UE needs an antenna for each"),
        (lambda: dam.Scenario(users=5, ue_antennas=8), "users times ue_antennas is 40"),
        (lambda: dam.Scenario(ue_antennas=2, pilot=[1] * 80), "serves one UE antenna"),
        (lambda: dam.RadioLink(ue_antennas=2), "a radio link sends one stream to one antenna"),
    ],
)
def test_what_cannot_be_done_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_the_shipped_channel_says_that_its_ues_have_one_antenna():
    with pytest.raises(ValueError, match="munich has one antenna at each UE"):
        dam.simulate(dam.Scenario(channel="munich", ue_antennas=2), 1)


def test_zero_forcing_still_sends_a_ue_that_it_cannot_part_from_another():
    gains = np.random.default_rng(0).normal(size=(2, 2, 6))
    twins = dict(channel=lambda rng, scenario: dam.Paths(gains, np.array([3.0, 9.0])), users=2, ue_antennas=2)
    scenario = dam.Scenario(**twins, antennas=6, beamformer="zf", estimator="perfect", frame_symbols=200)
    powers = np.zeros(2)
    for trace in dam.frames(scenario.replace(streams=2), 1):
        powers[trace.user] += trace.precoder.power
    assert powers == pytest.approx([0.5, 0.5])
