"""The one channel against its equation, and each faster way against the plain one."""

import literal
import numpy as np
import pytest
from gnuradio import dam
from gnuradio.dam.io.channels import scenario_links
from gnuradio.dam.link import downlink
from gnuradio.dam.link.channel import true_channel
from gnuradio.dam.link.pilots import frame_pilots
from gnuradio.dam.link.shortcut import through_one_filter
from gnuradio.dam.link.uplink import Uplink, heard_burst
from gnuradio.dam.propagation.channel import Channel
from stages import served, with_truth


def noise(rng, *shape):
    return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("sps", [1, 2, 4])
def test_a_tone_meets_each_paths_delay_and_doppler_in_both_directions(sps, moving):
    rng = np.random.default_rng(sps)
    delays, gains = np.array([0.3, 2.75, 2.75, 9.0]), noise(rng, 4, 3).astype(complex)
    dopplers = np.array([1e-3, -2e-3, 0, 5e-4]) if moving else np.zeros(4)
    channel, cycles = Channel(dam.Paths(gains, delays, dopplers), 0.5), 0.21
    times, beam = np.arange(400 * sps) / sps, noise(rng, 3)
    tone = np.exp(2j * np.pi * cycles * times).astype(np.complex64)[:, None]
    down, up = channel.downlink(sps, 700), channel.uplink(sps, 700)
    # The shift is by the time at the array, which is the sending time only on the way down.
    for passage, sent, lag, mix in ((down, tone * beam, delays, gains @ beam[:, None]), (up, tone, 0, gains)):
        phases = cycles * (times[:, None] - delays) + dopplers * (700 + times[:, None] - lag)
        heard = np.concatenate([passage(piece) for piece in np.split(sent, [1, 7, 300])])[passage.latency :]
        inside = slice(50 * sps, 350 * sps)
        assert literal.error(heard[inside], (np.exp(2j * np.pi * phases) @ mix)[inside]) < 1e-6


@pytest.mark.parametrize("rolloff", [0.1, 0.5])
@pytest.mark.parametrize("hardware", [{}, {"phase_noise_deg": 1e-6}, {"converter_bits": 24}], ids=str)
def test_the_papers_channel_is_its_k_taps_at_any_sample_rate(hardware, rolloff):
    """Eight taps leave much of a pulse outside them."""
    scenario = dam.Scenario(antennas=3, taps=8, rolloff=rolloff, snr_db="inf", frame_symbols=3000, **hardware)
    truth, pilot = true_channel(scenario, 0), frame_pilots(scenario, 0)[0]
    paths = truth.model
    taps = paths.gains.T @ literal.raised_cosine(np.arange(8) - paths.delays[:, None], rolloff)
    expected = np.array([np.convolve(pilot, row)[: len(pilot)] for row in taps]).T
    assert literal.error(heard_burst(scenario, 0, [truth]), expected) < 1e-5

    senders, (built,) = (exchange := with_truth(scenario)).senders, exchange.built
    precoder, expected = senders[0].precoder, np.zeros(len(built) + 16, complex)
    for delay, weights in zip(precoder.delays, precoder.weights.T, strict=True):
        expected[delay : delay + len(built) + 7] += np.convolve(built, weights @ taps)
    heard = downlink.through_every_antenna(scenario, 0, [truth.channel], senders, [built])[:, 0]
    assert literal.error(heard[60:-60], expected[60 : len(built) - 60]) < 1e-5


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"beamformer": "fractional"},
        {"beamformer": "fractional", "rolloff": 0.1, "taps": 12, "paths": 8},
        {"speed": 5, "known_every": 16},
        {"speed": 5, "known_every": 16, "beamformer": "fractional"},
        {"channel": "munich", "rolloff": 0.2},
        {"delay_spread_ns": 300, "paths": 40, "antennas": 2},
        {"users": 3, "pilots": 90, "beamformer": "robust", "chains": 4, "phase_bits": 3},
        {"users": 2, "channel": "cdl-d", "panel": "2x2x2", "speed": 3, "beamformer": "fractional"},
    ],
    ids=str,
)
def test_each_faster_way_gives_the_samples_of_every_antenna_through_every_path(changes):
    usual = {"antennas": 8, "frame_symbols": 9000, "estimator": "perfect", "symbol_rate": 20e6}
    scenario = dam.Scenario(**usual).replace(**changes)
    exchange = with_truth(scenario, scenario_links(scenario))
    channels, senders, built = exchange.channels, exchange.senders, exchange.built
    plain = downlink.through_every_antenna(scenario, 0, channels, senders, built)
    assert plain.shape == (scenario.frame.length, scenario.users)
    assert literal.error(downlink.through_few_streams(scenario, 0, channels, senders, built), plain) < 1e-9
    assert literal.error(through_one_filter(channels, senders, built)[60:-60], plain[60:-60]) < 3e-5


@pytest.mark.parametrize(
    "changes", [{}, {"amplifier": "rapp", "phase_noise": "tr38803", "speed": 30}], ids=str
)
def test_the_uplink_does_not_depend_on_how_its_input_is_cut(changes):
    scenario = dam.Scenario(antennas=4, delay_spread_ns=50, **changes)
    channels, pilots = [true_channel(scenario, 3).channel], frame_pilots(scenario, 3).T
    uplink = Uplink(scenario, 3, channels)
    pieces = [*map(uplink.add, np.split(pilots, [1, 2, 40])), uplink.flush()]
    assert literal.error(np.concatenate(pieces), Uplink(scenario, 3, channels).whole(pilots)) < 1e-10


def test_a_frames_figures_do_not_depend_on_negligible_hardware():
    scenario = dam.Scenario(frame_symbols=4000, rolloff=0.1, estimator="refined", beamformer="fractional")
    for frame in range(6):
        ideal, nearly = (
            served(scenario.replace(**changes), frame)[0].result
            for changes in ({}, {"phase_noise_deg": 1e-6, "amplifier": "rapp", "backoff_db": 60})
        )
        assert nearly["sinr_db"] == pytest.approx(ideal["sinr_db"], abs=0.2)
        assert ideal["sinr_db"] == pytest.approx(ideal["predicted_sinr_db"], abs=0.3)


def test_a_series_passes_through_its_snapshots_and_turns_round(tmp_path):
    snapshots = noise(np.random.default_rng(0), 4, 2, 6)
    np.save(tmp_path / "walk.npy", snapshots)
    scenario = dam.Scenario(
        channel=tmp_path / "walk.npy",
        axes="link,antenna,tap",
        antennas=2,
        taps=6,
        series_step=2e-3,
        snr_db=None,
    )
    links = scenario_links(scenario)
    for frame, snapshot in ((0, 0), (2, 1), (6, 3), (8, 2), (14, 1)):
        assert literal.error(true_channel(scenario, frame, links).taps, snapshots[snapshot]) < 1e-8
    assert literal.error(true_channel(scenario, 1, links).later(100_000).taps, snapshots[1]) < 1e-8
    with pytest.raises(ValueError, match=r"series_step is 0\.0001 s, but a frame takes 0\.001 s"):
        scenario.replace(series_step=1e-4)
