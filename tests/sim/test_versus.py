# SPDX-License-Identifier: GPL-3.0-or-later
"""The comparisons of waveforms: their terms, their fairness and their files."""

import csv
import json

import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.io.channels import scenario_links
from gnuradio.dam.link.channel import true_channel
from gnuradio.dam.link.pilots import frame_pilot
from gnuradio.dam.sim import versus, versus_errors, versus_tuning
from gnuradio.dam.sim.equal_terms import on_equal_terms, split_draws
from gnuradio.dam.sim.versus_figures import Case, goodput_rows, paired_lead
from gnuradio.dam.sim.versus_rates import effective_sinr_db, sinr_at_best_gain_db
from gnuradio.dam.sim.versus_trial import PROBES, Trial
from gnuradio.dam.sim.versus_tuning import Choice, climb, grouped_draws
from gnuradio.dam.waveform.receiver import Reception
from scipy import stats
from stages import with_truth
from support import command, refusal

SMALL = dam.Scenario(antennas=8, taps=12, paths=2, estimator="refined")
FLAGS = ("--antennas", 8, "--taps", 12, "--paths", 2, "--workers", 1, "--quiet")


@pytest.fixture(autouse=True)
def briefly(monkeypatch):
    monkeypatch.setattr(versus, "TUNING_CHANNELS", 1)
    monkeypatch.setattr(versus, "_SENT", {"ideal": 4000, "amplifier": 4000})


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_every_waveform_has_the_same_band_noise_density_pilot_energy_time_and_paths():
    # One beam leaves the pulse's spectrum as it is.
    base, terms = dam.Scenario(beamformer="strongest"), []
    for changes in (
        {"waveform": "dam", "rolloff": 0.1},
        {"waveform": "dam", "rolloff": 0.35},
        {"waveform": "ofdm"},
        {"waveform": "dft-s-ofdm"},
    ):
        scenario, links = on_equal_terms(base, [true_channel(base, 0)], **changes)
        truth, rate = true_channel(scenario, 0, links), scenario.symbol_rate
        band, delays = with_truth(scenario, links).signal.bandwidth * rate, truth.model.delays
        pilot_power = np.mean(np.abs(frame_pilot(scenario, 0)) ** 2)
        times = scenario.block_symbols / rate, np.ptp(delays) / rate
        terms.append(
            [band, scenario.noise_power / rate, pilot_power, *times, np.linalg.norm(truth.model.gains)]
        )
        assert not truth.confined and 4 < delays.min() < delays.max() < scenario.taps - 5
    assert np.array(terms) / terms[0] == pytest.approx(np.ones((4, 6)), abs=0.015)
    assert terms[0][0] == pytest.approx(95e6, rel=0.015)


@pytest.mark.parametrize(("users", "tuning", "test"), [(1, 4, 16), (4, 2, 3), (16, 4, 1)])
def test_no_link_of_a_file_is_used_twice(users, tuning, test):
    base = dam.Scenario(channel="munich", users=users)
    draws = split_draws(base, scenario_links(base), 4, 30)
    assert (len(draws.tuning), len(draws.test)) == (tuning, test)
    channels = [truth.taps.tobytes() for draw in draws.tuning + draws.test for truth in draw]
    assert len(set(channels)) == len(channels)


def test_a_files_own_antennas_hold_on_equal_terms(tmp_path):
    np.save(tmp_path / "room.npy", np.eye(3, 12, dtype=complex)[None])
    base = dam.Scenario(channel=tmp_path / "room.npy", taps=12)
    tuning, test = split_draws(base, scenario_links(base), 1, 1)
    assert len(tuning[0][0].taps) == on_equal_terms(base, test[0], waveform="ofdm")[0].antennas == 3


def test_a_weak_uplink_leaves_the_downlink_as_it_is():
    def figures(uplink_db):
        point = versus.Point("ofdm", power_dbm=30, uplink_snr_db=uplink_db)
        return versus.versus_point(SMALL, 0, None, [point], 1)

    weak, strong = figures(-5), figures(20)
    assert (
        weak["sinr_db",] == pytest.approx(strong["sinr_db",], abs=0.7) and weak["pilots",] > strong["pilots",]
    )


