# SPDX-License-Identifier: GPL-3.0-or-later
"""One beam and no delays: what a simple system would do."""

from .mrt import mrt
from .precoder import Precoder, Request


def strongest_beam(request: Request) -> Precoder:
    """Matched to the strongest tap."""
    return mrt(request._replace(budget=1))
