# SPDX-License-Identifier: GPL-3.0-or-later
"""The formula for OFDM's SINR, at a UE that knows each carrier's gain."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import power
from .ofdm_frame import OfdmFrame

_FORMULA_TIMES = 9


def carrier_levels(frame: OfdmFrame, arrivals: Array, delays: Array) -> tuple[Array, Array]:
    """Each used carrier's wanted power, and the power that echoes outside the prefix leak from it.

    arrivals: (paths, used carriers), each path's part of the carriers' gains. delays: (paths,), after the
    arrival that the UE locks to. For each sample by which an echo misses the prefix, 1 / carriers of its
    amplitude is lost, and 2 / carriers of its power goes to other carriers and symbols.
    """
    early = frame.prefix // 2
    gains, leaked = arrivals.sum(axis=0), np.zeros(arrivals.shape[1])
    for missed in (-early - delays, delays + early - frame.prefix):
        order = np.argsort(-missed)[: np.count_nonzero(missed > 0)]
        shares = np.minimum(missed[order] / frame.carriers, 1)
        lost = shares @ arrivals[order]
        gains = gains - lost
        leaked += -2 * np.diff(shares, append=0) @ power(np.cumsum(arrivals[order], axis=0)) - power(lost)
    return power(gains), np.maximum(leaked, 0)


def symbol_sinrs(frame: OfdmFrame, wanted: Array, unwanted: Array, noise_power: float) -> Array:
    """Of the equalised symbols, from (times, used carriers) powers."""
    noise = max(noise_power * len(frame.used) / frame.carriers, 1e-300)
    sinrs = np.clip(wanted / (unwanted.astype(float) + noise), 1e-30, 1e30)
    if frame.is_spread:
        sinrs = np.mean(sinrs / (1 + sinrs), axis=1) / np.mean(1 / (1 + sinrs), axis=1)
    return np.asarray(sinrs.ravel())


def formula_times(frame: OfdmFrame, moves: bool) -> Array:
    """The middles of a few symbols through the frame, or of only the first if nothing moves."""
    symbols = np.unique(np.linspace(0, frame.symbols - 1, _FORMULA_TIMES if moves else 1).astype(int))
    return np.asarray(frame.data_start + (symbols + 0.5) * frame.symbol_length)