def test_the_leakage_limit_holds_on_each_test_channel(monkeypatch):
    """At this power more drive is always worth its distortion, so only the limit holds it back."""
    monkeypatch.setattr(versus, "choices", lambda *_: {"backoff_db": Choice((0, 2, 4, 6, 8, 10, 12), 8)})
    monkeypatch.setattr(versus_tuning, "GROUPS", 1)
    (side,) = versus.contestants(SMALL, None, versus.Point("ofdm", "amplifier", 15), 2)
    assert side.chosen["backoff_db"] in (8, 10)
    side.chosen["backoff_db"] = 2
    for figures in map(side.tested, range(2)):
        assert -29.5 < figures["adjacent_leakage_db"] <= -28
        # Every frame is still sent, at Shannon's rate less the margin and at most 2 dB for the code.
        sinr = 10 ** ((figures["sinr_db"] - figures["margin_db"]) / 10)
        assert np.log2(1 + sinr / 10**0.2) < figures["goodput"] < np.log2(1 + sinr)


def test_the_rate_is_chosen_on_some_frames_and_scored_on_the_next():
    settings = {"waveform": "dam", "beamformer": "fractional", "rolloff": 0.1, "downlink_dbm": 22}
    truths = [true_channel(SMALL, 0)]
    trial = Trial(SMALL, truths, 0, settings, 8000)
    formats, _ = trial.adapted(["qpsk"])
    (heard,) = trial.send(PROBES, formats)
    bits = heard.report["delivered_bits"] / len(heard.sent)
    assert not heard.report["block_errors"] and 0.3 < np.log2(1 + 10 ** (heard.sinr_db / 10)) - bits < 1
    weaker = Trial(SMALL, truths, 0, settings | {"downlink_dbm": 20}, 8000)
    assert not weaker.send(PROBES, formats)[0].report["delivered_bits"]


def t_interval(differences):
    return np.array(stats.t.interval(0.95, len(differences) - 1, differences.mean(), stats.sem(differences)))


def test_leads_have_the_interval_of_a_paired_t_test():
    rng = np.random.default_rng(0)
    rival = rng.uniform(3, 7, 12)
    own = rival + rng.normal(0.1, 0.05, 12)
    lead = paired_lead(own, rival)
    expected = t_interval(own - rival) * 100 / rival.mean()
    assert [lead["lead_percent_low"], lead["lead_percent_high"]] == pytest.approx(expected)


def test_tuning_finds_settings_that_depend_on_each_other():
    choices = {"a": Choice(tuple(range(9)), 1), "b": Choice(tuple(range(9)), 8)}
    found = climb(choices, lambda one: 100 - (one["a"] - one["b"] / 2 - 1) ** 2 - 9 * (one["b"] - 2) ** 2)
    assert found == {"a": 2, "b": 2}


@pytest.mark.parametrize(
    ("start", "gain", "expected"), [(0, 0.004, 0), (0, 0.006, 3), (3, 0.004, 2), (3, 0.006, 3)]
)
def test_a_dearer_setting_must_gain_half_a_per_cent(start, gain, expected):
    found = climb({"taps": Choice((0, 1, 2, 3), start, dearer=1)}, lambda one: (1 + gain) ** one["taps"])
    assert found == {"taps": expected}


@pytest.mark.parametrize(("channel", "count"), [("munich", 3), ("munich", 20), ("munich", 30), ("", 7)])
def test_each_group_is_tuned_on_channels_that_do_not_test_it(channel, count):
    base = dam.Scenario(channel=channel)
    groups = grouped_draws(base, scenario_links(base), 2, count)
    tuning = [{draw[0].taps.tobytes() for draw in group.tuning} for group in groups]
    tested = [{draw[0].taps.tobytes() for draw in group.test.values()} for group in groups]
    assert sorted(number for group in groups for number in group.test) == list(range(count))
    assert all(len(own) == 2 and not own & others for own, others in zip(tuning, tested, strict=True))
    assert sum(map(len, tested)) == len(set().union(*tested)) == min(count, 20)
    assert len(set(map(frozenset, tuning))) == len(groups) == min(count, 5)


