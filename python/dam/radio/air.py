# SPDX-License-Identifier: GPL-3.0-or-later
"""Two emulated radios and the air between them, as arrays. True time is the base station's sample index."""

import math
import threading
from dataclasses import dataclass, fields
from fractions import Fraction

import numpy as np
import scipy.fft

from .. import _kernel
from ..basics.checks import Array, number
from ..basics.units import energy, from_db
from ..io.channels import scenario_links
from ..link.draws import Draw, generator
from ..propagation.models import random_paths
from ..propagation.noise import Noise
from ..propagation.paths import Paths
from ..waveform.shaping import bank_times, tone
from .radio_link import RadioLink

# The RMS of the pilot at each base station antenna, of full scale.
_LEVEL = 0.02
_PAD = 64
_TIMES = bank_times(16)
_INTERPOLATOR = (np.sinc(_TIMES) * np.cos(np.pi * _TIMES / 32) ** 3).astype(np.float32)


@dataclass(frozen=True, kw_only=True)
class Impairments:
    """docs/radios.md describes each. Clipping at full scale is always there."""

    carrier_ppm: float = 2.0
    clock_ppm: float = 2.0
    chain_gain_db: float = 1.5
    chain_phase_deg: float = 180.0
    chain_skew_ns: float = 200.0
    drift_deg_s: float = 0.5
    dc_offset: float = 0.03
    overflow_rate: float = 0.2
    late_chance: float = 0.005
    underflow_chance: float = 0.005
    fading_rate: float = 0.0

    def __post_init__(self) -> None:
        most = {
            "chain_gain_db": 40,
            "dc_offset": 1,
            "late_chance": 1,
            "underflow_chance": 1,
            "chain_skew_ns": 1e6,
        }
        for field in fields(self):
            limit = most.get(field.name, 1e3)
            number(field.name, getattr(self, field.name), -limit if field.name.endswith("ppm") else 0, limit)

    @classmethod
    def ideal(cls, **kept: float) -> "Impairments":
        return cls(**{field.name: 0.0 for field in fields(cls)} | kept)


class End:
    """One radio's receiver. `position` is its next sample; its clock read `epoch` seconds at sample 0."""

    def __init__(self, air: "Air", number: int, channels: int, epoch: Fraction) -> None:
        self.channels, self.epoch = channels, epoch
        self.position = self.busy_until = 0
        self.settled: float = 0
        self.arrivals: list[tuple[int, Array]] = []
        self._air = air
        noise, self._overflows, self.luck = (
            generator(air.link, Draw.RADIO, 4 * number + n) for n in (1, 2, 3)
        )
        # The matched filter lowers the noise by sps.
        self._noise = Noise(noise, _LEVEL**2 * air.link.sps / from_db(air.snr_db))
        self._dc = (air.impairments.dc_offset * np.exp(2j * np.pi * self.luck.random(channels))).astype(
            np.complex64
        )
        self._next_overflow = self._draw_overflow()

    def _draw_overflow(self) -> float:
        rate = self._air.impairments.overflow_rate / self._air.link.sample_rate
        return self.position + 1 + math.floor(self._overflows.exponential(1 / rate)) if rate else math.inf

    def receive(self, most: int) -> tuple[int, Array]:
        """Up to `most` samples, (n, channels), and the index of the first. An overflow skips some."""
        air = self._air
        if self.position >= self._next_overflow:
            self.position += int(
                self._overflows.uniform(1, 2 + min(1e-3, air.link.lead_time / 8) * air.link.sample_rate)
            )
            self._next_overflow = self._draw_overflow()
        first = self.position
        count = int(min(most, self._next_overflow - first))
        samples = self._noise.add_to(np.tile(self._dc, (count, 1)))
        with air.changed:
            self.position += count
            arrivals = [(start, burst) for start, burst in self.arrivals if start < self.position]
            self.arrivals = [
                (start, burst) for start, burst in self.arrivals if start + len(burst) > self.position
            ]
        for start, burst in sorted(arrivals, key=lambda arrival: arrival[0]):
            low, high = max(start, first), min(start + len(burst), first + count)
            samples[low - first : max(high, low) - first] += burst[low - start : max(high, low) - start]
        return first, _saturated(samples)


def _saturated(samples: Array) -> Array:
    parts = samples.view(np.float32)
    np.clip(parts, -1, 1, out=parts)
    return samples


