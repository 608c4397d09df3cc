# SPDX-License-Identifier: GPL-3.0-or-later
"""The true channel of a frame, as a pure function of the settings, the seed and the time.

It is a `Csi` whose model is the true paths. That reaches only the propagation, the scoring and the
perfect-CSI option. Until `true_channels` parts them, a UE's several antennas are one larger array.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from ..basics.checks import Array
from ..basics.methods import call_own, load_method, returned_by
from ..basics.pulses import pulse_rows
from ..basics.units import SPEED_OF_LIGHT, energy, from_db, power
from ..estimation.common_pilot import as_one_array, each_antenna
from ..estimation.csi import Csi, strongest_first
from ..io.file_links import FileLinks
from ..propagation.cdl import cdl_paths
from ..propagation.models import random_headings, random_paths
from ..propagation.own import checked_paths
from ..propagation.panel import Panel
from ..propagation.paths import Paths
from ..settings.scenario import ROOM, Scenario
from .draws import Draw, generator
from .series import played

# A file's links, at their own path loss. Their Doppler shifts are for a speed of 1 m/s.
Links = Sequence[Csi]
# Random delays of a given spread start at this tap, which leaves their pulses room to rise.
_LEAD = 3
_MOST_OWN_PATHS = 16384
# A mean is taken over so many draws, which leaves 0.1 dB of a Rayleigh channel's; or over so many bearings.
_MEAN_DRAWS, _STEPS = 2000, 24
# A user's delays that are all under this many symbols, or Doppler shifts over this many cycles a symbol, are
# in other units.
_IN_SECONDS, _MOST_DOPPLER = 1e-4, 0.01


def drawn_paths(scenario: Scenario, draw: int, span: float, user: int = 0) -> Paths:
    """The scenario's model, with delays from 0. Random ones reach `span`, unless they have a spread."""
    rng, panel, moving = (
        generator(scenario, Draw.CHANNEL, draw, user),
        scenario.geometry,
        bool(scenario.speed),
    )
    if scenario.cdl:
        spread, pattern = scenario.delay_spread or 0.0, scenario.element_pattern
        paths = cdl_paths(
            rng,
            scenario.cdl,
            panel,
            spread,
            bearing=None,
            pattern=pattern,
            moving=moving,
            ue_antennas=scenario.ue_antennas,
        )
    else:
        span, on_grid = (
            span if scenario.delay_span is None else scenario.delay_span,
            scenario.delays == "on-grid",
        )
        paths = random_paths(rng, panel, span, scenario.paths, on_grid, moving, scenario.ue_antennas)
    one_metre_a_second = scenario.frequency / SPEED_OF_LIGHT / scenario.symbol_rate
    dopplers = None if paths.dopplers is None else paths.dopplers * one_metre_a_second
    return Paths(paths.gains.reshape(len(paths.delays), -1), paths.delays, dopplers)


def own_paths(scenario: Scenario, rng: np.random.Generator) -> Paths:
    """Those of a user's function. Its delays and Doppler shifts are taken as they are."""
    function, taps = load_method(scenario.channel), scenario.taps
    found = call_own(function, rng, scenario)
    with returned_by(function):
        paths = checked_paths(found, scenario.antennas, "it", scenario.ue_antennas)
        if len(paths.delays) > _MOST_OWN_PATHS:
            raise ValueError(f"it has {len(paths.delays)} paths, but the limit is {_MOST_OWN_PATHS}")
        if len(outside := paths.delays[(paths.delays < 0) | (paths.delays > taps - 1)]):
            raise ValueError(
                f"a delay is {outside[0]:g} symbols, but must be from 0 to {taps - 1}; raise taps, or count "
                "the delays from just before the first path"
            )
        if 0 < paths.delays.max(initial=0) < _IN_SECONDS:
            raise ValueError("its delays seem to be in seconds; multiply them by scenario.symbol_rate")
        if paths.top_doppler > _MOST_DOPPLER:
            raise ValueError(
                f"a Doppler shift is {paths.top_doppler:g} cycles a symbol, but the limit is "
                f"{_MOST_DOPPLER:g}; divide hertz by scenario.symbol_rate"
            )
    return paths


