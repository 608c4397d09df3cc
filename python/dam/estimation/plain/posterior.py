# SPDX-License-Identifier: GPL-3.0-or-later
"""The posterior mean, which averages a path over the delays that it may have."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from . import constants as c
from .clusters import search_clusters
from .refit import step_rays
from .scene import Array, Cluster, Estimate, Ray, Scene, delays_of, inner


class Candidate(NamedTuple):
    shift: float
    factor: complex
    weight: float


@dataclass
class Bundle:
    """Rays of one delay, which move together. Its first candidate is to stay."""

    rays: list[Ray]
    delay: float
    reach: float
    candidates: list[Candidate] = field(default_factory=list)


def _moved(scene: Scene, ray: Ray, to: Candidate) -> Ray:
    return replace(ray, delay=scene.bounded(ray.delay + to.shift), gain=ray.gain * to.factor)


def weigh_delays(scene: Scene) -> list[Bundle]:
    bundles: list[Bundle] = []
    for ray in sorted(scene.rays, key=lambda ray: -ray.power):
        reach = min(c.BUNDLE_REACH + c.DELAY_UNCERTAINTY * (ray.variance / ray.power) ** 0.5, c.WIDEST_BUNDLE)
        if near := [bundle for bundle in bundles if abs(bundle.delay - ray.delay) < reach]:
            near[0].rays.append(ray)
        else:
            bundles.append(Bundle([ray], ray.delay, reach))
    for bundle in bundles:
        bundle.candidates = _candidates(
            scene, bundle, [other.delay for other in bundles if other is not bundle]
        )
    return bundles


def _candidates(scene: Scene, bundle: Bundle, others: list[float]) -> list[Candidate]:
    """Scans every delay, with the bundle's spatial vector and everything else held fixed."""
    table, whitener, waves = scene.table, scene.whitener(), scene.waves(bundle.rays)
    spatial = waves.sum(axis=0)
    heard = spatial.conj() @ (scene.residual + waves.T @ table.atoms(delays_of(bundle.rays))) @ whitener
    size = inner(spatial, spatial).real

    def climb(delay: float) -> tuple[float, float, complex]:
        """A peak's delay, log mass (its height times its width) and factor, which has a unit prior."""
        best = (delay, -1e300, 0j)
        for _ in range(c.SUMMIT_MOVES):
            atom, slope = table.atoms(delay), table.slopes(delay)
            own, match = size * inner(atom @ whitener, atom).real + 1, inner(heard, atom)
            factor, lean = match / own, size * inner(atom @ whitener, slope) / own
            fresh = max(size * inner(slope @ whitener, slope).real - abs(lean) ** 2 * own, 0)
            curve = abs(factor) ** 2 * fresh + c.FLATTEST_SUMMIT
            if not (height := abs(match) ** 2 / own - math.log(own) - math.log(curve) / 2) > best[1]:
                break
            best, step = (
                (delay, height, factor),
                ((inner(heard, slope) - lean * match) * np.conj(factor)).real / curve,
            )
            if step**2 * curve < c.SUMMIT_SETTLED:
                break
            delay = scene.bounded(delay + np.clip(step, -c.SUMMIT_STEP, c.SUMMIT_STEP))
        shared = any(abs(other - best[0]) < bundle.reach for other in others)
        return best[0], best[1] + (c.SHARED_DELAY_BONUS if shared else 0), best[2]

    peaks, atoms = [climb(bundle.delay)], table.grid_atoms
    levels = np.abs(inner(heard, atoms)) ** 2 / (size * inner(atoms @ whitener, atoms).real + 1)
    levels[~scene.searchable()] = 0
    enough = max(c.RIVAL_SHARE * peaks[0][1] - c.RIVAL_SLACK, c.LEAST_RIVAL)
    for g in range(1, len(levels) - 1):
        if levels[g] > enough and levels[g] >= c.RIVAL_RIDGE * max(levels[g - 1], levels[g + 1]):
            found = climb(table.grid[g])
            if all(abs(peak[0] - found[0]) >= c.SAME_SUMMIT for peak in peaks):
                peaks.append(found)
    weights = np.exp(np.array([peak[1] for peak in peaks]) - max(peak[1] for peak in peaks))
    weights /= weights.sum()
    rivals = [
        Candidate(peak[0] - bundle.delay, peak[2], weight)
        for peak, weight in zip(peaks, weights, strict=True)
    ]
    return [Candidate(0, 1, weights[0]), *(rival for rival in rivals[1:] if rival.weight > c.NEGLIGIBLE)]