def test_the_lead_is_over_the_best_rival_and_its_interval_holds_the_luck_of_each_tuning():
    points = [versus.Point(side) for side in ("dam", "strongest-path", "ofdm")]
    luck = np.array([0.1, -0.1, 0.2, -0.2])
    results = {(0, *key): np.full(3, np.nan) for key in versus.keys(12)}
    for number in range(12):
        results[0, "goodput", number] = np.array([5.5 + luck[number % 4], 4, 5])
        results[0, "group", number] = np.full(3, number % 4)
    row = goodput_rows([Case(SMALL, 10)], points, results)[0]
    low, high = t_interval(5.5 + luck - 5)
    assert row["best_rival"] == "ofdm" and row["lead_percent"] == pytest.approx(10)
    assert [row["lead_percent_low"], row["lead_percent_high"]] == pytest.approx([20 * low, 20 * high])
    assert row["goodput_high"] == pytest.approx(5 + high)


def test_goodput_adds_each_ues_own_bits(monkeypatch):
    """The second UE's link is 30 dB weaker."""
    monkeypatch.setattr(versus, "choices", lambda *_: {})
    base = SMALL.replace(users=2, pilots=40)
    strong, other = (true_channel(base, 0, user=user) for user in range(2))
    group = versus_tuning.Group([[strong, other]], {0: [strong, other.scaled(np.full(8, 0.03))]})
    point = versus.Point("dam", power_dbm=34, held={"rolloff": 0.05, "estimator": "perfect"})
    assert 6 < versus.Contestant(base, None, point, group).tested(0)["goodput"] < 7.9


def test_the_cost_curve_is_drawn_for_both_ends(tmp_path, monkeypatch, capsys):
    points = [versus.BASE_POINTS[0], versus.UE_POINTS[-2]]
    monkeypatch.setitem(versus.CURVES, "cost", points)
    assert command("dam_sweep", "versus", "cost", *FLAGS, "--trials", 1, "--out", tmp_path) == 0
    few, ofdm = rows(tmp_path / "cost" / "goodput.csv")
    assert float(few["base_multiplications"]) < 1.01 * float(few["budget"]) == 404 and ofdm["adaptive"] == "0"
    assert float(few["base_total_multiplications"]) > float(few["base_multiplications"]) + 100
    assert (tmp_path / "cost" / "goodput.png").exists() and "budget 400" in capsys.readouterr().out


def test_versus_writes_its_tables_takes_a_released_folder_and_resumes(tmp_path, monkeypatch, capsys):
    sides = ("dam", "ofdm", "strongest-path")
    monkeypatch.setattr(versus_tuning, "GROUPS", 1)
    monkeypatch.setitem(versus.CURVES, "table", [versus.Point(side, power_dbm=24) for side in sides])
    (tmp_path / "trials").mkdir()
    np.save(tmp_path / "trials" / "000000-000000.npy", np.zeros((1, 83)))
    released = {"version": 1, "sweep": "versus", "trials": 3, "antennas": 8, "taps": 12, "paths": 2}
    (tmp_path / "settings.json").write_text(json.dumps(released | {"estimator": "refined"}))
    line = ("dam_sweep", "versus", *FLAGS, "--trials", 3, "--out", tmp_path)
    assert command(*line) == 0
    found = {row["waveform"]: row for row in rows(tmp_path / "goodput.csv")}
    # The SNR is 24 dBm - 110 dB + 8 antennas over -94.2 dBm, and nothing passes Shannon's bound.
    assert all(0.75 < float(found[name]["goodput"]) / np.log2(1 + 10**1.73) < 1 for name in sides[:2])
    lead = 100 * (float(found["dam"]["goodput"]) / float(found[found["dam"]["best_rival"]]["goodput"]) - 1)
    assert float(found["dam"]["lead_percent"]) == pytest.approx(lead, abs=0.01)
    assert float(found["dam"]["uplink_snr_db"]) == 10 and (tmp_path / "goodput.png").exists()
    before = (tmp_path / "goodput.csv").read_text()
    assert command(*line) == 0 and "3 of 3 points" in capsys.readouterr().err
    assert (tmp_path / "goodput.csv").read_text() == before


