# SPDX-License-Identifier: GPL-3.0-or-later
"""Real radios' faults: the link survives them, or says what was measured and what to change."""

import json

import literal
import numpy as np
import pytest
from airwaves import outcome
from gnuradio import dam
from gnuradio.dam.io.calibration import load_calibration
from gnuradio.dam.radio.calibration.band import band_frequencies, correcting_filters
from gnuradio.dam.radio.calibration.calibrator import Calibrator
from gnuradio.dam.radio.calibration.responses import fit_chains
from gnuradio.dam.radio.calibration.staleness import StalenessDetector
from gnuradio.dam.radio.diagnosis import DropoutDetector
from gnuradio.dam.radio.emulator.radio import EmulatedRadio
from gnuradio.dam.radio.sounder import Sounder
from gnuradio.dam.settings.declare import settings_of
from gnuradio.dam.settings.unused import UnusedSetting
from support import ROOT, refusal

# Short frames in timed windows, with no chance faults, so that any warning is the test's own.
BENCH = (
    "--radio emulated --antennas 2 --symbol-rate 15.36M --burst-interval 4m --lead-time 4m "
    "--frame-symbols 2500 --delay-spread-ns 100 --beamformer robust "
    "--overflow-rate 0 --late-chance 0 --underflow-chance 0"
)


def bench(folder, flags, status=0):
    return outcome(folder, *BENCH.split(), *flags.split(), status=status)


def carry(folder, flags, size=15_000):
    (folder / "sent").write_bytes(np.random.default_rng(0).bytes(size))
    result = bench(folder, f"{flags} --send {folder}/sent --receive {folder}/copy")
    assert (folder / "copy").read_bytes() == (folder / "sent").read_bytes()
    return result


def test_a_b210s_faults_give_no_warning_and_need_one_calibration(tmp_path, capsys):
    counts = carry(tmp_path, "--preset b210")["counts"]["bs"]
    assert not capsys.readouterr().err and counts["calibrations"] == 1 and not counts["packets_resent"]


def test_a_file_in_flight_survives_a_phase_jump(tmp_path, capsys):
    counts = carry(tmp_path, "--phase-jump-every 0.15")["counts"]["bs"]
    said = capsys.readouterr().err
    assert counts["calibrations"] == 2 and counts["packets_resent"]
    assert abs(float(said.split("antenna 1 was off by ")[1].split()[0])) == pytest.approx(180, abs=3)


@pytest.mark.parametrize("channel", ["", "--paths 1"])
def test_a_calibration_that_is_wrong_from_the_start_is_measured_again(tmp_path, capsys, channel):
    """On one path the wrong beam only loses power, which could be taken for a noisy UE."""
    path = tmp_path / "c.json"
    right = bench(tmp_path, f"{channel} --frames 2 --save-calibration {path}")["summary"]["sinr_db"]
    stored = json.loads(path.read_text())
    stored["antennas"][1]["phase_deg"] += 140
    path.write_text(json.dumps(stored))
    frames = bench(tmp_path, f"{channel} --frames 16 --calibration {path}")["frames"]
    assert frames[0]["sinr_db"] < right - 6 and frames[-1]["sinr_db"] > right - 1.5
    assert "measured again" in capsys.readouterr().err


@pytest.mark.parametrize("droop_db", [2, -2])
def test_a_droop_of_2_db_costs_under_1_db(tmp_path, droop_db):
    flat, drooping = (
        bench(tmp_path, f"--preset b210 --frames 6 --droop-db {size} --save-calibration {tmp_path}/c.json")
        for size in (0, droop_db)
    )
    assert drooping["summary"]["sinr_db"] > flat["summary"]["sinr_db"] - 1
    stored = load_calibration(tmp_path / "c.json")
    at_half_rate = np.interp(7.68e6, stored.offsets, 20 * np.log10(np.abs(stored.shapes[0])))
    assert at_half_rate == pytest.approx(-droop_db, abs=0.3)


def test_calibration_completes_with_every_tenth_window_overflowing(tmp_path):
    result = bench(tmp_path, "--overflow-rate 25 --frames 20 --antennas 3")
    assert result["counts"]["bs"]["calibrations"] == 1 and not result["summary"]["bad_packets"]
    assert all(counts["overflows"] for counts in result["counts"].values())