def set_moving(scenario: Scenario, paths: Paths, draw: int, user: int = 0) -> Paths:
    """With the scenario's speed: the paths' own Doppler shifts times that, or else random headings."""
    if scenario.own_channel and paths.dopplers is not None:
        return paths
    if not scenario.speed:
        return replace(paths, dopplers=None)
    if paths.dopplers is not None:
        return replace(paths, dopplers=paths.dopplers * scenario.speed)
    headings = random_headings(generator(scenario, Draw.MOTION, draw, user), len(paths.delays))
    return replace(paths, dopplers=scenario.doppler * headings)


def mean_energy(scenario: Scenario, links: Links | None) -> float:
    """Of the taps of all the scenario's channels, before they are scaled. A dead link does not count."""
    if links is not None:
        return cast(FileLinks, links).alive.mean_energy * scenario.ue_antennas
    if "_mean_energy" not in vars(scenario):
        vars(scenario)["_mean_energy"] = _model_energy(scenario)
    return float(vars(scenario)["_mean_energy"])


def _model_energy(scenario: Scenario) -> float:
    """A model's paths have independent phases, so their energies add. Of a user's, only draws can tell."""
    taps, rolloff, rng = scenario.taps, scenario.rolloff, generator(scenario.replace(seed=0), Draw.MEAN, 0)
    if scenario.own_channel:
        draws = (own_paths(scenario, rng) for _ in range(_MEAN_DRAWS))
        return float(np.mean([energy(paths.taps(taps, rolloff)) for paths in draws]))
    steps, lead = (np.arange(_STEPS) + 0.5) / _STEPS, 0 if scenario.confined else min(_LEAD, taps // 4)
    element = Panel(1, 1, scenario.geometry.polarisations)
    if scenario.cdl:
        spread, pattern = scenario.delay_spread or 0.0, scenario.element_pattern
        bearings = np.pi / 3 * (2 * steps - 1) if pattern else [0.0]
        rays = [
            cdl_paths(rng, scenario.cdl, element, spread, bearing=bearing, pattern=pattern, moving=True)
            for bearing in bearings
        ]
        powers, delays = np.mean([power(one.gains).mean(axis=1) for one in rays], axis=0), rays[0].delays
    else:
        # Each path's gain has a variance of 2, which its polarisations share.
        span = taps - 1 if scenario.delay_span is None else scenario.delay_span
        delays = np.zeros(1) if scenario.delays == "on-grid" else rng.uniform(0, span, _MEAN_DRAWS)
        powers = np.full(len(delays), 2 * scenario.paths / element.antennas / len(delays))
    return (
        scenario.ue_antennas
        * scenario.antennas
        * float(powers @ np.sum(pulse_rows(delays + lead, 0, taps, rolloff) ** 2, axis=1))
    )


def _truth(scenario: Scenario, paths: Paths, taps: Array, size: float, loss: float, confined: bool) -> Csi:
    """`taps` are the paths' through the scenario's own roll-off. `size` is the energy of those that are to
    have the scenario's SNR, and `loss` a further one, in dB."""
    if scenario.pulse_rolloff != scenario.rolloff:
        taps = paths.taps(scenario.taps, scenario.pulse_rolloff)
    gain = scenario.path_gain * len(taps) / size if scenario.path_gain is not None and size else 1.0
    if (factor := np.sqrt(gain * from_db(-loss))) != 1:
        taps, paths = taps * factor, paths.scaled(factor)
    return Csi(
        taps,
        strongest_first(taps),
        scenario.noise_power,
        model=paths,
        rolloff=scenario.pulse_rolloff,
        confined=confined,
    )


def _further_loss_db(scenario: Scenario, draw: int, user: int) -> float:
    spread = scenario.snr_spread_db
    return spread and generator(scenario, Draw.PATH_LOSS, draw, user).uniform(0, spread)


def _retimed(scenario: Scenario, truth: Csi) -> Csi:
    """A channel of the scenario's reference, at its own symbol rate. The strongest path lies as far between
    two taps as it did, except in a series, whose delays must hold still."""
    paths, speedup = truth.channel.paths, scenario.speedup
    delays = paths.delays * speedup + ROOM
    if len(delays) and not scenario.series_step:
        strongest = int(power(paths.gains).sum(axis=1).argmax())
        whole = np.round(delays[strongest] - paths.delays[strongest]) + paths.delays[strongest]
        delays = delays - delays[strongest] + whole
    paths = Paths(paths.gains, delays, None if paths.dopplers is None else paths.dopplers / speedup)
    taps = paths.taps(scenario.taps, scenario.pulse_rolloff)
    return Csi(taps, strongest_first(taps), scenario.noise_power, model=paths, rolloff=scenario.pulse_rolloff)


def _ue_link(links: Links, ue: int, ue_antennas: int) -> Csi:
    """A file lists each UE's antennas in a row, and starts again after the last UE."""
    first = ue * ue_antennas % len(links)
    return as_one_array([links[first + antenna] for antenna in range(ue_antennas)])


def first_channel(scenario: Scenario, draw: int, links: Links | None = None, user: int = 0) -> Csi:
    """A UE's channel number `draw` at time 0: drawn, or taken from `links`, which the UEs take in turn."""
    if scenario.bandwidth is not None:
        return _retimed(scenario, first_channel(scenario.reference, draw, links, user))
    if scenario.own_channel:
        paths, confined = own_paths(scenario, generator(scenario, Draw.CHANNEL, draw, user)), False
        taps = paths.taps(scenario.taps, scenario.rolloff)
    elif links is None:
        paths, confined = drawn_paths(scenario, draw, scenario.taps - 1, user), scenario.confined
        if not confined:
            paths = replace(paths, delays=paths.delays + min(_LEAD, scenario.taps // 4))
        taps = paths.taps(scenario.taps, scenario.rolloff)
    else:
        link = _ue_link(links, draw * scenario.users + user, scenario.ue_antennas)
        paths, taps, confined = link.channel.paths, link.taps, link.confined
    fades = scenario.normalise == "mean" and scenario.snr_db is not None
    size, loss = (
        mean_energy(scenario, links) if fades else energy(taps),
        _further_loss_db(scenario, draw, user),
    )
    return _truth(scenario, set_moving(scenario, paths, draw, user), taps, size, loss, confined)


def _series_channel(scenario: Scenario, time: float, links: Links, draw: int, user: int) -> Csi:
    """Several UEs start evenly spaced along the series."""
    assert scenario.series_step and isinstance(links, FileLinks)
    if scenario.bandwidth is not None:
        return _retimed(
            scenario, _series_channel(scenario.reference, time / scenario.speedup, links, draw, user)
        )
    step = scenario.series_step * scenario.symbol_rate
    count = scenario.ue_antennas
    snapshots = len(links) // count
    paths = played(
        partial(_ue_link, links, ue_antennas=count),
        snapshots,
        time / step + snapshots * user // scenario.users,
        step,
    )
    taps, loss = paths.taps(scenario.taps, scenario.rolloff), _further_loss_db(scenario, draw, user)
    return _truth(scenario, paths, taps, links.mean_energy * count, loss, False)


def true_channel(
    scenario: Scenario, frame: int, links: Links | None = None, draw: int | None = None, user: int = 0
) -> Csi:
    """At the middle of the frame's pilots. With a speed, all frames share one channel: number `draw`, or the
    seed's."""
    if links is not None and scenario.series_step:
        return _series_channel(scenario, frame * scenario.block_symbols, links, draw or 0, user)
    if scenario.speed is None:
        return first_channel(scenario, frame, links, user)
    usual = 0 if links is None else scenario.seed
    first = first_channel(scenario, usual if draw is None else draw, links, user)
    return first.later(frame * scenario.block_symbols)


def true_channels(
    scenario: Scenario, frame: int, links: Links | None = None, draw: int | None = None
) -> list[Csi]:
    """One for each antenna of each UE."""
    ues = (true_channel(scenario, frame, links, draw, user) for user in range(scenario.users))
    return [one for ue in ues for one in each_antenna(ue, scenario.ue_antennas)]


def true_taps(scenario: Scenario, frame: int, links: Links | None = None) -> Array:
    return true_channel(scenario, frame, links).taps
