# SPDX-License-Identifier: GPL-3.0-or-later
"""With ideal hardware, precoder and channel make one filter for each pair of UEs, and no antenna's samples
are needed. A test holds this to the plain way."""

import math
from collections.abc import Sequence

import numpy as np

from ..basics.checks import Array
from ..propagation.channel import Channel
from ..propagation.filters import long_convolved
from ..waveform.transmitter import SingleCarrier, Transmitter

# A response that changes faster than in steps of this many symbols is cheaper to follow path by path.
_SHORTEST_STEP = 256
# So is one whose table would hold more responses than this.
_MOST_RESPONSES = 2**15


def through_one_filter(
    channels: Sequence[Channel], senders: Sequence[Transmitter], built: Sequence[Array]
) -> Array | None:
    """(symbols, users) before the noise; None where this way does not apply."""
    carriers = [sender for sender in senders if isinstance(sender, SingleCarrier)]
    if len(carriers) < len(senders):
        return _by_their_own_ways(channels, senders, built)
    doppler, length = max(channel.paths.top_doppler for channel in channels), senders[0].frame.length
    steps = max(sender.steps(doppler) for sender in carriers)
    if steps and (length / steps < _SHORTEST_STEP or steps * len(channels) ** 2 > _MOST_RESPONSES):
        return None
    times = np.linspace(0, length, steps + 1)
    table, first = _table([[one.responses(channel, times) for one in carriers] for channel in channels])
    signals = built[0][None] if len(built) == 1 else np.array(built)
    if not steps:
        return long_convolved(signals, table[0])[:, -first : length - first].T
    # Each symbol meets the two nearest responses, in proportion.
    out, step = np.zeros((len(channels), length + table.shape[-1]), np.complex64), times[1]
    for time, responses in zip(times, table, strict=True):
        low, high = max(math.ceil(time - step), 0), min(math.ceil(time + step), length)
        shares = (1 - np.abs(np.arange(low, high) - time) / step).astype(np.float32)
        out[:, low : high + table.shape[-1] - 1] += long_convolved(signals[:, low:high] * shares, responses)
    return out[:, -first : length - first].T


def _by_their_own_ways(
    channels: Sequence[Channel], senders: Sequence[Transmitter], built: Sequence[Array]
) -> Array | None:
    out = np.zeros((len(channels), senders[0].frame.length), np.complex64)
    for row, channel in zip(out, channels, strict=True):
        for sender, frame in zip(senders, built, strict=True):
            if (heard := sender.heard(frame, channel)) is None:
                return None
            row += heard
    return out.T


def _table(rows: list[list[tuple[Array, int]]]) -> tuple[Array, int]:
    """(times, UEs, streams, lags) on common lags, and the first lag."""
    first = min(start for row in rows for _, start in row)
    end = max(start + part.shape[1] for row in rows for part, start in row)
    table = np.zeros((len(rows[0][0][0]), len(rows), len(rows[0]), end - first), np.complex64)
    for user, row in enumerate(rows):
        for stream, (part, start) in enumerate(row):
            table[:, user, stream, start - first :][:, : part.shape[1]] = part
    return table, first
