# SPDX-License-Identifier: GPL-3.0-or-later
"""The sound link in a simulated room, with noise, drift, lost samples and a microphone's faults."""

from functools import partial

import numpy as np
import pytest
import scipy.signal
from gnuradio.dam.audio.transfer import Transfer, frame_bytes
from gnuradio.dam.radio.mac.packets import unseal
from rooms import prepared, responses, sinrs

RATE = 12_000


def two_arrivals(echo):
    """One speaker, with an echo exactly 20 symbols after its direct sound."""
    room = np.zeros((121, 1))
    room[[0, 120], 0] = 1, echo
    return room


def test_with_no_echo_the_sinr_is_the_snr_and_speakers_add_their_power():
    room = np.zeros((61, 4))
    room[[0, 18, 36, 60], range(4)] = 1
    for speakers in (1, 4):
        run = prepared(room[:, :speakers], {"snr_db": 12}, antennas=speakers).go(6)
        assert sinrs(run).mean() == pytest.approx(12 + 10 * np.log10(speakers), abs=0.7)


def test_one_beam_is_left_with_its_echo_and_dam_is_not():
    run = prepared(two_arrivals(0.5), {"snr_db": 30}, antennas=1, compare=True).go(12)
    # One frame's 37 pilots measure it only to about a decibel.
    assert sinrs(run, "one beam").mean() == pytest.approx(-20 * np.log10(0.5), abs=0.7)
    assert sinrs(run).min() > 22


def test_one_beam_gets_the_same_power_as_dam():
    """With no echo both are the matched beam, whose SINR is the SNR times the speakers."""
    run = prepared(np.ones((1, 2)), {"snr_db": 12}, compare=True).go(6)
    for mode in ("DAM", "one beam"):
        assert sinrs(run, mode).mean() == pytest.approx(12 + 10 * np.log10(2), abs=0.7)


def test_one_beam_is_measured_even_where_its_preamble_cannot_be_found():
    room = responses(2, 0.4)
    room[room == 1] = 0
    run = prepared(room, compare=True, frame_symbols=2000, taps=512).go(4)
    rows = [row for row in run.rows if row["scheme"] == "one beam"]
    assert len(rows) == 2 and not any(row["found"] or row["delivered"] for row in rows)
    assert [row["sinr_db"] for row in rows] == pytest.approx([rows[0]["predicted_sinr_db"]] * 2, abs=3)


@pytest.mark.parametrize("seed", range(6))
def test_neither_latency_nor_clocks_cost_anything(seed):
    rng = np.random.default_rng(seed)
    speakers, latency, ppm = int(rng.integers(2, 7)), rng.uniform(0, 1.5), rng.choice([-100, 100])
    room = responses(speakers, seed=seed)
    ideal = prepared(room, antennas=speakers).go(3)
    run = prepared(room, {"clock_ppm": ppm}, latency, antennas=speakers).go(3)
    assert run.link.survey.clock * 1e6 == pytest.approx(ppm, abs=4)
    assert sinrs(run).mean() == pytest.approx(sinrs(ideal).mean(), abs=1.5) and sinrs(run).min() > 15
    assert run.link.counts["soundings"] == 3


def test_a_long_sounding_is_read_on_the_speakers_clock():
    """It lasts 6,144 symbols, over which the clocks part by more than one."""
    run = prepared(card={"snr_db": 35, "clock_ppm": 200}, antennas=4, pilots=1024).go(1)
    assert sinrs(run)[0] > 30


@pytest.mark.parametrize("ppm", [-1000, 1000])
def test_clocks_far_apart_are_measured_and_cost_little(ppm):
    run = prepared(card={"clock_ppm": ppm}).go(2)
    assert run.link.survey.clock * 1e6 == pytest.approx(ppm, abs=5)
    assert sinrs(run).min() > sinrs(prepared().go(2)).min() - 2


@pytest.mark.parametrize("beamformer", ["fractional", "low-rank"])
def test_delays_between_symbols_are_designed_from_the_sounding_with_no_fit(beamformer, monkeypatch):
    monkeypatch.delattr("gnuradio.dam.estimation.continuous._fit")
    run = prepared(beamformer=beamformer).go(2)
    assert sinrs(run).min() > sinrs(prepared().go(2)).min() - 1
    assert sinrs(run).mean() == pytest.approx(run.rows[0]["predicted_sinr_db"], abs=3)


def test_the_budget_reaches_the_design():
    precoder = prepared(beamformer="low-rank", budget=200).go(1).link.precoders["DAM"]
    assert 100 < 4 * (np.count_nonzero(precoder.filters) + precoder.beams.size) <= 200


