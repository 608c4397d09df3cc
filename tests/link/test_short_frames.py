"""Figures that must not depend on padding, or on power that a method leaves unused."""

import pytest
from gnuradio import dam
from gnuradio.dam.link.transmit import frame_symbols
from stages import served
from support import loop


@pytest.mark.parametrize(
    "changes",
    [
        {"equaliser": 16},
        {"equaliser": 16, "known_every": 8},
        {"ue_converter_bits": 6},
        {"converter_bits": 6, "chains": 4},
    ],
    ids=str,
)
def test_a_frame_that_is_mostly_padding_fares_as_a_full_one(changes):
    scenario = dam.Scenario(antennas=16, frame_symbols=30000, **changes)
    full, short = (
        served(one, 0, [frame_symbols(scenario, 0)[:1500]])[0].result["sinr_db"]
        for one in (scenario.replace(frame_symbols=1500), scenario)
    )
    assert short == pytest.approx(full, abs=0.7)


def test_a_long_equaliser_does_no_harm_where_there_is_no_echo():
    scenario = dam.Scenario(antennas=16, paths=1, delays="on-grid", downlink_dbm=3, frame_symbols=5000)
    for frame in range(3):
        plain, long = (served(scenario.replace(equaliser=n), frame)[0].result["sinr_db"] for n in (0, 200))
        assert long == pytest.approx(plain, abs=0.2)


@pytest.mark.parametrize("pilots", [30, 100])
def test_least_squares_does_not_invert_ofdms_empty_carriers(pilots):
    scenario = dam.Scenario(antennas=16, frame_symbols=2000, waveform="ofdm", pilots=pilots)
    ls, bomp = (served(scenario.replace(estimator=name), 0)[0].result for name in ("ls", "bomp"))
    assert ls["nmse_db"] < -3 and ls["sinr_db"] > bomp["sinr_db"] - 3


def test_power_that_a_users_beamformer_leaves_unused_is_charged_once():
    def halved(csi, tx_power, noise_power):
        return dam.design(csi, "mmse", tx_power / 2, noise_power)

    scenario = dam.Scenario(estimator="perfect", beamformer=halved, downlink_dbm=10, frame_symbols=9000)
    result = served(scenario, 0)[0].result
    assert result["perfect_rate"] == pytest.approx(result["rate"], abs=0.05)


def test_the_command_names_a_frame_that_fills_ofdms_last_symbol(tmp_path, capsys):
    flags = ("--waveform", "ofdm", "--antennas", 4, "--frames", 1, "--frame-symbols")
    padded = loop(tmp_path, *flags, 1600)["summary"]["goodput"]
    full = int(capsys.readouterr().out.split("--frame-symbols ")[1].split()[0])
    assert loop(tmp_path, *flags, full)["summary"]["goodput"] == pytest.approx(padded * full / 1600, rel=0.02)
    assert "would fill it" not in capsys.readouterr().out