class Air:
    """The channel, and both radios' clocks, chains and faults. All four emulated blocks share one."""

    def __init__(self, link: RadioLink, impairments: Impairments | None = None) -> None:
        if not isinstance(link, RadioLink):
            raise ValueError(f"link is {link!r}, but must be a dam.RadioLink")
        if link.snr_db is None:
            raise ValueError("the emulated radio needs snr_db: it has no use for a file's own path loss")
        self.link, self.impairments = link, impairments or Impairments()
        self.snr_db = link.snr_db
        self.changed = threading.Condition()
        self.ends = {
            "bs": End(self, 0, link.antennas, Fraction(1_700_000_000) + Fraction(123_456, 10**6)),
            "ue": End(self, 1, 1, Fraction(25, 2)),
        }
        self._links = scenario_links(link)
        rng, faults = generator(link, Draw.RADIO, 0), self.impairments
        # Rows: the base station's receive chains, then its transmit chains.
        gain, phase, skew, drift = rng.uniform(-1, 1, (4, 2, link.antennas))
        self._gains = 10 ** (gain * faults.chain_gain_db / 20) * np.exp(
            1j * np.deg2rad(phase * faults.chain_phase_deg)
        )
        self._skews = (skew + 1) / 2 * faults.chain_skew_ns * 1e-9 * link.sample_rate
        self._drifts = np.deg2rad(drift * faults.drift_deg_s) / link.sample_rate
        self._ue_shift = rng.random()
        self._filters: dict[int, Array] = {}

    def _paths(self, draw: int) -> Paths:
        link = self.link
        if self._links is not None:
            paths = Paths(self._links[draw % len(self._links)].T, np.arange(link.taps, dtype=float))
        else:
            # The window needs a few taps to spare, since the base station must find it by itself.
            spread, on_grid = max(link.taps - 8, 1), link.delays == "on-grid"
            rng = generator(link, Draw.CHANNEL, draw)
            paths = random_paths(
                rng, link.antennas, spread, min(link.paths, spread) if on_grid else link.paths, on_grid
            )
        size = energy(Paths(paths.gains, paths.delays + 8).taps(link.taps + 16, link.rolloff)) / link.antennas
        # The UE's amplitude is not divided out, so that a lower one gives a lower SNR.
        return Paths(paths.gains * _LEVEL / RadioLink.amplitude / math.sqrt(size or 1), paths.delays)

    def _filter(self, time: float, direction: int) -> Array:
        """(antennas, samples): the air and the base station's chains, centred _PAD / 2 samples late."""
        link = self.link
        draw = int(time / link.sample_rate * self.impairments.fading_rate)
        if (filters := self._filters.get(draw)) is None:
            paths = self._paths(draw)
            length = link.taps * link.sps + _PAD + math.ceil(self._skews.max())
            away = (
                np.arange(length) - _PAD / 2 - self._skews[..., None, None] - paths.delays[:, None] * link.sps
            )
            pulses = np.sinc(away) * np.cos(np.pi * np.clip(away / _PAD, -0.5, 0.5)) ** 3
            filters = np.einsum("dmpn,pm->dmn", pulses, paths.gains)
            self._filters = {draw: filters}
        chains = self._gains[direction] * np.exp(1j * self._drifts[direction] * time)
        return np.asarray(filters[direction] * chains[:, None], np.complex64)

    def transmit(self, role: str, index: int, samples: Array) -> None:
        """Carries a burst, (n, channels), that starts at the sender's sample `index`."""
        # The UE's sample n is at true time (n + shift) / speed.
        speed, shift = 1 + self.impairments.clock_ppm * 1e-6, self._ue_shift
        carrier = self.impairments.carrier_ppm * 1e-6 * self.link.frequency / self.link.sample_rate
        sent = np.ascontiguousarray(_saturated(samples).T)
        if role == "ue":
            start = math.floor((index + shift) / speed) - _PAD
            signal = _kernel.resample(
                sent[0], _INTERPOLATOR, start * speed - shift - index, speed, len(samples) + 2 * _PAD
            )
            heard = _convolved(
                signal[None] * tone(carrier, start, len(signal)), self._filter(start, 0), summed=False
            ).T
            target = "bs"
        else:
            signal = _convolved(sent, self._filter(index, 1), summed=True)
            signal *= tone(-carrier, index, len(signal))
            start = math.floor(index * speed - shift)
            heard = _kernel.resample(
                signal, _INTERPOLATOR, (start + shift) / speed - index, 1 / speed, len(signal)
            )[:, None]
            target = "ue"
        with self.changed:
            if self.ends[target].settled < math.inf:
                self.ends[target].arrivals.append((start, np.ascontiguousarray(heard)))

    def horizon(self, role: str) -> float:
        """How far this end may receive: not so far that a burst still to be made could be late.

        Time here runs only as fast as both flowgraphs, so a run does not depend on the host's speed.
        """
        speed = 1 + self.impairments.clock_ppm * 1e-6
        settled = min(self.ends["bs"].settled, self.ends["ue"].settled / speed)
        return (settled + max(self.link.lead_time * self.link.sample_rate / 4, 2)) * (
            speed if role == "ue" else 1
        )

    def settle(self, role: str, index: float) -> None:
        """This end has sent all that it will in answer to the samples before `index`."""
        with self.changed:
            self.ends[role].settled = max(self.ends[role].settled, index)
            self.changed.notify_all()


def _convolved(signals: Array, filters: Array, summed: bool) -> Array:
    length = signals.shape[1] + filters.shape[1] - 1
    size = scipy.fft.next_fast_len(length)
    product = scipy.fft.fft(signals, size) * scipy.fft.fft(filters, size)
    return np.asarray(scipy.fft.ifft(product.sum(axis=0) if summed else product)[..., :length])