def test_a_channel_that_slips_is_named_and_costs_no_packet(tmp_path, capsys):
    result = bench(tmp_path, "--slip-chance 0.2 --frames 12")
    assert "receive channel 0 slipped by 3 samples" in capsys.readouterr().err
    assert not result["summary"]["bad_packets"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--snr-db 1 --timeout 0.1", ["CRCs were bad", "uplink SNR is 0.", "transmit gain by 15 dB"]),
        ("--cut-samples 330 --timeout 0.1", ["CRCs were bad", "is ample", "cut short"]),
        ("--snr-db -40 --timeout 0.05", ["no pilot was heard"]),
        ("--downlink-gain-db -70 --timeout 0.15", ["has not reported", "base station's transmit gain"]),
        ("--downlink-gain-db -23", ["packets failed their CRCs", "more transmit gain at the base station"]),
        ("--late-chance 0.85 --timeout 0.7", ["bursts reached the radio late; raise lead_time at both"]),
        ("--no-calibration", ["packets failed their CRCs", "--calibration auto"]),
        ("--separate-ports", ["calibration failed", "port that transmits"]),
    ],
)
def test_a_run_that_delivers_nothing_fails_and_says_what_to_change(tmp_path, capsys, flags, said):
    bench(tmp_path, f"--frames 3 {flags}", status=1)
    text = capsys.readouterr().err
    assert all(words in text for words in said), text


def test_a_late_burst_counts_once_though_each_of_its_packets_is_reported():
    link = dam.RadioLink()
    radio = EmulatedRadio(dam.Air(link, dam.Impairments.ideal(late_chance=1)), "bs")
    station, events = Sounder(link), []
    for index in (1000, 60_000, 120_000):
        station.send(index, np.zeros((20_000, 4), np.complex64))
    for burst in station.bursts:
        events += radio.send(*burst)
    for event in events:
        station.note_event(*event)
    assert len(events) == 3 * 10 * 4 and station.counts["late_bursts"] == 3


def test_another_radios_calibration_is_blamed(tmp_path, capsys):
    bench(tmp_path, f"--frames 1 --save-calibration {tmp_path / 'other.json'}")
    bench(tmp_path, f"--frames 2 --seed 3 --calibration {tmp_path / 'other.json'}", status=1)
    text = capsys.readouterr().err
    assert "other.json probably does not fit" in text and "--modulation" not in text


def test_a_flag_given_in_vain_gets_one_warning_and_changes_nothing(tmp_path, capsys):
    vain = {"--rx-gain": 3, "--carriers": 256, "--code-rate": 0.7, "--retries": 3}
    plain = bench(tmp_path, "--frames 1")
    assert (
        bench(tmp_path, "--frames 1 " + " ".join(f"{k} {v}" for k, v in vain.items()))["frames"]
        == plain["frames"]
    )
    lines = capsys.readouterr().err.splitlines()
    assert sorted(line.split()[2] for line in lines) == sorted(vain)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--users 2", "serves one UE"),
        ("--ue-antennas 2", "to one antenna"),
        ("--chains 2", "a chain for each antenna"),
        ("--panel 16x8", "1 to 64"),
    ],
)
def test_what_radios_cannot_do_is_refused_in_one_line(capsys, flags, cause):
    assert cause in refusal(capsys, "dam_loop", "--radio", "emulated", *flags.split())


def test_the_equaliser_rescues_one_beam_at_the_radios_ue(tmp_path):
    plain, equalised = (
        bench(tmp_path, f"--frames 2 --beamformer mmse --seed 2 --equaliser {taps}", status)["summary"]
        for taps, status in ((0, 0), (15, 0))
    )
    assert equalised["sinr_db"] > plain["sinr_db"] + 3


def test_python_is_warned_of_settings_that_radios_do_not_use():
    with pytest.warns(UnusedSetting, match="estimate_noise .* not to radios"):
        assert dam.RadioLink(estimate_noise=True) == dam.RadioLink()
    with pytest.warns(UnusedSetting, match="window_late_samples"):
        dam.Air(dam.RadioLink(), dam.Impairments(window_late_samples=9))


def test_ideal_radios_have_no_fault_even_with_a_preset():
    ideal = dam.Impairments.ideal()
    assert not any(getattr(ideal, name) for name in settings_of(dam.Impairments))
    assert (ideal.droop_for("b210"), dam.Impairments().droop_for("b210")) == (0, 2)