def test_an_unknown_curve_is_refused(tmp_path, capsys):
    assert "uplink, converter, users" in refusal(capsys, "dam_sweep", "versus", "snr", "--out", tmp_path)


@pytest.mark.slow
def test_curves_are_asked_for_by_name_on_any_array(tmp_path, monkeypatch):
    monkeypatch.setitem(
        versus.CURVES, "users", [versus.Point("ofdm", power_dbm=30, users=n) for n in (1, 2, 8)]
    )
    monkeypatch.setattr(versus_errors, "POINTS", [versus.Point("dam", power_dbm=22)])
    array = ("--panel", "4x4", "--chains", 4, "--channel", "cdl-a", "--delay-spread-ns", 20, "--taps", 24)
    line = (
        "dam_sweep",
        "versus",
        "users",
        "errors",
        *array,
        "--trials",
        2,
        "--workers",
        1,
        "--out",
        tmp_path,
    )
    assert command(*line) == 0
    one, two = (float(row["goodput"]) for row in rows(tmp_path / "users" / "goodput.csv"))
    assert two > 1.2 * one > 0
    errors = [float(row["block_error_rate"]) for row in rows(tmp_path / "errors" / "errors.csv")]
    assert errors[0] == 1 and errors[-1] == 0


@pytest.mark.slow
def test_speed_shortens_the_block_and_shows_what_tracking_gains(tmp_path):
    assert command("dam_sweep", "speed", 15, *FLAGS, "--trials", 8, "--out", tmp_path) == 0
    found = {(row["waveform"], row["estimator"]): row for row in rows(tmp_path / "speed.csv")}
    for side in ("dam", "ofdm"):
        assert float(found[side, "tracked"]["sinr_db"]) > 21
    renewed, turning = found["dam", "tracked"], found["ddam", "tracked"]
    assert float(turning["designs"]) == 1 < float(renewed["designs"]) and float(turning["sinr_db"]) > 18
    assert float(found["dam", "tracked"]["block_ms"]) < 0.6
    assert float(found["dam", "tracked"]["rate"]) > float(found["dam", "refined"]["rate"])


def test_the_margin_is_not_set_by_the_luck_of_the_receivers_gain():
    rng = np.random.default_rng(0)
    sent = np.exp(2j * np.pi * rng.integers(4, size=50_000) / 4)
    heard = sent + rng.normal(0, 0.5, (len(sent), 2)) @ [1, 1j]
    for gain in (0.9, 1.1j**0.1):
        reception = Reception(heard * gain, 0.5, 0, 1)
        assert sinr_at_best_gain_db(reception, sent) == pytest.approx(3.01, abs=0.06)
    assert effective_sinr_db(Reception(heard * 0.9, 0.5, 0, 1), sent) > 3.7


def test_a_second_stream_adds_goodput_on_both_sides_and_costs_a_combiner():
    base = SMALL.replace(ue_antennas=2, paths=4)
    for side in ("dam", "ofdm"):
        held = (
            {"pilot_windows": 2, "rolloff": 0.1, "equaliser": 0}
            if side == "dam"
            else {"pilot_windows": 2, "carriers": 512, "prefix": 1, "known_every": 64}
        )
        points = [versus.Point(side, power_dbm=32, held=held, streams=streams) for streams in (1, 2, 3)]
        one, two, three = (versus.versus_point(base, index, None, points, 1) for index in range(3))
        assert two["goodput", 0] > 1.2 * one["goodput", 0] and np.isnan(three["goodput", 0])
        assert (one["streams_sent",], two["streams_sent",]) == (1, 2) and two["ue_multiplications",] > 4 * 2
