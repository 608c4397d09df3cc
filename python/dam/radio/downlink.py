# SPDX-License-Identifier: GPL-3.0-or-later
"""The downlink burst: how it is built, and how the UE follows it with one complex gain and no equaliser.

A burst is a preamble, a marker that tells data from a calibration sounding, and a body. In a data
body every 16th symbol is known, which gives the UE its timing, its carrier phase and an unbiased SINR.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..basics.checks import Array
from ..basics.units import db, energy
from ..waveform.frame import Quality, measure
from ..waveform.modulation import constellation
from ..waveform.shaping import matched, tone
from .radio_link import KNOWN_EVERY, MARKER, PREAMBLE, RadioLink, sequence
from .sync.finder import Sighting

_HEAD = PREAMBLE + MARKER
# The carrier phase is averaged over this many known symbols.
_SMOOTHING = 65


@dataclass(frozen=True)
class Lock:
    """samples: (1, n) with the carrier offset removed. start: the sample time of the first symbol."""

    samples: Array
    start: float
    offset: float
    sounding: bool


@dataclass(frozen=True)
class Reception:
    """symbols: the data. known, sent: the known symbols as received and as sent."""

    symbols: Array
    known: Array
    sent: Array
    clock_ppm: float

    @property
    def quality(self) -> Quality:
        found = measure(self.known, self.sent, constellation("qpsk"))
        # The phase was fitted to these same symbols, which hides that share of half their noise.
        return replace(found, sinr_db=found.sinr_db + db(1 - 0.5 / _SMOOTHING))


class Downlink:
    def __init__(self, link: RadioLink) -> None:
        self._link = link
        self.preamble = sequence(PREAMBLE, 1)
        self.data_head, self.sounding_head = (
            np.concatenate([self.preamble, sequence(MARKER, n)]) for n in (2, 3)
        )
        self._is_data = np.arange(link.body) % KNOWN_EVERY > 0
        self._known = sequence(link.body - int(self._is_data.sum()), 4)
        self._filling = sequence(link.body, 5)

    def build(self, data: Array) -> Array:
        body = self._filling.copy()
        body[::KNOWN_EVERY] = self._known
        body[np.flatnonzero(self._is_data)[: len(data)]] = data
        return np.concatenate([self.data_head, body])

    def _read(self, samples: Array, start: float, count: int, step: float | None = None) -> Array:
        return np.asarray(matched(samples, self._link.sps, self._link.rolloff, start, count, step)[0])

    def lock(self, sighting: Sighting) -> Lock | None:
        """None if this is no downlink burst, or one that a gap has cut."""
        sps = self._link.sps
        if (
            sighting.valid.start > sighting.peak
            or sighting.valid.stop < sighting.peak + self._link.downlink_symbols * sps
        ):
            return None
        near = sighting.samples[:, : sighting.peak + 2 * _HEAD * sps]
        near = near * tone(-sighting.offset / sps, 0, near.shape[1])
        starts = sighting.peak + np.arange(-8, 9) * sps / 8
        start = max(starts, key=lambda s: abs(np.vdot(self.preamble, self._read(near, s, PREAMBLE))))
        heard = self._read(near, start, _HEAD)
        offsets = np.fft.fftfreq(64 * PREAMBLE, 1)
        spectra = np.abs(np.fft.fft(heard * np.conj([self.data_head, self.sounding_head]), len(offsets)))
        kind, place = np.unravel_index(np.argmax(spectra * (np.abs(offsets) < 1 / PREAMBLE)), spectra.shape)
        if not spectra[kind, place] ** 2 > 30 * energy(heard):
            return None
        offset = sighting.offset + offsets[place]
        return Lock(
            sighting.samples * tone(-offset / sps, 0, sighting.samples.shape[1]),
            float(start),
            float(offset),
            bool(kind),
        )

    def track(self, lock: Lock) -> Reception:
        """Fits the symbol clock to ever more of the burst, so that drift cannot outrun the fit."""
        sps, total = self._link.sps, len(self._known)
        start, step = lock.start + _HEAD * sps, float(sps)
        count = 64
        for _ in range(int(np.log(max(total / count, 1)) / np.log(4)) + 4):
            count = min(count, total)
            early, heard, late = (
                self._read(lock.samples, start + nudge, count, step * KNOWN_EVERY)
                for nudge in (-0.05 * sps, 0, 0.05 * sps)
            )
            gains = self._gains(heard)
            error, slope = heard / gains - self._known[:count], (late - early) / (0.1 * sps * gains)
            columns = np.array([slope, slope * np.arange(count) * KNOWN_EVERY], complex)
            # A prior of 30 ppm keeps the rate in hand while the stretch is still too short to show it.
            normal = (columns @ columns.conj().T).real + np.diag([1, (30e-6 * sps) ** -2]) * (
                energy(error) / count + 1e-12
            )
            change = np.linalg.solve(normal, -(columns.conj() @ error).real)
            start, step, count = (
                start + float(np.clip(change[0], -sps / 4, sps / 4)),
                step + float(change[1]),
                4 * count,
            )
        heard = self._read(lock.samples, start, self._link.body, step)
        gains = self._gains(heard[::KNOWN_EVERY])
        # Each gain is for a known symbol; those between take a straight line to the next one.
        inverse = (1 / gains).astype(np.complex64)
        rise = (
            np.diff(inverse, append=inverse[-1])[:, None]
            * np.arange(KNOWN_EVERY, dtype=np.float32)
            / KNOWN_EVERY
        )
        heard *= (inverse[:, None] + rise).ravel()[: len(heard)]
        return Reception(heard[self._is_data], heard[::KNOWN_EVERY], self._known, (step / sps - 1) * 1e6)

    def _gains(self, heard: Array) -> Array:
        """One amplitude, and a phase that follows the carrier, at each known symbol."""
        seen = heard * self._known[: len(heard)].conj()
        size = 8 << len(seen).bit_length()
        turning = tone(np.fft.fftfreq(size, 1)[np.abs(np.fft.fft(seen, size)).argmax()], 0, len(seen))
        phases = turning * np.exp(1j * np.angle(uniform_filter1d(seen / turning, _SMOOTHING)))
        return np.asarray(phases * max(float(np.mean((seen / phases).real)), 1e-15))
