# SPDX-License-Identifier: GPL-3.0-or-later
"""A downlink burst: the header, a frame from the simulated link's own stages, and the trailer."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..basics.units import total_power
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..propagation.paths import Paths
from ..waveform.shaping import REACH
from ..waveform.transmitter import Transmitter
from .header import trailer_symbols
from .radio_link import SPARE_TAPS, RadioLink
from .resampling import HALF_WIDTH, resampled, shaped

# The pilot's pulse is divided out of the band only where its spectrum is well over this.
_WEAKEST_SPECTRUM = 0.03
# Paths under this share of the strongest one's power are left out, since each costs the design time.
_NEGLIGIBLE = 1e-6
# The calibration's filters reach this many symbols.
_FILTER_SYMBOLS = 5
_NO_PULSE = np.ones((1, 1, 1), np.float32)


class Correction(NamedTuple):
    """What makes the downlink the uplink's mirror. advance: (antennas,), in the link's symbols. filters: for
    each antenna, at the sample rate, or None. offset: the UE's carrier, in cycles a symbol, since the CSI is
    of the channel there."""

    advance: Array
    filters: Array | None
    offset: float


def wideband_paths(on_symbols: Array, between: Array, rolloff: float) -> Paths:
    """The channel over the pilot's whole band, from (antennas, taps) estimates half a symbol apart. One alone
    folds the band's edges onto each other."""
    fine = np.stack([on_symbols, between], axis=-1).reshape(len(between), -1)
    fine = np.pad(fine, ((0, 0), (2 * SPARE_TAPS,) * 2))
    pulse = raised_cosine_spectrum(2 * np.fft.fftfreq(fine.shape[1], 1), rolloff)
    gains = np.fft.ifft(np.fft.fft(fine) * pulse / (pulse**2 + _WEAKEST_SPECTRUM**2) / 2)
    levels = total_power(gains)
    return Paths(gains.T, np.arange(len(levels)) / 2 - SPARE_TAPS).only(levels >= _NEGLIGIBLE * levels.max())


def at_frame_rate(link: RadioLink, csi: Csi) -> Csi:
    """The same channel and noise density at the symbol rate of the link's waveform. It needs a model."""
    assert csi.model is not None
    scenario, rate_ratio, model = link.downlink, link.rate_ratio, csi.model
    dopplers = None if model.dopplers is None else model.dopplers / rate_ratio
    paths = Paths(model.gains, (model.delays + SPARE_TAPS) * rate_ratio, dopplers)
    return replace(
        csi,
        taps=paths.taps(scenario.taps, scenario.pulse_rolloff),
        support=np.arange(scenario.taps),
        noise_power=csi.noise_power * rate_ratio,
        paths=None,
        model=paths,
        rolloff=scenario.pulse_rolloff,
    )


class Part(NamedTuple):
    """Of a burst. samples: (n, antennas). start: the one at which its first symbol lies."""

    samples: Array
    start: int


def frame_samples(link: RadioLink, sender: Transmitter, built: Array, correction: Correction) -> Part:
    """At the radio's sample rate. A waveform with a symbol rate of its own is resampled to that."""
    if link.is_at_own_rate:
        return _resampled_frame(link, sender, built, correction)
    samples, lead = sender.burst(built, *correction)
    return Part(samples, (REACH + lead) * link.sps)


def _resampled_frame(link: RadioLink, sender: Transmitter, built: Array, correction: Correction) -> Part:
    (advances, filters, offset), sps = correction, link.sps
    # At one sample a symbol the transmitter leaves the pulse to be added here.
    read = partial(shaped, rolloff=sender.rolloff) if sender.sps == 1 else resampled
    early = math.ceil(HALF_WIDTH / link.rate_ratio + np.abs(advances).max()) * sps
    step, count = (
        link.rate_ratio * sender.sps / sps,
        2 * early + math.ceil(len(built) / link.rate_ratio) * sps,
    )
    filters = np.ones((len(advances), 1)) if filters is None else filters
    streams, lags = sender.span(built, -HALF_WIDTH, len(built)).T, np.arange(filters.shape[1])
    samples = np.empty((count, len(advances)), np.complex64)
    for antenna, (stream, advance, taps) in enumerate(zip(streams, advances, filters, strict=True)):
        row = read(
            stream, start=HALF_WIDTH * sender.sps + (advance * sps - early) * step, step=step, count=count
        )
        # This filters, and moves the carrier, in one pass.
        samples[:, [antenna]] = _kernel.shape_burst(row, taps[None], lags, _NO_PULSE, offset / sps, count)
    return Part(samples, early + len(lags) // 2)


def assembled(
    link: RadioLink, header: Array, precoder: Precoder, frame: Part, correction: Correction
) -> Part:
    """The whole burst. The header and the trailer go through `precoder`."""
    sps, gap = link.sps, link.quiet + 2 * _FILTER_SYMBOLS
    # They are made together, with a gap in which the header has died out. The trailer's phase is the one that
    # the carrier will have reached at its place in the burst, since the UE finds its offset from that.
    moved = link.trailer_start - len(header) - gap
    trailer = trailer_symbols() * np.exp(2j * np.pi * correction.offset * moved)
    symbols = np.concatenate([header, np.zeros(gap), trailer]) * link.amplitude
    both, lead = Transmitter(precoder, sps, link.rolloff).burst(symbols.astype(np.complex64), *correction)
    start, cut = (REACH + lead) * sps, (len(header) + gap) * sps
    burst = np.zeros((len(both) + moved * sps, link.antennas), np.complex64)
    place = start + link.header.length * sps - frame.start
    burst[place : place + len(frame.samples)] = frame.samples[: len(burst) - place]
    burst[:cut] += both[:cut]
    burst[cut + moved * sps :] += both[cut:]
    return Part(burst, start)
