# SPDX-License-Identifier: GPL-3.0-or-later
"""From a detected pilot burst to CSI: timing, tap window, carrier offset and DC."""

import math
from dataclasses import replace

import numpy as np
import scipy.fft

from ...basics.checks import Array
from ...basics.pulses import tone
from ...basics.units import energy, power, total_power
from ...estimation.estimator import Estimator
from ...estimation.pilots import pilot_matrix
from ...waveform.detector import Detection
from ...waveform.shaping import REACH, matched, peak
from .training import MIN_PILOT_SYMBOLS, Burst, Training

_LEAD = 3
# A second arrival with this share of the strongest one's power may set the symbol clock as well.
_TIE = 0.7


class Analysis:
    """Works on symbols numbered from the strongest arrival's first; its taps run from -K to K."""

    def __init__(self, training: Training, detection: Detection, skews: Array | None = None) -> None:
        self._training, self._detection = training, detection
        self._skews = np.zeros(len(detection.samples)) if skews is None else skews
        self._rival: float | None = None
        # Only the pilot is corrected step by step; the rest of the burst once, at the end.
        self._samples = detection.samples[
            :,
            : detection.peak
            + (
                len(training.pilot)
                + training.taps
                + training.ambiguity
                + 2 * (training.skew or 0)
                + 2 * REACH
            )
            * training.sps,
        ].copy()
        self._dc = np.zeros((len(self._samples), 1), np.complex64)
        self._origin, self._offset = float(detection.peak), 0.0
        self._length, self._reach = len(training.pilot), training.taps
        # Scaled so that correlations with it can be squared in single precision.
        unit = np.abs(training.pilot).max() * max(peak(self._samples), 1e-30)
        self._template = (training.pilot.conj() / unit).astype(np.complex64)
        self._padded = np.pad(training.pilot, 2 * self._reach)

    def _symbols(self, numbers: range) -> Array:
        training = self._training
        start = self._origin + (numbers.start + self._skews) * training.sps
        return matched(self._samples, training.sps, training.rolloff, start, len(numbers))

    def _against(self, offset: float, count: int) -> Array:
        """What removes a carrier offset, leaving the phase at the pilot's middle as it is."""
        sps = self._training.sps
        return tone(-offset / sps, -self._detection.peak - self._length * sps / 2, count)

    def _remove_offset(self, offset: float) -> None:
        self._samples *= self._against(offset, self._samples.shape[1])
        self._offset += offset

    def _covered(self, first: int, end: int) -> range:
        """Those of these symbols that the stream really holds."""
        valid, sps = self._detection.valid, self._training.sps
        low, high = (int(np.ceil((edge - self._origin) / sps)) for edge in (valid.start, valid.stop))
        return range(max(first, low), min(end, high))

    def _pilot_for(self, numbers: range) -> Array:
        """The pilot that explains these symbols through 2 K + 1 taps."""
        return self._padded[numbers.start + self._reach : numbers.stop + 3 * self._reach]

    def _best_shift(self) -> float:
        """The shift, of at most half a symbol, that puts the strongest arrival on a tap.

        That need not be the detected one, which was only the strongest at the search's symbol phase.
        Correlating before the matched filter serves all shifts at once.
        """
        training, sps = self._training, self._training.sps
        head, margin = self._template[:128], (self._reach + REACH) * sps
        first = self._detection.peak - margin
        near = self._samples[:, first : first + 2 * margin + len(head) * sps]
        size = scipy.fft.next_fast_len(near.shape[1])
        spread = np.zeros(size, np.complex64)
        spread[: len(head) * sps : sps] = head.conj()
        correlation = scipy.fft.ifft(scipy.fft.fft(near, size) * scipy.fft.fft(spread).conj())
        coarse, late = min(training.phases, 8), self._skews * sps

        def heights(middle: float, phases: int, side: int) -> Array:
            step = sps / phases
            return total_power(
                matched(correlation, sps, training.rolloff, middle - side * step + late, 2 * side + 1, step)
            )

        def sharpened(place: int) -> float:
            rough, side = margin + (place / coarse - self._reach) * sps, training.phases // coarse
            return (
                rough + (int(heights(rough, training.phases, side).argmax()) - side) * sps / training.phases
            )

        levels = heights(margin, coarse, self._reach * coarse)
        top = int(levels.argmax())
        best, least = sharpened(top), _TIE * levels[top]
        levels[max(top - coarse, 0) : top + coarse + 1] = 0
        if (
            levels.max() > least
            and abs(apart := math.remainder(sharpened(int(levels.argmax())) - best, sps)) > 0.05 * sps
        ):
            self._rival = apart
        # The detection was of one antenna's arrival, and the taps are counted from all antennas' strongest.
        return best - margin if np.ptp(late) > sps else math.remainder(best - margin, sps)

    def _synchronise(self, keep_offset: bool) -> None:
        """The symbol phase and the carrier offset at which the strongest arrival is strongest."""
        training = self._training
        self._remove_offset(self._detection.offset)
        if training.sps > 1:
            self._origin += self._best_shift()
        if training.max_offset and not keep_offset:
            size = 8 << self._length.bit_length()
            heights = total_power(scipy.fft.fft(self._symbols(range(self._length)) * self._template, size))
            offsets = np.fft.fftfreq(size, 1)
            near = np.abs(offsets) <= 1 / min(self._length, 128)
            self._remove_offset(offsets[np.argmax(np.where(near, heights, 0))])

    def _is_pilot(self) -> bool:
        """Whether a few taps explain more than they would of noise, or of someone else's signal."""
        numbers = self._covered(0, self._length)
        if len(numbers) < max(self._length - self._reach + 1, MIN_PILOT_SYMBOLS // 2):
            return False
        heard, pilot, steps = (
            self._symbols(numbers),
            self._pilot_for(numbers),
            min(8, len(numbers) // 8, 2 * self._reach),
        )
        # DC, which has become a tone, must not pass for a pilot that has a line there.
        line = tone(-self._offset, 0, len(numbers))
        heard -= np.outer(heard @ line.conj() / len(line), line)
        found = Estimator(pilot, 2 * self._reach + 1, noise_power=0.0, sparsity=steps)(heard)
        model = found.taps[:, found.support] @ pilot_matrix(pilot, 2 * self._reach + 1)[found.support]
        left: Array = heard - model
        total, rest = energy(heard), energy(left)
        if rest <= 1e-6 * total:
            return total > 0
        # What is left may be another signal, not noise. One that comes from few directions, or fills
        # only part of the window, matches the pilot by chance more easily.
        rows = left / (np.linalg.norm(left, axis=1, keepdims=True) + 1e-30)
        alike = max(
            (energy(rows @ rows.conj().T) - len(rows)) / len(rows) ** 2
            - (1 - 1 / len(rows)) / (len(numbers) - steps),
            0,
        )
        antennas = max(1 / (energy(power(left).sum(axis=1)) / rest**2 + alike), 1)
        symbols = min(rest**2 / energy(power(left).sum(axis=0)) * (1 + 1 / antennas), len(numbers))

        def chance(streams: float) -> float:
            return float(steps * (streams + 2.5 * streams**0.5 + 3) + 3 * streams**0.5 + 15) / streams

        return bool(
            symbols * np.log(total / rest) > max(chance(antennas), chance(1) * min(8 * alike, 1) ** 0.5)
        )

    def _polish(self, numbers: range, support: Array) -> tuple[Array, Array]:
        """Fits DC and carrier offset together with these taps. Returns their powers and the residual."""
        sps, detection = self._training.sps, self._detection
        atoms = pilot_matrix(self._pilot_for(numbers), 2 * self._reach + 1)[support]
        times = np.array(numbers) + (self._origin - detection.peak) / sps - self._length / 2
        height = np.abs(self._training.pilot).max()
        basis = np.vstack([atoms, np.empty(len(numbers))])
        adjoint = basis.conj().T
        gram = np.pad(atoms @ adjoint[:, :-1], (0, 1))
        for _ in range(2):
            heard = self._symbols(numbers).astype(complex)
            # DC has become a tone, since the carrier offset was removed.
            basis[-1] = np.exp(-2j * np.pi * self._offset * times) * height
            adjoint[:, -1] = basis[-1].conj()
            gram[:, -1] = basis @ adjoint[:, -1]
            gram[-1] = gram[:, -1].conj()
            inverse = np.linalg.inv(gram + 1e-10 * gram[-1, -1] * np.eye(len(gram)))
            fit = heard @ adjoint @ inverse
            explained = fit[:, :-1] @ atoms
            left = heard - explained - fit[:, -1:] * basis[-1]
            dc = (fit[:, -1:] * height).astype(np.complex64)
            self._dc += dc
            self._samples -= dc * self._against(self._offset, self._samples.shape[1])
            slope = 2j * np.pi * times * explained
            slope -= slope @ adjoint @ inverse @ basis
            if not self._training.max_offset or len(numbers) < len(basis) + 4 or not slope.any():
                break
            self._remove_offset(
                float(
                    np.clip(
                        np.vdot(slope, left).real / energy(slope), -0.2 / len(numbers), 0.2 / len(numbers)
                    )
                )
            )
        profile = np.zeros(2 * self._reach + 1)
        profile[support] = power(fit[:, :-1]).sum(axis=0)
        return profile, power(left).mean(axis=0)

    def _locate(self, numbers: range) -> Array:
        return Estimator(self._pilot_for(numbers), 2 * self._reach + 1)(self._symbols(numbers)).support

    def _place_window(self, profile: Array) -> int | None:
        """The number of tap 0. The window holds all the energy it can, its first path a little way in."""
        taps = self._reach
        starts = np.arange(-taps, 2)
        held = np.convolve(profile, np.ones(taps), "valid")
        covered = self._covered(-1, self._length + 1)
        inside = (starts + taps - 1 >= covered.start) & (starts + self._length <= covered.stop)
        good = starts[(held >= (1 - 1e-3) * held.max()) & inside]
        first = np.flatnonzero(profile >= 10**-2.5 * profile.max())[0] - taps
        # In a pilot that is cut short, late paths could hide.
        if not len(good) or self._covered(first, first + self._length).stop < first + self._length:
            return None
        return int(good[np.argmin(np.abs(good - (first - _LEAD)))])

    def _allowed(self, offset: float) -> bool:
        return abs(offset) <= self._training.max_offset + 0.5 / self._length

    def likeliest_detection(self) -> Detection:
        """Of this detection and the pilot's look-alikes, the one that best explains the burst's two ends."""
        self._synchronise(keep_offset=False)
        training, detection, taps = self._training, self._detection, self._reach
        numbers = self._covered(-taps, self._length + taps)
        if len(numbers) < MIN_PILOT_SYMBOLS:
            return detection
        support = self._locate(numbers)[:8]
        noise = float(self._polish(numbers, support)[1].mean())
        basis = np.linalg.qr(pilot_matrix(self._pilot_for(numbers), 2 * taps + 1)[support].conj().T)[0]
        heard = self._symbols(range(numbers.start - training.ambiguity, numbers.stop + training.ambiguity))

        def merit(choice: tuple[int, float]) -> float:
            lag, turn = choice
            seen = heard[:, training.ambiguity + lag :][:, : len(numbers)] * tone(-turn, 0, len(numbers))
            # Where other signals hide the ends, the smaller offset is the better guess.
            return energy(seen @ basis) - 3 * noise * math.log1p(((self._offset + turn) * self._length) ** 2)

        others = [(lag, turn) for lag, turn in training.look_alikes if self._allowed(self._offset + turn)]
        lag, turn = max([(0, 0.0), *others], key=merit)
        return replace(detection, peak=detection.peak + lag * training.sps, offset=self._offset + turn)

    def burst(self, length: int) -> Burst | None:
        # After `likeliest_detection`, another search could only slip back to a look-alike.
        self._synchronise(keep_offset=bool(self._training.look_alikes))
        if not self._is_pilot():
            return None
        taps, training = self._reach, self._training
        numbers = self._covered(-taps, self._length + taps)
        self._polish(numbers, self._locate(numbers))
        profile, left = self._polish(numbers, self._locate(numbers))
        start = self._place_window(profile)
        # Far enough off frequency, a chirp's end matches the start of the next burst.
        if start is None or (training.look_alikes and not self._allowed(self._offset)):
            return None

        steady, entire = (
            range(start + taps - 1, start + self._length),
            range(start, start + self._length + taps - 1),
        )
        alone = _is_even(left, len(self._samples))
        if not alone:
            # Other signals beside the burst have spoilt the fit so far; the steady part has none.
            rough = Estimator(training.pilot, taps)(self._symbols(steady))
            self._polish(steady, rough.support[: len(steady) // 2 + 1] + start + taps)
        whole = alone and len(steady) < 4 * taps and self._covered(entire.start, entire.stop) == entire
        position = self._origin + start * training.sps
        complete = position + length * training.sps <= self._detection.valid.stop
        samples = self._detection.samples - self._dc
        samples *= self._against(self._offset, samples.shape[1])
        rival = None if self._rival is None else position + self._rival
        return Burst(
            training,
            samples,
            self._detection.first,
            position,
            self._offset,
            complete,
            self._detection.clipped,
            whole,
            self._skews,
            rival,
        )


def _is_even(left: Array, antennas: int) -> bool:
    """Whether the fit is as good at both ends as in the middle, as it is for a burst among silence."""
    head, middle, tail = (float(part.mean()) for part in np.array_split(left, 3))
    return bool(max(head, tail) < middle * (1.3 + 5 / np.sqrt(antennas * len(left) / 3)))
