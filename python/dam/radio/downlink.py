# SPDX-License-Identifier: GPL-3.0-or-later
"""A downlink burst: the header, a frame from the simulated link's own stages, and the trailer."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..estimation.csi import Csi
from ..precoding.precoder import Precoder
from ..propagation.filters import long_convolved
from ..propagation.paths import Paths
from ..waveform.shaping import REACH
from ..waveform.transmitter import Transmitter
from .header import trailer_symbols
from .radio_link import SPARE_TAPS, RadioLink
from .resampling import resampled

# The pilot's pulse is divided out of the band only where its spectrum is well over this.
_WEAKEST_SPECTRUM = 0.03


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
    return Paths(gains.T, np.arange(fine.shape[1]) / 2 - SPARE_TAPS)


def at_frame_rate(link: RadioLink, csi: Csi) -> Csi:
    """The same channel and noise density at the symbol rate of the link's waveform. It needs a model."""
    assert csi.model is not None
    scenario, speedup, model = link.downlink, link.speedup, csi.model
    dopplers = None if model.dopplers is None else model.dopplers / speedup
    paths = Paths(model.gains, (model.delays + SPARE_TAPS) * speedup, dopplers)
    return replace(
        csi,
        taps=paths.taps(scenario.taps, scenario.pulse_rolloff),
        support=np.arange(scenario.taps),
        noise_power=csi.noise_power * speedup,
        paths=None,
        model=paths,
        rolloff=scenario.pulse_rolloff,
    )


def frame_samples(
    link: RadioLink, sender: Transmitter, built: Array, correction: Correction
) -> tuple[Array, int]:
    """(samples, antennas) at the radio's rate, and the one at which the frame's first symbol lies."""
    speedup, sps = link.speedup, link.sps
    if speedup == 1:
        samples, lead = sender.burst(built, *correction)
        return samples, (REACH + lead) * sps
    advance, filters, offset = correction
    fast, lead = sender.burst(built, advance * speedup, None, offset / speedup)
    step, start = speedup * sender.sps / sps, (REACH + lead) * sender.sps
    early = math.ceil(start / step)
    count = early + math.ceil((len(fast) - start) / step)
    rows = [resampled(row, start - early * step, step, count) for row in fast.T]
    if filters is not None:
        rows = [
            long_convolved(row[None], taps[None, None])[0] for row, taps in zip(rows, filters, strict=True)
        ]
        early += filters.shape[1] // 2
    return np.stack(rows, axis=1), early


def assembled(
    link: RadioLink, header: Array, precoder: Precoder, frame: tuple[Array, int], correction: Correction
) -> tuple[Array, int]:
    """The burst, as `frame_samples` gives the `frame`. The header and the trailer go through `precoder`."""
    sender, sps = Transmitter(precoder, link.sps, link.rolloff), link.sps
    # The UE finds its carrier from the trailer's phase against the header's.
    turn = np.complex64(np.exp(2j * np.pi * correction.offset * link.trailer_start))
    parts = [(frame[0], link.header.length * sps - frame[1])]
    for symbols, place in ((header, 0), (trailer_symbols() * turn, link.trailer_start)):
        samples, lead = sender.burst(symbols * np.float32(link.amplitude), *correction)
        parts.append((samples, (place - REACH - lead) * sps))
    first, end = min(start for _, start in parts), max(start + len(part) for part, start in parts)
    burst = np.zeros((end - first, link.antennas), np.complex64)
    for part, start in parts:
        burst[start - first : start - first + len(part)] += part
    return burst, -first
