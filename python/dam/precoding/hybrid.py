# SPDX-License-Identifier: GPL-3.0-or-later
"""Phase shifters for an array with fewer radio chains than antennas. See docs/theory/hybrid.md."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..basics.checks import Array, whole
from ..basics.pulses import overlaps
from ..basics.units import energy, power
from ..estimation.csi import Csi
from .estimate import Estimate

MAX_PHASE_BITS = 16
# A column with under this share of its size outside the others' span adds no beam.
_DEPENDENT = 1e-6
# The main directions are found so many times, each time with the UEs weighted by what they kept before.
_REWEIGHTINGS = 3
# Up to so many columns are fitted together, for so many sweeps. Later ones hold too little to matter.
_FITTED_TOGETHER, _SWEEPS = 16, 20
# A column by itself climbs for so many steps. Those fitted together are rounded so many times over.
_STEPS, _PASSES = 4, 2
# A UE that has kept nothing yet counts as having kept this share.
_LEAST_KEPT = 0.02
# A column must have this share of its energy outside the others, or the chains would send much to cancel.
_LEAST_FRESH = 0.01
# A column is rounded to the grid of phases from so many common phases, and the best is kept.
_ROUNDINGS = 16
# Directions with under this share of a UE's energy are not worth a phase shifter's notice.
_FAINT = 1e-4


def phase_shifters(csis: Sequence[Csi], chains: int, phase_bits: int | None = None) -> Array:
    """The (antennas, chains) matrix that keeps the most of the UEs' channels, each UE counting alike.

    Every entry has size 1 and one of 2^phase_bits phases; None allows any phase. The columns are independent.
    """
    antennas = len(csis[0].taps)
    chains = whole("chains", chains, 1, antennas)
    levels = None if phase_bits is None else 2 ** whole("phase_bits", phase_bits, 1, MAX_PHASE_BITS)
    check_chains(len(csis), chains)
    channels = [_directions(csi) for csi in csis if csi.taps.any()]
    spare = _independent_beams(antennas, levels)
    if chains == antennas or not channels:
        return spare[:, :chains]
    wanted = np.hstack(channels)
    owners = np.repeat(np.arange(len(channels)), [one.shape[1] for one in channels])
    analog = _fitted_together(wanted, owners, min(chains, wanted.shape[1], _FITTED_TOGETHER))
    for turn in range(_PASSES):
        for chain in range(analog.shape[1]):
            others = np.linalg.qr(np.delete(analog, chain, axis=1))[0]
            left = _still_wanted(wanted, owners, others)
            candidates = _rounded(_climbed(analog[:, chain], left, others), levels)
            if turn:  # it is on the grid by now, and may be the best
                candidates = np.column_stack([analog[:, chain], candidates])
            analog[:, chain] = _best_column(candidates, left, others, spare)
    basis = np.linalg.qr(analog)[0]
    while analog.shape[1] < chains:
        left = _still_wanted(wanted, owners, basis)
        start = _phases(left[:, power(left).sum(axis=0).argmax()])
        column = _best_column(_rounded(_climbed(start, left, basis), levels), left, basis, spare)
        fresh = _outside(_outside(column, basis), basis)
        analog = np.column_stack([analog, column])
        basis = np.column_stack([basis, fresh / np.linalg.norm(fresh)])
    return analog


def check_chains(users: int, chains: int) -> None:
    if users > chains:
        raise ValueError(
            f"there are {users} UEs but only {chains} chains, and each UE needs one; raise chains to {users}"
        )


def chain_basis(analog: Array) -> Array:
    """(antennas, at most chains): orthonormal beams that span what the phase shifters can send."""
    beams, sizes, _ = np.linalg.svd(analog, full_matrices=False)
    if not sizes[0]:
        raise ValueError("analog is all zeros, so nothing can be sent")
    return np.asarray(beams[:, sizes > _DEPENDENT * sizes[0]])


def seen_through(csi: Csi, basis: Array) -> Csi:
    """The CSI with the beams of `basis` for antennas. Weights w for it are basis @ w at the real ones, and
    send the same power."""
    model = csi.model and replace(csi.model, gains=csi.model.gains @ basis)
    error = csi.error_power * basis.shape[1] / len(basis)
    return replace(csi, taps=basis.T @ csi.taps, error_power=error, paths=None, model=model)


def _directions(csi: Csi) -> Array:
    """(antennas, few) columns d: a unit weight w reaches the share ||d^H w||^2 of the channel's energy."""
    estimate = Estimate(csi)
    if estimate.has_model:  # the taps miss some of a path that lies between two
        gains, delays = estimate.paths.gains, estimate.paths.delays
        correlation = overlaps(delays, delays, csi.rolloff)
        span, parts = np.linalg.qr(gains.conj().T)
        covariance = parts @ correlation @ parts.conj().T
    else:
        span, parts = np.linalg.qr(csi.taps.conj())
        covariance = parts @ parts.conj().T
    strengths, beams = np.linalg.eigh(covariance / np.trace(covariance).real)
    kept = strengths > min(_FAINT, strengths[-1] / 2)
    return np.asarray(span @ beams[:, kept] * np.sqrt(strengths[kept]))


