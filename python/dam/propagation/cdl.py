# SPDX-License-Identifier: GPL-3.0-or-later
"""3GPP's clustered delay line channels, CDL-A to CDL-E (TR 38.901, 7.7.1). See docs/reference/cdl.md."""

from typing import NamedTuple

import numpy as np

from ..basics.checks import Array, number, one_of
from .cdl_tables import CDL_TABLES, RAY_OFFSETS, CdlTable
from .panel import Panel
from .paths import Paths

CDL_MODELS = tuple(CDL_TABLES)
# A panel serves one of a site's three sectors, so a random bearing lies within this many radians.
_HALF_SECTOR = np.pi / 3
# Each polarisation's slant from the vertical, in radians, by how many the panel has.
_SLANTS = {1: (0.0,), 2: (-np.pi / 4, np.pi / 4)}
# The element of table 7.3-1: its gain, its 3 dB beamwidth either way, and how far it falls at most.
_ELEMENT_GAIN_DB, _BEAMWIDTH, _GREATEST_FALL_DB = 8, np.radians(65), 30


class _Rays(NamedTuple):
    """clusters: (rays,), each ray's place in the table. angles: (4, rays), in radians, in the table's order.

    fields: (rays, 2), what a vertical UE antenna takes from a vertical and from a horizontal element.
    """

    clusters: Array
    angles: Array
    fields: Array


def cdl_paths(
    rng: np.random.Generator,
    model: str,
    panel: Panel,
    delay_spread: float,
    *,
    bearing: float | None = 0.0,
    pattern: bool = False,
    moving: bool = False,
    heading: float | None = None,
    ue_antennas: int = 1,
    facing: float | None = None,
) -> Paths:
    """One draw of `model`, such as "cdl-a", between `panel` and a UE with vertical isotropic antennas.

    delay_spread: the RMS delay spread, in symbols. Delays start at 0.
    bearing: the azimuth, in radians from broadside, to which the table's 0 degrees is turned. None draws it
        within +-60 degrees.
    pattern: gives the elements the standard's 8 dBi pattern. A vertical isotropic one has a mean power of 1.
    moving: lists every ray, with its Doppler shift as a share of the greatest, speed / wavelength.
        Otherwise the same channel comes as one path for each cluster.
    heading: the UE's direction of travel, in radians among the table's azimuths of arrival. None draws it.
    ue_antennas: several are a level line, half a wavelength apart. The first has a single one's channel.
    facing: that line's broadside, among the same azimuths. None draws it.
    """
    table = _table(model)
    delays = number("delay_spread", delay_spread) * np.array(table.clusters)[:, 0]
    rays = _drawn_rays(rng, table)
    # Both are always drawn, so that giving either changes nothing else.
    drawn_bearing, drawn_heading = rng.uniform(-_HALF_SECTOR, _HALF_SECTOR), rng.uniform(-np.pi, np.pi)
    bearing = drawn_bearing if bearing is None else number("bearing", bearing, -2 * np.pi, 2 * np.pi)
    heading = drawn_heading if heading is None else number("heading", heading, -2 * np.pi, 2 * np.pi)

    departure_azimuths, arrival_azimuths, departure_zeniths, arrival_zeniths = rays.angles
    azimuths, elevations = departure_azimuths + bearing, np.pi / 2 - departure_zeniths
    slants = np.array(_SLANTS[panel.polarisations])
    amplitudes = rays.fields @ np.array([np.cos(slants), np.sin(slants)])
    if pattern:
        amplitudes *= element_amplitude(azimuths, elevations)[:, None]
    gains = amplitudes[:, :, None] * panel.steering(azimuths, elevations)[:, None, :]
    gains = gains.reshape(len(amplitudes), panel.antennas)
    if ue_antennas > 1:
        facing = (
            rng.uniform(-np.pi, np.pi) if facing is None else number("facing", facing, -2 * np.pi, 2 * np.pi)
        )
        at_ue = Panel.line(ue_antennas).steering(arrival_azimuths - facing, np.pi / 2 - arrival_zeniths)
        gains = at_ue[:, :, None] * gains[:, None]
    if moving:
        return Paths(
            gains, delays[rays.clusters], np.sin(arrival_zeniths) * np.cos(arrival_azimuths - heading)
        )
    return Paths(np.add.reduceat(gains, np.searchsorted(rays.clusters, np.arange(len(delays)))), delays)


def cdl_span(model: str, share: float = 1.0) -> float:
    """The delay, in delay spreads, by which this share of the model's power has come."""
    table = _table(model)
    rows = sorted(row[:2] for row in (*table.clusters, *filter(None, [table.line_of_sight])))
    held = np.cumsum([10 ** (power_db / 10) for _, power_db in rows])
    return float(rows[int(np.searchsorted(held, share * held[-1]))][0])


def element_amplitude(azimuths: Array, elevations: Array) -> Array:
    """The field of the standard's element, over an isotropic one's. Angles are in radians from broadside."""
    wrapped = (azimuths + np.pi) % (2 * np.pi) - np.pi
    # 12 dB at one beamwidth is 3 dB at half of it.
    fall_db = np.minimum(12 * (wrapped**2 + elevations**2) / _BEAMWIDTH**2, _GREATEST_FALL_DB)
    return np.asarray(10 ** ((_ELEMENT_GAIN_DB - fall_db) / 20))


def _table(model: str) -> CdlTable:
    return CDL_TABLES[one_of("model", model, CDL_MODELS)]


def _drawn_rays(rng: np.random.Generator, table: CdlTable) -> _Rays:
    """In the order of their clusters. A line-of-sight ray comes first, and joins the first cluster."""
    rows = np.array(table.clusters)
    offsets = np.concatenate([RAY_OFFSETS, np.negative(RAY_OFFSETS)])
    clusters = np.repeat(np.arange(len(rows)), len(offsets))
    # Random coupling: each of a cluster's four angles takes the offsets in an order of its own.
    coupled = rng.permuted(np.tile(offsets, (4, len(rows), 1)), axis=2).reshape(4, -1)
    angles = rows[clusters, 2:].T + np.array(table.spreads_deg)[:, None] * coupled
    powers = 10 ** (rows[clusters, 1] / 10) / len(offsets)
    leaks = np.full(len(clusters), 10 ** (-table.xpr_db / 20))
    if table.line_of_sight is not None:
        _, power_db, *direction = table.line_of_sight
        clusters, angles = np.r_[0, clusters], np.column_stack([direction, angles])
        powers, leaks = np.r_[10 ** (power_db / 10), powers], np.r_[0, leaks]
    sizes = np.sqrt(powers / powers.sum())[:, None] * np.column_stack([np.ones(len(leaks)), leaks])
    return _Rays(clusters, np.radians(angles), sizes * np.exp(2j * np.pi * rng.random(sizes.shape)))
