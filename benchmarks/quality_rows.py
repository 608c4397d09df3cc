# SPDX-License-Identifier: GPL-3.0-or-later
"""The tables of docs/refined.md: the paper's methods, ours and OFDM on the same channels, and each stage."""

import importlib
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import dam
from gnuradio.dam.link.channel import true_taps
from gnuradio.dam.propagation.paths import Paths
from gnuradio.dam.sim.setting_sweep import setting_trial
from plain_numpy import Array
from timing import heading, row

TRIALS = 200
Draw = Callable[[Any, int], Array]


def _uncalibrated(scenario: Any, trial: int) -> Array:
    phases = np.exp(2j * np.pi * np.random.default_rng(trial).random((scenario.antennas, 1)))
    return np.asarray(true_taps(scenario, trial) * phases)


def _planar(scenario: Any, trial: int) -> Array:
    """An 8 by 8 array, with one plane wave a path."""
    rng = np.random.default_rng(trial)
    waves = np.exp(1j * np.pi * rng.uniform(-0.7, 0.7, (5, 2)) @ np.indices((8, 8)).reshape(2, -1))
    paths = Paths(rng.standard_normal((5, 2)).view(complex) * waves, rng.uniform(0, scenario.taps - 1, 5))
    return np.asarray(paths.taps(scenario.taps, scenario.rolloff))


def _other_pulse(scenario: Any, trial: int) -> Array:
    return np.asarray(true_taps(scenario.replace(rolloff=0.2), trial))


def _from_file(path: Path | str) -> Draw:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        links = dam.load_channels(path)
    return lambda _, trial: links[trial % len(links)]


def _row(label: str, draw: Draw = true_taps, **settings: Any) -> None:
    paper = dam.Scenario(**{"pilots": 15} | settings)
    ours = paper.replace(estimator="refined", beamformer="robust")
    channels = [dam.Csi(draw(paper, trial), np.arange(paper.taps)) for trial in range(TRIALS)]
    means = []
    for scenario in (paper, ours, ours.replace(estimate_noise=True)):
        trials = [setting_trial(scenario, trial, [link]) for trial, link in enumerate(channels)]
        means.append({key[0]: np.mean([figures[key] for figures in trials]) for key in trials[0]})
    errors = [f"{10 * np.log10(mean['nmse_db']):.1f}" for mean in means]
    row(
        label,
        *errors,
        *(f"{rate:.2f}" for rate in (means[0]["rate"], means[1]["rate"], means[1]["ofdm_rate"])),
    )


def run(files: Sequence[Path]) -> None:
    heading(
        "channel", "NMSE: BOMP", "refined", "noise unknown", "rate: BOMP + MMSE", "refined + robust", "OFDM"
    )
    _row("off-grid")
    for pilots in (10, 30, 500):
        _row(f"N = {pilots}", pilots=pilots)
    for snr_db in (-10, 0, 40):
        _row(f"SNR {snr_db} dB", snr_db=snr_db)
    _row("on-grid", delays="on-grid")
    _row("unknown antenna phases", _uncalibrated)
    _row("planar array", _planar)
    _row("true roll-off 0.2", _other_pulse)
    for antennas in (1, 2, 4, 8):
        _row(f"M = {antennas}, N = 30", antennas=antennas, pilots=30)
    _row("M = 1, SNR -10 dB", antennas=1, snr_db=-10)
    _row("Munich excerpt", _from_file("munich"))
    for path in files:
        _row(path.stem, _from_file(path))


def stages() -> None:
    """On the channels with which the tests guard each stage, but more of them."""
    tests = Path(__file__).parent.parent / "tests"
    sys.path += [str(tests), str(tests / "estimation")]
    guards = importlib.import_module("test_stages")
    heading("left out", "channel", "NMSE rises by (dB)", "rate falls by (bit/s/Hz)")
    for stage, (_, pilots, snr_db, *_) in guards.WHERE_IT_MATTERS.items():
        errors, rates = [], []
        for taps, _, _, pair in guards.estimates(stage, 300):
            precoders = [dam.design(csi, "robust", 10 ** (snr_db / 10 + 0.4), 1.0) for csi in pair]
            errors.append([dam.nmse(csi.taps, taps) for csi in pair])
            rates.append([np.log2(1 + dam.sinr(taps, precoder, 1.0)) for precoder in precoders])
        rise, fall = np.diff(10 * np.log10(np.mean(errors, axis=0))), -np.diff(np.mean(rates, axis=0))
        row(f"`{stage}`", f"M = {len(taps)}, N = {pilots}, {snr_db} dB", f"{rise[0]:.1f}", f"{fall[0]:.2f}")
