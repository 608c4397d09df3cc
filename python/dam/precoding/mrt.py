# SPDX-License-Identifier: GPL-3.0-or-later
"""Maximum-ratio transmission: the paper's eq. 7."""

from .precoder import Precoder, Request, aligning
from .taps import significant_taps


def mrt(request: Request) -> Precoder:
    positions = significant_taps(request.taps, request.threshold, request.budget)
    return aligning(positions, request.taps[:, positions].conj())
