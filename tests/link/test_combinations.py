"""Properties that hold for any combination of settings."""

import zlib

import numpy as np
import pytest
from combinations import DECLARED, MIXED, SMALL, drawn, made, simulated, values
from gnuradio import dam
from gnuradio.dam.settings.declare import settings_of
from gnuradio.dam.settings.groups import HardwareSettings
from gnuradio.dam.settings.unused import applies, unused

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def figures(run):
    return np.array(
        [*run["summary"].values(), *(v for frame in run["frames"] for v in frame.values())], float
    )


def same(run, other):
    first, second = figures(run), figures(other)
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-4, atol=1e-7)


def outcome(context, name, value):
    """Whether the value changes the result, and whether a warning names it; None if it is refused."""
    scenario, before = made(context | {name: value}), simulated(made(context))[0]
    if scenario is None:
        return None
    run, said = simulated(scenario)
    return not same(run, before), any(name in line and "has no effect" in line for line in said)


@pytest.mark.parametrize("name", MIXED)
def test_a_setting_changes_the_result_where_it_says_that_it_applies(name):
    others = [other for other in MIXED if other != name]

    def suits(scenario):
        return applies(scenario.replace(**{name: values(name)[0]}), name) and set(unused([scenario])) <= {
            "paths"
        }

    if (context := drawn(zlib.crc32(name.encode()), 3, others, suits)) is None:
        context = {"channel": "munich", "snr_db": None}
        assert suits(made(context)), f"no combination of other settings lets {name} apply"
    found = (outcome(context, name, value) for value in values(name))
    assert any(one == (True, False) for one in found), context


@pytest.mark.parametrize("name", [name for name, declared in DECLARED.items() if declared.applies])
def test_a_setting_that_does_not_apply_warns_and_changes_nothing(name):
    value = "tracked" if name == "estimator" else values(name)[0]
    others = [other for other in MIXED if other != name]
    context = drawn(
        zlib.crc32(name.encode()), 3, others, lambda one: not applies(one.replace(**{name: value}), name)
    )
    context = context or {"channel": "munich", "series_step": 1e-3}
    if name == "estimator":
        context["estimator"] = "refined"
    assert outcome(context, name, value) == (False, True), context


@pytest.mark.parametrize("seed", range(14))
def test_negligible_hardware_changes_nothing(seed):
    """At the harmless end of its range, each fault forces another way through the code."""
    harmless = {"phase_noise_deg": 1e-6, "amplifier": "rapp", "backoff_db": 60}
    for name, declared in settings_of(HardwareSettings).items():
        if declared.none and name not in harmless:
            harmless[name] = declared.most if declared.kind == "int" else declared.least
    context = drawn(seed, 6, [name for name in MIXED if name not in settings_of(HardwareSettings)])
    names = [name for name in harmless if name != "backoff_db"]
    name = names[seed % len(names)]
    ideal, nearly = (
        simulated(made(context | more))[0]["frames"]
        for more in ({}, {name: harmless[name], "backoff_db": 60})
    )
    for field in ("sinr_db", "nmse_db"):
        # Pulses are cut, and samples rounded, some 60 dB down.
        got, expected = (np.clip([frame[field] for frame in run], -45, 45) for run in (nearly, ideal))
        assert got == pytest.approx(expected, abs=0.3), (context, name)


@pytest.mark.parametrize("seed", range(10))
def test_a_sweep_gives_the_loops_figures(seed):
    context = drawn(100 + seed, 7, MIXED, lambda scenario: not scenario.lasting)
    scenario = made(context)
    (row,), summary = dam.sweep(scenario, {"seed": [scenario.seed]}, 2), simulated(scenario)[0]["summary"]
    for name in ("nmse_db", "sinr_db", "rate", "perfect_rate", "ber", "block_error_rate", "goodput"):
        assert row[name] == pytest.approx(summary[name], rel=1e-6), (context, name)


def test_blocks_and_sweeps_warn_once_and_only_if_no_case_uses_the_setting():
    scenario = dam.Scenario(**SMALL, code_rate=0.75)
    with pytest.warns(UserWarning, match="code_rate has no effect") as caught:
        for _ in range(2):
            dam.simulate(scenario, 1)
    assert len(caught) == 1
    assert not unused([scenario.replace(code=code) for code in ("none", "ldpc")])
