# SPDX-License-Identifier: GPL-3.0-or-later
"""The tables of docs/results/estimators.md: the paper's methods, ours and OFDM, and each stage."""

import importlib
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import dam
from gnuradio.dam.estimation.pilots import pilot_matrix
from gnuradio.dam.link import ofdm_formula
from gnuradio.dam.link.channel import true_taps
from plain_numpy import Array
from timing import heading, row

TRIALS = 200
USER_SPREAD_DB = 10
_CHANNELS: dict[str, dict[str, Any]] = {
    "random": {},
    "CDL-A": {"channel": "cdl-a", "delay_spread_ns": 30},
    "CDL-D": {"channel": "cdl-d", "delay_spread_ns": 30},
}
Draw = Callable[[Any, int], Array]


def _uncalibrated(scenario: Any, trial: int) -> Array:
    phases = np.exp(2j * np.pi * np.random.default_rng(trial).random((scenario.antennas, 1)))
    return np.asarray(true_taps(scenario, trial) * phases)


def _other_pulse(scenario: Any, trial: int) -> Array:
    return np.asarray(true_taps(scenario.replace(rolloff=0.2), trial))


def _from_file(path: Path | str) -> Draw:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        links = dam.load_channels(path)
    return lambda _, trial: links[trial % len(links)]


def _heard(scenario: Any, trial: int, channels: Sequence[Array], pilots: Array) -> Array:
    """The paper's Y, with each UE's pilot through its taps."""
    signal = sum(
        taps @ pilot_matrix(pilot, scenario.taps) for taps, pilot in zip(channels, pilots, strict=True)
    )
    noise = np.random.default_rng([trial, 1]).standard_normal((*np.shape(signal), 2)) @ [1, 1j]
    return np.asarray(signal + noise * np.sqrt(scenario.noise_power / 2))


def _pilots(scenario: Any, trial: int, users: int = 1) -> Array:
    symbols = dam.make_pilots(users, scenario.pilots, scenario.taps, seed=trial)
    return np.asarray(symbols * np.sqrt(scenario.uplink_power))


def _rate(scenario: Any, taps: Array, csi: Any, scheme: str) -> float:
    precoder = dam.design(csi, scheme, scenario.downlink_power, scenario.noise_power)
    return float(scenario.paper_data_share * np.log2(1 + dam.sinr(taps, precoder, scenario.noise_power)))


def _decibels(errors: Any) -> list[str]:
    """The mean of each column."""
    return [f"{10 * np.log10(mean):.1f}" for mean in np.mean(errors, axis=0)]


def _row(label: str, draw: Draw = true_taps, **settings: Any) -> None:
    scenario, errors, rates = dam.Scenario(**{"pilots": 15} | settings), [], []
    noise = scenario.noise_power
    for trial in range(TRIALS):
        taps, pilots = draw(scenario, trial), _pilots(scenario, trial)
        taps = taps * np.sqrt(scenario.path_gain * len(taps)) / np.linalg.norm(taps)
        received = _heard(scenario, trial, [taps], pilots)
        csis = [
            dam.Estimator(pilots[0], scenario.taps, method, told)(received)
            for method, told in (("bomp", noise), ("refined", noise), ("refined", None))
        ]
        errors.append([dam.nmse(csi.taps, taps) for csi in csis])
        believed = ofdm_formula.estimate(scenario, trial, taps, "irregular", "refined").taps
        ofdm = ofdm_formula.rate(scenario, taps, believed, "irregular")
        rates.append([_rate(scenario, taps, csis[0], "mmse"), _rate(scenario, taps, csis[1], "robust"), ofdm])
    row(label, *_decibels(errors), *(f"{rate:.2f}" for rate in np.mean(rates, axis=0)))


def _panel_row(panel: str, channel: str) -> None:
    scenario, errors = dam.Scenario(pilots=15, panel=panel, **_CHANNELS[channel]), []
    for trial in range(TRIALS):
        taps, pilots = true_taps(scenario, trial), _pilots(scenario, trial)
        received = _heard(scenario, trial, [taps], pilots)
        estimators = (
            dam.Estimator(pilots[0], scenario.taps, "refined", scenario.noise_power, panel=declared)
            for declared in (None, panel)
        )
        errors.append([dam.nmse(estimate(received).taps, taps) for estimate in estimators])
    row(f"{panel}, {channel}", *_decibels(errors))


def _users_row(users: int, pilots: int) -> None:
    scenario, errors = dam.Scenario(pilots=pilots), []
    losses = 10 ** (-np.linspace(0, USER_SPREAD_DB, users) / 20)
    for trial in range(max(TRIALS // users, 1)):
        channels = [loss * true_taps(scenario, trial * users + user) for user, loss in enumerate(losses)]
        sent = _pilots(scenario, trial, users)
        received = _heard(scenario, trial, channels, sent)
        bomp, refined = (
            dam.JointEstimator(sent, scenario.taps, method, scenario.noise_power)(received)
            for method in ("bomp", "refined")
        )
        for user, taps in enumerate(channels):
            estimate = dam.Estimator(sent[user], scenario.taps, "refined", scenario.noise_power)
            alone = estimate(_heard(scenario, trial, [taps], sent[[user]]))
            errors.append([dam.nmse(csi.taps, taps) for csi in (bomp[user], refined[user], alone)])
    row(f"{users} UEs, N = {pilots}", *_decibels(errors))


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
    _row("true roll-off 0.2", _other_pulse)
    for antennas in (1, 2, 4, 8):
        _row(f"M = {antennas}, N = 30", antennas=antennas, pilots=30)
    _row("M = 1, SNR -10 dB", antennas=1, snr_db=-10)
    _row("Munich excerpt", _from_file("munich"))
    for channel in ("CDL-A", "CDL-D"):
        _row(channel, **_CHANNELS[channel])
    for path in files:
        _row(path.stem, _from_file(path))

    heading("array and channel", "NMSE: taken for a line", "with `panel`")
    for panel, channel in (("8x8", "random"), ("4x8x2", "random"), ("4x8x2", "CDL-A")):
        _panel_row(panel, channel)

    heading("UEs and pilots", "NMSE: `bomp`", "`refined`", "`refined`, each UE alone")
    for users, pilots in ((2, 30), (8, 40), (8, 60), (8, 120), (32, 240)):
        _users_row(users, pilots)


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
