# SPDX-License-Identifier: GPL-3.0-or-later
"""What the stages share. Signals are rows, and `inner(a, b)` is the sum of a conj(b)."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import constants as c
from .panel import Array as Array
from .panel import PanelShape


def inner(a: Array, b: Array) -> Any:
    return np.sum(a * b.conj(), axis=-1)


class Table:
    """The pilot matrix X, (K, N), as heard through a path of any delay: that row is the path's atom."""

    def __init__(self, matrix: Array, rolloff: float) -> None:
        self.matrix, self.rolloff, self.taps = matrix, rolloff, len(matrix)
        self.typical = float(np.sum(np.abs(matrix) ** 2)) / self.taps
        self.grid = np.arange(-4, 2 * self.taps + 3) / 2
        self.grid_atoms = self.atoms(self.grid)

    def pulses(self, delays: Any) -> Array:
        time = np.arange(self.taps) - np.asarray(delays, float)[..., None]
        near = self.rolloff * np.abs(time)
        return np.asarray(np.sinc(time) * np.pi / 2 * np.sinc(0.5 - near) / (1 + 2 * near))

    def atoms(self, delays: Any) -> Array:
        return np.asarray(self.pulses(delays) @ self.matrix)

    def slopes(self, delays: Any) -> Array:
        return np.asarray((self.atoms(np.add(delays, 1e-5)) - self.atoms(np.add(delays, -1e-5))) / 2e-5)


@dataclass(frozen=True, eq=False)
class Ray:
    """A plane wave. spatial_frequency: (axes,), in radians from one element to the next.

    gain: (polarisations,), each of this `variance`.
    """

    spatial_frequency: Array
    delay: float
    gain: Array
    variance: float = 0

    @property
    def power(self) -> float:
        return float(inner(self.gain, self.gain).real)

    @property
    def gain_prior(self) -> float:
        """The precision of a prior as wide as the gains: it stops close rays from growing to cancel."""
        return 1 / (self.power / len(self.gain) + self.variance)


@dataclass(frozen=True)
class Cluster:
    """Independent gains of this variance. `rho` is its whitened energy over that of noise."""

    delay: float
    variance: float
    worth: float = 0
    rho: float = 1


@dataclass
class Estimate:
    """gains: (paths, antennas). error: the expected squared error of the taps."""

    delays: Array
    gains: Array
    error: float = 0

    def add(self, delays: Any, gains: Array) -> None:
        self.delays, self.gains = np.append(self.delays, delays), np.vstack([self.gains, gains])


def delays_of(items: Sequence[Ray | Cluster]) -> Array:
    return np.array([item.delay for item in items])


@dataclass
class Scene:
    """One explanation of `received`. `spare` is the energy and the count of further noise-only values."""

    table: Table
    panel: PanelShape
    received: Array
    residual: Array
    noise: float
    least_noise: float
    noise_known: bool
    spare: tuple[float, float]
    stages: Collection[str]
    on_grid: bool = False
    rays: tuple[Ray, ...] = ()
    clusters: tuple[Cluster, ...] = ()

    @property
    def antennas(self) -> int:
        return len(self.received)

    @property
    def samples(self) -> int:
        return int(self.received.shape[1])

    @property
    def mean_residual(self) -> float:
        return float(np.mean(np.abs(self.residual) ** 2))

    @property
    def further_unknowns_price(self) -> float:
        """For a second angle and a second polarisation; a ray on a line has four unknowns."""
        return float(c.UNKNOWN_PRICE * (self.panel.unknowns - 4))

    @property
    def ray_price(self) -> float:
        return float(
            math.log(self.panel.elements * self.table.taps) + c.RAY_MARGIN + self.further_unknowns_price
        )

    def ray_snr(self, ray: Ray) -> float:
        return float(ray.power * self.panel.elements * self.table.typical / self.noise)

    def bounded(self, delay: Any) -> Any:
        return np.clip(delay, -c.WINDOW_OVERHANG, self.table.taps - 1 + c.WINDOW_OVERHANG)

    def searchable(self) -> Array:
        grid = self.table.grid
        return np.asarray((self.bounded(grid) == grid) & ((grid % 1 == 0) | (not self.on_grid)))

    def unit_waves(self, rays: Sequence[Ray]) -> Array:
        """(rays, elements)."""
        return self.panel.steer([ray.spatial_frequency for ray in rays])

    def waves(self, rays: Sequence[Ray]) -> Array:
        """(rays, antennas), with their gains."""
        gains = np.reshape([ray.gain for ray in rays], (-1, self.panel.polarisations, 1))
        return np.reshape(gains * self.unit_waves(rays)[:, None], (-1, self.antennas))

    def set_rays(self, rays: Iterable[Ray]) -> None:
        self.rays = tuple(rays)
        self.residual = self.received - self.waves(self.rays).T @ self.table.atoms(delays_of(self.rays))

    def covariance(self) -> Array:
        """C, of the clusters and the noise together."""
        atoms = self.table.atoms(delays_of(self.clusters))
        variances = [cluster.variance for cluster in self.clusters]
        return np.asarray(atoms.conj().T * variances @ atoms + self.noise * np.eye(self.samples))

    def whitener(self) -> Array:
        return np.linalg.inv(self.covariance())

    def misfit(self) -> float:
        return float(inner(self.residual @ self.whitener(), self.residual).sum().real)

    def spare_log_likelihood(self) -> float:
        return -self.spare[0] / self.noise - self.spare[1] * math.log(self.noise)

    def log_likelihood(self) -> float:
        log_det = float(np.linalg.slogdet(self.covariance())[1])
        return -self.antennas * log_det - self.misfit() + self.spare_log_likelihood()

    def rays_cost(self, rays: Sequence[Ray]) -> float:
        fineness = sum(math.log1p(self.ray_snr(ray) / c.FINE_RAY) for ray in rays)
        return float(len(rays) * self.ray_price + self.panel.unknowns / 2 * fineness)

    def evidence(self) -> float:
        """The log-likelihood less what each parameter costs; one that the data fixes finely costs more."""
        per_power = self.antennas * self.table.typical / self.noise
        prices = [
            c.CLUSTER_PRICE + (0 if self.on_grid else math.log1p(one.variance * per_power) / 2)
            for one in self.clusters
        ]
        return float(self.log_likelihood() - sum(prices) - self.rays_cost(self.rays))

    def surest(self) -> float:
        rays = [ray.power / ray.variance - math.log(self.panel.elements) for ray in self.rays]
        return max([0, *rays, *(cluster.worth for cluster in self.clusters)])

    def ray_error(self, ray: Ray, shares_delay: bool = False) -> float:
        unknowns = self.panel.unknowns - (1 if shares_delay else 0)
        taken = c.UNKNOWN_FREEDOM * unknowns * self.noise / self.table.typical
        return float(min(taken, self.panel.elements * ray.power))
