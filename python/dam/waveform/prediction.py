# SPDX-License-Identifier: GPL-3.0-or-later
"""The SINRs that formulas predict for a frame's equal parts, such as its carriers.

`senders` are all UEs', with the one that is predicted first. `channel` is that UE's, at the frame's start.
"""

from collections.abc import Sequence

import numpy as np

from ..basics.checks import Array
from ..basics.units import effective_sinr, power, ratio
from ..precoding.carriers import delay_responses
from ..precoding.taps import response_sinr
from ..propagation.channel import Channel
from .frame import Frame
from .ofdm_frame import OfdmFrame
from .ofdm_transmitter import CarrierTransmitter
from .transmitter import Transmitter

# A moving link is looked at this many times through a frame.
_MOST_STEPS, _OFDM_TIMES = 32, 9
# The timings that are tried, in symbols, and the reach of the UE's interpolator.
_TIMINGS, _INTERPOLATED = np.linspace(-0.5, 0.5, 33), 48
# It keeps a timing that leaves under this share of the error, as `Receiver.track` does.
_FAR_LESS = 0.5


def single_carrier_sinrs(
    frame: Frame, senders: Sequence[Transmitter], channel: Channel, noise_power: float
) -> Array:
    """Eq. 28, at a UE that locks to the strongest arrival."""
    steps = min(senders[0].steps(frame.length, channel.paths.top_doppler), _MOST_STEPS)
    times = np.linspace(0, frame.length, steps + 1)
    table, rest = senders[0].responses(channel, times)[0], np.full(len(times), noise_power)
    for other in senders[1:]:
        rest += power(other.responses(channel, times)[0]).sum(axis=1)
    if frame.known_every:
        table = _retimed(table, rest[0])
    if not steps:
        return np.array([response_sinr(table[0], rest[0])])
    table = table[:, np.argsort(power(table[0]))]
    gains, rest = table[:, -1], rest + power(table[:, :-1]).sum(axis=1)
    weights = np.r_[0.5, np.ones(len(table) - 2), 0.5]
    if frame.known_every:
        return np.array([ratio(1, float(np.average(rest / (power(gains) + 1e-300), weights=weights)))])
    # With only its preamble to go by, the UE takes a changing gain for noise.
    mean = np.average(gains, weights=weights)
    return np.array([ratio(abs(mean) ** 2, float(np.average(rest + power(gains - mean), weights=weights)))])


def _retimed(table: Array, noise_power: float) -> Array:
    """The (times, lags) responses as a UE with known symbols reads them: it interpolates to the instant of
    least error, if that is far less."""
    size = table.shape[1] + 2 * _INTERPOLATED
    turns = np.exp(2j * np.pi * _TIMINGS[:, None] * np.fft.fftfreq(size, 1))
    levels = power(np.fft.ifft(np.fft.fft(table[0], size) * turns))
    best = int(levels.max(axis=1).argmax())
    if ratio(
        levels[best].max(), levels[best].sum() - levels[best].max() + noise_power
    ) * _FAR_LESS <= response_sinr(table[0], noise_power):
        return table
    return np.asarray(np.fft.ifft(np.fft.fft(table, size) * turns[best]))


def ofdm_sinrs(
    frame: OfdmFrame, senders: Sequence[CarrierTransmitter], channel: Channel, noise_power: float
) -> Array:
    """At a UE that knows each carrier's gain. A Doppler shift of v carriers leaks (pi v)^2 / 3 of its path's
    power into the others."""
    delays, dopplers = channel.still_paths().delays, channel.paths.dopplers
    slopes = delay_responses(delays, frame.used, frame.carriers)
    times = _times(frame, bool(senders[0].precoder.updates or channel.paths.top_doppler))
    wanted, unwanted = np.zeros((2, len(times), len(frame.used)))
    for row, time in enumerate(times):
        gains = channel.still_paths(time).gains
        for sender in senders:
            seen = (gains @ sender.precoder.beams).astype(np.complex64)
            arrivals = seen @ sender.filters(frame.block_at(time)) * slopes
            heard, leaked = _carrier_levels(frame, arrivals, delays - senders[0].delay)
            (wanted if sender is senders[0] else unwanted)[row] += heard
            unwanted[row] += leaked.mean()
            if dopplers is not None:
                unwanted[row] += (
                    power(np.pi * frame.carriers * dopplers @ arrivals[: len(dopplers)]).mean() / 3
                )
    return _symbol_sinrs(frame, wanted, unwanted, noise_power)


def aligned_ofdm_sinrs(
    frame: OfdmFrame, senders: Sequence[Transmitter], channel: Channel, noise_power: float
) -> Array:
    """The same, for OFDM symbols that are sent through delays."""
    times, lag = _times(frame, senders[0].steps(frame.length, channel.paths.top_doppler) > 0), None
    wanted, unwanted = np.zeros((2, len(times), len(frame.used)))
    for sender in senders:
        table, first = sender.responses(channel, times)
        lags = first + np.arange(table.shape[1])
        lag = lags[power(table[0]).argmax()] if lag is None else lag
        slopes = delay_responses(lags, frame.used, frame.carriers)
        for row, response in enumerate(table.astype(np.complex64)):
            heard, leaked = _carrier_levels(frame, response[:, None] * slopes, lags - lag)
            (wanted if sender is senders[0] else unwanted)[row] += heard
            unwanted[row] += leaked.mean()
    return _symbol_sinrs(frame, wanted, unwanted, noise_power)


def _carrier_levels(frame: OfdmFrame, arrivals: Array, delays: Array) -> tuple[Array, Array]:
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


def _symbol_sinrs(frame: OfdmFrame, wanted: Array, unwanted: Array, noise_power: float) -> Array:
    """Of the equalised symbols, from (times, used carriers) powers."""
    noise = max(noise_power * len(frame.used) / frame.carriers, 1e-300)
    sinrs = np.clip(wanted / (unwanted.astype(float) + noise), 1e-30, 1e30)
    if frame.is_spread:
        sinrs = np.array([effective_sinr(row, spread=True) for row in sinrs])
    return np.asarray(sinrs.ravel())


def _times(frame: OfdmFrame, moves: bool) -> Array:
    """The middles of a few symbols through the frame, or of only the first if nothing moves."""
    symbols = np.unique(np.linspace(0, frame.symbols - 1, _OFDM_TIMES if moves else 1).astype(int))
    return np.asarray(frame.data_start + (symbols + 0.5) * frame.symbol_length)
