"""A user's own channel, receiver and waveform, and what a user's method may learn."""

import csv
from functools import partial

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.basics.methods import method_label
from support import command, finish, loop
from wiring import column, wired

SMALL = dam.Scenario(antennas=6, taps=14, pilots=40, frame_symbols=1200, seed=4)
MINE = """
import numpy as np
from gnuradio import dam

def two_paths(rng, scenario):
    return dam.Paths(rng.normal(size=(2, scenario.antennas, 2)) @ [1, 1j], np.array([3.0, 7.5]))

def one_gain(samples, known):
    there = np.isfinite(known)
    return samples * np.vdot(known[there], known[there]) / np.vdot(known[there], samples[there])

class Repeated(dam.Waveform):
    block = (4, 8)

    def modulate(self, symbols):
        return np.tile(symbols, 2)

    def demodulate(self, samples, noise_power):
        return (samples[:, :4] + samples[:, 4:]) / 2
"""
exec(MINE, mine := {"__name__": "mine"})


def sinrs(scenario, count=3):
    return np.array([one.result["sinr_db"] for one in dam.frames(scenario, count)])


def test_a_channel_is_drawn_for_each_ue_and_frame_and_scaled_to_the_snr():
    traces = list(dam.frames(SMALL.replace(channel=mine["two_paths"], users=2, snr_db=17), 2))
    assert len({one.truth.taps.tobytes() for one in traces}) == 4
    for trace in traces:
        assert trace.truth.model.delays.tolist() == [3.0, 7.5]
        assert literal.db(np.sum(np.abs(trace.truth.taps) ** 2) / 6) + 26 + 94 == pytest.approx(17)


def test_a_channel_may_keep_its_own_path_loss_and_doppler_shifts():
    def moving(rng, scenario):
        return dam.Paths(np.full((1, 6), 1e-5), np.array([4.0]), np.array([2e-5]))

    scenario = SMALL.replace(channel=moving, snr_db=None, speed=3, estimator="perfect", known_every=8)
    early, late = dam.frames(scenario, 2)
    assert late.truth.taps[0, 4] / early.truth.taps[0, 4] == pytest.approx(
        np.exp(2j * np.pi * 2e-5 * scenario.block_symbols)
    )
    assert late.result["predicted_sinr_db"] == pytest.approx(literal.db(6e-10) + 124, abs=0.05)


@pytest.mark.parametrize("changes", [{}, {"known_every": 5, "users": 2}], ids=str)
def test_a_receiver_gets_timed_samples_and_all_that_is_known_but_the_data(changes):
    seen = []

    def receiver(samples, known):
        seen.append((samples, known))
        return mine["one_gain"](samples, known)

    scenario = SMALL.replace(antennas=24, **changes)
    *_, trace = dam.frames(scenario.replace(receiver=receiver), 1)
    assert literal.db(literal.error(trace.symbols, trace.sent)) == pytest.approx(
        -sinrs(scenario, 1)[-1], abs=0.3
    )
    ((samples, known),) = seen
    assert len(samples) == len(known) == scenario.frame.length and np.isnan(known).sum() == 1200


def test_a_receiver_that_copies_the_known_symbols_still_gets_true_llrs():
    def copying(samples, known):
        return np.where(np.isnan(known), mine["one_gain"](samples, known), known)

    scenario = SMALL.replace(receiver=copying, modulation="16qam", downlink_dbm=19, frame_symbols=8000)
    (trace,) = dam.frames(scenario, 1)
    wrong = np.mean((trace.llrs < 0) != trace.bits)
    assert wrong > 0.02 and np.mean(1 / (1 + np.exp(np.abs(trace.llrs)))) == pytest.approx(wrong, rel=0.15)


@pytest.mark.parametrize("changes", [{}, {"known_every": 16, "code": "ldpc"}], ids=str)
def test_a_waveform_that_sends_each_symbol_twice_gains_3_db_and_pays_with_its_rate(changes):
    plain = SMALL.replace(paths=1, delays="on-grid", estimator="perfect", downlink_dbm=22, **changes)
    twice = plain.replace(waveform=mine["Repeated"])
    assert np.mean(sinrs(twice) - sinrs(plain)) == pytest.approx(3, abs=0.35)
    assert twice.frame.body == 2 * plain.frame.body and dam.simulate(twice, 1)["summary"]["ber"] == 0


def test_all_three_run_by_name_in_the_loop_in_a_sweep_that_resumes_and_in_the_blocks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    own = {"channel": "mine:two_paths", "receiver": "mine:one_gain", "waveform": "mine:Repeated"}
    flags = [word for name, value in own.items() for word in (f"--{name}", value)]
    flags += "--antennas 6 --taps 14 --pilots 40 --frame-symbols 1200".split()
    run = loop(tmp_path, "--frames", 12, "--seed", 4, *flags)
    assert {name: run["settings"][name] for name in own} == own
    for trials, workers in ((10, 1), (12, 2)):
        assert not command(
            "dam_sweep", "seed", 4, *flags, "--trials", trials, "--workers", workers, "--out", "s"
        )
    (row,) = csv.DictReader((tmp_path / "s/sweep.csv").read_text().splitlines())
    assert float(row["sinr_db"]) == pytest.approx(run["summary"]["sinr_db"], abs=1e-3)
    finish((blocks := wired(SMALL.replace(**own), 3)).graph)
    assert column(blocks.results, "sinr_db") == pytest.approx(
        [one["sinr_db"] for one in run["frames"][:3]], abs=0.01
    )


