"""For random combinations of settings, the separate blocks and `versus` give the loop's figures."""

import literal
import numpy as np
import pmt
import pytest
from combinations import MIXED, drawn, made, simulated
from gnuradio import dam
from gnuradio.dam.io.messages import from_pmt, to_pmt
from gnuradio.dam.waveform.registry import WAVEFORMS
from support import finish
from wiring import column, wired

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OTHERS = [name for name in MIXED if name not in ("waveform", "downlink_dbm")]
# The weak ones have an SINR near 0 dB.
CASES = [(waveform, seed, dbm) for seed, waveform in enumerate(list(WAVEFORMS) * 2) for dbm in (30, 8)]


def scenario_for(waveform, seed, dbm):
    fixed = {"waveform": waveform, "downlink_dbm": dbm}
    context = drawn(200 + seed + dbm, 6, OTHERS, lambda scenario: scenario.replace(**fixed).frame) | fixed
    return made(context), context


@pytest.mark.parametrize(("waveform", "seed", "dbm"), CASES)
def test_the_separate_blocks_give_the_loops_figures(waveform, seed, dbm):
    scenario, context = scenario_for(waveform, seed, dbm)
    run, frames = wired(scenario, 2), simulated(scenario)[0]["frames"]
    finish(run.graph)
    for name in ("nmse_db", "sinr_db", "predicted_sinr_db", "perfect_rate"):
        got, expected = (
            column(run.results, name).clip(-45, 45),
            np.clip([one[name] for one in frames], -45, 45),
        )
        assert got == pytest.approx(expected, abs=0.1), (context, name)


@pytest.mark.parametrize(
    "changes",
    [
        {"known_every": 16},
        {"known_every": 16, "waveform": "strongest-path", "paths": 1},
        {"known_every": 16, "speed": 30, "estimator": "tracked", "frame_symbols": 5000},
        {"waveform": "ofdm", "speed": 30, "estimator": "perfect", "frame_symbols": 5000},
        {"known_every": 16, "speed": 90, "estimator": "perfect", "beamformer": "ddam"},
        {"known_every": 16, "beamformer": "low-rank", "budget": 150},
    ],
    ids=str,
)
def test_both_choose_the_same_sampling_phase_and_carrier(changes):
    scenario = made(changes)
    run, frames = wired(scenario, 4), simulated(scenario, 4)[0]["frames"]
    finish(run.graph)
    for name in ("sinr_db", "predicted_sinr_db"):
        assert column(run.results, name) == pytest.approx([one[name] for one in frames], abs=0.1)


@pytest.mark.parametrize(
    "changes",
    [{"beamformer": "fractional"}, {"speed": 90}, {"waveform": "ofdm", "speed": 90, "chains": 4}],
    ids=str,
)
def test_a_message_holds_the_whole_precoder(changes):
    sent = next(dam.frames(made({"estimator": "perfect"} | changes), 1)).precoder
    got, _ = dam.precoder_from_pmt(dam.precoder_to_pmt(sent, 7))
    assert bool(got.updates) == ("speed" in changes) and got.span == sent.span
    for first, second in zip([sent, *sent.updates], [got, *got.updates], strict=True):
        assert literal.error(second.weights, first.weights) < 1e-12 and second.factored == first.factored
        assert all(
            np.array_equal(getattr(first, name), getattr(second, name)) for name in ("delays", "carriers")
        )


def test_a_program_that_changes_a_messages_weights_overrules_its_beams():
    sent = dam.Precoder(
        np.arange(3), beams=np.ones((4, 1)), filters=np.array([[1, 0, 2j]]), dopplers=np.ones(3) / 999
    )
    fields = from_pmt(dam.precoder_to_pmt(sent, 0))
    kept, changed = (
        dam.precoder_from_pmt(to_pmt(fields | {"weights": gain * fields["weights"]}))[0] for gain in (1, 3)
    )
    assert kept.filters.tolist() == [[1, 0, 2j]] and kept.dopplers.tolist() == [1 / 999] * 3
    assert changed.weights == pytest.approx(3 * sent.weights)


def test_a_message_that_was_made_here_reads_as_one_that_came_from_elsewhere():
    trace = next(dam.frames(made({"estimator": "refined", "beamformer": "fractional"}), 1))
    for message in (
        dam.csi_to_pmt(trace.csi, 3),
        dam.precoder_to_pmt(trace.precoder, 3),
        to_pmt(trace.result),
    ):
        from_pmt(message).get("shape", np.zeros(1))[:] = 0
        kept, parsed = from_pmt(message), from_pmt(pmt.deserialize_str(pmt.serialize_str(message)))
        assert {name: repr(value) for name, value in kept.items()} == {
            name: repr(one) for name, one in parsed.items()
        }
