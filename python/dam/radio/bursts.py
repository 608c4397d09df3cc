# SPDX-License-Identifier: GPL-3.0-or-later
"""A downlink burst's samples: the link's transmitter, then what only radios need.

That is each antenna's calibration (a delay and a short filter) and the UE's carrier offset. A station has a
few milliseconds for a burst, so all are folded into the precoder and the pulse, and made in one pass. A test
holds the result to `SingleCarrier` followed by each step in turn.
"""

import math

import numpy as np

from ..basics.checks import Array
from ..precoding.precoder import Precoder
from ..precoding.renewal import Schedule
from ..waveform.shaping import shape


def _followed_by(precoder: Precoder, taps: Array) -> Precoder:
    """The precoder and then each antenna's (antennas, n) `taps`, which are a symbol apart."""
    delays, places = np.unique(np.add.outer(precoder.delays, np.arange(taps.shape[1])), return_inverse=True)
    weights = np.zeros((len(taps), len(delays)), complex)
    for column, tap in zip(places.reshape(len(precoder.delays), -1).T, taps.T, strict=True):
        np.add.at(weights.T, column, precoder.weights.T * tap)
    return Precoder(delays, weights)


def downlink_burst(
    symbols: Array,
    schedule: Schedule,
    sps: int,
    rolloff: float,
    advance: Array,
    filters: Array | None,
    offset: float,
) -> tuple[Array, int]:
    """(samples, antennas), and by how many symbols they start early to make room for the calibration.

    advance: (antennas,), how many symbols early each antenna sends. filters: (antennas, taps) at the sample
    rate, centred, and a whole number of symbols to each side. offset: of the carrier, in cycles a symbol.
    """
    lead = math.ceil(np.abs(advance).max()) + (0 if filters is None else 1)
    parts = []
    for number, precoder in enumerate(schedule.precoders):
        faded = symbols
        if len(schedule.times) > 1:
            faded = symbols * schedule.shares(number, np.arange(len(symbols)))
        if filters is None:
            parts.append(shape(faded, precoder, sps, rolloff, advance, offset, lead))
            continue
        for phase in range(sps):
            filtered = _followed_by(precoder, filters[:, phase::sps])
            parts.append(shape(faded, filtered, sps, rolloff, advance - phase / sps, offset, lead))
    total, *others = sorted(parts, key=len, reverse=True)
    for part in others:
        total[: len(part)] += part
    return total, lead + (0 if filters is None else filters.shape[1] // 2 // sps)
