# SPDX-License-Identifier: GPL-3.0-or-later
"""The phase shifters' settings while a hybrid array listens to pilots."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import dft, hadamard

from ..basics.checks import Array
from ..basics.units import energy

# Rounded phases are not quite orthogonal. Past this growth of the noise, more bursts are spent instead.
_MOST_NOISE_GAIN = 1.5


class Combiners(NamedTuple):
    """bursts: the (antennas, chains) phase shifters of each burst; the last may leave chains unused.

    inverse: (sums, antennas), from all the chains' outputs side by side back to the antennas' samples.
    noise_gain: the noise in those, over one antenna's own.
    """

    bursts: list[Array]
    inverse: Array
    noise_gain: float


@lru_cache(maxsize=8)
def training_combiners(antennas: int, chains: int, phase_bits: int | None) -> Combiners:
    """A DFT's beams. Coarse phase shifters take a Hadamard matrix's, if as short or much better."""
    beams, size = dft(antennas), 1 << (antennas - 1).bit_length()
    if phase_bits is not None:
        step = 2 * np.pi / 2**phase_bits
        beams = np.exp(1j * step * np.round(np.angle(beams) / step))
        sizes = np.linalg.svd(beams, compute_uv=False)
        if size == antennas or np.sum(np.maximum(sizes, 1e-9) ** -2) > _MOST_NOISE_GAIN:
            beams = hadamard(size)[:antennas] + 0j
    inverse = np.linalg.pinv(beams)
    bursts = np.split(beams.astype(np.complex64), range(chains, beams.shape[1], chains), axis=1)
    return Combiners(bursts, inverse.astype(np.complex64), energy(inverse))
