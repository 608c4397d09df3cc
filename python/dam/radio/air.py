# SPDX-License-Identifier: GPL-3.0-or-later
"""Two emulated radios and the air between them, as arrays. True time is the base station's sample index."""

import math
import threading
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .. import _kernel
from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import energy, from_db
from ..io.channels import scenario_links
from ..link.channel import drawn_paths, set_moving
from ..link.draws import Draw, generator
from ..propagation.filters import convolved, delaying
from ..propagation.front_end import FrontEnd
from ..propagation.noise import Noise
from ..propagation.paths import Paths
from ..settings.radio import Impairments
from ..settings.unused import warn_unused
from ..waveform.shaping import bank_times
from .habits import SLIP_SAMPLES, drooped, elsewhere, is_chosen, settle, unused_impairments
from .radio_link import RadioLink

# The RMS of the pilot at each base station antenna, of full scale.
_LEVEL = 0.02
_PAD = 64
_INTERPOLATOR = delaying(bank_times(16), 16).astype(np.float32)
# A moving channel's filter is made anew each time that its fastest path has turned this far, in radians.
_TURN, _MOST_KNOTS = 0.15, 64
_OUTAGE_SHARE = 0.1


class End:
    """One radio's receiver. `position` is its next sample; its clock read `epoch` seconds at sample 0."""

    def __init__(self, air: "Air", number: int, channels: int, epoch: Fraction) -> None:
        self.channels, self.epoch = channels, epoch
        self.position = self.busy_until = 0
        self.settled: float = 0
        self.stopped_at: float | None = None
        self.arrivals: list[tuple[int, Array]] = []
        self._air = air
        noise, self._overflows, self.luck = (
            generator(air.link, Draw.RADIO, 4 * number + n) for n in (1, 2, 3)
        )
        seed = (air.link.seed, Draw.OSCILLATORS, number)
        self.front_end = FrontEnd(air.hardware, air.link.symbol_rate, air.link.sps, seed, 1.0)
        # The matched filter lowers the noise by sps.
        self._noise_power = _LEVEL**2 / from_db(air.snr_db)
        self._noise = Noise(noise, self._noise_power * air.link.sps)
        dc = air.impairments.dc_offset * (not air.link.lo_offset)
        self._dc = (dc * np.exp(2j * np.pi * self.luck.random(channels))).astype(np.complex64)
        self._next_overflow = self._draw_overflow()

    def _draw_overflow(self) -> float:
        rate = self._air.impairments.overflow_rate / self._air.link.sample_rate
        return self.position + 1 + math.floor(self._overflows.exponential(1 / rate)) if rate else math.inf

    def skip_to(self, window: range) -> None:
        """An overflow that was due between two windows strikes the later one."""
        self.position = window.start
        if self._next_overflow <= window.start:
            self._next_overflow = window.start + int(self._overflows.uniform(1, len(window)))

    @property
    def overflowing(self) -> bool:
        return self.position >= self._next_overflow

    def end_window(self, window: range) -> None:
        """An overflow loses the rest of a timed window."""
        self.position = window.stop
        self._next_overflow = self._draw_overflow()

    def receive(self, most: int, end: float = math.inf) -> tuple[int, Array]:
        """Up to `most` samples before `end`, (n, channels), and the first one's index. An overflow skips
        some."""
        air, link = self._air, self._air.link
        if self.overflowing:
            lost = int(self._overflows.uniform(1, 2 + min(1e-3, link.lead_time / 8) * link.sample_rate))
            self.position = int(min(self.position + lost, end - 1))
            self._next_overflow = self._draw_overflow()
        first = self.position
        count = int(min(most, min(self._next_overflow, end) - first))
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
        self.front_end.digitise(self.front_end.interfere(samples, first, self._noise_power, link.sps))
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
        for name, words in unused_impairments(link).items():
            if is_chosen(self.impairments, name):
                warn_unused(name, words)
        self.snr_db = link.snr_db
        self.hardware = (
            replace(link.hardware, iq_image_db=None, leakage_db=None) if link.lo_offset else link.hardware
        )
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
        self._gains[1] *= from_db(faults.downlink_gain_db / 2)
        self._skews = (skew + 1) / 2 * faults.chain_skew_ns * 1e-9 * link.sample_rate
        if self._skews.max() > 2**14:
            raise ValueError(f"chain_skew_ns is over {2**14} samples at this rate, which is the limit")
        self._drifts = np.deg2rad(drift * faults.drift_deg_s) / link.sample_rate
        self._ue_shift = rng.random()
        self._drawn: dict[int, tuple[Paths, Array]] = {}

    def _paths(self, draw: int) -> Paths:
        link = self.link
        if self._links is not None:
            truth = self._links[draw % len(self._links)]
            still = truth.model or Paths.from_taps(truth.taps)
        else:
            # The window needs a few taps to spare, since the base station must find it by itself.
            still = drawn_paths(link, draw, link.free_taps - 1)
        paths = set_moving(link, still, draw)
        size = (
            energy(replace(paths, delays=paths.delays + 8).taps(link.taps + 16, link.rolloff)) / link.antennas
        )
        # The UE's amplitude is not divided out, so that a lower one gives a lower SNR.
        return paths.scaled(_LEVEL / RadioLink.amplitude / math.sqrt(size or 1))

    def _channel(self, time: float) -> tuple[Paths, Array]:
        """The paths, and their (direction, antenna, path, sample) pulses, which are _PAD / 2 samples late."""
        link = self.link
        draw = int(time / link.sample_rate * self.impairments.fading_rate)
        if (drawn := self._drawn.get(draw)) is None:
            paths, length = self._paths(draw), link.taps * link.sps + _PAD + math.ceil(self._skews.max())
            away = (
                np.arange(length) - _PAD / 2 - self._skews[..., None, None] - paths.delays[:, None] * link.sps
            )
            drawn = paths, delaying(away, _PAD // 2)
            self._drawn = {draw: drawn}
        return drawn

    def _through(self, signals: Array, time: int, downlink: bool) -> Array:
        """The air and the base station's chains. A moving channel fades from one filter into the next."""
        (paths, pulses), sps, count = self._channel(time), self.link.sps, signals.shape[1]
        chains = self._gains[int(downlink)] * np.exp(1j * self._drifts[int(downlink)] * time)
        if downlink and (every := self.impairments.phase_jump_every):
            chains[-1] *= (-1) ** int(time / self.link.sample_rate / every)
        if self.impairments.separate_ports and not downlink:
            paths = elsewhere(paths)
        turn = 2 * np.pi * paths.top_doppler * count / sps
        knots = np.linspace(0, count, 1 + min(math.ceil(turn / _TURN), _MOST_KNOTS) * (turn > 0.003))
        total = np.zeros(1, np.complex64)
        for number, knot in enumerate(knots):
            filters = np.einsum(
                "mpn,pm->mn", pulses[int(downlink)], paths.at((time + knot) / sps).gains * chains
            )
            faded = signals
            if len(knots) > 1:
                faded = signals * np.interp(np.arange(count), knots, np.arange(len(knots)) == number).astype(
                    np.float32
                )
            total = total + convolved(faded, filters.astype(np.complex64), summed=downlink)
        return total

    def _emitted(self, role: str, index: int, samples: Array) -> Array:
        """(channels, n): what leaves the sender's antennas."""
        link, end = self.link, self.ends[role]
        level = link.amplitude * (link.power_ratio / link.antennas if role == "bs" else 1) ** 0.5
        samples = end.front_end.send(_saturated(samples), index, level)
        settle(samples, int(self.impairments.settling_us * 1e-6 * link.sample_rate))
        samples[max(len(samples) - self.impairments.cut_samples, 0) :] = 0
        return np.ascontiguousarray(samples.T)

    def transmit(self, role: str, index: int, samples: Array) -> None:
        """Carries a burst, (n, channels), that starts at the sender's sample `index`."""
        link, faults = self.link, self.impairments
        if faults.outage_every and index / link.sample_rate / faults.outage_every % 1 > 1 - _OUTAGE_SHARE:
            return
        # The UE's sample n is at true time (n + shift) / speed.
        speed, shift = 1 + faults.clock_ppm * 1e-6, self._ue_shift
        carrier = faults.carrier_ppm * 1e-6 * link.frequency / link.sample_rate
        droop_db = faults.droop_for(link.preset)
        sent = self._emitted(role, index, drooped(samples, droop_db, link.sps) if role == "bs" else samples)
        if role == "ue":
            start = math.floor((index + shift) / speed) - _PAD
            signal = _kernel.resample(
                sent[0], _INTERPOLATOR, start * speed - shift - index, speed, len(samples) + 2 * _PAD
            )
            heard = self._through(signal[None] * tone(carrier, start, len(signal)), start, False).T
            heard = drooped(heard, -droop_db, link.sps)
            if faults.slip_chance and self.ends["ue"].luck.random() < faults.slip_chance:
                heard[:, 0] = np.roll(heard[:, 0], SLIP_SAMPLES)
        else:
            signal = self._through(sent, index, True)
            signal *= tone(-carrier, index, len(signal))
            start = math.floor(index * speed - shift)
            heard = _kernel.resample(
                signal, _INTERPOLATOR, (start + shift) / speed - index, 1 / speed, len(signal)
            )[:, None]
        self.ends["ue" if role == "bs" else "bs"].front_end.mix_down(heard, start)
        with self.changed:
            if (target := self.ends["ue" if role == "bs" else "bs"]).settled < math.inf:
                target.arrivals.append((start, np.ascontiguousarray(heard)))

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
