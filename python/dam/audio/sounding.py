# SPDX-License-Identifier: GPL-3.0-or-later
"""Sounding a room from all the speakers at once, with no timestamps and two clocks.

Every speaker repeats one Zadoff-Chu chirp of N symbols, M + 2 times for M speakers. Speaker m is moved up by
m / (M N) cycles a symbol, so over M chirps each has a comb of frequencies to itself. The first chirp lets the
echoes build up. The last repeats the second, which shows the clocks' difference and the noise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.signal
from scipy.ndimage import uniform_filter1d

from ..basics.checks import Array
from ..basics.pulses import raised_cosine_spectrum
from ..basics.units import energy, power
from ..estimation.csi import Csi
from ..estimation.estimator import Estimator
from ..estimation.pilots import zadoff_chu
from ..link.metrics import aligned_response, sinr
from ..precoding.precoder import Precoder
from ..precoding.taps import response_sinr
from ..propagation.paths import Paths
from ..waveform.correlator import Correlator
from ..waveform.shaping import BARE
from .carrier import Microphone, data_power, modulated
from .faults import Fault
from .settings import MOST_CLOCK, AudioSettings

# A chirp has low peaks, so it may have this many times the data's power.
_PILOT_BOOST = 2.0
# The clock's error is stated as this many standard deviations. Two would do for white noise, but echoes that
# outlast the chirp are not white.
_CLOCK_DEVIATIONS = 3
# A receiver's choice of sampling phase is searched in this many steps a symbol.
_PHASES = 32
# Taps before the first arrival, for its pulse's rise.
_LEAD = 8
# An arrival has this share of the strongest one's power, and this many times that of the taps before it.
_ARRIVAL_SHARE, _OVER_FLOOR = 0.01, 8
# A chirp must correlate this well with its repeat: an SNR of about 0 dB.
_LEAST_CORRELATION = 0.5
# A steady tone repeats too, but no tap of its delay profile is this many times the median.
_LEAST_PEAK = 2.5
# Noise is taken to be at least this share of the signal, as no room stands still to better than that.
_LEAST_NOISE = 1e-4
# Sound has this many times the power of the quietest stretches, which are this many symbols long.
_LOUD, _STRETCH = 10, 32
# A speaker that adds under this share of the strongest beam's power is taken to be off.
_SILENT_SHARE = 1e-3
# The pulse is divided out only where its squared spectrum, which peaks at 4, is well over this.
_BAND_EDGE = 1e-3
# Echoes count until they have fallen to this share of the sounding's power.
AUDIBLE_ECHO = 0.02


@dataclass(frozen=True)
class Survey:
    """What one sounding showed.

    csi: from each speaker's samples to the microphone's, with the microphone's noise.
    halfway: (speakers, taps), the taps that a microphone sampled half a symbol later would have.
    start: the microphone's sample at which the burst met tap 0.
    clock: the share by which the microphone's clock is the faster. clock_error: how far that may be out.
    gain: the power heard over the power played. gain_change: the last chirp's power over the second's.
    late_share: the power of what arrives outside the taps, over the sounding's.
    """

    csi: Csi
    halfway: Array
    start: int
    clock: float
    clock_error: float
    gain: float
    gain_change: float
    late_share: float

    @cached_property
    def continuous(self) -> Csi:
        """The CSI with a path at every half symbol, which gives both `csi` and `halfway` through the pulse.

        A room has thousands of paths, and fitting them to the taps one by one would take a minute.
        """
        both = np.stack([self.csi.taps, self.halfway], axis=2).reshape(len(self.halfway), -1)
        count, size = both.shape[1], 2 * both.shape[1]
        pulse = 2 * raised_cosine_spectrum(2 * np.fft.fftfreq(size, 1), self.csi.rolloff)
        gains = np.fft.ifft(np.fft.fft(both, size) * pulse / (pulse**2 + _BAND_EDGE))[:, :count]
        return replace(self.csi, model=Paths(gains.T, np.arange(count) / 2))

    def predicted_sinr(self, precoder: Precoder, noise_power: float) -> float:
        """Linear, for a receiver that samples at the phase that suits it, as ours does."""
        if precoder.fractional:  # its delays have set the phase already
            return sinr(self.continuous, precoder, noise_power)
        # Two samples a symbol hold all of a raised cosine's band, so they can be interpolated.
        both = np.column_stack([aligned_response(taps, precoder) for taps in (self.csi.taps, self.halfway)])
        padded = np.pad(both, ((_LEAD, _LEAD), (0, 0)))
        phases = scipy.signal.resample(padded.ravel(), _PHASES * len(padded)).reshape(-1, _PHASES).T
        return max(response_sinr(arrivals, noise_power) for arrivals in phases)

    @property
    def has_silent_speaker(self) -> bool:
        """Whether one speaker adds little but its error to the others: it is off, or is a mix of them."""
        error = self.csi.error_power / len(self.csi.taps)
        strengths = np.linalg.svd(self.csi.taps, compute_uv=False) ** 2
        weakest, strongest = float(strengths.min()), float(strengths.max())
        return strongest > _LOUD * error and weakest < _SILENT_SHARE * strongest + 2 * error


class RoomSounder:
    def __init__(self, settings: AudioSettings) -> None:
        self._settings = settings
        speakers, period = settings.antennas, settings.period
        self._chirp = zadoff_chu(period)
        self._correlator = Correlator(self._chirp)
        self.length = (speakers + 2) * period
        # (speakers, symbols). The fixed phases keep like speakers from cancelling for most of the burst.
        turns = np.outer(np.arange(speakers), np.arange(self.length)) / (speakers * period)
        self._combs = np.exp(2j * np.pi * turns) * zadoff_chu(speakers)[:, None]
        # One estimator serves every sounding, as each is scaled to unit noise.
        pilot = self._chirp[np.arange(1 - settings.taps, period) % period]
        self._estimator = Estimator(pilot, settings.taps, settings.estimator, 1.0, rolloff=settings.rolloff)

    def _amplitude(self, level: float) -> float:
        return math.sqrt(_PILOT_BOOST * data_power(level) / self._settings.antennas)

    def burst(self, level: float) -> Array:
        """(samples, speakers)."""
        pilots = self._amplitude(level) * self._combs * np.resize(self._chirp, self.length)
        return np.hstack([modulated(self._settings, pilot, BARE) for pilot in pilots])

    def _locate(self, heard: Array) -> int | None:
        """The symbol at which the burst meets tap 0, once its echoes have been heard too."""
        period, chirps = self._settings.period, self._settings.antennas + 2
        if len(heard) < self.length + period:
            return None
        # Each chirp is matched by itself: over the whole burst the clocks would turn the carrier too far.
        padded = np.pad(heard, (period, 2 * period))
        (matches,) = self._correlator(padded).heights
        count = len(matches) - self.length + period
        summed = np.sum([matches[chirp * period :][:count] for chirp in range(chirps)], axis=0)
        peak = int(summed.argmax())
        # The delay profile, from a quarter of a period before its peak.
        before = period // 4
        profile = np.roll(matches[peak:][: self.length - period].reshape(-1, period).sum(axis=0), before)
        if not profile.max() > _LEAST_PEAK * np.median(profile):
            return None
        least = max(_ARRIVAL_SHARE * profile.max(), _OVER_FLOOR * np.median(profile[:before]))
        arrivals = np.flatnonzero(profile >= min(least, profile[before]))
        # The profile is circular, so any arrival that follows a silence may be the first.
        after_silence = arrivals[np.diff(arrivals, prepend=arrivals[-1] - period) > _LEAD]
        firsts = np.union1d(arrivals[:1], after_silence) - _LEAD
        # Each is known only to within whole periods. The right start has all the chirps of every arrival.
        origin = peak - before
        weights = np.maximum(profile - np.median(profile), 0)
        weighted = summed * weights[(np.arange(count) - origin) % period]
        starts = [
            one for first in firsts for one in range((origin + first) % period, count - period + 1, period)
        ]
        start = max(starts, key=lambda one: float(weighted[one : one + period].sum())) - period
        return start if start + self.length + period + period // 4 <= len(heard) else None

    def _repeat(self, microphone: Microphone, start: int) -> tuple[float, Array, Array]:
        """The clocks' difference, the second chirp, and the last one read with that allowed for."""
        settings = self._settings
        period, apart = settings.period, settings.antennas * settings.period * settings.sps
        second_at = start + period * settings.sps
        second = microphone.symbols(second_at, period)
        radians_a_sample = 2 * np.pi * settings.frequency / settings.audio_rate

        def last(slip: float) -> Array:
            heard = microphone.symbols(second_at + apart + slip, period)
            return np.asarray(heard * np.exp(1j * radians_a_sample * slip))

        # The envelope finds the slip to within a turn of the carrier, and the carrier's phase finishes it.
        step = min(1 / radians_a_sample, settings.sps / 8)
        # It is sought half a turn too far, so that a slip beyond the limit is never taken for one within it.
        side = math.ceil((MOST_CLOCK * apart + np.pi / radians_a_sample) / step)
        slip = max(np.arange(-side, side + 1) * step, key=lambda one: abs(np.vdot(second, last(one))))
        for _ in range(2):
            slip -= np.angle(np.vdot(second, last(slip))) / radians_a_sample
        return float(slip / apart), second, last(slip)

    def survey(self, microphone: Microphone, first: int, level: float) -> Survey | None:
        """Of a burst at this level that has been heard whole since sample `first`, if there is one."""
        settings = self._settings
        period, speakers, taps = settings.period, settings.antennas, settings.taps
        if (symbol := self._locate(microphone.symbols_since(first))) is None:
            return None
        start = first + symbol * settings.sps
        clock, second, last = self._repeat(microphone, start)
        least = _LEAST_CORRELATION * math.sqrt(energy(second) * energy(last))
        if abs(clock) > MOST_CLOCK or not np.vdot(second, last).real > least:
            return None
        heard = microphone.symbols(start, self.length + taps + period // 8, clock)
        steady = heard[period : self.length - period]
        signal, noise = energy(steady) / len(steady), energy(last - second) / (2 * period)
        noise = max(noise, _LEAST_NOISE * signal)

        amplitude = self._amplitude(level)
        csi = self._estimate(steady, noise, amplitude)
        later = microphone.symbols(start + settings.sps / 2, self.length - period, clock)[period:]
        halfway = self._estimate(later, noise, amplitude).taps
        # The clock was read from the carrier's phase between two noisy chirps.
        radians_apart = 2 * np.pi * settings.carrier * speakers * period
        clock_error = _CLOCK_DEVIATIONS * math.sqrt(noise / abs(np.vdot(second, last))) / radians_apart

        # Sound outside the window: late echoes, a late speaker, or the others if that is the loudest.
        before = power(microphone.symbols(start - period * settings.sps, period))
        after = power(heard[self.length + taps :])
        outside = float(before[-period // 8 :].mean()), float(after.mean())
        late = max(outside) - 2 * min(noise, float(np.mean(before[: period // 2])), *outside)
        gain = (signal - noise) / (speakers * amplitude**2)
        gain_change = energy(last) / energy(second)
        return Survey(csi, halfway, start, clock, clock_error, gain, gain_change, max(late, 0) / signal)

    def _estimate(self, steady: Array, noise: float, amplitude: float) -> Csi:
        """steady: the symbols of all the chirps but the first and the last."""
        period, speakers = self._settings.period, self._settings.antennas
        # (speakers, N): what each speaker's chirp would have given alone.
        unmixed = (steady * self._combs[:, period:-period].conj()).reshape(speakers, speakers, period).mean(1)
        deviation = math.sqrt(noise / speakers)
        csi = self._estimator(unmixed / deviation).scaled(np.full(speakers, deviation / amplitude))
        # A comb's shift in frequency has turned each tap by its delay.
        turned = self._combs[:, : self._settings.taps] / self._combs[:, :1]
        return replace(csi, taps=csi.taps * turned, noise_power=noise, model=None)

    def why_unheard(self, microphone: Microphone, first: int) -> Fault:
        """For a burst that gave no survey: by how long the sound since sample `first` lasted."""
        if len(heard := microphone.symbols_since(first)) < 2 * _STRETCH:
            return Fault.NOTHING_HEARD
        levels = uniform_filter1d(power(heard), _STRETCH)
        loud = levels > max(_LOUD * np.percentile(levels, 5), 1e-6 * levels.max(), 1e-20)
        if np.count_nonzero(loud) < min(self.length, len(levels)) / 4:
            return Fault.NOTHING_HEARD
        lasted = np.count_nonzero(loud & (levels > AUDIBLE_ECHO * np.median(levels[loud])))
        if lasted > self.length + self._settings.taps + _STRETCH:
            return Fault.LONG_ROOM
        return Fault.UNSTEADY
