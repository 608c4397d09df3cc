# SPDX-License-Identifier: GPL-3.0-or-later
"""The true channel of a frame, as a pure function of the settings, the seed and the time.

It is a `Csi` whose model is the true paths. That reaches only the propagation, the scoring and the
perfect-CSI option.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..basics.checks import Array
from ..basics.units import energy
from ..estimation.csi import Csi, strongest_first
from ..propagation.models import random_headings, random_paths
from ..propagation.paths import Paths
from ..settings.scenario import Scenario
from .draws import Draw, generator

# A file's links, at their own path loss. Their Doppler shifts are for a speed of 1 m/s.
Links = Sequence[Csi]
# Random delays of a given spread start at this tap, which leaves their pulses room to rise.
_LEAD = 3


def drawn_paths(scenario: Scenario, draw: int, span: float) -> Paths:
    """The random model, with delays from 0 to the scenario's spread or else to `span`."""
    rng, own = generator(scenario, Draw.CHANNEL, draw), scenario.delay_span
    on_grid = scenario.delays == "on-grid"
    return random_paths(
        rng, scenario.antennas, span if own is None else own, scenario.paths, on_grid, bool(scenario.speed)
    )


def set_moving(scenario: Scenario, paths: Paths | None, draw: int) -> Paths | None:
    """With the scenario's speed: a file's own Doppler shifts times that, or else random headings."""
    if not scenario.speed:
        return paths and replace(paths, dopplers=None)
    if paths is None:
        raise ValueError(f"{scenario.channel} holds no paths, so it cannot move; leave speed out, or give 0")
    if paths.dopplers is not None:
        return replace(paths, dopplers=paths.dopplers * scenario.speed)
    return replace(
        paths,
        dopplers=scenario.doppler
        * random_headings(generator(scenario, Draw.MOTION, draw), len(paths.delays)),
    )


def first_channel(scenario: Scenario, draw: int, links: Links | None = None) -> Csi:
    """Channel number `draw` at time 0: drawn, or taken in turn from `links`."""
    paths: Paths | None
    if links is None:
        paths = drawn_paths(scenario, draw, scenario.taps - 1)
        if scenario.delay_span is not None:
            paths = replace(paths, delays=paths.delays + min(_LEAD, scenario.taps // 4))
        taps = paths.taps(scenario.taps, scenario.rolloff)
    else:
        taps, paths = links[draw % len(links)].taps, links[draw % len(links)].model
    paths = set_moving(scenario, paths, draw)
    if scenario.path_gain is not None and taps.any():
        factor = np.sqrt(scenario.path_gain * len(taps) / energy(taps))
        taps, paths = taps * factor, paths and paths.scaled(factor)
    return seen_through(
        Csi(taps, strongest_first(taps), scenario.noise_power, model=paths, rolloff=scenario.rolloff),
        scenario.pulse_rolloff,
    )


def seen_through(truth: Csi, rolloff: float) -> Csi:
    """The same paths through another pulse. Bare taps stay as they are."""
    if rolloff == truth.rolloff or truth.model is None:
        return truth if rolloff == truth.rolloff else replace(truth, rolloff=rolloff)
    return replace(truth, taps=truth.model.taps(truth.taps.shape[1], rolloff), rolloff=rolloff)


def true_channel(scenario: Scenario, frame: int, links: Links | None = None, draw: int | None = None) -> Csi:
    """At the frame's pilot. With a speed, all frames share one channel: number `draw`, or the seed's."""
    if scenario.speed is None:
        return first_channel(scenario, frame, links)
    usual = 0 if links is None else scenario.seed
    return first_channel(scenario, usual if draw is None else draw, links).later(
        frame * scenario.block_symbols
    )


def true_taps(scenario: Scenario, frame: int, links: Links | None = None) -> Array:
    return true_channel(scenario, frame, links).taps