class Loud(dam.Waveform):
    def modulate(self, symbols):
        return 2 * symbols


class Short(dam.Waveform):
    block = (4, 4)

    def demodulate(self, samples, noise_power):
        return samples[:, 1:]


def paths(gains=((1,) * 6,), delays=(3.0,), dopplers=None):
    return lambda rng, scenario: dam.Paths(np.array(gains), np.array(delays), dopplers and np.array(dopplers))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"channel": lambda rng, scenario: np.ones((6, 14))}, "not a dam.Paths"),
        ({"channel": paths(gains=[[1]] * 6)}, "paths, antennas"),
        ({"channel": paths(gains=[[np.nan] * 6])}, "NaN"),
        ({"channel": paths(delays=[20.0])}, "raise taps"),
        ({"channel": paths(delays=[3e-8])}, "in seconds"),
        ({"channel": paths(dopplers=[300.0])}, "divide hertz"),
        ({"receiver": lambda samples, known: samples[np.isnan(known)]}, "each symbol of the frame"),
        ({"receiver": lambda samples, known: known}, "NaN"),
        ({"receiver": lambda samples, known: None}, "not an array"),
        ({"receiver": lambda samples, known: 1 / 0}, "ZeroDivisionError"),
        ({"waveform": Loud}, "mean power is 4"),
        ({"waveform": Short()}, r"shape \(300, 4\)"),
        ({"beamformer": lambda csi, power, noise: 3}, "not a dam.Precoder"),
    ],
)
def test_what_is_returned_is_checked_and_its_file_and_line_are_named(changes, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        dam.simulate(SMALL.replace(**changes), 1)
    assert "test_own_parts.py, line" in str(caught.value)


def test_what_is_no_waveform_is_refused():
    with pytest.raises(ValueError, match=r"not a dam\.Waveform"):
        dam.simulate(SMALL.replace(waveform=np.sum), 1)


@pytest.mark.parametrize(
    "changes", [{}, {"users": 2}, {"speed": 40, "estimator": "tracked", "known_every": 8}], ids=str
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_users_beamformer_never_gets_the_truth(changes):
    given = []

    def beams(csi, tx_power, noise_power):
        given.append(csi)
        return dam.design(csi, "mmse", tx_power, noise_power)

    class Brought(dam.Waveform):
        beamformer = staticmethod(beams)

    for own in ({"beamformer": beams}, {"waveform": Brought}):
        scenario = SMALL.replace(**own, **changes)
        dam.simulate(scenario, 2)
        dam.sweep(scenario, {"seed": [4]}, 1)
    assert len(given) >= 6 and all(csi.error_power > 0 for csi in given)


def test_variants_of_one_function_have_labels_that_tell_them_apart():
    def scaled(samples, known, gain=1):
        return gain * samples

    def closure(gain):
        return lambda samples, known: gain * samples

    class Scaled:
        def __init__(self, gain):
            self.gain = gain

        def __call__(self, samples, known):
            return self.gain * samples

    makers = (closure, Scaled, lambda gain: partial(scaled, gain=gain), lambda gain: Scaled(gain).__call__)
    gains = (1, 2, np.ones(9), np.arange(9.0))
    labels = [method_label(make(gain)) for make in makers for gain in gains]
    assert len(set(labels)) == 16 and labels == [
        method_label(make(gain)) for make in makers for gain in gains
    ]
    assert labels[9].endswith("scaled(gain=2)") and method_label(mine["one_gain"]) == "mine:one_gain"


def test_two_lambdas_on_one_line_have_two_labels():
    assert (
        len({*map(method_label, [lambda *a: np.clip(*a, 1), lambda *a: np.clip(*a, 5), lambda *a: a])}) == 3
    )


@pytest.mark.parametrize("decide", [np.sign, lambda part: np.tanh(9 * part)])
def test_a_receiver_that_decides_is_named_and_gets_no_more_than_its_bits(decide):
    def deciding(samples, known):
        soft = mine["one_gain"](samples, known)
        return (decide(soft.real) + 1j * decide(soft.imag)) / 2**0.5

    scenario = SMALL.replace(estimator="perfect", downlink_dbm=19, receiver=deciding)
    with pytest.warns(UserWarning, match="returns decisions"):
        result = next(dam.frames(scenario, 1)).result
    ber = result["ber"]
    capacity = 1 + ber * np.log2(ber) + (1 - ber) * np.log2(1 - ber)
    assert result["rate"] == pytest.approx(2 * capacity * scenario.data_share)


def test_a_weak_beamformer_of_ones_own_is_blamed_and_not_the_estimate():
    def one_antenna(csi, tx_power, noise_power):
        return dam.Precoder(np.zeros(1), np.eye(len(csi.taps), 1) * tx_power**0.5)

    with pytest.warns(UserWarning, match="your own beamformer"):
        dam.simulate(SMALL.replace(beamformer=one_antenna, estimator="refined"), 2)
