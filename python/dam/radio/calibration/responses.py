# SPDX-License-Identifier: GPL-3.0-or-later
"""Reciprocity calibration against the UE.

The air is the same both ways, but each antenna's transmit and receive chains are not. The base station
sounds each antenna in turn, the UE reports what it heard, and each downlink response is compared with
the same antenna's uplink response. What is left is a gain, a delay and a band shape for each antenna.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...basics.checks import Array
from ...basics.units import power
from ...precoding.precoder import Precoder
from ...waveform.frame import MARKER, PREAMBLE
from ...waveform.receiver import Lock
from ...waveform.sequences import sequence
from ...waveform.shaping import REACH
from ...waveform.transmitter import Transmitter
from ..mac.packets import rounding_noise
from ..radio_link import SOUNDING, RadioLink
from ..sync.skew import fine_responses
from ..sync.training import Burst
from .band import fit_shapes

# Below this, the two responses are too unlike to be one channel.
MIN_COHERENCE = 0.7


def _slots(link: RadioLink) -> Array:
    """(2, antennas): the symbol at which each antenna sounds. The second pass runs backwards, so that
    the mean of the two is free of the drift of carrier and clock."""
    order = np.arange(2 * link.antennas).reshape(2, -1)
    return np.asarray(
        PREAMBLE + MARKER + (np.array([order[0], order[1, ::-1]]) + 0.5) * link.sounding_slot, int
    )


def add_sounding(link: RadioLink, burst: Array, lag: int, offset: float) -> Array:
    """`burst`, a shaped head whose strongest arrival comes at `lag`, followed by each antenna's sounding."""
    sps = link.sps
    out = np.zeros(((link.downlink_symbols + link.quiet) * sps, link.antennas), np.complex64)
    out[: len(burst)] = burst
    alone = Precoder(np.zeros(1, int), np.full((1, 1), link.amplitude))
    sounding = Transmitter(alone, sps, link.rolloff).burst(sequence(SOUNDING, 6), offset=offset)[0][:, 0]
    for (_, antenna), slot in np.ndenumerate(_slots(link)):
        # This puts the channel's middle tap where the UE, timed by the head, looks for it.
        start = slot + lag - link.taps // 2
        out[start * sps : start * sps + len(sounding), antenna] += sounding * np.exp(
            2j * np.pi * offset * start
        )
    return out


def _strongest_window(responses: Array, window: int) -> Array:
    """The 2 `window` samples that hold the most energy, favouring their middle a little."""
    weights = 1 - 0.05 * np.linspace(-1, 1, 2 * window) ** 2
    start = int(np.argmax(np.correlate(power(responses).sum(axis=0), weights, "valid")))
    return responses[:, start : start + 2 * window]


def uplink_responses(link: RadioLink, burst: Burst) -> Array:
    early = (link.response_taps - link.taps) // 2
    return fine_responses(
        burst.samples,
        link.sps,
        link.rolloff,
        burst.start - early * link.sps,
        link.pilot_symbols,
        link.response_taps,
    )


