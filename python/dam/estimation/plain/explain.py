# SPDX-License-Identifier: GPL-3.0-or-later
"""The order of the stages."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from gnuradio import dam

from . import constants as c
from .clusters import fit_clusters
from .dense import crowded, fit_field, worth_a_field
from .echoes import add_echoes
from .panel import PanelShape
from .posterior import posterior, relocated, share_delays, weigh_delays
from .rays import add_rays
from .refit import converge_rays, step_rays
from .scene import Array, Estimate, Scene, Table
from .starts import first_clusters, fit_rolloff, may_be_spread, pulse_in_doubt, rays_first

EVERY_STAGE = (
    "second_start",
    "noise_starts",
    "rolloff",
    "rays",
    "rays_first",
    "relocate",
    "average_delays",
    "faint",
    "field",
    "grid",
    "echoes",
    "shared_delays",
)


def _compete(scene: Scene) -> None:
    """Rays take what they can from the clusters, round by round, until the evidence stops rising."""
    before = -math.inf
    for _ in range(c.MOST_ROUNDS):
        added = crowded(scene) < c.CROWDED_IS_FULL and add_rays(scene, against_white=False)
        if not scene.rays or (not added and not scene.clusters):
            return
        step_rays(scene)
        fit_clusters(scene, 0)
        converge_rays(scene)
        fit_clusters(scene, 2)
        if (now := scene.evidence()) < before + (c.RISE_WITH_NEW_RAYS if added else c.RISE_WITHOUT):
            return
        before = now


def _better(scene: Scene, trial: Scene) -> Scene:
    converge_rays(trial)
    _compete(fit_clusters(trial))
    return max(scene, trial, key=Scene.evidence)


def _mixed(first: Estimate, second: Estimate, weight: float) -> Estimate:
    out = Estimate(
        first.delays, first.gains * (1 - weight), first.error + weight * (second.error - first.error)
    )
    out.add(second.delays, second.gains * weight)
    return out


def _explain(blank: Scene) -> tuple[Scene, Estimate]:
    stages, antennas = blank.stages, blank.antennas
    few_pilots, many_antennas = (
        blank.samples < c.FEW_PILOTS_SHARE * blank.table.taps,
        antennas >= c.MANY_ANTENNAS,
    )
    scene = first_clusters(blank, few_pilots)
    other = fit_rolloff(scene, blank) if "rolloff" in stages and pulse_in_doubt(scene) else None
    if blank.panel.elements >= c.ANTENNAS_FOR_RAYS and "rays" in stages:
        for one in filter(None, (scene, other)):
            _compete(one)
    if other and other.evidence() > scene.evidence() + c.OTHER_PULSE_PRICE:
        scene, blank = other, replace(blank, table=other.table)

    sparse = crowded(scene) < c.CROWDED_IS_DENSE
    if (
        scene.rays
        and sparse
        and few_pilots
        and many_antennas
        and "rays_first" in stages
        and may_be_spread(scene)
    ):
        scene = _better(scene, rays_first(blank))
    bundles = weigh_delays(scene)
    for _ in range(c.RELOCATIONS if sparse and "relocate" in stages else 0):
        trial = relocated(scene, bundles)
        if trial is None or _better(scene, trial) is scene:
            break
        scene, bundles = trial, weigh_delays(trial)

    if "shared_delays" in stages:
        share_delays(scene, bundles)
    out = posterior(scene, bundles)
    affordable = antennas * blank.samples**3 < c.LARGEST_FIELD
    if "field" in stages and worth_a_field(scene) and many_antennas and affordable:
        out = _mixed(out, *fit_field(scene))
    if "grid" in stages and (not many_antennas or len(scene.clusters) > len(scene.rays) // c.RAYS_A_CLUSTER):
        gridded = first_clusters(replace(blank, on_grid=True), blank.samples < blank.table.taps)
        if (lead := gridded.evidence() - scene.evidence()) > -c.HOPELESS_GRID:
            out = _mixed(out, posterior(gridded, []), 1 / (1 + math.exp(-lead)))
        scene = gridded if lead > 0 else scene
    if "echoes" in stages and antennas >= c.ANTENNAS_FOR_ECHOES:
        add_echoes(scene, out)
    return scene, out


def refined(
    received: Array,
    pilot: Array,
    num_taps: int,
    noise_power: float | None,
    rolloff: float = 0.5,
    stages: Collection[str] = EVERY_STAGE,
    panel: dam.Panel | None = None,
) -> Any:
    """The `dam.Csi` for (antennas, N) samples. With no `panel` the antennas are a line."""
    matrix = np.array([pilot[num_taps - 1 - k : len(pilot) - k] for k in range(num_taps)], complex)
    kept, spare = received.astype(complex), (0.0, 0.0)
    if matrix.shape[1] > num_taps:  # only K directions carry the channel; the rest is noise
        basis = np.linalg.qr(matrix.conj().T)[0]
        left = kept - kept @ basis @ basis.conj().T
        matrix, kept = matrix @ basis, kept @ basis
        spare = (
            (float(np.sum(np.abs(left) ** 2)), received.size - kept.size) if noise_power is None else spare
        )
    if not (size := float(np.sum(np.abs(kept) ** 2))):
        return dam.Csi(
            np.zeros((len(kept), num_taps), complex), np.empty(0, int), noise_power or 0.0, 0.0, False
        )
    least = c.NOISE_FLOOR_SHARE * size / len(kept)
    noise = max((size + spare[0]) / received.size if noise_power is None else noise_power, least)
    shape = PanelShape(panel or dam.Panel.line(len(received)))
    scene, out = _explain(
        Scene(Table(matrix, rolloff), shape, kept, kept, noise, least, noise_power is not None, spare, stages)
    )
    taps = out.gains.T @ scene.table.pulses(out.delays)
    return dam.Csi(
        taps,
        np.argsort(-np.linalg.norm(taps, axis=0)),
        scene.noise if noise_power is None else noise_power,
        out.error,
        scene.surest() > c.DETECTED_WORTH,
        model=dam.Paths(out.gains, out.delays) if scene.table.rolloff == rolloff else None,
        rolloff=rolloff,
    )
