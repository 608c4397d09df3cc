"""`dam.frames`: every signal of a frame, aligned, and made only when it is read."""

import literal
import numpy as np
import pytest
from gnuradio import dam

SMALL = dam.Scenario(antennas=6, taps=14, paths=3, pilots=40, frame_symbols=3000, seed=4)


def first(**changes):
    return next(dam.frames(SMALL.replace(**changes), 1))


def root_raised_cosine(count, sps, rolloff):
    """Its spectrum on an FFT's bins."""
    edge = np.clip((np.abs(np.fft.fftfreq(count, 1 / sps)) - 0.5) / rolloff, -0.5, 0.5)
    return np.sqrt((1 - np.sin(np.pi * edge)) / 2)


def test_the_uplink_is_all_ues_pilots_through_their_taps():
    traces = list(dam.frames(SMALL.replace(users=2, snr_db="inf"), 1))
    heard = sum(np.array([np.convolve(one.pilot, row, "valid") for row in one.truth.taps]) for one in traces)
    assert [one.user for one in traces] == [0, 1] and literal.error(traces[1].uplink, heard) < 1e-10


@pytest.mark.parametrize("beamformer", ["mmse", "robust"])
def test_the_antennas_send_the_papers_equation_and_the_ue_hears_it_with_noise(beamformer):
    trace, frame = first(beamformer=beamformer, taps=30, antennas=24), SMALL.replace(taps=30).frame
    built, expected = frame.build(trace.sent), np.zeros((24, frame.length + 60), complex)
    for delay, weights in zip(trace.precoder.delays, trace.precoder.weights.T, strict=True):
        expected[:, delay : delay + frame.length] += np.outer(weights, built)
    assert trace.sps == 1 and literal.error(trace.transmitted, expected[:, : frame.length]) < 1e-10
    clean = sum(map(np.convolve, trace.transmitted, trace.truth.taps))[: frame.length]
    assert np.var(trace.received - clean) == pytest.approx(10**-12.4, rel=0.06)


@pytest.mark.parametrize(
    "changes", [{"beamformer": "fractional"}, {"amplifier": "rapp", "backoff_db": 4}], ids=str
)
def test_oversampled_signals_share_one_clock_and_filter_to_the_symbols(changes):
    trace = first(delay_spread_ns=15, **changes)
    count, sps, paths = len(trace.received), trace.sps, trace.truth.model
    assert sps > 1 and trace.transmitted.shape == (6, count) == (6, sps * SMALL.frame.length)
    slopes = np.exp(-2j * np.pi * np.outer(paths.delays, np.fft.fftfreq(count, 1 / sps)))
    clean = np.fft.ifft(np.sum(paths.gains @ np.fft.fft(trace.transmitted) * slopes, axis=0))
    noise = (trace.received - clean)[200:-200]
    bands = [np.mean(band) for band in np.array_split(np.abs(np.fft.fft(noise)) ** 2 / len(noise), 4)]
    assert bands == pytest.approx([sps * 10**-12.4] * 4, rel=0.12)
    filtered = np.fft.ifft(np.fft.fft(trace.received) * root_raised_cosine(count, sps, 0.5))[::sps]
    start = np.abs(np.correlate(filtered, trace.sent)).argmax()
    data = filtered[start : start + len(trace.sent)]
    assert literal.error(data * np.vdot(data, trace.symbols) / np.vdot(data, data), trace.symbols) < 1e-5


@pytest.mark.parametrize(
    "changes", [{"modulation": "64qam"}, {"modulation": "bpsk", "code": "ldpc"}], ids=str
)
def test_llrs_are_in_step_with_the_bits(changes):
    trace = first(estimator="perfect", beamformer="fractional", downlink_dbm=50, **changes)
    assert len(trace.bits) == len(trace.sent) * (6 if "code" not in changes else 1)
    assert 0.4 < trace.bits.mean() < 0.6 and np.array_equal(trace.llrs < 0, trace.bits)


@pytest.mark.parametrize("changes", [{}, {"waveform": "ofdm"}, {"known_every": 8}], ids=str)
def test_llrs_promise_the_error_rate_that_there_is(changes):
    traces = list(dam.frames(SMALL.replace(estimator="perfect", downlink_dbm=13, **changes), 6))
    llrs, bits = (np.concatenate([getattr(one, name) for one in traces]) for name in ("llrs", "bits"))
    assert np.mean(1 / (1 + np.exp(np.abs(llrs)))) == pytest.approx(np.mean((llrs < 0) != bits), rel=0.15)


def test_a_trackers_results_do_not_depend_on_the_order_of_reading():
    scenario = SMALL.replace(estimator="tracked", speed=2, known_every=16, frame_symbols=600)
    expected = dam.simulate(scenario, 5)["frames"]
    assert [one.result for one in list(dam.frames(scenario, 5))[::-1]] == expected[::-1]
    assert [one.result for one in dam.frames(scenario, 5) if one.frame == 3] == [expected[3]]


def test_only_what_is_read_is_made():
    calls = []

    def estimate(received, pilot, num_taps, noise_power):
        calls.append("estimate")
        return np.ones((len(received), num_taps))

    def beams(csi, tx_power, noise_power):
        calls.append("design")
        return dam.design(csi, "mrt", tx_power)

    def receive(samples, known):
        calls.append("receive")
        return samples

    trace, made = first(estimator=estimate, beamformer=beams, receiver=receive), []
    for name in ("truth", "pilot", "uplink", "bits", "csi", "received", "result", "llrs", "precoder"):
        getattr(trace, name)
        made.append(len(calls))
    assert calls == ["estimate", "design", "receive"] and made == [0, 0, 0, 0, 1, 2, 3, 3, 3]


def test_a_reader_cannot_spoil_a_later_stage():
    with pytest.raises(ValueError, match="read-only"):
        first().uplink[:] = 0


def test_samples_that_would_fill_the_memory_are_refused():
    with pytest.raises(ValueError, match="lower frame_symbols"):
        first(antennas=512, frame_symbols=10**6).transmitted  # noqa: B018