def _weights(wanted: Array, owners: Array, basis: Array) -> Array:
    """For each column of `wanted`. The rate goes with the log of what a UE keeps inside the orthonormal
    `basis`, so those that have kept the least count the most."""
    kept = np.bincount(owners, power(basis.conj().T @ wanted).sum(axis=0))
    return np.asarray((kept + _LEAST_KEPT)[owners] ** -0.5)


def _still_wanted(wanted: Array, owners: Array, basis: Array) -> Array:
    return np.asarray(_outside(wanted, basis) * _weights(wanted, owners, basis))


def _fitted_together(wanted: Array, owners: Array, count: int) -> Array:
    """(antennas, count) of any phase: alternating least squares on ||wanted - analog digital||^2, from the
    phases of the main directions."""
    weights = np.ones(len(owners))
    for _ in range(_REWEIGHTINGS if owners.any() else 1):
        target = wanted * weights
        main = np.linalg.svd(target, full_matrices=False)[0][:, :count]
        weights = np.sqrt(weights * _weights(wanted, owners, main))  # half a step, or they would swing
    analog = _phases(main)
    for _ in range(_SWEEPS):
        adjoint = analog.conj().T
        digital = np.linalg.solve(adjoint @ analog + _DEPENDENT * np.eye(count), adjoint @ target)
        gram, pulls = digital @ digital.conj().T, target @ digital.conj().T
        np.fill_diagonal(gram, 0)
        for chain in range(count):
            analog[:, chain] = _phases(pulls[:, chain] - analog @ gram[:, chain])
    return analog


def _climbed(column: Array, left: Array, basis: Array) -> Array:
    """Moves a column's phases to gather more of `left`, which lies outside the orthonormal `basis`."""
    for _ in range(_STEPS):
        fresh, pull = _outside(column, basis), left @ (left.conj().T @ column)
        ideal = pull * (energy(fresh) / (np.vdot(column, pull).real or 1))
        # The column is free to hold anything that the other chains can take away again.
        column = _phases(ideal + column - fresh)
    return column


def _rounded(column: Array, levels: int | None) -> Array:
    """(antennas, several): the column on the grid of phases, from several common phases."""
    if levels is None:
        return column[:, None]
    steps = np.angle(column)[:, None] * levels / (2 * np.pi) + np.arange(_ROUNDINGS) / _ROUNDINGS
    return np.asarray(np.exp(2j * np.pi * np.round(steps) / levels))


def _best_column(candidates: Array, left: Array, basis: Array, spare: Array) -> Array:
    """The one that gathers the most of `left`; or one of `spare`, if none adds a beam to `basis`."""
    sizes = power(_outside(candidates, basis)).sum(axis=0)
    usable = sizes > _LEAST_FRESH * len(candidates)
    if not usable.any():
        return np.asarray(spare[:, power(_outside(spare, basis)).sum(axis=0).argmax()])
    gathered = power(left.conj().T @ candidates[:, usable]).sum(axis=0) / sizes[usable]
    return np.asarray(candidates[:, usable][:, gathered.argmax()])


def _phases(values: Array) -> Array:
    return np.asarray(np.exp(1j * np.angle(values)))


def _outside(vectors: Array, basis: Array) -> Array:
    return np.asarray(vectors - basis @ (basis.conj().T @ vectors))


def _independent_beams(antennas: int, levels: int | None) -> Array:
    """(antennas, antennas) phase shifters of full rank: the DFT's beams where the grid of phases holds them
    well, and otherwise signs that turn over at each antenna in turn."""
    index = np.arange(antennas)
    cycles = np.outer(index, index) % antennas / antennas
    beams = np.exp(2j * np.pi * (cycles if levels is None else np.round(cycles * levels) / levels))
    if levels is None or levels % antennas == 0 or np.linalg.cond(beams) < antennas:
        return np.asarray(beams)
    return np.where(index[:, None] >= index, 1, -1).astype(complex)
