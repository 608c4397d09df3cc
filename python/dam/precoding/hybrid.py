# SPDX-License-Identifier: GPL-3.0-or-later
"""Phase shifters for an array with fewer radio chains than antennas. docs/hybrid.md has the equations."""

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
# A column starts from so many steps of the power method, and then climbs for so many.
_POWER_STEPS, _STEPS = 3, 9
# So many columns are fitted again, so many times, with the others held. Later ones hold too little to matter.
_REFITTED, _SWEEPS = 16, 3
# A UE that has kept nothing yet counts as having kept this share.
_LEAST_KEPT = 0.02
# A column must have this share of its energy outside the others, or the chains would send much to cancel.
_LEAST_FRESH = 0.01
# A column is rounded to the grid of phases from so many common phases, and the best is kept.
_ROUNDINGS = 8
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
    analog = np.zeros((antennas, 0), complex)
    basis = analog
    while analog.shape[1] < chains:
        column = _next_column(wanted, owners, basis, levels, None, spare)
        analog = np.column_stack([analog, column])
        basis = np.column_stack([basis, _unit(_outside(_outside(column, basis), basis))])
    for chain in list(range(min(chains, wanted.shape[1], _REFITTED))) * _SWEEPS:
        others = np.linalg.qr(np.delete(analog, chain, axis=1))[0]
        analog[:, chain] = _next_column(wanted, owners, others, levels, analog[:, chain], spare)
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
        covariance = gains.conj().T @ overlaps(delays, delays, csi.rolloff) @ gains
    else:
        covariance = csi.taps.conj() @ csi.taps.T
    strengths, beams = np.linalg.eigh(covariance / np.trace(covariance).real)
    kept = strengths > min(_FAINT, strengths[-1] / 2)
    return np.asarray(beams[:, kept] * np.sqrt(strengths[kept]))


def _next_column(
    wanted: Array, owners: Array, basis: Array, levels: int | None, start: Array | None, spare: Array
) -> Array:
    """The column that adds the most to the orthonormal `basis`. It is never worse than `start`."""
    left = _outside(wanted, basis)
    # The rate goes with the log of what a UE keeps, so those that have kept the least count the most.
    kept = 1 - np.bincount(owners, power(left).sum(axis=0))
    left = left / np.sqrt(np.maximum(kept, 0) + _LEAST_KEPT)[owners]
    tried = [] if start is None else [start]
    column = start
    if column is None:
        column = left[:, power(left).sum(axis=0).argmax()]
        for _ in range(_POWER_STEPS):
            column = _unit(left @ (left.conj().T @ column))
        column = np.exp(1j * np.angle(column))
    for _ in range(_STEPS):
        # The column is free to hold anything that the other chains can take away again.
        fresh = _outside(column, basis)
        pull = left @ (left.conj().T @ column)
        ideal = pull * (energy(fresh) / (np.vdot(column, pull).real or 1))
        column = np.exp(1j * np.angle(ideal + column - fresh))
    if levels is None:
        tried.append(column)
    else:
        steps = np.angle(column) * levels / (2 * np.pi) + np.arange(_ROUNDINGS)[:, None] / _ROUNDINGS
        tried.extend(np.exp(2j * np.pi * np.round(steps) / levels))
    columns = np.array(tried).T
    sizes = power(_outside(columns, basis)).sum(axis=0)
    usable = sizes > _LEAST_FRESH * len(columns)
    if not usable.any():
        return np.asarray(spare[:, power(_outside(spare, basis)).sum(axis=0).argmax()])
    gathered = power(left.conj().T @ columns[:, usable]).sum(axis=0) / sizes[usable]
    return np.asarray(columns[:, usable][:, gathered.argmax()])


def _outside(vectors: Array, basis: Array) -> Array:
    return np.asarray(vectors - basis @ (basis.conj().T @ vectors))


def _unit(vector: Array) -> Array:
    return np.asarray(vector / (np.linalg.norm(vector) or 1))


def _independent_beams(antennas: int, levels: int | None) -> Array:
    """(antennas, antennas) phase shifters of full rank: the DFT's beams where the grid of phases holds them
    well, and otherwise signs that turn over at each antenna in turn."""
    index = np.arange(antennas)
    cycles = np.outer(index, index) % antennas / antennas
    beams = np.exp(2j * np.pi * (cycles if levels is None else np.round(cycles * levels) / levels))
    if levels is None or levels % antennas == 0 or np.linalg.cond(beams) < antennas:
        return np.asarray(beams)
    return np.where(index[:, None] >= index, 1, -1).astype(complex)
