"""For random combinations of settings, the separate blocks give the loop's figures."""

import pytest
from combinations import drawn, made, simulated
from support import finish
from wiring import column, wired

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# A block must find its frames, which `dam.simulate` is told of; under this SINR it may lose some.
FOUND_DB = 3


@pytest.mark.parametrize("seed", range(12))
def test_the_separate_blocks_give_the_loops_figures(seed):
    def well(scenario):
        return min(frame["sinr_db"] for frame in simulated(scenario)[0]["frames"]) > FOUND_DB

    context = drawn(200 + seed, 7, suits=well)
    run, frames = wired(made(context), 2), simulated(made(context))[0]["frames"]
    finish(run.graph)
    for name in ("nmse_db", "sinr_db", "predicted_sinr_db", "perfect_rate"):
        got, expected = (
            column(run.results, name).clip(-45, 45),
            [min(max(one[name], -45), 45) for one in frames],
        )
        assert got == pytest.approx(expected, abs=0.1), (context, name)


@pytest.mark.parametrize("changes", [{}, {"waveform": "strongest-path", "paths": 1}], ids=str)
def test_both_choose_the_same_sampling_phase(changes):
    scenario = made({"known_every": 16} | changes)
    run, frames = wired(scenario, 4), simulated(scenario, 4)[0]["frames"]
    finish(run.graph)
    assert column(run.results, "sinr_db") == pytest.approx([one["sinr_db"] for one in frames], abs=0.1)