def test_loud_noise_is_not_taken_for_clipping():
    with pytest.raises(OSError, match="nothing is heard"):
        prepared(card={"snr_db": -30}, timeout=6).go(1)


@pytest.mark.parametrize(("lag", "gain"), [(1800, 0.7), (1800, 1.4), (2700, 1.4)])
def test_a_late_speaker_is_not_taken_for_a_gain_control(lag, gain, caplog):
    early, late = responses().T
    prepared(np.column_stack([np.pad(early, (0, lag)), np.pad(gain * late, (lag, 0))])).go(3)
    assert len(caplog.records) == 1 and "plays late" in caplog.text


def test_the_prediction_allows_for_echoes_past_the_window():
    run = prepared(responses(4, 0.25), {"snr_db": 40}, antennas=4).go(3)
    assert run.rows[0]["predicted_sinr_db"] == pytest.approx(sinrs(run).mean(), abs=1.5)


def test_the_sounding_gives_each_speakers_own_response():
    """Speaker m has one arrival, 7 m symbols late, so that its tap is its gain times the carrier's turn."""
    room, gains = np.zeros((85, 3)), np.array([1, -0.7, 0.5])
    room[[0, 42, 84], range(3)] = gains
    run = prepared(room, {"snr_db": 40, "clock_ppm": 100}, antennas=3, frequency=3100).go(1)
    taps = run.link.survey.csi.taps
    first = np.abs(taps[0]).argmax()
    found = taps[range(3), first + 7 * np.arange(3)] / taps[0, first]
    assert found == pytest.approx(gains * np.exp(-2j * np.pi * 3100 / 2000 * 7 * np.arange(3)), abs=0.01)


def test_it_starts_quietly_never_passes_the_amplitude_and_keeps_to_its_band():
    run = prepared(amplitude=0.1, antennas=1, compare=True).go(20)
    played = np.concatenate(run.played).astype(float)
    begun = np.flatnonzero(played.any(axis=1))[0]
    assert np.abs(played[: begun + 384 * 6]).max() < 0.01 and 0.09 < np.abs(played).max() <= 0.1
    frequencies, spectrum = scipy.signal.welch(played[:, 0], RATE)
    assert spectrum[np.abs(frequencies - 3000) > 1600].sum() < 1e-3 * spectrum.sum()


def test_a_moved_microphone_costs_a_few_frames():
    run = prepared().go(3)
    run.room.move(responses(seed=1))
    run.go(12)
    missed = run.link.counts["frames_lost"] + run.link.counts["frames_failed"]
    assert 2 <= missed <= 5 and sinrs(run)[-4:].min() > 15 and run.link.counts["soundings"] == 4


def test_a_room_that_has_changed_a_little_is_sounded_again_before_frames_fail():
    run = prepared().go(3)
    run.room.move(responses() + 0.25 * responses(seed=1))
    run.go(12)
    assert all(row["delivered"] for row in run.rows)
    assert sinrs(run).min() < sinrs(run)[0] - 5 and sinrs(run)[-1] > sinrs(run)[0] - 2


def test_dropped_samples_cost_only_their_frame():
    run = prepared().go(3)
    run.link.hear(run.room(run.link.play(4096))[1001:])
    run.go(10)
    assert run.link.counts["frames_lost"] + run.link.counts["frames_failed"] <= 1
    assert run.link.counts["soundings"] == 3


def test_a_host_that_hears_seconds_late_loses_nothing():
    run, waiting = prepared(), []
    while len(run.rows) < 4:
        waiting.append(run.room(run.link.play(4096, run.link.heard + sum(map(len, waiting)))))
        if len(waiting) > 15:
            run.link.hear(waiting.pop(0))
    assert run.link.counts["soundings"] == 3 and not run.link.counts["frames_lost"] and sinrs(run).min() > 15


def test_the_align_switch_shows_the_echoes_and_recovers():
    run = prepared(timeout=4).go(2)
    run.link.align = False
    run.go(14)
    run.link.align = True
    run.go(19)
    assert len(sinrs(run, "unaligned")) > 9 and sinrs(run, "unaligned").max() < 3 < 15 < sinrs(run)[-1]


@pytest.mark.parametrize(("size", "compare"), [(0, False), (1, False), (1000, True), (1500, False)])
def test_a_file_arrives_whole_through_noise_drift_and_lost_samples(tmp_path, size, compare):
    sent, got = tmp_path / "sent", tmp_path / "got"
    sent.write_bytes(np.random.default_rng(size).bytes(size))
    card = {"snr_db": 15, "clock_ppm": -100, "overflow_rate": 0.25}
    run = prepared(None, card, 1.0, partial(Transfer, sent, got), compare, seed=size)

    def unwritten(run, heard):
        assert not got.exists()
        return heard

    run.go(change=unwritten)
    assert got.read_bytes() == sent.read_bytes()
    assert size < 1000 or run.link.counts["frames_lost"] + run.link.counts["frames_failed"]


