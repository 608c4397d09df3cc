# SPDX-License-Identifier: GPL-3.0-or-later
"""With ideal hardware, precoder and channel make one filter for each pair of UEs, and no antenna's samples
are needed. A test holds this to the plain way."""

import math
from collections.abc import Sequence

import numpy as np

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import tone
from ..precoding.carriers import delay_responses
from ..propagation.channel import Channel
from ..propagation.filters import long_convolved
from ..waveform.ofdm_transmitter import CarrierTransmitter
from ..waveform.transmitter import Transmitter

# A response that changes faster than in steps of this many symbols is cheaper to follow path by path.
_SHORTEST_STEP = 256
# So is one whose table would hold more responses than this.
_MOST_RESPONSES = 2**15
# Past this many taps times carriers, the shortcut would take more memory than each antenna's samples.
_MOST_CARRIER_TAPS = 2**21


def through_one_filter(
    channels: Sequence[Channel], senders: Sequence[Transmitter], built: Sequence[Array]
) -> Array | None:
    """(symbols, users) before the noise; None where this way does not apply."""
    doppler, length = max(channel.paths.top_doppler for channel in channels), len(built[0])
    if by_carrier := [sender for sender in senders if isinstance(sender, CarrierTransmitter)]:
        is_still = not doppler and not any(sender.precoder.updates for sender in senders)
        return _by_carrier(channels, by_carrier, built) if is_still else None
    steps = max(sender.steps(length, doppler) for sender in senders)
    if steps and (length / steps < _SHORTEST_STEP or steps * len(channels) * len(senders) > _MOST_RESPONSES):
        return None
    times = np.linspace(0, length, steps + 1)
    table, first = _table([[one.responses(channel, times) for one in senders] for channel in channels])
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


def _table(rows: list[list[tuple[Array, int]]]) -> tuple[Array, int]:
    """(times, UEs, streams, lags) on common lags, and the first lag."""
    first = min(start for row in rows for _, start in row)
    end = max(start + part.shape[1] for row in rows for part, start in row)
    table = np.zeros((len(rows[0][0][0]), len(rows), len(rows[0]), end - first), np.complex64)
    for user, row in enumerate(rows):
        for stream, (part, start) in enumerate(row):
            table[:, user, stream, start - first :][:, : part.shape[1]] = part
    return table, first


def _by_carrier(
    channels: Sequence[Channel], senders: Sequence[CarrierTransmitter], built: Sequence[Array]
) -> Array | None:
    out = np.zeros((len(channels), len(built[0])), np.complex64)
    for row, channel in zip(out, channels, strict=True):
        for sender, frame in zip(senders, built, strict=True):
            if (heard := _switched_tones(channel, sender, frame)) is None:
                return None
            row += heard
    return out.T


def _switched_tones(channel: Channel, sender: CarrierTransmitter, built: Array) -> Array | None:
    """Each carrier is a tone that is switched at the symbols' edges. So the UE hears one OFDM signal with
    the carriers' gains, and near each edge the part of each tone's response that has not yet come."""
    frame, delay, passage = sender.frame, sender.delay, channel.behind(sender.precoder.beams).uplink(1)
    lags = np.arange(passage.length) - passage.latency
    # The steady signal may come outside the channel's own span, if the estimate is poor.
    if passage.length * len(frame.used) > _MOST_CARRIER_TAPS or not lags[0] <= delay <= lags[-1]:
        return None

    def turns(samples: int) -> Array:
        return tone(samples / frame.carriers, frame.used[0], len(frame.used))

    slopes = delay_responses(lags, frame.used, frame.carriers)
    arrived: Array = np.cumsum(
        passage.whole(np.ones((1, 1), np.complex64)) @ sender.filters(0) * slopes, axis=0
    )
    gains, values = arrived[-1].copy(), frame.carriers_of(built, range(frame.symbols + 1))

    steady = frame.in_time(values * (gains * turns(delay)))
    out = np.zeros(frame.length + 2 * len(lags) + delay, np.complex64)
    body = out[passage.latency + delay :]
    body[: frame.data_start] = steady[0, : frame.data_start]
    body[frame.data_start :][: frame.body] = steady[1:].ravel()

    switched = np.zeros((len(values) + 1, len(gains)), np.complex64)
    switched[:-1] = values * turns(-frame.prefix)
    values[0] *= turns(frame.head_margin)
    switched[1:] -= values
    arrived[lags >= delay] -= gains
    edges = switched @ (arrived * slopes.conj()).T * np.float32(len(gains) ** -0.5)
    for block, edge in enumerate(edges):
        out[frame.block_start(block) :][: len(edge)] += edge
    return excerpt(out, passage.latency, passage.latency + frame.length)
