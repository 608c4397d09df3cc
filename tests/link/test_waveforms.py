# SPDX-License-Identifier: GPL-3.0-or-later
"""Each waveform from end to end, against closed forms."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.link import ofdm_formula
from gnuradio.dam.link.channel import true_channel, true_taps
from gnuradio.dam.link.frames import Link, frame_symbols, watch_signal
from gnuradio.dam.link.waveforms import frame_receiver, frame_transmitter
from scipy.special import erfc


def one_frame(scenario, frame=0, links=None):
    return Link(scenario, links).run(frame, frame_symbols(scenario, frame))


def gray_qam_ber(bits, snr):
    """Cho and Yoon's exact sum."""
    if bits == 1:
        return erfc(np.sqrt(snr)) / 2
    side, total = 2 ** (bits // 2), 0
    for k in range(1, bits // 2 + 1):
        for i in range(int((1 - 2**-k) * side)):
            weight = (-1) ** (i * 2 ** (k - 1) // side) * (2 ** (k - 1) - int(i * 2 ** (k - 1) / side + 0.5))
            total += weight * erfc((2 * i + 1) * np.sqrt(1.5 * snr / (2**bits - 1))) / side
    return total / (bits // 2)


@pytest.mark.parametrize("waveform", ["dam", "strongest-path", "ofdm"])
@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", 4), ("qpsk", 7), ("16qam", 13), ("64qam", 19), ("256qam", 25)]
)
def test_uncoded_errors_over_one_path_are_the_closed_form(waveform, modulation, snr_db):
    """OFDM's guard carriers hear no signal, so the others have that much less of the noise."""
    power = snr_db + 26 - 10 - literal.db(4) + literal.db(792 / 1024) * (waveform == "ofdm")
    scenario = dam.Scenario(
        antennas=4,
        paths=1,
        delays="on-grid",
        estimator="perfect",
        waveform=waveform,
        modulation=modulation,
        downlink_dbm=power,
    )
    measured = np.mean([one_frame(scenario, frame).result["ber"] for frame in range(3)])
    assert measured == pytest.approx(gray_qam_ber(scenario.bits_a_symbol, 10 ** (snr_db / 10)), rel=0.08)


def test_ofdms_sinr_on_each_carrier_is_its_formula():
    scenario = dam.Scenario(
        antennas=4, waveform="ofdm", estimator="perfect", carriers=256, frame_symbols=194 * 8000
    )
    outcome, frame = one_frame(scenario), scenario.frame
    got, sent = (
        symbols.reshape(8000, -1) for symbols in (outcome.reception.symbols, frame_symbols(scenario, 0))
    )
    gains = np.mean(got * sent.conj(), axis=0)
    measured = np.abs(gains) ** 2 / np.mean(np.abs(got - gains * sent) ** 2, axis=0)
    paths = dam.Paths.from_taps(outcome.truth.taps)
    heard = (
        np.sum(
            np.abs(paths.gains.T @ np.exp(-2j * np.pi * np.outer(paths.delays, frame.used) / 256)) ** 2,
            axis=0,
        )
        * 256
        / 198
        / 10**-12.4
    )
    level = np.mean(1 + 1 / heard)  # water-filling, with every carrier under water
    assert np.abs(literal.db(measured / (heard * (level - 1 / heard))[frame.is_data])).max() < 0.3


def test_gnuradios_own_ofdm_blocks_make_and_read_the_same_samples():
    gr, blocks, fft, digital = (
        pytest.importorskip(f"gnuradio.{name}") for name in ("gr", "blocks", "fft", "digital")
    )
    scenario = dam.Scenario(antennas=1, taps=8, waveform="ofdm", carriers=64, prefix=16, frame_symbols=480)
    frame, flat = scenario.frame, dam.Csi(np.eye(1, 8, dtype=complex), np.zeros(1, int), 1e-9)
    grid = frame.build(frame_symbols(scenario, 0))
    shifted = np.zeros((len(grid), 64), complex)
    shifted[:, frame.used + 32] = grid / np.sqrt(len(frame.used))
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(
        blocks.vector_source_c(shifted.ravel(), vlen=64),
        fft.fft_vcc(64, False, [], True),
        digital.ofdm_cyclic_prefixer(64, 80),
        sink,
    )
    graph.run()
    theirs = np.array(sink.data(), np.complex64)
    assert frame_transmitter(scenario, flat).span(grid, 0, len(theirs))[:, 0] == pytest.approx(
        theirs, abs=1e-4
    )
    assert frame_receiver(scenario).receive(np.pad(theirs, (3, 8))).symbols == pytest.approx(
        frame_symbols(scenario, 0), abs=2e-3
    )


def test_ofdm_uses_the_estimator_that_is_asked_for():
    errors = [
        one_frame(dam.Scenario(waveform="ofdm", frame_symbols=800, estimator=name)).result["nmse_db"]
        for name in ("ls", "bomp", "refined")
    ]
    assert errors[0] > errors[1] + 2 > errors[2] + 4
    scenario = dam.Scenario()
    found = [
        ofdm_formula.estimate(scenario, 0, true_taps(scenario, 0), "irregular", name).taps
        for name in ("ls", "omp", "bomp")
    ]
    assert literal.error(found[0], found[2]) > 1e-3 < literal.error(found[1], found[2])


@pytest.mark.parametrize(
    ("changes", "width", "papr_db"),
    [({"rolloff": 0.5}, 1.268, 3.1), ({"waveform": "ofdm"}, 0.766, 8.4)],
    ids=str,
)
def test_bandwidth_and_peaks_are_the_textbook_ones(changes, width, papr_db):
    """OFDM is Gaussian, whose power passes -ln(1e-3) of its mean once in a thousand."""
    scenario = dam.Scenario(paths=1, delays="on-grid", **changes)
    figures = watch_signal(scenario, [true_channel(scenario, 0)])
    assert figures.bandwidth == pytest.approx(width, abs=0.015) and figures.papr_db == pytest.approx(
        papr_db, abs=0.5
    )


def test_a_moving_channel_turns_each_path_and_a_still_one_lasts():
    moving, still = dam.Scenario(speed=3), dam.Scenario(speed=0)
    first, later = (true_channel(moving, frame).model for frame in (0, 7))
    assert later.gains == pytest.approx(
        first.gains * np.exp(2j * np.pi * first.dopplers * 7e5)[:, None], rel=1e-9, abs=0
    )
    assert 0.5 < np.abs(first.dopplers).max() / (3 * 28e9 / 299792458 / 100e6) <= 1
    assert (
        np.array_equal(true_taps(still, 0), true_taps(still, 7))
        and literal.error(true_taps(moving, 0), true_taps(still, 0)) < 1e-12
    )


def test_tracking_holds_a_walking_ue_within_2_db():
    def sinr(speed, estimator):
        scenario = dam.Scenario(speed=speed, estimator=estimator, beamformer="fractional", known_every=16)
        link = Link(scenario)
        return np.mean(
            [link.run(frame, frame_symbols(scenario, frame)).result["sinr_db"] for frame in range(14)][10:]
        )

    walking = sinr(1.4, "tracked")
    assert walking > sinr(0, "tracked") - 2 and walking > sinr(1.4, "refined") + 1
