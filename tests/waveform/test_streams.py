"""The filters, noise and counters behind the blocks. test_simd.py runs this file again at every level."""

import literal
import numpy as np
import pytest
import scipy.stats
from gnuradio.dam import Precoder, _kernel
from gnuradio.dam.waveform.frame import Frame
from gnuradio.dam.waveform.modulation import MODULATIONS, constellation
from gnuradio.dam.waveform.quality import measure
from gnuradio.dam.waveform.receiver import Receiver
from gnuradio.dam.waveform.shaping import REACH, matched, shape


def real_factors(taps):
    """As the kernel takes a filter: complex beams, and real filters in time."""
    return np.hstack([np.eye(len(taps)), 1j * np.eye(len(taps))]), np.vstack([taps.real, taps.imag])


def in_pieces(kernel, samples, shape, cuts):
    """The output is aligned, as a GNU Radio buffer is."""
    raw = np.empty(np.prod(shape) + 8, np.complex64)
    out = raw[-raw.ctypes.data % 64 // 8 :][: np.prod(shape)].reshape(shape)
    for piece, room in zip(np.split(samples, cuts), np.split(out, cuts), strict=True):
        kernel.run(piece, room)
    return out


@pytest.mark.parametrize(
    ("antennas", "count"), [(1, 900), (3, 900), (8, 900), (13, 900), (29, 900), (64, 20001), (70, 900)]
)
def test_filters_are_convolutions_however_the_stream_is_cut(antennas, count):
    rng = np.random.default_rng(antennas)
    cuts = np.sort(rng.integers(0, count, 40))
    h = literal.channel(rng, antennas, 23) if antennas % 2 == 0 else literal.gaussian(rng, antennas, 23)
    symbols = literal.gaussian(rng, count).astype(np.complex64)
    whole, cut = (
        in_pieces(_kernel.Spreader(h, np.arange(23)), symbols, (count, antennas), c)
        for c in ([count - 50], cuts)
    )
    assert literal.error(whole, np.transpose([np.convolve(symbols, row)[:count] for row in h])) < 1e-11
    assert np.array_equal(whole, cut)

    sent = literal.gaussian(rng, count, antennas).astype(np.complex64)
    whole, cut = (
        in_pieces(_kernel.Combiner(*real_factors(h)), sent, (count,), c) for c in ([count - 50], cuts)
    )
    assert (
        literal.error(whole, sum(np.convolve(x, row)[:count] for x, row in zip(sent.T, h, strict=True)))
        < 1e-11
    )
    assert np.array_equal(whole, cut)


def test_noise_is_white_and_indifferent_to_cuts():
    noise, cut = np.ones((2, 400_000), np.complex64)
    _kernel.add_noise(noise, 2.0, 77, 0)
    for start in range(0, len(cut), 9973):
        _kernel.add_noise(cut[start : start + 9973], 2.0, 77, start)
    assert np.array_equal(noise, cut)
    noise = (noise - 1).astype(complex) / 2
    assert np.abs(np.fft.ifft(np.abs(np.fft.fft(noise)) ** 2)[1:]).max() / len(noise) < 0.008


def test_noise_is_circular_gaussian_for_any_key():
    """If it is, the p-values of many keys are themselves uniform."""
    chances = []
    for key in range(100):
        noise = np.zeros(20_000, np.complex64)
        _kernel.add_noise(noise, 2.0, key, 0)
        chances.append(scipy.stats.kstest(np.abs(noise) ** 2 / 4, "expon").pvalue)
        chances.append(scipy.stats.kstest(np.angle(noise), "uniform", (-np.pi, 2 * np.pi)).pvalue)
    assert scipy.stats.kstest(chances, "uniform").pvalue > 0.01


def test_noise_starts_from_threefrys_published_answer():
    first = np.zeros(1, np.complex64)
    _kernel.add_noise(first, 1.0, 0, 0)
    x, y = 0x6B200159, 0x99BA4EFE
    assert first[0] == pytest.approx(np.sqrt(-np.log(x / 2**32)) * np.exp(2j * np.pi * y / 2**32), abs=1e-5)


@pytest.mark.parametrize("name", MODULATIONS)
def test_bit_errors_and_sinr_match_brute_force(name):
    rng, points = np.random.default_rng(1), constellation(name)
    assert np.mean(np.abs(points.points) ** 2) == pytest.approx(1)
    labels = rng.integers(0, len(points.points), 3001)
    sent = points.points[labels]
    heard = (sent + 0.7 / points.bits * literal.gaussian(rng, len(sent))).astype(np.complex64)
    nearest = np.abs(heard[:, None] - points.points).argmin(axis=1)
    quality = measure(heard, sent, points)
    assert quality.bit_errors == sum(bin(wrong).count("1") for wrong in nearest ^ labels) > 0
    gain = np.vdot(sent, heard) / np.vdot(sent, sent)
    assert quality.sinr_db == pytest.approx(-literal.db(literal.error(heard, gain * sent)), abs=1e-3)
    assert quality.evm == pytest.approx(literal.error(heard, sent) ** 0.5, rel=1e-4)
    data = rng.integers(0, 256, 99, np.uint8)
    assert np.array_equal(points.demodulate(points.modulate(data)), data)


def test_qpsk_error_rate_is_the_textbook_one():
    rng, points = np.random.default_rng(2), constellation("qpsk")
    sent = rng.choice(points.points, 200_000)
    quality = measure((sent + 0.5 * literal.gaussian(rng, len(sent))).astype(np.complex64), sent, points)
    assert quality.bit_errors / quality.bits == pytest.approx(scipy.stats.norm.sf(2), rel=0.04)


def test_receiver_locks_to_the_stronger_of_two_near_equal_arrivals():
    frame, response = Frame(500, 40), np.zeros(41, complex)
    response[[3, 40]] = 0.99, 1j
    sent = np.concatenate([frame.preamble, literal.gaussian(np.random.default_rng(3), 500)])
    reception = Receiver(frame).receive(np.convolve(sent, response).astype(np.complex64))
    assert (reception.lag, reception.gain) == (40, pytest.approx(1j, abs=1e-5))


@pytest.mark.parametrize("sps", [2, 5])
def test_shaping_then_matching_is_the_raised_cosine(sps):
    burst = shape(np.ones(1, np.complex64), Precoder(np.array([2]), np.ones((1, 1))), sps, 0.5, advance=0.3)
    heard = matched(burst.T, sps, 0.5, REACH * sps, 8)[0]
    assert heard == pytest.approx(literal.raised_cosine(np.arange(8) - 1.7), abs=2e-3)


@pytest.mark.parametrize("step", [1, 2, 3, 16, 2.5, 17])
@pytest.mark.parametrize(("start", "count"), [(-70.25, 31), (-70.25, 1000), (5.5, 385), (880, 32), (1e6, 40)])
def test_the_resampler_is_a_plain_weighted_sum_with_zeros_outside(step, start, count):
    rng = np.random.default_rng(count)
    samples, bank = literal.gaussian(rng, 900), rng.standard_normal((5, 22))
    wanted = [
        sum(w * samples[n] for n, w in enumerate(bank[round(t % 1 * 4)], int(t // 1) - 10) if 0 <= n < 900)
        for t in start + step * np.arange(count)
    ]
    assert _kernel.resample(samples, bank, start, step, count) == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(("antennas", "sps", "count"), [(1, 2, 1), (3, 5, 800), (8, 2, 385)])
def test_a_burst_is_the_sum_of_its_pulses(antennas, sps, count):
    rng = np.random.default_rng(count)
    symbols, weights = literal.gaussian(rng, count).astype(np.complex64), literal.gaussian(rng, antennas, 3)
    delays, advance = np.array([0, 4, 31]), rng.uniform(-2, 2, antennas)
    burst = shape(symbols, Precoder(delays, weights), sps, 0.5, advance, 0.013, lead=2)
    times = np.arange(len(burst)) / sps
    for antenna in range(antennas):
        away = times[:, None] - 12 + advance[antenna] - np.arange(count + 31)
        sent = np.convolve(
            symbols,
            np.bincount(delays, weights[antenna].real) + 1j * np.bincount(delays, weights[antenna].imag),
        )
        expected = (
            (literal.root_raised_cosine(away) * (np.abs(away) <= 10))
            @ sent
            * np.exp(2j * np.pi * 0.013 * times)
        )
        assert literal.error(burst[:, antenna], expected) < 1e-10


@pytest.mark.parametrize(("rank", "antennas", "count"), [(1, 1, 1), (3, 5, 61), (14, 64, 203), (2, 37, 0)])
def test_mixed_streams_are_the_matrix_product(rank, antennas, count):
    rng = np.random.default_rng(rank)
    streams, beams = rng.normal(size=(rank, 220, 2)) @ [1, 1j], rng.normal(size=(rank, antennas, 2)) @ [1, 1j]
    mixed = _kernel.mix_streams(streams, beams, 7, 7 + count)
    np.testing.assert_allclose(mixed, streams[:, 7 : 7 + count].T @ beams, atol=2e-5)
    with pytest.raises(ValueError):
        _kernel.mix_streams(streams, beams, 7, 221)