def test_the_smallest_frames_carry_more_packets_than_their_header_can_number(tmp_path):
    sent, rng = np.random.default_rng(1).bytes(5000), np.random.default_rng(2)
    (tmp_path / "sent").write_bytes(sent)
    transfer = Transfer(tmp_path / "sent", tmp_path / "got", 9)
    while packet := transfer.next_packet():
        if rng.random() > 0.1:
            transfer.take(*unseal(frame_bytes(packet, 9, rng), 9))
        transfer.send_again_if_missing(packet)
    assert (tmp_path / "got").read_bytes() == sent


def gain_control(seconds):
    state = np.zeros(1)

    def change(run, heard):
        memory = np.exp(-1 / (seconds * RATE))
        level, state[:] = scipy.signal.lfilter([1 - memory], [1, -memory], heard**2, zi=state)
        return heard * np.minimum(0.1 / np.sqrt(level + 1e-12), 20)

    return change


def echo_canceller(run, heard):
    """It has learnt the room a second after the first sound."""
    times = (run.link.heard + np.arange(len(heard))) / RATE
    return heard * np.exp(-times / 0.5) + np.random.default_rng(run.link.heard).normal(0, 1e-3, len(heard))


def hum(run, heard):
    return heard + 0.1 * np.sin(2 * np.pi * 3100 / RATE * (run.link.heard + np.arange(len(heard))))


def unchanged(run, heard):
    return heard


@pytest.mark.parametrize(
    ("room", "change", "words"),
    [
        (None, lambda run, heard: 0 * heard, "nothing is heard"),
        (np.zeros((5, 2)), unchanged, "nothing is heard"),
        (np.zeros((5, 2)), hum, "nothing is heard"),
        (None, lambda run, heard: np.clip(1e4 * heard, -1, 1), "clipping"),
        (responses(2, 3.0), unchanged, "longer than the window"),
        (None, echo_canceller, "turn off its automatic gain control and its echo canceller"),
        (None, lambda run, heard: np.delete(heard, np.s_[::500]), "samples are dropped"),
    ],
    ids=["muted", "noise", "hum", "clipping", "long room", "canceller", "stutter"],
)
def test_a_fault_is_named_within_the_timeout(room, change, words, caplog):
    run = prepared(room, timeout=10)
    with pytest.raises(OSError, match=words):
        run.go(1000, change)
    assert run.link.heard <= 10 * RATE and not caplog.text


@pytest.mark.parametrize(
    ("room", "change", "words"),
    [
        (None, lambda run, heard: np.clip(30 * heard, -1, 1), "clipping"),
        (None, lambda run, heard: np.clip(heard, -0.03, 0.03), "clipping"),
        (None, gain_control(0.02), "gain control"),
        (None, gain_control(0.3), "gain control"),
        (responses(2, 0.4), unchanged, "longer than the window"),
        (responses() * [1, 0], unchanged, "too few channels"),
        (responses() @ np.ones((2, 2)), unchanged, "too few channels"),
    ],
    ids=["full scale", "clipping under it", "fast control", "slow control", "long room", "off", "mixed"],
)
def test_a_fault_that_the_link_survives_gets_one_warning(room, change, words, caplog):
    run = prepared(room).go(6, change)
    assert all(row["delivered"] for row in run.rows)
    assert len(caplog.records) == 1 and words in caplog.text


def test_a_gain_that_sinks_within_each_sounding_is_named(caplog):
    """By 6 dB a second from each one's start, however loud it is."""
    starts = {}

    def sinking(run, heard):
        start = starts.setdefault(run.link.counts["soundings"], run.link.heard)
        seconds = (run.link.heard + np.arange(len(heard)) - start) / RATE
        return heard * 10 ** (-0.3 * np.minimum(seconds, 1.5))

    prepared(pilots=512).go(1, sinking)
    assert "gain control" in caplog.text


@pytest.mark.parametrize("snr_db", [8, 25, np.inf])
@pytest.mark.parametrize("change", [unchanged, lambda run, heard: np.round(heard * 300) / 32768])
def test_a_sound_room_gets_no_warning(snr_db, change, caplog):
    run = prepared(card={"snr_db": snr_db}).go(3, change)
    assert all(row["delivered"] for row in run.rows) and not caplog.text
