"""Small random scenarios, drawn from the settings' declarations, so that a new setting joins by itself."""

import dataclasses
import warnings

import numpy as np
from gnuradio import dam
from gnuradio.dam.settings.declare import settings_of
from gnuradio.dam.settings.files import FileSettings

DECLARED = settings_of(dam.Scenario)
# Options for reading a file mean something for its layout alone, so they are not mixed at random.
MIXED = [name for name in DECLARED if name not in settings_of(FileSettings)]
SMALL = {"antennas": 8, "taps": 16, "pilots": 48, "frame_symbols": 1500, "paths": 3, "snr_db": 15.0}
# Text has no range to draw from, and a few ranges reach far past any use.
LISTED = {
    "panel": ["2x4", "2x2x2"],
    "channel": ["munich", "cdl-d"],
    "delay_spread_ns": [5.0, 8.0],
    "bandwidth": [95e6, 60e6],
    "uplink_dbm": [20.0, 29.0, 35.0],
    "speed": [0.0, 20.0],
    "receiver": ["plain"],
    "budget": [64, 120],
    "carriers": [64, 128],
    "variable": ["gains"],
    "axes": ["link,path,antenna"],
    "delay_variable": ["delays"],
    "antenna_order": ["sionna"],
    "measured_carriers": ["1:20"],
}


def values(name):
    """A few values other than the usual one: its choices, or numbers around its default or in its range."""
    declared = DECLARED[name]
    usual = SMALL.get(name, declared.default)
    if name in LISTED:
        found = LISTED[name]
    elif declared.choices or declared.kind == "bool":
        found = declared.choices or [True]
    elif declared.kind not in ("int", "float"):
        raise AssertionError(f"add values of {name} to LISTED")
    elif usual:
        found = [usual / 2, usual * 3 / 2 + 1, usual * 8]
    elif declared.kind == "int":
        found = [max(declared.least, 2), declared.least + 4]
    elif declared.above:
        found = [1e-3, 50e6]
    else:
        found = [declared.least + share * min(declared.most - declared.least, 200) for share in (0.1, 0.6)]
    if declared.kind in ("int", "float"):
        found = [min(max(value, declared.least), declared.most) for value in found]
        found = [int(value) if declared.kind == "int" else float(value) for value in found]
    return [value for value in dict.fromkeys(found) if value != usual]


def made(settings):
    """The scenario, or None if it refuses these settings."""
    try:
        scenario = dam.Scenario(**SMALL).replace(**settings)
        assert scenario.frame
        if scenario.channel_file:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                dam.simulate(dataclasses.replace(scenario), 1)
    except ValueError:
        return None
    return scenario


def drawn(seed, count, among=MIXED, suits=lambda scenario: True):
    """`count` settings with random values, which together make a scenario that `suits`; or None."""
    rng, names = np.random.default_rng(seed), list(among)
    for _ in range(2000):
        chosen = {str(name): values(name) for name in rng.choice(names, count, replace=False)}
        settings = {name: options[rng.integers(len(options))] for name, options in chosen.items()}
        try:
            suitable = suits(dam.Scenario(**SMALL).replace(**settings))
        except ValueError:
            continue
        if suitable and made(settings):
            return settings
    return None


def simulated(scenario, frames=2):
    """The run, and the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return dam.simulate(scenario, frames), [str(one.message) for one in caught]
