# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM's demodulator. docs/theory/waveforms.md has its steps."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import energy, power, ratio
from .following import followed_gains
from .frame import before_silence
from .modulation import MISFIT, Constellation
from .ofdm_frame import OfdmFrame
from .ofdm_gains import fitted_gains, smoothed_gains
from .ofdm_phase import between, without_leaks
from .receiver import MAX_OFFSET, Reception, strongest_arrival
from .shaping import peak

# With fewer known values than this in the body, the head's help to measure the noise.
_ENOUGH_KNOWN = 200
# So many symbols' gains show their own noise, in the upper half of their spectrum.
_ENOUGH_SYMBOLS = 16
# Steps in which the data refine the gains, until one moves them by under this share of the noise.
_STEPS, _PROGRESS = 4, 0.005
# A common gain that stays within this share of the noise of its mean is taken to be steady.
_STEADY = 0.002
# Following a steady gain fits this many complex values to the noise: its size, its phase and their drift. A
# difference counts once it is this many standard deviations over what noise would give.
_STEADY_FREEDOM, _DEVIATIONS = 2, 6
# The head and this many samples give the carrier offset. Phase noise would blur a longer look.
_OFFSET_SAMPLES = 32768
# An offset of under this many carriers is left to the phase tracker. A larger one is taken out only if that
# leaves under this share of the noise.
_SMALL_OFFSET, _CLEARLY_LESS = 0.002, 0.8
# Gains whose fit took under this share of the noise have nothing to gain from the data, unless the body's
# noise is this many times the head's, which shows that they change.
_SETTLED, _CHANGING = 0.01, 1.3
# Variances within this share of each other are reported as one.
_EVEN = 0.05


class Followed(NamedTuple):
    """heard: (symbols, used carriers), with the phase's changes taken out. gains: theirs, or one row for all.
    noise: its power. settled: the known values have shown all that there is to see of the gains.
    turns: the common gain changes, as it would with a carrier offset."""

    heard: Array
    gains: Array
    noise: float
    settled: bool
    turns: bool

    @property
    def noisiness(self) -> float:
        return ratio(self.noise, float(power(self.gains).mean()))


