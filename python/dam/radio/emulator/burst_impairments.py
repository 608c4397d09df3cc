# SPDX-License-Identifier: GPL-3.0-or-later
"""What an emulated radio does to a burst beyond its front end: it starts slowly, ends early and droops."""

from dataclasses import replace

import numpy as np

from ...basics.checks import Array
from ...basics.units import from_db
from ...propagation.channel import Channel
from ...settings.radio import Impairments
from ..radio_link import RadioLink

SLIP_SAMPLES = 3
# Its multiples spread evenly round the circle, with no random draw.
_GOLDEN_TURN = 0.618


def saturated(samples: Array) -> Array:
    """In place: I and Q stop at full scale."""
    parts = samples.view(np.float32)
    np.clip(parts, -1, 1, out=parts)
    return samples


def settle(samples: Array, count: int) -> None:
    """In place, on (n, channels): gain and phase take `count` samples to reach their values."""
    if count := min(count, len(samples)):
        ramp = np.arange(count) / count
        samples[:count] *= (ramp**2 * np.exp(1j * (1 - ramp)))[:, None]


def drooped(samples: Array, droop_db: float, sps: int) -> Array:
    """(n, channels) through three taps, whose gain is 1 at the carrier and `droop_db` less at half the
    symbol rate."""
    if droop_db <= 0:
        return samples
    spacing = sps // 2
    side = np.float32((1 - from_db(-droop_db / 2)) / (2 - 2 * np.cos(np.pi * spacing / sps)))
    out = samples * (1 - 2 * side)
    out[spacing:] += side * samples[:-spacing]
    out[:-spacing] += side * samples[spacing:]
    return np.asarray(out)


def elsewhere(channel: Channel) -> Channel:
    """At antennas a wavelength or so away, each path arrives with another phase."""
    paths = channel.paths
    turns = _GOLDEN_TURN * np.arange(paths.gains.size).reshape(paths.gains.shape) ** 2
    return replace(channel, paths=replace(paths, gains=paths.gains * np.exp(2j * np.pi * turns)))


def unused_impairments(link: RadioLink) -> dict[str, str]:
    """Those that have no effect on this link, each with the words that say when it applies."""
    unused = {}
    if not link.burst_interval:
        unused["window_late_samples"] = "in timed windows, with a burst interval"
    if link.lo_offset:
        unused["dc_offset"] = "with no LO offset"
    if link.channel_file and link.series_step:
        unused["fading_rate"] = "to a channel that is not a series"
    return unused


def is_chosen(impairments: Impairments, name: str) -> bool:
    """Whether it is on, and not only by default."""
    return getattr(impairments, name) not in (0, getattr(Impairments, name))
