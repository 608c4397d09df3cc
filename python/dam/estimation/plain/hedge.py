# SPDX-License-Identifier: GPL-3.0-or-later
"""Doubt about delays, and the posterior mean that shares a doubtful path between its candidates."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from . import constants as c
from .clusters import search_clusters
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
    for ray in sorted(scene.rays, key=lambda ray: -abs(ray.gain)):
        reach = min(c.BUNDLE_REACH + c.DELAY_DOUBT * ray.variance**0.5 / abs(ray.gain), c.WIDEST_BUNDLE)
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
        return best[0], best[1] + shared * c.SHARED_DELAY_BONUS, best[2]

    peaks, atoms = [climb(bundle.delay)], table.grid_atoms
    levels = (
        scene.searchable()
        * np.abs(inner(heard, atoms)) ** 2
        / (size * inner(atoms @ whitener, atoms).real + 1)
    )
    enough = max(c.RIVAL_SHARE * peaks[0][1] - c.RIVAL_SLACK, c.LEAST_RIVAL)
    for g in range(1, len(levels) - 1):
        if levels[g] > enough and levels[g] >= c.RIVAL_RIDGE * max(levels[g - 1], levels[g + 1]):
            found = climb(table.grid[g])
            peaks += [found] * all(abs(peak[0] - found[0]) >= c.SAME_SUMMIT for peak in peaks)
    weights = np.exp(np.array([peak[1] for peak in peaks]) - max(peak[1] for peak in peaks))
    weights /= weights.sum()
    rivals = [
        Candidate(peak[0] - bundle.delay, peak[2], weight)
        for peak, weight in zip(peaks, weights, strict=True)
    ]
    return [Candidate(0, 1, weights[0]), *(rival for rival in rivals[1:] if rival.weight > c.NEGLIGIBLE)]


def relocated(scene: Scene, bundles: list[Bundle]) -> Scene | None:
    """With the bundles that clearly belong elsewhere moved there, or None if there are none."""
    moves: dict[Any, Any] = {}
    for bundle in bundles:
        best = max(bundle.candidates, key=lambda candidate: candidate.weight)
        if best.weight > c.RELOCATION_ODDS * bundle.candidates[0].weight:
            moves |= {ray: _moved(scene, ray, best) for ray in bundle.rays}
    trial = replace(scene)
    trial.set_rays(moves.get(ray, ray) for ray in scene.rays)
    return trial if moves else None


def _belief(scene: Scene, worth: float, usual: float) -> float:
    """The probability that a find is real, where `usual` is what noise often reaches."""
    alone = c.LONE_PRICE / (1 + math.exp(min(scene.surest() - c.CERTAIN_WORTH, 50) / 2))
    return 1 / (1 + math.exp(usual + alone - worth))


def posterior(scene: Scene, bundles: list[Bundle]) -> Estimate:
    antennas, spread, error = scene.antennas, [], 0.0
    for bundle in bundles:
        for ray in bundle.rays:
            real = _belief(
                scene, abs(ray.gain) ** 2 * antennas * scene.table.typical / scene.noise, scene.ray_price - 2
            )
            error += scene.ray_error(ray)
            for candidate in bundle.candidates if "hedge" in scene.stages else [Candidate(0, 1, 1)]:
                there, weight = _moved(scene, ray, candidate), real * candidate.weight
                error += antennas * abs(there.gain) ** 2 * weight * (1 - weight)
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
    chances = (rho > 0) * odds / (1 + odds)
    # Neighbouring delays see the same energy, and must not each claim it.
    shares = chances / np.maximum(np.convolve(chances, np.ones(3), "same"), 1)
    return [
        Cluster(scene.table.grid[g], shares[g] * edge / max(s[g], least) / (1 + edge))
        for g in np.flatnonzero(shares > c.NEGLIGIBLE)
    ]