def downlink_responses(link: RadioLink, lock: Lock) -> Array:
    """What the UE reports: (antennas, 2 window)."""
    taps, slots, pilot = link.response_taps + link.taps + REACH, _slots(link), sequence(SOUNDING, 6)
    first, second = (
        np.concatenate(
            [
                fine_responses(
                    lock.samples,
                    link.sps,
                    link.rolloff,
                    lock.start + (slot - taps // 2) * link.sps,
                    pilot,
                    taps,
                )
                for slot in row
            ]
        )
        for row in slots
    )
    # What is left of the carrier offset shows in each antenna's turn of phase between its two soundings.
    rotations, gaps = np.sum(second * first.conj(), axis=1), slots[1] - slots[0]
    offsets = np.arange(-0.45, 0.45, 0.02 * gaps.min() / gaps.max()) / gaps.min()
    offset = offsets[np.argmax((np.exp(-2j * np.pi * np.outer(offsets, gaps)) @ rotations).real)]
    undo = np.exp(-2j * np.pi * offset * slots)[..., None]
    return _strongest_window((first * undo[0] + second * undo[1]) / 2, link.response_taps)


def noise_floors(responses: Array) -> Array:
    """(antennas,): the noise power in a sample. Most of the window holds only noise, whose power is
    exponentially distributed."""
    return np.asarray(np.percentile(power(responses), 30, axis=1) / -np.log(0.7) + 1e-300)


def _denoised(responses: Array) -> Array:
    """Most of the window holds only noise, and all antennas together show which part."""
    profile = uniform_filter1d(power(responses).mean(axis=0), 3) + 1e-300
    return np.asarray(responses * np.maximum(1 - 2 * np.percentile(profile, 30) / profile, 0))


def _fft_size(responses: Array) -> int:
    return 2 << int(responses.shape[1]).bit_length()


def compare(uplink: Array, downlink: Array, reach: float = REACH / 2) -> tuple[Array, Array, Array]:
    """Each antenna's downlink over its uplink: complex gain, delay in symbols, and coherence (0 to 1).

    Both are (antennas, n), at two samples a symbol. The delays lie within `reach` of a common one.
    """
    size = _fft_size(uplink)
    up, down = np.fft.fft(_denoised(uplink), size), np.fft.fft(_denoised(downlink), size)
    cross, frequencies = down * up.conj(), 2 * np.fft.fftfreq(size, 1)
    lags = np.fft.fftfreq(size, 1 / size) / 2
    correlation = np.abs(np.fft.ifft(cross))
    common = lags[correlation.sum(axis=0).argmax()]
    delays = lags[np.argmax(np.where(np.abs(lags - common) <= reach, correlation, 0), axis=1)]
    for step in (0.05, 0.005, 0.0005):
        trials = np.arange(-10, 11) * step
        centred = cross * np.exp(2j * np.pi * np.outer(delays, frequencies))
        matches = centred @ np.exp(2j * np.pi * np.outer(frequencies, trials))
        best = np.abs(matches).argmax(axis=1)
        delays, match = delays + trials[best], matches[np.arange(len(best)), best]
    up_energy, down_energy = (power(spectrum).sum(axis=1) + 1e-300 for spectrum in (up, down))
    return match / up_energy, delays, power(match) / up_energy / down_energy


class Chains(NamedTuple):
    """Each antenna's downlink over its uplink. gains and delays, in symbols, are (antennas,); what all
    antennas share makes no difference, and is taken out. shapes: as in `band`, or None if flat."""

    gains: Array
    delays: Array
    shapes: Array | None = None


def fit_chains(uplink: Array, downlink: Array, reach: float, rolloff: float) -> tuple[Chains | None, Array]:
    """The chains, unless an antenna's two responses are not one channel; and each antenna's coherence."""
    gains, delays, coherence = compare(uplink, downlink, reach)
    if not coherence.min() >= MIN_COHERENCE:
        return None, coherence
    # A clean report is mostly zeros, which hide the noise that rounding adds to the rest.
    reported_floors = np.maximum(noise_floors(downlink), rounding_noise(downlink)) / power(gains)
    size, downlink = _fft_size(uplink), downlink / gains[:, None]
    advance = np.exp(2j * np.pi * np.outer(delays, 2 * np.fft.fftfreq(size, 1)))
    floors = np.array([noise_floors(uplink), reported_floors])
    shapes = fit_shapes(np.fft.fft(uplink, size), np.fft.fft(downlink, size) * advance, floors, rolloff)
    if shapes is not None:
        centres = shapes[:, shapes.shape[1] // 2]
        gains, shapes = gains * centres, shapes / centres[:, None]
    unit = np.sqrt(power(gains).mean()) * np.exp(1j * np.angle(gains[0]))
    return Chains(gains / unit, delays - (delays.max() + delays.min()) / 2, shapes), coherence
