# SPDX-License-Identifier: GPL-3.0-or-later
"""The random channel model."""

import numpy as np

from ..basics.checks import Array
from .panel import Panel
from .paths import Paths

_MOST_RAYS = 3
# In degrees from broadside. A mast looks mostly down.
_AZIMUTHS, _ELEVATIONS = (-60, 60), (-40, 10)


def random_paths(
    rng: np.random.Generator,
    panel: Panel,
    span: float,
    paths: int,
    on_grid: bool,
    by_ray: bool = False,
    ue_antennas: int = 1,
) -> Paths:
    """Each path has a complex Gaussian gain, a delay from 0 to `span`, and 1 to 3 equal rays. Each ray has a
    uniform azimuth and, on a panel that can tell them, a uniform elevation and a random polarisation.

    `by_ray` lists the same channel's rays one by one, so that each can move by itself.

    Several `ue_antennas` are a line, which each ray reaches from a uniform azimuth. The first of them has the
    channel that a single one would. Rays that are listed then have their Doppler shifts, as shares of the
    greatest, for a random heading.
    """
    rays, count = rng.integers(1, _MOST_RAYS + 1, (paths, 1)), _MOST_RAYS * paths
    phases = np.exp(2j * np.pi * rng.random((paths, _MOST_RAYS)))
    shares = np.where(np.arange(_MOST_RAYS) < rays, phases, 0) / np.sqrt(rays)
    azimuths = np.deg2rad(rng.uniform(*_AZIMUTHS, count))
    gains, places = rng.standard_normal((paths, 2)).view(complex), int(span) + 1
    delays = rng.choice(places, paths, replace=paths > places) if on_grid else rng.uniform(0, span, paths)
    beams = panel.steering(azimuths, np.deg2rad(rng.uniform(*_ELEVATIONS, count)) if panel.rows > 1 else 0.0)
    if panel.polarisations == 2:
        slants = rng.standard_normal((count, 4)).view(complex)
        slants /= np.linalg.norm(slants, axis=1, keepdims=True)
        beams = slants[:, :, None] * beams[:, None]
    beams = beams.reshape(paths, _MOST_RAYS, panel.antennas)
    if ue_antennas > 1:
        arrivals, heading = rng.uniform(-np.pi, np.pi, count), rng.uniform(-np.pi, np.pi)
        at_ue = (gains * shares)[..., None] * Panel.line(ue_antennas).steering(arrivals).reshape(
            paths, _MOST_RAYS, -1
        )
        each = at_ue[..., None] * beams[:, :, None]
        if not by_ray:
            return Paths(each.sum(axis=1), delays.astype(float))
        dopplers = np.cos(arrivals - heading)[shares.ravel() != 0]
        return Paths(each[shares != 0], np.repeat(delays, rays[:, 0]).astype(float), dopplers)
    if by_ray:
        return Paths(
            ((gains * shares)[..., None] * beams)[shares != 0], np.repeat(delays, rays[:, 0]).astype(float)
        )
    return Paths(gains * np.einsum("pr,prm->pm", shares, beams), delays.astype(float))


def random_headings(rng: np.random.Generator, count: int) -> Array:
    """Each path's Doppler shift as a share of the greatest, if it reaches the UE from any side alike."""
    return np.asarray(np.cos(rng.uniform(0, 2 * np.pi, count)))
