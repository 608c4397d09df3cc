# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop --inspect: what a channel file holds, and how it is read."""

import argparse
from pathlib import Path

import numpy as np

from ..basics.units import db, energy
from ..io.arrays import holds_arrays, read_arrays
from ..io.channels import scenario_reading
from ..link.pictures import delay_profile
from ..propagation.sampling import Sampled
from ..settings.declare import number_text
from ..settings.scenario import Scenario
from ..sim.frame_plot import plot_profiles
from .flags import given_settings, refuse_unused
from .running import print_table

_SHOWN_ARRAYS, _SHOWN_LINKS = 24, 8
# A plot has no more rows of pixels than this.
_PLOTTED_LINKS = 2000
# Taps 30 dB under the strongest are left out of a delay spread, which far noise would otherwise decide.
_FAINTEST = 1e-3
_KINDS = {"path": "paths", "tap": "taps", "frequency": "frequency responses"}


def _spread(link: Sampled) -> float:
    """The RMS delay spread in taps."""
    weights = np.where(link.energies >= _FAINTEST * link.energies.max(), link.energies, 0)
    mean = np.average(link.places, weights=weights)
    return float(np.average((link.places - mean) ** 2, weights=weights) ** 0.5)


def inspect_file(options: argparse.Namespace) -> int:
    refuse_unused(
        options,
        "does not apply with --inspect",
        "channel",
        "radio",
        "json",
        "csi",
        "record",
        "send",
        "receive",
        "compare",
    )
    settings = given_settings(options) | {"channel": options.inspect}
    settings.pop("pilot", None)
    scenario = Scenario(**settings).reference
    if not scenario.channel_file:
        raise ValueError(f"--inspect reads a channel file, and {options.inspect!r} is not one")
    try:
        reading = scenario_reading(scenario)
    except ValueError:
        if (source := Path(options.inspect)).is_file() and holds_arrays(source):
            _print_holdings(
                [f"{name} {array.shape} {array.dtype}" for name, array in read_arrays(source).items()]
            )
        raise
    live = [link for link in reading.links if link.energies.any()]
    _print_holdings(reading.holds)
    print(f"read as   {_KINDS[reading.kind]}; {reading.how}")
    dead = len(reading.links) - len(live)
    print(f"links     {len(reading.links)}" + (f", of which {dead} are dead" if dead else ""))
    ue_antennas = scenario.ue_antennas
    antennas = len(reading.links[0].taps) // ue_antennas
    print(f"antennas  {antennas}" + (f", and {ue_antennas} at each UE" if ue_antennas > 1 else ""))
    print(
        f"window    {scenario.taps} taps of {1e9 / scenario.symbol_rate:g} ns, at "
        f"{number_text(scenario.symbol_rate)} symbols a second"
    )
    if not live:
        return 0
    spreads = np.array([_spread(link) for link in live]) * 1e9 / scenario.symbol_rate
    print(
        f"RMS delay spread, pulse included: median {np.median(spreads):.1f} ns, from {spreads.min():.1f} "
        f"to {spreads.max():.1f}\n"
    )
    rows = [
        [
            str(number),
            f"{db(link.energies.sum() / len(link.taps)):.1f}",
            f"{_spread(link) * 1e9 / scenario.symbol_rate:.1f}",
            f"{link.places[link.energies.argmax()]:g}",
            f"{energy(link.taps) / link.energies.sum():.1%}",
        ]
        for number, link in enumerate(reading.links)
        if link.energies.any()
    ]
    print_table(
        [
            ["link", "gain an antenna (dB)", "delay spread (ns)", "strongest tap", "inside the window"],
            *rows[:_SHOWN_LINKS],
        ]
    )
    if len(rows) > _SHOWN_LINKS:
        print(f"and {len(rows) - _SHOWN_LINKS} more")
    if options.plot:
        profiles = [delay_profile(link.taps) for link in live[:_PLOTTED_LINKS] if link.taps.any()]
        title = f"{Path(options.inspect).name}, read as {_KINDS[reading.kind]}"
        plot_profiles(
            options.plot,
            [one / one.sum() for one in profiles],
            title=title,
            row="link",
            tap_ns=1e9 / scenario.symbol_rate,
        )
    return 0


def _print_holdings(holds: list[str]) -> None:
    more = [f"and {len(holds) - _SHOWN_ARRAYS} more"] if len(holds) > _SHOWN_ARRAYS else []
    print("holds     " + "\n          ".join(holds[:_SHOWN_ARRAYS] + more))