def responses(rng, ratio, noise):
    """Four antennas' uplink and downlink, made in frequency; `ratio` gives (antennas, frequencies)."""
    frequencies = 2 * np.fft.fftfreq(160)
    pulse = np.fft.fft(literal.raised_cosine(np.fft.fftfreq(160, 1 / 80)))
    paths = np.exp(-2j * np.pi * np.outer(rng.uniform(15, 60, 5), frequencies))
    spectra = literal.gaussian(rng, 4, 5) @ paths * pulse
    return [
        np.fft.ifft(one + noise * np.fft.fft(literal.gaussian(rng, 4, 160)) * np.sqrt(abs(pulse) / 2))
        for one in (spectra, spectra * ratio(frequencies))
    ]


@pytest.mark.parametrize("seed", range(3))
def test_the_transmit_filters_undo_each_chains_own_droop_tilt_and_bend(seed):
    rng = np.random.default_rng(seed)
    droop, tilt, bend = rng.uniform(-1, 1, (3, 4, 1)) * 0.15

    def ratio(f):
        return np.exp(-(0.15 + droop) * (2 * f) ** 2 + tilt * 2 * f + 1j * bend * (2 * f) ** 3)

    gains, delays, shapes = fit_chains(*responses(rng, ratio, 0.002), 5, 0.5)[0]
    f, filters = np.linspace(-0.5, 0.5, 41), correcting_filters(shapes, 2, 0.5)
    sent = filters @ np.exp(-1j * np.pi * np.outer(np.arange(17) - 8, f))
    left = ratio(f) * sent * np.exp(2j * np.pi * np.outer(delays, f)) / gains[:, None]
    # What all antennas share, a gain and a delay, is of no account.
    common = np.exp(1j * np.polyval(np.polyfit(f, np.angle(left / left[0, 20]).mean(axis=0), 1), f))
    assert np.mean(abs(left / common / np.mean(left / common) - 1) ** 2) < 2e-4


def test_noise_is_not_taken_for_a_shape():
    rng = np.random.default_rng(0)
    found = [fit_chains(*responses(rng, lambda f: 1, 0.1), 5, 0.5)[0].shapes for _ in range(10)]
    assert sum(shapes is not None for shapes in found) <= 1


def test_a_shortfall_that_calibration_cannot_mend_is_accepted_but_a_further_one_is_not():
    detector = StalenessDetector(7, 12)
    assert [detector.is_stale(15, 30) for _ in range(7)] == [False] * 6 + [True]
    detector.restart(mended=False)
    assert not any(detector.is_stale(15 + n % 3, 30) for n in range(500))
    assert any(detector.is_stale(2, 30) for _ in range(7))


def test_a_link_that_stays_dead_is_measured_again_ever_less_often():
    detector, alarms = StalenessDetector(7, 12), []
    for report in range(300):
        if detector.is_stale(-100 if report < 7 else -3, 30):
            alarms.append(report)
            detector.restart(mended=False)
    assert np.diff(alarms).tolist() == [32, 64, 128]


def test_single_bad_bursts_are_told_of_and_start_no_calibration():
    reports, staleness, dropouts = [28, 29, 28, 28, 3] * 4, StalenessDetector(7, 12), DropoutDetector()
    assert not any(staleness.is_stale(report, 30) for report in reports)
    assert "transmit channel slips" in "".join(map(dropouts.note, reports))
    dropouts.forget()
    assert not any(map(dropouts.note, [28] * 20 + [3] * 8 + [28] * 20))


STORED = ROOT / "tests/stored"
STORED_LINK = dam.RadioLink(antennas=2, symbol_rate=15.36e6)


def test_stored_calibrations_of_both_versions_open():
    first, second = (Calibrator(STORED_LINK, str(STORED / f"{n}/calibration.json"), "", 0) for n in (1, 2))
    assert first.filters is None and second.gains == pytest.approx(first.gains, abs=0.02)
    assert second.delays == pytest.approx(first.delays, abs=0.01)
    # It was measured on radios that droop by 2 dB at half the symbol rate.
    gains = np.abs(second.filters @ np.exp(-0.5j * np.pi * np.arange(17)) / second.filters.sum(axis=1))
    assert 20 * np.log10(gains) == pytest.approx([2, 2], abs=0.2)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"offsets_hz": [0, 1]}, "33 values, but offsets_hz has 2"),
        ({"offsets_hz": band_frequencies(0.5)[::-1].tolist()}, "rising"),
        ({"offsets_hz": "1,2"}, "must be a list"),
        ({"version": 1}, "needs version 2"),
    ],
)
def test_a_damaged_shape_is_refused(tmp_path, change, cause):
    (tmp_path / "c.json").write_text(
        json.dumps(json.loads((STORED / "2/calibration.json").read_text()) | change)
    )
    with pytest.raises(ValueError, match=cause):
        load_calibration(tmp_path / "c.json")
