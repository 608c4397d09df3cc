# SPDX-License-Identifier: GPL-3.0-or-later
"""First fits. A greedy fit can stick, and the pulse may not be the one assumed, so the evidence chooses."""

from dataclasses import replace

import numpy as np

from . import constants as c
from .clusters import fit_clusters, renew_noise
from .rays import add_rays
from .refit import step_rays
from .scene import Array, Scene, Table, delays_of


def _by_cooling(blank: Scene) -> Scene:
    """Lets what is not yet explained count as noise, so that the strongest paths are placed first."""
    if not blank.noise_known:
        return fit_clusters(replace(blank))
    hot = replace(
        blank, noise_known=False, least_noise=blank.noise, noise=max(blank.noise, blank.mean_residual)
    )
    scene = replace(fit_clusters(hot), noise_known=True)
    return scene if scene.noise == blank.noise else fit_clusters(replace(scene, noise=blank.noise))


def _at_level(blank: Scene, level: float) -> Scene:
    held = replace(blank, noise=max(level, blank.least_noise), noise_known=True)
    return replace(fit_clusters(held), noise_known=blank.noise_known)


def first_clusters(blank: Scene, twice: bool) -> Scene:
    fits = [_by_cooling(blank)]
    if twice and "second_start" in blank.stages:
        fits.append(_at_level(blank, fits[0].noise))
    unsure = twice or not (blank.noise_known or blank.spare[1])
    if unsure and blank.antennas < c.ANTENNAS_FOR_ONE_START and "noise_starts" in blank.stages:
        for share in c.START_LEVELS:
            if not blank.noise_known or share * blank.mean_residual > 2 * blank.noise:
                scene = _at_level(blank, share * blank.mean_residual)
                scene.noise = blank.noise if blank.noise_known else scene.noise
                renew_noise(scene)
                fits.append(fit_clusters(scene))
    return max(fits, key=Scene.evidence)


def may_be_spread(scene: Scene) -> bool:
    """With few pilots, a wrong first choice can spread one path over several wrong delays. That leaves
    clusters, or rays in one beam at different delays."""
    waves, delays = scene.unit_waves(scene.rays), delays_of(scene.rays)
    one_beam = np.abs(waves @ waves.conj().T / scene.panel.elements) ** 2 > c.PATCH_CORRELATION
    return bool(scene.clusters or np.any(one_beam & (np.abs(delays[:, None] - delays) > c.WIDEST_BUNDLE)))


def rays_first(blank: Scene) -> Scene:
    """The strongest plane waves, against white noise, before any cluster."""
    scene = replace(blank)
    for _ in range(c.RAYS_FIRST_ROUNDS):
        scene.noise = max(blank.noise if blank.noise_known else blank.least_noise, scene.mean_residual)
        if not add_rays(scene, against_white=True):
            break
        step_rays(scene)
    return replace(scene, noise=blank.noise) if blank.noise_known else scene


def pulse_in_doubt(scene: Scene) -> bool:
    """Whether the clusters fit a nearby roll-off better, or several share a direction as patches would."""
    if not scene.clusters:
        return False
    table, delays = scene.table, delays_of(scene.clusters)
    for change in (-c.ROLLOFF_PROBE, c.ROLLOFF_PROBE):
        nearby = replace(scene, table=Table(table.matrix, min(max(table.rolloff + change, 0), 1)))
        if nearby.log_likelihood() > scene.log_likelihood() + c.ROLLOFF_HINT:
            return True
    gains: Array = scene.residual @ scene.whitener() @ table.atoms(delays).conj().T
    gains /= np.linalg.norm(gains, axis=0)
    alike = (np.abs(gains.conj().T @ gains) ** 2 > c.PATCH_CORRELATION) & (
        np.abs(delays[:, None] - delays) < c.PATCH_REACH
    )
    return bool(np.tril(alike, -1).sum() >= 2 or len(delays) >= c.SATURATED_SHARE * scene.samples)


def fit_rolloff(scene: Scene, blank: Scene) -> Scene | None:
    """Clusters with another roll-off, if their evidence is clearly better."""
    best, enough = scene, scene.evidence() + c.OTHER_PULSE_PRICE

    def attempt(rolloff: float) -> Scene:
        if not 0 <= rolloff <= 1 or abs(rolloff - best.table.rolloff) < 1e-6:
            return best
        other = replace(blank, table=Table(blank.table.matrix, rolloff))
        fits = [best, _by_cooling(other)]
        if best is not scene:
            fits.append(fit_clusters(replace(other, clusters=best.clusters, noise=best.noise)))
        return max(fits, key=Scene.evidence)

    for rolloff in c.FIRST_ROLLOFFS:
        best = attempt(rolloff)
    # Halve the step for as long as that still gains something.
    step, stale = 0.125, 0
    while step > c.FINEST_ROLLOFF and stale < (3 if best.evidence() > enough else 1):
        centre, before = best.table.rolloff, best.evidence()
        for side in (-step, step):
            best = attempt(centre + side)
        step, stale = step / 2, 0 if best.evidence() > before + 1 else stale + 1
    return best if best.evidence() > enough else None
