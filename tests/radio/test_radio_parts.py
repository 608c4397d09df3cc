"""The parts of the radio link, as arrays."""

import json
from fractions import Fraction

import literal
import numpy as np
import pytest
from airwaves import PULSE, sparse_channel, ue_stream
from gnuradio import dam
from gnuradio.dam.radio import base_station
from gnuradio.dam.radio.base_station import BaseStation
from gnuradio.dam.radio.calibration.calibrator import Calibrator
from gnuradio.dam.radio.calibration.responses import fit_chains
from gnuradio.dam.radio.clock import Clock, time_from_pmt, time_parts
from gnuradio.dam.radio.header import Format, Header, trailer_symbols
from gnuradio.dam.radio.mac.arq import Reassembler, Sender
from gnuradio.dam.radio.mac.packets import PACKET_BYTES, Ack, Packet, Part, seal, unseal
from gnuradio.dam.radio.mac.transfer import IncomingFile
from gnuradio.dam.radio.sounder import Sounder
from gnuradio.dam.radio.sync.skew import chain_skews
from gnuradio.dam.radio.user_equipment import UserEquipment
from gnuradio.dam.waveform.sequences import sequence

LINK = dam.RadioLink(frame_symbols=3000, lead_time=0.02)


def station(link=LINK):
    return BaseStation(link, Calibrator(link, "none", "", 0))


def feed(end, stream, first=0):
    for start in range(0, len(stream), 4000):
        end.feed(stream[start : start + 4000], first + start)


@pytest.mark.parametrize("antennas", [1, 4])
def test_a_million_symbols_of_noise_and_dc_give_no_frame(antennas, caplog):
    rng, link = np.random.default_rng(3), LINK.replace(antennas=antennas)
    noise = (0.01 * literal.gaussian(rng, 2_000_000, antennas) + 0.2 - 0.1j).astype(np.complex64)
    ends = [station(link), *([UserEquipment(link)] if antennas == 1 else [])]
    for end in ends:
        feed(end, noise)
        assert end.counts["pilots"] == end.counts["frames"] == 0
    assert not ends[0].bursts and "the UE is silent" in caplog.text


@pytest.mark.parametrize("where", [20, 300, 560])
def test_samples_dropped_in_mid_pilot_affect_only_that_frame(where, monkeypatch):
    monkeypatch.setattr(base_station, "BURST_NUMBERS", 1)  # so that all bursts hold the same
    rng = np.random.default_rng(4)
    stream, starts = ue_stream(rng, LINK, sparse_channel(rng, 4) / 10, 6)
    whole, broken, cut = station(), station(), starts[2] + where
    broken.peer.sender.session = whole.peer.sender.session
    feed(whole, stream)
    feed(broken, stream[:cut])
    feed(broken, stream[cut + 41 :], cut + 41)
    assert len(whole.bursts) == 6 and len(broken.bursts) >= 5
    others = [
        [burst for burst in end.bursts if abs(burst[0] - whole.bursts[2][0]) > 1000]
        for end in (whole, broken)
    ]
    for (time, samples), (same_time, same_samples) in zip(*others, strict=True):
        # The burst after the gap is analysed afresh, not followed, which differs by far less than the noise.
        assert time == same_time and literal.error(same_samples, samples) < 2e-4


def test_old_csi_is_not_used_and_it_says_so(caplog):
    rng = np.random.default_rng(5)
    stream, _ = ue_stream(rng, LINK, sparse_channel(rng, 4) / 10, 8)
    impatient, behind = station(LINK.replace(max_csi_age=0.01)), station()
    feed(impatient, stream)
    behind.feed(stream, 0)
    assert not impatient.bursts and impatient.counts["stale_csi"] == 8 and "over max_csi_age" in caplog.text
    assert behind.counts["stale_csi"] > 3 and all(time > len(stream) for time, _ in behind.bursts)


def test_a_pilot_whose_slot_the_radios_clock_has_passed_is_not_answered():
    rng, behind = np.random.default_rng(5), station()
    stream, _ = ue_stream(rng, LINK, sparse_channel(rng, 4) / 10, 2)
    behind.radio_time = 10**6
    feed(behind, stream)
    assert behind.counts["stale_csi"] == 2 and not behind.bursts