class OfdmReceiver:
    """points: the data's constellation, which lets it learn the channel from the data too.

    Unless it is `adaptive`, it learns the carriers' gains only from the preamble, and follows only their
    common gain.
    """

    def __init__(self, frame: OfdmFrame, points: Constellation | None = None, adaptive: bool = True) -> None:
        self.frame, self._points, self._adaptive = frame, points, adaptive
        # The transform starts in the middle of the prefix, which leaves room for early and late echoes.
        self._early = frame.prefix // 2
        self._turns = tone(self._early / frame.carriers, frame.used[0], len(frame.used))

    def receive(self, samples: Array) -> Reception:
        """`samples` start with the frame."""
        frame, (lag, rough_offset) = self.frame, strongest_arrival(samples, self.frame)
        samples = excerpt(samples, lag - self._early, lag + frame.data_start + frame.body)
        scale = peak(np.ascontiguousarray(samples)) or 1.0
        samples = samples * np.float32(1 / scale)

        found = self._followed(*self._windows(samples))
        for offset in self._offsets(samples) if rough_offset or found.turns else ():
            head, windows = self._windows(samples * tone(-offset, 0, len(samples)))
            other = self._followed(head, windows)
            # A sender that steers each symbol anew leaves a Doppler shift within it, and jumps between two.
            if other.turns and self._adaptive and not frame.is_spread:
                other = min(other, self._followed(head, windows, jumps=True), key=lambda one: one.noisiness)
            found = other if other.noisiness < _CLEARLY_LESS * found.noisiness else found
        heard, gains, noise, settled, _ = found
        if self._adaptive and not settled:
            gains, noise = self._refined(heard, gains, noise)
        symbols, variances = self._equalised(heard, gains, noise)
        variances = np.maximum(variances, np.float32(1e-9))
        if np.ptp(variances) < _EVEN * variances.min():
            variance: float | Array = float(variances.mean())
        else:
            variance = np.broadcast_to(variances, symbols.shape)[frame.is_data]
        gain = scale * float(power(gains).mean()) ** 0.5
        return Reception(symbols[frame.is_data], variance, lag, gain)

    def _windows(self, samples: Array) -> tuple[Array, Array]:
        """The gains that the head's carriers show, and each symbol's (symbols, carriers) samples."""
        frame, places = self.frame, self.frame.head_places
        later = frame.head_margin // 2
        period = np.roll(samples[frame.prefix + later :][: frame.head_size], later)
        periods = np.tile(period, frame.carriers // frame.head_size)
        head = self._carriers(periods)[places] * np.float32(len(places) / len(frame.used)) ** 0.5
        rows = samples[frame.data_start :][: frame.body].reshape(frame.symbols, -1)
        return head * frame.head_values.conj(), np.ascontiguousarray(rows[:, frame.prefix :])

    def _carriers(self, windows: Array) -> Array:
        heard = self.frame.in_frequency(windows)
        heard *= self._turns
        return heard

    def _offsets(self, samples: Array) -> list[float]:
        """Guesses at the carrier offset, in cycles a sample. The known values show it roughly, and each
        prefix's turn against its copy finely, unless the prefix is short."""
        frame = self.frame
        aligned = samples[self._early :]
        count = min(len(aligned), frame.data_start + _OFFSET_SAMPLES)
        offsets = np.fft.fftfreq(scipy.fft.next_fast_len(8 * count), 1)
        heights = power(scipy.fft.fft(aligned[:count] * frame.known_samples[:count].conj(), len(offsets)))
        rough = float(offsets[np.where(np.abs(offsets) <= MAX_OFFSET, heights, 0).argmax()])
        rows = aligned[frame.data_start :].reshape(frame.symbols, -1)
        turn = np.vdot(rows[:, : frame.prefix], rows[:, frame.carriers :])
        fine = float(np.angle(turn * np.exp(-2j * np.pi * rough * frame.carriers))) / (2 * np.pi)
        return [
            one for one in (rough + fine / frame.carriers, rough) if abs(one) * frame.carriers > _SMALL_OFFSET
        ]

    def _followed(self, head: Array, windows: Array, jumps: bool = False) -> Followed:
        frame, known = self.frame, self.frame.known
        heard, (gains, delays) = self._carriers(windows), fitted_gains(frame, frame.head_places, head)
        places = np.concatenate([frame.head_places, frame.known_places.ravel()])
        common, taken, noise = self._common_gains(heard, gains, head)
        if not self._adaptive:
            heard *= (1 / common[:, None]).astype(np.complex64)
            heard, gains = self._faded(heard, gains, np.abs(common))
            noise = self._noise(frame.known_of(heard) - frame.known_of(gains) * known, taken, head, gains)
            return Followed(heard, gains, noise, True, (common != 1).any())
        seen = frame.known_of(heard) * known.conj() / common[:, None]
        gains, delays = fitted_gains(frame, places, np.concatenate([head, seen.ravel()]))
        common, taken, noise = self._common_gains(heard, gains, head)

        if jumps:
            levelled = windows * (1 / common[:, None]).astype(np.complex64)
        else:
            levelled = self._levelled(
                windows, common, (np.arange(frame.symbols) + 0.5) * frame.carriers, noise
            )
        expected = frame.known_of(gains * self._turns.conj()) * known
        cleaned, also_taken = without_leaks(frame, levelled, expected)
        heard = heard if cleaned is windows else self._carriers(cleaned)
        if also_taken:
            seen = frame.known_of(heard) * known.conj()
            gains = gains * np.complex64(np.vdot(frame.known_of(gains), seen) / energy(frame.known_of(gains)))
        heard, gains = self._faded(heard, gains, np.abs(common))
        taken += also_taken + delays / len(places)
        noise = self._noise(frame.known_of(heard) - frame.known_of(gains) * known, taken, head, gains)
        steady = gains.ndim == 1 and noise * len(head) < _CHANGING * energy(head - gains[frame.head_places])
        return Followed(heard, gains, noise, steady and delays < _SETTLED * len(places), (common != 1).any())

    def _common_gains(self, heard: Array, gains: Array, head: Array) -> tuple[Array, float, float]:
        """Each symbol's gain over `gains`; the share of the noise that went into it; and the noise power."""
        frame = self.frame
        values, expected = frame.known_of(heard), frame.known_of(gains) * frame.known
        sizes = power(expected).sum(axis=1) + 1e-30
        seen = np.sum(values * expected.conj(), axis=1) / sizes
        errors = energy(values - seen[:, None] * expected) + energy(head - gains[frame.head_places])
        noise = max(errors / (values.size - len(seen) + len(head) - 1), 1e-30)
        # A lone known value leaves no error to measure, so the tracker must then find the noise by itself.
        alone = frame.known_a_symbol == 1 and len(seen) >= _ENOUGH_SYMBOLS
        told = None if alone or len(seen) >= _ENOUGH_KNOWN else noise / float(sizes.mean())
        common, taken = followed_gains(seen.astype(np.complex64), told)
        common, taken = self._unless_steady(common, taken, noise / float(sizes.mean()))
        return common, taken / frame.known_a_symbol, noise / (float(power(gains).mean()) or 1)

    @staticmethod
    def _unless_steady(common: Array, taken: float, noise: float) -> tuple[Array, float]:
        """Gains against the head's, or ones if their observations' `noise` could explain the difference. The
        head has more known values than a short body, so it is the better guide."""
        fitted = _STEADY_FREEDOM + taken * len(common)
        if energy(common - 1) < noise * (fitted + _DEVIATIONS * fitted**0.5):
            return np.ones_like(common), 0.0
        return common, taken

    @staticmethod
    def _levelled(windows: Array, common: Array, times: Array, noise: float) -> Array:
        """Divided by a gain that is `common` at these times. `noise` is against the signal."""
        if (common == 1).all():
            return windows
        mean = common.mean()
        if power(common - mean).mean() <= _STEADY * noise * power(mean):
            return np.asarray(windows * (1 / mean))
        return np.asarray(windows * between(1 / common, times, windows.size).reshape(windows.shape))

    @staticmethod
    def _faded(heard: Array, gains: Array, amplitudes: Array) -> tuple[Array, Array]:
        """Puts each symbol's amplitude back, so that all have the same noise."""
        if np.abs(amplitudes - 1).max() < _EVEN / 2:
            return heard, gains
        return heard * amplitudes[:, None], gains * amplitudes[:, None]

    def _noise(self, errors: Array, taken: float, head: Array, gains: Array) -> float:
        """From the known values' errors, of which a fit has `taken` a share and given it to the data."""
        noise = energy(errors) / errors.size / (1 - min(taken, 0.9)) ** 2
        if errors.size < _ENOUGH_KNOWN:
            expected = np.atleast_2d(gains)[0, self.frame.head_places]
            left = energy(head) - abs(np.vdot(expected, head)) ** 2 / (energy(expected) or 1)
            noise = (noise * errors.size + left) / (errors.size + len(head) - 1)
        return max(float(noise), 1e-14)

    def _equalised(self, heard: Array, gains: Array, noise: float) -> tuple[Array, Array]:
        """The (symbols, used carriers) values at unit gain, and their variances, which broadcast to them."""
        strength = np.maximum(power(gains), np.float32(1e-12))
        return heard * (gains.conj() / strength), np.float32(noise) / strength

    def _misfit(self, heard: Array, gains: Array, noise: float) -> float:
        """The energy of the known values' errors."""
        frame = self.frame
        return energy(frame.known_of(heard) - frame.known_of(gains) * frame.known)

    def _refined(self, heard: Array, fitted: Array, noise: float) -> tuple[Array, float]:
        """Lets the gains change with time and carrier as far as soft decisions and known values show.

        Each step is one of Fisher's scoring: the likelihood's gradient over its mean curvature.
        """
        frame, gains, misfit = self.frame, fitted, self._misfit(heard, fitted, noise)
        unknown = self._data_cells(heard, fitted, noise)
        # The steps count on hearing something on every carrier, and would fit the noise of a few.
        if not frame.retrain and np.count_nonzero(unknown) < min(frame.data, frame.data_a_symbol // 3):
            return gains, noise
        for _ in range(_STEPS):
            gradient = self._gradient(heard, gains, noise, unknown)
            worth = min(energy(gradient) / gradient.size / noise, 1.0)
            # Whole known symbols that outweigh the data show only changes slower than their spacing.
            whole = int((~frame.has_data).sum())
            cosines = whole if 3 * whole > worth * frame.symbols else None
            worth = max(worth, 1 - frame.data / gradient.size if frame.retrain else 1 / frame.known_every)
            gradient *= np.float32(1 / worth)
            if gains is not fitted:
                gradient += gains - fitted
            if (change := smoothed_gains(frame, gradient, noise / worth, cosines)) is None:
                break
            change += fitted
            # The known values overrule a step, and measure its gain, only beyond what chance would give.
            left, chance = self._misfit(heard, change, noise), frame.known_count**-0.5
            if not left < misfit * (1 + chance):
                break
            moved = energy(change - gains) / change.size
            if left < misfit * (1 - chance):
                noise = max(noise * left / misfit, 1e-14)
            # Where the decisions were sure and the noise is as it was, the next step would find the same.
            moved *= max(1 - worth, moved / noise)
            gains, misfit = change, left
            if moved < _PROGRESS * noise:
                break
        return gains, noise

    def _data_cells(self, heard: Array, gains: Array, noise: float) -> Array:
        """Where data lie, without the silence that pads a stream's last frame."""
        frame = self.frame
        levels = power(self._equalised(heard, gains, noise)[0])[frame.is_data]
        cells = frame.is_data.copy()
        cells[frame.is_data] = np.arange(len(levels)) < before_silence(levels)
        return cells

    def _gradient(self, heard: Array, gains: Array, noise: float, unknown: Array) -> Array:
        """E[(heard - gains x) conj(x)] over what x may have been sent in the `unknown` cells, (symbols, used
        carriers)."""
        frame = self.frame
        if self._points is not None:
            means, variances = self._points.expected(*self._equalised(heard, gains, noise))
            np.copyto(means, frame.known_grid, where=~unknown)
            variances *= unknown
            sent, doubts = frame.spread(means), self._carrier_variances(variances)
            errors: Array = heard - gains * sent
            if energy(errors) < MISFIT * noise * errors.size:
                errors *= sent.conj()
                errors -= gains * doubts
                # A noise power that is a little wrong would pass for a wrong common amplitude.
                pull = np.sum(errors * gains.conj()).real / (power(gains).mean() * errors.size + 1e-30)
                errors -= gains * np.float32(pull)
                return np.asarray(errors)
        return self._known_gradient(heard, gains)

    def _carrier_variances(self, variances: Array) -> Array:
        return variances

    def _known_gradient(self, heard: Array, gains: Array) -> Array:
        sent = self.frame.known_grid
        return np.asarray((heard - gains * sent) * sent.conj())
