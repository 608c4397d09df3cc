# SPDX-License-Identifier: GPL-3.0-or-later
"""Maximum-ratio transmission: the paper's eq. 7."""

from .precoder import Precoder, aligning
from .request import Request
from .taps import significant_taps


def mrt(request: Request) -> list[Precoder]:
    precoders = []
    for taps in request.taps:
        positions = significant_taps(taps, request.threshold, request.max_taps)
        precoders.append(aligning(positions, taps[:, positions].conj()))
    return precoders