def relocated(scene: Scene, bundles: list[Bundle]) -> Scene | None:
    """With the bundles that clearly belong elsewhere moved there, or None if there are none."""
    moves: dict[Ray, Ray] = {}
    for bundle in bundles:
        best = max(bundle.candidates, key=lambda candidate: candidate.weight)
        if best.weight > c.RELOCATION_ODDS * bundle.candidates[0].weight:
            moves |= {ray: _moved(scene, ray, best) for ray in bundle.rays}
    trial = replace(scene)
    trial.set_rays(moves.get(ray, ray) for ray in scene.rays)
    return trial if moves else None


def share_delays(scene: Scene, bundles: list[Bundle]) -> None:
    """Draws each bundle's rays towards its strongest one's delay, by the odds that they are one path's."""
    ties, before = [], scene.rays
    for strongest, *others in (bundle.rays for bundle in bundles):
        for ray in others:
            variance = sum(one.variance / (2 * c.SLOPE_ENERGY * one.power) for one in (strongest, ray))
            height = c.SHARED_DELAY_BONUS - (ray.delay - strongest.delay) ** 2 / (2 * variance)
            odds = math.exp(height) / math.sqrt(2 * math.pi * variance)
            tie = np.zeros(len(before))
            tie[[before.index(strongest), before.index(ray)]] = 1, -1
            ties.append(tie * math.sqrt(odds / (2 * variance)))
    if ties:
        step_rays(scene, np.array(ties))
        for bundle in bundles:
            bundle.rays = [scene.rays[before.index(ray)] for ray in bundle.rays]


def _belief(scene: Scene, worth: float, usual: float) -> float:
    """The probability that a find is real, where `usual` is what noise often reaches."""
    alone = c.LONE_PRICE / (1 + math.exp(min(scene.surest() - c.CERTAIN_WORTH, 50) / 2))
    return 1 / (1 + math.exp(usual + alone - worth))


def posterior(scene: Scene, bundles: list[Bundle]) -> Estimate:
    spread, error = [], 0.0
    for bundle in bundles:
        usual = scene.ray_price - c.RAY_MARGIN + (c.LONE_RAY_PRICE if len(bundle.rays) == 1 else 0)
        for ray in bundle.rays:
            real = _belief(scene, scene.ray_snr(ray), usual)
            error += scene.ray_error(ray, ray is not bundle.rays[0] and "shared_delays" in scene.stages)
            for candidate in bundle.candidates if "average_delays" in scene.stages else [Candidate(0, 1, 1)]:
                there, weight = _moved(scene, ray, candidate), real * candidate.weight
                error += scene.panel.elements * there.power * weight * (1 - weight)
                spread.append(replace(there, gain=there.gain * weight))
    out, rest = Estimate(delays_of(spread), scene.waves(spread), error), replace(scene)
    if scene.clusters:
        rest.set_rays(spread)
    _add_clusters(replace(rest, rays=scene.rays), out)
    return out


def _add_clusters(scene: Scene, out: Estimate) -> None:
    typical, clusters = scene.table.typical / scene.noise, []
    for cluster in scene.clusters:
        real = _belief(scene, cluster.worth, c.USUAL_CLUSTER)
        out.error += scene.antennas * min(cluster.variance, cluster.rho / typical) * real * (1 - real)
        # This scales its Wiener gain by `real`.
        clusters.append(
            Cluster(cluster.delay, cluster.variance * real / (cluster.rho - real * (cluster.rho - 1)))
        )
    clusters += _faint(scene) if "faint" in scene.stages else []
    delays, variances = delays_of(clusters), np.array([cluster.variance for cluster in clusters])
    whitener, pulses = replace(scene, clusters=tuple(clusters)).whitener(), scene.table.pulses(delays)
    atoms: Array = variances[:, None] * scene.table.atoms(delays)
    out.add(delays, (scene.residual @ whitener @ atoms.conj().T).T)
    cross = pulses.T @ atoms
    out.error += scene.antennas * max(
        variances @ inner(pulses, pulses) - inner(cross @ whitener, cross).sum().real, 0
    )


def _faint(scene: Scene) -> list[Cluster]:
    """Each searched delay holds, with a small probability, a cluster just at the edge of detection."""
    antennas, (s, rho) = scene.antennas, search_clusters(scene)
    edge, least = (
        c.FAINT_EDGE / antennas**0.5 + 1 / antennas,
        c.LEAST_HEARD * scene.table.typical / scene.noise,
    )
    odds = (
        c.FAINT_PATHS
        / scene.table.taps
        * np.exp(np.minimum(antennas * (rho * edge / (1 + edge) - np.log1p(edge)), 30))
    )
    chances = np.where(rho > 0, odds / (1 + odds), 0)
    # Neighbouring delays see the same energy, and must not each claim it.
    shares = chances / np.maximum(np.convolve(chances, np.ones(3), "same"), 1)
    return [
        Cluster(scene.table.grid[g], shares[g] * edge / max(s[g], least) / (1 + edge))
        for g in np.flatnonzero(shares > c.NEGLIGIBLE)
    ]
