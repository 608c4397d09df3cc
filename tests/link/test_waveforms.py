# SPDX-License-Identifier: GPL-3.0-or-later
"""Each waveform from end to end, against closed forms."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.link import ofdm_formula
from gnuradio.dam.link.chain import Link
from gnuradio.dam.link.channel import true_channel, true_taps
from gnuradio.dam.waveform import spectrum
from gnuradio.dam.waveform.registry import WAVEFORMS
from scipy.special import erfc
from stages import served, with_truth


def one_frame(scenario, frame=0, links=None):
    return served(scenario, frame, links=links)[0]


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


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize(
    ("modulation", "snr_db"), [("bpsk", 4), ("qpsk", 7), ("16qam", 13), ("64qam", 19), ("256qam", 25)]
)
def test_uncoded_errors_over_one_path_are_the_closed_form(waveform, modulation, snr_db):
    """OFDM's guard carriers hear no signal, so the others have that much less of the noise."""
    power = snr_db + 26 - 10 - literal.db(4) + literal.db(792 / 1024) * ("ofdm" in waveform)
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
    figures = with_truth(scenario).signal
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
        return np.mean([link.frame(frame).results[0]["sinr_db"] for frame in range(14)][10:])

    walking = sinr(1.4, "tracked")
    assert walking > sinr(0, "tracked") - 2 and walking > sinr(1.4, "refined") + 1


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_every_waveform_delivers_its_blocks_through_motion_and_hardware(waveform):
    hardware = {"amplifier": "rapp", "phase_noise": "r1-163984", "converter_bits": 8, "known_every": 16}
    scenario = dam.Scenario(
        waveform=waveform, antennas=8, taps=16, paths=2, speed=10, code="ldpc", frame_symbols=3000, **hardware
    )
    result = one_frame(scenario).result
    assert result["blocks"] and not result["block_errors"]


@pytest.mark.parametrize("count", [1, 2, 1001, 8192])
def test_the_papr_is_numpys_quantile(count):
    samples = literal.gaussian(np.random.default_rng(count), count, 3) * [1, 5, 0.1]
    levels = np.abs(samples) ** 2
    assert spectrum.papr_db(samples) == pytest.approx(literal.db(np.quantile(levels / levels.mean(0), 0.999)))
