"""The scripts that show a user's own methods."""

import re
import runpy
import sys

import numpy as np
import pytest
from gnuradio import dam
from support import ROOT, run

SCRIPTS = ["trained_estimator", "near_field", "equaliser", "afdm", "range_doppler"]


def example(name):
    return runpy.run_path(ROOT / f"examples/python/{name}.py")


def mean(scenario, name):
    return np.mean([trace.result[name] for trace in dam.frames(scenario, 3)])


@pytest.mark.parametrize("name", SCRIPTS)
def test_it_is_short_and_uses_only_public_names(name):
    text = (ROOT / f"examples/python/{name}.py").read_text()
    assert len(text.splitlines()) < 60 and set(re.findall(r"\bdam\.(\w+)", text)) <= set(dam.__all__)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_it_draws_its_picture(name, tmp_path):
    run(sys.executable, ROOT / f"examples/python/{name}.py", cwd=tmp_path)
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_trained_estimator_beats_bomp_on_channels_that_it_has_not_seen():
    scenario = dam.Scenario(channel="cdl-c", antennas=4, frame_symbols=200, snr_db=0)
    lmmse = example("trained_estimator")["trained_on"](scenario.replace(seed=1), 20)
    assert mean(scenario.replace(estimator=lmmse), "nmse_db") < mean(scenario, "nmse_db") - 1


def test_afdm_undoes_echoes_and_doppler_shifts():
    afdm = example("afdm")["AFDM"]()
    sent = np.random.default_rng(0).choice([1, -1, 1j, -1j], (2, afdm.block[0]))
    samples = afdm.modulate(sent).ravel()
    heard = samples + 0.5 * np.roll(samples, 3) * np.exp(1j * np.pi * np.arange(len(samples)) / 256)
    assert np.mean(np.abs(afdm.demodulate(heard.reshape(2, -1), 1e-4) - sent) ** 2) < 0.01
