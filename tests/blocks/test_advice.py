"""What a flowgraph says of unused settings, and of a link that fails."""

import warnings

import numpy as np
import pytest
from gnuradio import blocks, dam, digital, gr
from gnuradio.dam.link.transmit import frame_symbols
from support import finish
from wiring import Cut, wired

LINK = dam.Scenario(antennas=16, taps=12, paths=3, frame_symbols=600, snr_db=25, seed=3)
POINTS = digital.constellation_qpsk()
OWN = np.random.default_rng(0).choice(POINTS.points(), 1200) / abs(POINTS.points()[0])


def run(scenario, frames, symbols, apart, align=True, **options):
    source = dam.symbol_source(scenario, frames) if symbols is None else blocks.vector_source_c(symbols)
    if apart:
        parts = wired(scenario, frames, source, **options)
        parts.transmitter.set_align(align)
        finish(parts.graph)
    else:
        graph = gr.top_block()
        graph.connect(source, dam.simulated_link(scenario, align, **options), blocks.null_sink(8))
        finish(graph)


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    ("changes", "symbols", "options", "named"),
    [
        ({"code": "ldpc"}, OWN, {}, ["code"]),
        ({"code": "ldpc"}, None, {}, []),
        ({"code": "ldpc"}, frame_symbols(LINK.replace(code="ldpc"), 7), {}, []),
        ({"modulation": "16qam"}, OWN, {"constellation": POINTS}, ["modulation"]),
        ({}, OWN, {"constellation": POINTS}, []),
    ],
    ids=["own", "the source's", "own code words", "own constellation", "nothing set"],
)
def test_a_setting_that_the_symbols_pass_by_gets_one_warning(changes, symbols, options, named, apart):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(LINK.replace(seed=3, **changes), 2, symbols, apart, **options)
    assert [str(one.message).split()[0] for one in caught if "has no effect" in str(one.message)] == named


def test_lost_samples_are_not_blamed_on_the_settings(caplog):
    parts = wired(LINK, 4, downlink=[Cut(LINK.frame.length + 300, 33, tags=True)])
    finish(parts.graph)
    assert "likely cause" not in caplog.text


def test_the_noise_power_matters_only_among_the_separate_blocks():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dam.channel(LINK.replace(noise_dbm=-80))
    with pytest.warns(UserWarning, match="noise_dbm has no effect"):
        dam.simulated_link(LINK.replace(noise_dbm=-80))


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    ("changes", "frames", "align", "cause"),
    [
        ({}, 2, True, None),
        ({"downlink_dbm": -10}, 33, True, "too little power"),
        ({"amplifier": "rapp", "backoff_db": 0}, 2, True, "raise backoff_db"),
        ({"modulation": "16qam"}, 2, False, "turn align on"),
    ],
)
def test_a_link_that_fails_names_the_cause_once(changes, frames, align, cause, apart, caplog):
    run(LINK.replace(**changes), frames, None, apart, align)
    assert [cause in record.message for record in caplog.records] == ([True] if cause else [])


@pytest.mark.parametrize("apart", [False, True])
def test_weak_symbols_are_named_as_the_cause(apart, caplog):
    run(LINK, 2, 0.02 * OWN, apart, constellation=POINTS)
    assert "the symbols' power is 0.0004" in caplog.text