def test_bursts_stay_under_full_scale_and_clipping_is_counted():
    rng = np.random.default_rng(6)
    stream, _ = ue_stream(rng, LINK, sparse_channel(rng, 4) * 2.5, 3)
    loud, listening = station(LINK.replace(amplitude=3)), Sounder(LINK)
    feed(loud, stream / 30)
    feed(listening, np.clip(stream.view(np.float32), -1, 1).view(np.complex64))
    assert [np.abs(samples.view(np.float32)).max() for _, samples in loud.bursts] == pytest.approx([0.95] * 3)
    assert listening.counts["clipped"] == listening.counts["pilots"] == 3 and loud.counts["clipped"] == 0


@pytest.mark.parametrize(("ppm", "offset"), [(0, 0), (20, 0.014), (-20, -0.02)])
def test_ue_tracks_fractional_timing_carrier_and_clock(ppm, offset):
    rng, link, frames = np.random.default_rng(7), dam.RadioLink(frame_symbols=50_000), []
    header, frame = (
        Header(0, False, Format.of(link)).symbols(),
        link.frame.build(sequence(link.frame.data, 5)),
    )
    symbols = np.zeros(link.downlink_symbols, complex)
    for place, part in ((0, header), (link.header.length, frame), (link.trailer_start, trailer_symbols())):
        symbols[place : place + len(part)] = part
    times = (np.arange(2 * link.period) - 777.37) / 2 / (1 + ppm * 1e-6)
    near = np.floor(times).astype(int)[:, None] + np.arange(-11, 13)
    signal = np.sum(
        np.pad(symbols, 5000)[near + 5000] * literal.root_raised_cosine(times[:, None] - near), axis=1
    )
    wander = 0.5 * np.sin(2 * np.pi * times / 40_000)
    heard = np.tile(signal * np.exp(2j * np.pi * offset * times + 1j * wander), 9)
    heard += np.sqrt(2 / 100) * literal.gaussian(rng, len(heard)) + 0.5
    ue = UserEquipment(link)
    ue.watchers.append(lambda _, report, *rest: frames.append(report))
    feed(ue, 0.05 * heard.astype(np.complex64)[:, None])
    assert [frame["sinr_db"] for frame in frames] == pytest.approx([20] * 9, abs=0.4)
    # One burst's header and trailer give the clock only to 0.12 ppm RMS at this SNR.
    assert frames[-1]["clock_offset_ppm"] == pytest.approx(ppm, abs=0.2)
    assert np.sum(PULSE**2) == pytest.approx(2, abs=1e-3)  # so that the SNR above is 20 dB


def test_calibration_finds_each_chains_gain_and_delay():
    rng, times = np.random.default_rng(8), np.arange(132) / 2
    paths, gains, delays = literal.gaussian(rng, 5, 3), literal.gaussian(rng, 5), rng.uniform(-1, 1, 5)

    def responses(late):
        return np.einsum(
            "mp,mpt->mt",
            paths,
            literal.raised_cosine(times - np.array([[12.2], [20.9], [44]]) - late[:, None, None]),
        )

    (found, found_delays, shapes), coherence = fit_chains(
        responses(np.zeros(5)), gains[:, None] * responses(delays + 3.3), 5, 0.5
    )
    assert shapes is None
    assert found / found[0] == pytest.approx(gains / gains[0], rel=1e-3)
    assert (
        found_delays - found_delays[0] == pytest.approx(delays - delays[0], abs=2e-3)
        and coherence.min() > 0.999
    )


