"""A link that fails says why, and the cure that it names works."""

import math
import re
import warnings

import pytest
from gnuradio import dam


def said(scenario):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dam.simulate(scenario, 3)
    return " ".join(str(one.message) for one in caught if "likely cause" in str(one.message))


@pytest.mark.parametrize(
    ("trouble", "cause", "cure"),
    [
        ({"speed": 500}, "motion", {"frame_symbols": 100}),
        ({"downlink_dbm": -5}, "too little power", {"downlink_dbm": 30}),
        ({"pilots": 4}, "poor estimate", {"pilots": 60}),
        ({"amplifier": "rapp", "backoff_db": 0, "estimator": "perfect"}, "amplifier", {"backoff_db": 20}),
        ({"phase_noise_deg": 25, "symbol_rate": 10e6}, "phase noise", {"known_every": 2}),
        (
            {"ue_converter_bits": 2, "modulation": "64qam", "estimator": "perfect"},
            "converters",
            {"ue_converter_bits": 8},
        ),
        ({"iq_image_db": -3}, "IQ image", {"iq_image_db": -40}),
        ({"interferer_db": 30, "pilots": 2000}, "interferer", {"interferer_db": -10}),
        (
            {
                "beamformer": "mrt",
                "antennas": 2,
                "paths": 12,
                "snr_db": 30,
                "pilots": 200,
                "downlink_dbm": 40,
            },
            "between the paths",
            {"beamformer": "robust", "antennas": 8},
        ),
        (
            {"waveform": "strongest-path", "antennas": 4, "modulation": "64qam"},
            "between the",
            {"equaliser": 16},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named_and_its_cure_helps(trouble, cause, cure):
    scenario = dam.Scenario(antennas=16, frame_symbols=3000).replace(**trouble)
    assert cause in (text := said(scenario)) and all(name in text for name in cure)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before, after = (
            dam.simulate(one, 3)["summary"]["sinr_db"] for one in (scenario, scenario.replace(**cure))
        )
    assert after > before + 3


def test_a_link_that_is_well_says_nothing():
    assert not said(dam.Scenario(frame_symbols=3000)) + said(dam.Scenario(frame_symbols=3000, snr_db="inf"))


def test_a_converter_that_rounds_the_noise_away_is_named_and_gains_no_rate():
    scenario = dam.Scenario(antennas=16, estimator="perfect", beamformer="fractional", frame_symbols=3000)
    scenario = scenario.replace(ue_converter_bits=3)
    assert "flattered" in said(scenario)
    with pytest.warns(UserWarning):
        summary = dam.simulate(scenario, 3)["summary"]
    step = 0.586  # Max's, for a Gaussian of unit deviation
    assert summary["rate"] == pytest.approx(scenario.data_share * math.log2(1 + 12 / step**2))


def test_a_tone_that_upsets_ofdms_receiver_is_named():
    scenario = dam.Scenario(antennas=16, waveform="ofdm", estimator="perfect", frame_symbols=20_000)
    assert "interferer" in said(scenario.replace(interferer_db=20))


@pytest.mark.parametrize("waveform", ["dam", "ofdm"])
def test_what_perfect_beams_would_give_is_the_sinr_of_one_path(waveform):
    one_path = dict(antennas=4, paths=1, delays="on-grid", estimator="perfect", frame_symbols=20_000)
    words = said(dam.Scenario(**one_path, waveform=waveform, downlink_dbm=22, modulation="64qam"))
    measured, bound = map(float, re.findall(r"(\S+) dB", words))
    assert measured == pytest.approx(bound, abs=0.4)
