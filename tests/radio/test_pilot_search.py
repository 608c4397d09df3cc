"""Finding pilot bursts in a continuous stream."""

import literal
import numpy as np
import pytest
from airwaves import mismatch, pilot_stream, sparse_channel
from gnuradio import dam
from gnuradio.dam.radio.sync.ambiguity import look_alikes
from gnuradio.dam.radio.sync.listener import PilotListener
from gnuradio.dam.radio.sync.training import Training


def bursts_in(stream, pilot, sps=1, chunk=10**9):
    listener = PilotListener(Training(pilot, 50, sps, phases=sps))
    found = [
        burst
        for start in range(0, len(stream), chunk)
        for burst in listener.feed(stream[start : start + chunk], start)
    ]
    return found + list(listener.flush())


@pytest.mark.parametrize("sps", [1, 2])
@pytest.mark.parametrize(
    ("antennas", "pilots", "offset", "dc"),
    [(1, 100, 0, 0), (4, 30, 0.015, 3 + 1j), (64, 30, -0.004, 0.3), (8, 400, 0.019, 1)],
)
def test_pilots_are_found_at_unknown_time_offset_and_dc(sps, antennas, pilots, offset, dc):
    rng, pilot, starts = np.random.default_rng(antennas), dam.make_pilot(pilots, 50), [13, 4000, 4700, 9011]
    channels = [sparse_channel(rng, antennas) for _ in starts]
    stream = pilot_stream(rng, channels, pilot, starts, 9011 + len(pilot) + 49, sps, offset, dc=dc) * 1e-6
    found = bursts_in(stream, pilot, sps)
    assert [burst.first + burst.start for burst in found] == [(start - 3) * sps for start in starts]
    assert [burst.offset for burst in found] == pytest.approx([offset] * 4, abs=1e-4)
    assert max(mismatch(burst.csi.taps * 1e6, h) for burst, h in zip(found, channels, strict=True)) < 1e-3
    assert all(
        np.array_equal(a.csi.taps, b.csi.taps)
        for a, b in zip(found, bursts_in(stream, pilot, sps, 333), strict=True)
    )


@pytest.mark.parametrize(
    ("antennas", "snr_db", "spacing"),
    [(64, -5, 500), (64, 0, 500), (8, 3, 500), (8, 10, 500), (16, 20, 128), (4, 100, 300)],
)
def test_off_grid_frames_are_all_found_once(antennas, snr_db, spacing):
    rng, pilot, starts = np.random.default_rng(1), dam.make_pilot(30, 50, seed=2), np.arange(20) * spacing
    channels = [np.pad(literal.channel(rng, antennas, 42), ((0, 0), (4, 4))) for _ in starts]
    found = bursts_in(pilot_stream(rng, channels, pilot, starts, starts[-1] + 128, snr_db=snr_db), pilot)
    assert len(found) == 20
    assert np.median(
        [mismatch(burst.csi.taps, h) for burst, h in zip(found, channels, strict=True)]
    ) < 0.01 + 0.2 / 10 ** (snr_db / 10)


@pytest.mark.parametrize("antennas", [1, 2, 4, 8, 32])
def test_a_pilot_between_other_symbols_is_found_and_they_are_not(antennas):
    rng, pilot = np.random.default_rng(2), dam.make_pilot(100, 50)
    h, signal = sparse_channel(rng, antennas), rng.choice([-1.0, 1.0], 30_000) + 0j
    signal[9000:9149] = pilot
    (burst,) = bursts_in(pilot_stream(rng, [h], signal, [0], 30_100), pilot)
    assert mismatch(burst.csi.taps, h) < 1e-3


def chirp(length, root):
    n = np.arange(length)
    return np.exp(-1j * np.pi * root * n * (n + length % 2) / length)


@pytest.mark.parametrize("sps", [1, 2])
@pytest.mark.parametrize(
    "pilot",
    [np.resize(chirp(256, 1), 305), chirp(139, 25), chirp(353, 7), np.tile(dam.make_pilot(15, 50), 4)],
    ids=["root 1", "root 25", "root 7", "repeated"],
)
def test_a_chirps_delay_is_not_mistaken_for_a_carrier_offset(pilot, sps):
    starts = [1300, 4000, 7000]
    for seed, offset in enumerate([0, 0.0004, 0.007, -0.0113, 0.0173, -0.019]):
        rng = np.random.default_rng(seed)
        channels = [sparse_channel(rng, 4) for _ in starts]
        found = bursts_in(pilot_stream(rng, channels, pilot, starts, 9000, sps, offset, dc=0.3), pilot, sps)
        assert [burst.first + burst.start for burst in found] == [(start - 3) * sps for start in starts]
        assert [burst.offset for burst in found] == pytest.approx([offset] * 3, abs=1e-4)
        assert max(mismatch(burst.csi.taps, h) for burst, h in zip(found, channels, strict=True)) < 1e-3


def test_a_chirps_offset_is_right_between_the_taps_too():
    pilot = np.resize(chirp(256, 1), 305)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        offset, h = rng.uniform(-0.019, 0.019), literal.channel(rng, 4, 44)
        (burst,) = bursts_in(pilot_stream(rng, [h], pilot, [1300], 3000, 2, offset), pilot, 2)
        assert burst.offset == pytest.approx(offset, abs=1e-4)


def test_look_alikes_are_those_of_the_closed_form():
    """A Zadoff-Chu sequence of root u, late by d, is turned by u d / N cycles a symbol."""
    wanted = {d: (-25 * d / 139 + 0.5) % 1 - 0.5 for d in range(-92, 93) if d}
    wanted = {d: offset for d, offset in wanted.items() if abs(offset) <= 0.036}
    assert dict(look_alikes(chirp(139, 25), 0.018)) == pytest.approx(wanted, abs=1e-9)
    assert not look_alikes(dam.make_pilot(256, 50), 0.02)


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("kind", ["bpsk", "zadoff-chu"])
def test_a_million_symbols_of_noise_and_dc_hold_no_short_pilot(antennas, kind):
    noise = 0.01 * literal.gaussian(np.random.default_rng(3), 1_000_000, antennas) + 0.2 - 0.1j
    assert not bursts_in(noise.astype(np.complex64), dam.make_pilot(30 if kind == "bpsk" else 64, 50, kind))