VERSION_1 = {
    "format": "gr-dam calibration",
    "version": 1,
    "frequency_hz": 3.5e9,
    "measured": "2020-01-01T00:00:00Z",
    "antennas": [{"gain_db": 0, "phase_deg": 0, "delay_ns": 0}] * 3
    + [{"gain_db": -20, "phase_deg": 90, "delay_ns": 250}],
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_calibration_opens_and_an_old_one_is_warned_of(tmp_path, caplog, encoding):
    (tmp_path / "c.json").write_text(json.dumps(VERSION_1), encoding)
    calibrator = Calibrator(LINK, str(tmp_path / "c.json"), "", 0)
    assert calibrator.gains == pytest.approx([1, 1, 1, 0.1j]) and calibrator.delays == pytest.approx(
        [0, 0, 0, 0.25]
    )
    assert "may be stale" in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 3}, "version 3"),
        ({"format": "x"}, "not a calibration"),
        ({"frequency_hz": 2.4e9}, "calibrate again"),
        ({"antennas": []}, "0 antennas, but the link has 4"),
        ({"antennas": [{}]}, "no 'gain_db'"),
        ({"measured": 5}, "not a valid"),
    ],
)
def test_a_wrong_calibration_file_is_refused(tmp_path, change, cause):
    (tmp_path / "c.json").write_text(json.dumps(VERSION_1 | change))
    with pytest.raises(ValueError, match=cause):
        Calibrator(LINK, str(tmp_path / "c.json"), "", 0)


def test_times_are_sample_exact_at_1_7e9_seconds():
    import pmt

    clock = Clock(Fraction(1_700_000_000) + Fraction(0.999999), 200e6)
    for index in (0, 1, 199, 200, 10**13 + 7):
        assert clock.index(time_from_pmt(pmt.make_tuple(*time_parts(clock.time(index))), "time")) == index


def exchange(messages, loss, retries, seed):
    rng, waiting, delivered = np.random.default_rng(seed), [(0, message) for message in messages], []
    sender, receiver = Sender(lambda: waiting.pop(0) if waiting else None, 3, retries), Reassembler()
    for _ in range(1500):
        data = seal(*(packet.pack() for packet in sender.frame(5))).copy()
        hit = np.flatnonzero(rng.random(5) < loss)
        data[hit * PACKET_BYTES + rng.integers(0, PACKET_BYTES, len(hit))] ^= 0x10
        for body in filter(None, unseal(data, *[PACKET_BYTES] * 5)):
            delivered += receiver.receive(Packet.unpack(body))
        if rng.random() > loss:
            sender.acknowledge(Ack.unpack(receiver.ack(False, 0).pack()))
    return sender, [message[1] for message in delivered if message]


@pytest.mark.parametrize("seed", range(3))
def test_messages_arrive_whole_once_and_in_order_or_not_at_all(seed):
    rng = np.random.default_rng(seed)
    messages = [b"", *(rng.bytes(size) for size in (240, 241, *rng.integers(4, 2000, 150)))]
    sender, delivered = exchange(messages, 0.3, 30, seed)
    assert delivered == messages and sender.resent and sender.idle
    sender, delivered = exchange(messages, 0.3, 1, seed)
    assert sender.given_up and sender.idle and 20 < len(delivered) < len(messages)
    assert delivered == [message for message in messages if message in delivered]


@pytest.mark.parametrize("ending", [None, (Part.FILE | Part.FILE_END, bytes(32))])
def test_a_file_with_a_hole_or_a_wrong_digest_is_never_written(tmp_path, ending):
    (tmp_path / "file").write_bytes(b"old")
    incoming = IncomingFile(tmp_path / "file")
    incoming.take((Part.FILE, b"new"))
    with pytest.raises(ValueError, match="not written"):
        incoming.take(ending)
    incoming.abandon()
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("antennas", "most"), [(2, 0.2), (8, 0), (32, 0.5)])
def test_chain_skews_are_found_from_the_uplink_alone(seed, antennas, most):
    rng = np.random.default_rng(seed)
    gains, delays, skews = (
        literal.gaussian(rng, antennas, 5),
        rng.uniform(10, 50, 5),
        rng.uniform(0, most, antennas),
    )
    pulses = literal.raised_cosine(np.arange(132) / 2 - delays[:, None] - skews[:, None, None], 0.5)
    responses = np.einsum("mp,mpt->mt", gains, pulses) + 0.01 * literal.gaussian(rng, antennas, 132)
    assert chain_skews(responses * 1e-7, 0.5) == pytest.approx(skews - skews.mean(), abs=0.015)


def test_silence_and_noise_show_no_skew():
    for responses in (np.zeros((4, 132), complex), literal.gaussian(np.random.default_rng(0), 4, 132)):
        assert not chain_skews(responses, 0.5).any()
