# SPDX-License-Identifier: GPL-3.0-or-later
"""Refitting all rays together, and dropping those that the others can stand in for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from . import constants as c
from .scene import Array, Ray, Scene, delays_of, inner


def _unknowns(scene: Scene, ray: Ray) -> list[tuple[Array, Array, float, float]]:
    """For the real parts of the gains, their imaginary parts, each angle and the delay: the signal's
    derivative, as a vector across the antennas and a row in time, then its prior's precision and offset."""
    panel, wave = scene.panel, scene.unit_waves([ray])[0]
    atom, slope = scene.table.atoms(ray.delay), scene.table.slopes(ray.delay)
    gains = [
        (np.outer(part * unit, wave).ravel(), atom, ray.gain_prior, (gain / part).real)
        for part in (1, 1j)
        for unit, gain in zip(np.eye(panel.polarisations), ray.gain, strict=True)
    ]
    # An angle should move by a beam or so, and a delay by half a tap.
    angles = [
        (np.outer(ray.gain, 1j * places * wave).ravel(), atom, c.ANGLE_PRIOR * length**2, 0.0)
        for places, length in zip(panel.places, panel.lengths, strict=True)
    ]
    return [*gains, *angles, (np.outer(ray.gain, wave).ravel(), slope, c.DELAY_PRIOR, 0.0)]


def _stepped(scene: Scene, ray: Ray, step: Array) -> Ray:
    real, imaginary, angles, shift = np.split(step, [len(ray.gain), 2 * len(ray.gain), -1])
    return Ray(
        ray.spatial_frequency + scene.panel.bounded_step(angles),
        scene.bounded(ray.delay + np.clip(shift[0], -c.JOINT_DELAY_STEP, c.JOINT_DELAY_STEP)),
        ray.gain + real + 1j * imaginary,
        ray.variance,
    )


def step_rays(scene: Scene, ties: Array | None = None) -> float:
    """One damped Gauss-Newton step on every ray's gains, angles and delay. Returns the fall in misfit.

    ties: (any, rays). A prior adds ||ties @ delays||^2 to the misfit.
    """
    if not (before := scene.rays):
        return 0
    whitener, unknowns = scene.whitener(), [unknown for ray in before for unknown in _unknowns(scene, ray)]
    across, along, precisions, offsets = map(np.array, zip(*unknowns, strict=True))
    normal = ((across @ across.conj().T) * (along @ whitener @ along.conj().T)).real + np.diag(precisions)
    gradient = inner(across.conj() @ scene.residual @ whitener, along).real - precisions * offsets
    ties = np.zeros((0, len(before))) if ties is None else ties
    each_delay = slice(scene.panel.unknowns - 1, None, scene.panel.unknowns)
    normal[each_delay, each_delay] += ties.T @ ties
    gradient[each_delay] -= ties.T @ ties @ delays_of(before)

    def cost() -> float:
        pairs = zip(before, scene.rays, strict=True)
        priors = sum(old.gain_prior * new.power for old, new in pairs)
        return scene.misfit() + priors + float(np.sum((ties @ delays_of(scene.rays)) ** 2))

    start = cost()
    for damping in c.DAMPINGS:
        steps = np.linalg.solve(normal + damping * np.diag(normal.diagonal()), gradient)
        pairs = zip(before, steps.reshape(len(before), -1), strict=True)
        scene.set_rays(_stepped(scene, ray, step) for ray, step in pairs)
        if (end := cost()) < start:
            return start - end
    scene.set_rays(before)
    return 0


def drop_weak(rays: Sequence[Ray], gram: Array, price: float) -> list[Ray]:
    """Zeroes, weakest first, the gains that the other rays can stand in for, and sets each variance."""
    covariance, gains = np.linalg.inv(gram), np.array([ray.gain for ray in rays], complex)
    kept = np.ones(len(rays), bool)
    while kept.any():
        worths = np.where(kept, inner(gains, gains).real / covariance.diagonal().real, np.inf)
        if worths[weakest := worths.argmin()] >= price:
            break
        kept[weakest] = False
        shares = np.where(kept, covariance[:, weakest] / covariance[weakest, weakest].real, 0)
        gains -= np.outer(shares.conj(), gains[weakest])
        gains[weakest] = 0
        covariance = covariance - np.outer(shares, covariance[weakest])
    return [replace(ray, gain=gains[r], variance=covariance[r, r].real) for r, ray in enumerate(rays)]


def converge_rays(scene: Scene) -> None:
    """Refits the rays together, and drops those that no longer earn their price."""
    for _ in range(c.JOINT_STEPS):
        if step_rays(scene) <= c.JOINT_SETTLED:
            break
    waves, atoms = scene.unit_waves(scene.rays), scene.table.atoms(delays_of(scene.rays))
    gram = (waves @ waves.conj().T) * (atoms @ scene.whitener() @ atoms.conj().T)
    rays = drop_weak(scene.rays, gram + 1e-9 * np.diag(gram.diagonal()), scene.ray_price - 1)
    scene.set_rays(ray for ray in rays if ray.power)
