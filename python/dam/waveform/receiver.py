# SPDX-License-Identifier: GPL-3.0-or-later
"""The single-carrier receiver. It knows nothing of the channel, and needs only one gain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.fft

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import db, energy, from_db, power
from .correlator import SIGNIFICANT, Correlator
from .equaliser import Equaliser, Stretch, equalised, from_head
from .following import followed_gains, steady_gains
from .frame import MARKER, MARKERS, PREAMBLE, Frame
from .modulation import Constellation, constellation
from .quality import Quality, measure
from .shaping import matched

# The simulated receiver searches this far, in cycles a symbol, for its carrier.
MAX_OFFSET = 0.02
# The variance of symbols that never came, which makes their soft bits all but 0.
_ERASED_VARIANCE = 1e9
# The clock's rate is held in hand by this prior while the stretch is too short to show it.
_USUAL_CLOCK = 30e-6
# A gain whose power changes by this factor within a frame gives each symbol a variance of its own.
_FADED = 2
# Following the clock must leave under this share of the error.
_CLEARLY_LESS = 0.9
# A clock that drifts by under this many symbols in a frame is the sender's own. The sender has then aimed at
# whole symbols, and they are left only for a misfit under this share.
_LEAST_DRIFT, _FAR_LESS = 0.05, 0.5
# A timing error that makes half of the misfit puts more than this share of it one symbol to either side.
_NEIGHBOURS_SHARE = 0.2
# The carrier's turn is measured over this many symbols, on at least so many known ones. Under this offset,
# in cycles a symbol, following the gain is enough. Two noise powers differ from this many deviations on.
_TURN_SYMBOLS, _LEAST_KNOWN, _NEGLIGIBLE_OFFSET, _DEVIATIONS = 1024, 16, 5e-6, 5


@dataclass(frozen=True)
class Lock:
    """samples: (1, n) with the carrier offset removed. start: the sample time of the head's first symbol."""

    samples: Array
    start: float
    offset: float
    kind: str


@dataclass(frozen=True)
class Reception:
    """symbols: the data. variance: of their noise and interference, one for all or one each.

    lag and gain are the strongest arrival's. quality is that of the known symbols, if there are any.
    equaliser: the lags of the equaliser's taps besides the main one; a positive one looks ahead.
    """

    symbols: Array
    variance: float | Array
    lag: int
    gain: complex
    clock_ppm: float = 0.0
    quality: Quality | None = None
    equaliser: tuple[int, ...] = ()

    @classmethod
    def erased(cls, count: int) -> "Reception":
        """Zeros for symbols that never came."""
        return cls(np.zeros(count, np.complex64), _ERASED_VARIANCE, 0, 0)

    def first(self, count: int) -> "Reception":
        variance = self.variance[:count] if isinstance(self.variance, np.ndarray) else self.variance
        return replace(self, symbols=self.symbols[:count], variance=variance)


def _is_mistimed(heard: Array, head: Array) -> bool:
    """Whether sampling between the symbols might do far better, by what the head's own gain leaves."""
    rest = (heard - head * (np.vdot(head, heard) / energy(head)))[1:-1]
    neighbours = abs(np.vdot(head[2:], rest)) ** 2 + abs(np.vdot(head[:-2], rest)) ** 2
    return bool(neighbours > _NEIGHBOURS_SHARE * energy(head) * energy(rest))


@lru_cache(maxsize=32)
def _correlator(frame: Frame) -> Correlator:
    return Correlator(frame.preamble, MAX_OFFSET)


def strongest_arrival(samples: Array, frame: Frame) -> tuple[int, float]:
    """Its lag within the guard, and its rough carrier offset, for samples that start with the frame."""
    return _correlator(frame)(samples[: frame.data_start + frame.guard]).strongest()


def _is_synchronous(frame: Frame, timed: Array) -> bool:
    """Whether the known symbols show that a search for the sender's carrier and clock would find nothing."""
    seen = timed[frame.data_start :: frame.known_every][: frame.known_count] * frame.known.conj()
    if len(seen) < _LEAST_KNOWN or _is_mistimed(timed[: frame.data_start], frame.preamble):
        return False
    apart = min(max(_TURN_SYMBOLS // frame.known_every, 1), len(seen) // 2)
    offset = np.angle(np.vdot(seen[:-apart], seen[apart:])) / (2 * np.pi * apart * frame.known_every)
    # A clock that drifts makes the end of the frame noisier than its start.
    quarter = len(seen) // 4
    early, late = energy(np.diff(seen[:quarter])), energy(np.diff(seen[-quarter:]))
    return bool(abs(offset) < _NEGLIGIBLE_OFFSET and late <= early * (1 + _DEVIATIONS / quarter**0.5))


class Receiver:
    """For frames at `sps` samples a symbol; at 1 they have been through the matched filter already.

    equaliser: the most taps of an adaptive equaliser; 0 is the paper's receiver, which has none.
    points: the data's constellation, which lets the equaliser learn from the data too.
    """

    def __init__(
        self,
        frame: Frame,
        sps: int = 1,
        rolloff: float = 0.5,
        equaliser: int = 0,
        points: Constellation | None = None,
    ) -> None:
        self.frame, self._sps, self._rolloff = frame, sps, rolloff
        self._equaliser, self._points = equaliser, points
        # Echoes lie within the guard, and their inverse may need a tap at each of the nearest lags.
        self._reach = max(frame.guard, equaliser) if equaliser > 1 else 0

    def receive(self, samples: Array) -> Reception:
        """`samples` start with the frame, at one a symbol."""
        frame = self.frame
        if not frame.known_every:
            return self._by_head_alone(samples)
        lag, offset = strongest_arrival(samples, frame)
        synchronous = not offset and _is_synchronous(frame, excerpt(samples, lag, lag + frame.length))
        lock = None if synchronous else self.lock(samples[None], lag, offset, ("data",))
        reception = self.track(lock or Lock(samples[None], lag, 0.0, "data"), clock=lock is not None)
        return replace(reception, lag=lag)

    def strongest_lag(self, samples: Array) -> int:
        if self.frame.known_every:
            return strongest_arrival(samples, self.frame)[0]
        return int(np.abs(self._arrivals(samples)[: self.frame.guard + 1]).argmax())

    def _arrivals(self, samples: Array) -> Array:
        """The gain at each lag, from the paper's periodic preamble."""
        frame = self.frame
        heard, sent = (
            scipy.fft.fft(one[frame.guard : frame.data_start].astype(complex))
            for one in (samples, frame.preamble)
        )
        return np.asarray(scipy.fft.ifft(heard / sent))

    def _by_head_alone(self, samples: Array) -> Reception:
        frame, arrivals = self.frame, self._arrivals(samples)
        lag = int(np.abs(arrivals[: frame.guard + 1]).argmax())
        gain = complex(arrivals[lag])
        if self._reach and abs(gain) > 1e-30:
            around = excerpt(samples, lag - self._reach, lag + frame.data_start + frame.body + self._reach)
            around = around * np.complex64(1 / gain)
            # This head repeats, so it cannot tell lags beyond the guard from nearer ones.
            beyond = self._reach - frame.guard
            first = from_head(
                around[beyond : len(around) - beyond], frame.guard, frame.preamble, self._equaliser
            )
            first = first._replace(taps=np.pad(first.taps, beyond))
            if stretches := self._learnt(around, frame.preamble, first):
                head, symbols = np.split(equalised(around, stretches), [frame.data_start])
                noise = energy(head - frame.preamble) / len(head)
                return Reception(symbols, max(noise, 1e-9), lag, gain, equaliser=stretches[0].lags)
        inverse = np.complex64(1 / gain if abs(gain) > 1e-30 else 0)
        symbols = samples[frame.data_start + lag :][: frame.data] * inverse
        return Reception(symbols, max(energy(arrivals) / (abs(gain) ** 2 + 1e-300) - 1, 1e-9), lag, gain)

    def _learnt(self, around: Array, head: Array, first: Stretch) -> list[Stretch]:
        """The equaliser for a frame at unit gain, with the reach on either side; empty with no echo."""
        frame = self.frame
        places = np.r_[: len(head), len(head) + np.arange(frame.known_count) * frame.known_every]
        values = np.concatenate([head, frame.known])
        found = Equaliser(around, self._reach, places, values, len(head), self._points, self._equaliser)
        stretches = found.learnt(first)
        return stretches if any(one.lags for one in stretches) else []

    def _equalised(self, around: Array, kind: str) -> tuple[Array, tuple[int, ...]]:
        """The body of a frame with known symbols, its gain still to be followed; and the lags in use."""
        frame, head, reach = self.frame, self.frame.head(kind), self._reach
        body = around[reach + len(head) :][: frame.body]
        level = around * np.complex64(len(head) / (np.vdot(head, around[reach:][: len(head)]) or len(head)))
        first = from_head(level, reach, head, self._equaliser)
        # The taps are learnt with the gain's changes taken out, which the head's own taps show well enough.
        seen = equalised(level, [first])[len(head) :: frame.known_every] * frame.known.conj()
        inverse = np.repeat(1 / followed_gains(seen)[0], frame.known_every)[: frame.body]
        level[reach + len(head) :] *= np.pad(inverse, (0, reach), "edge")
        if not (stretches := self._learnt(level, head, first)):
            return body, ()
        return equalised(around, stretches)[len(head) :], stretches[0].lags

    def _read(self, samples: Array, start: float, count: int, step: float | None = None) -> Array:
        return np.asarray(matched(samples, self._sps, self._rolloff, start, count, step)[0])

    def lock(
        self, samples: Array, peak: int, offset: float, kinds: Sequence[str] = tuple(MARKERS)
    ) -> Lock | None:
        """The fine time, carrier offset and kind of a preamble detected at `peak`; None if it is none."""
        sps, length = self._sps, PREAMBLE + MARKER
        near = samples[:, : peak + 2 * length * sps]
        near = near * tone(-offset / sps, 0, near.shape[1])
        preamble = self.frame.preamble[:PREAMBLE]
        starts = peak + np.arange(-8, 9) * sps / 8
        start = max(starts, key=lambda s: abs(np.vdot(preamble, self._read(near, s, PREAMBLE))))
        heard = self._read(near, start, length).astype(complex)
        offsets = np.fft.fftfreq(64 * PREAMBLE, 1)
        spectra = np.abs(
            scipy.fft.fft(heard * np.conj([self.frame.head(kind) for kind in kinds]), len(offsets))
        )
        kind, place = np.unravel_index(np.argmax(spectra * (np.abs(offsets) < 1 / PREAMBLE)), spectra.shape)
        if not spectra[kind, place] ** 2 > SIGNIFICANT * energy(heard):
            return None
        offset += offsets[place]
        return Lock(
            samples * tone(-offset / sps, 0, samples.shape[1]), float(start), float(offset), kinds[int(kind)]
        )

    def _clock(self, samples: Array, start: float) -> tuple[float, float]:
        """Fits the symbol clock to ever more of the body, so that drift cannot outrun the fit."""
        sps, every, known = self._sps, self.frame.known_every, self.frame.known
        step, count = float(sps), max(1024 // every, 8)
        for _ in range(int(np.log(max(len(known) / count, 1)) / np.log(4)) + 4):
            count = min(count, len(known))
            early, heard, late = (
                self._read(samples, start + nudge, count, step * every)
                for nudge in (-0.05 * sps, 0, 0.05 * sps)
            )
            gains = steady_gains(heard * known[:count].conj())
            error, slope = heard / gains - known[:count], (late - early) / (0.1 * sps * gains)
            columns = np.array([slope, slope * np.arange(count) * every], complex)
            prior = np.diag([1, (_USUAL_CLOCK * sps) ** -2]) * (energy(error) / count + 1e-12)
            change = np.linalg.solve(
                (columns @ columns.conj().T).real + prior, -(columns.conj() @ error).real
            )
            start, step, count = (
                start + float(np.clip(change[0], -sps / 4, sps / 4)),
                step + float(change[1]),
                4 * count,
            )
        return start, step

    def _misfit(self, samples: Array, start: float, step: float) -> float:
        known = self.frame.known
        seen = self._read(samples, start, len(known), step * self.frame.known_every) * known.conj()
        return energy(seen / steady_gains(seen) - 1)

    def track(self, lock: Lock, clock: bool = True, dc: bool = False) -> Reception:
        """The body, by its known symbols. With `dc`, what is left of the radio's own DC is removed too."""
        start = lock.start + self.frame.data_start * self._sps
        if not clock:
            return self._body(lock, start, self._sps, dc)
        fitted, plain = self._clock(lock.samples, start), (float(round(start)), 1.0)
        if self._sps > 1:
            return self._body(lock, *fitted, dc)
        # Samples at the symbol rate alias, so they are interpolated only where that clearly pays.
        drifts = abs(fitted[1] - 1) * self.frame.body > _LEAST_DRIFT
        share = _CLEARLY_LESS if drifts else _FAR_LESS
        if not self._misfit(lock.samples, *fitted) < share * self._misfit(lock.samples, *plain):
            return self._body(lock, *plain, dc)
        # What an echo does to the clock's fit, an equaliser may undo better without it.
        timings = (fitted, plain) if self._reach else (fitted,)
        receptions = [self._body(lock, *timing, dc) for timing in timings]
        return min(receptions, key=lambda one: float(np.mean(one.variance)))

    def _body(self, lock: Lock, start: float, step: float, dc: bool) -> Reception:
        """From the sample time of its first symbol, and the samples from one to the next."""
        frame, sps, every, known = self.frame, self._sps, self.frame.known_every, self.frame.known
        before = self._reach + frame.data_start if self._reach else 0
        around = self._read(lock.samples, start - before * step, before + frame.body + self._reach, step)
        heard, lags = around[before : before + frame.body], tuple[int, ...]()
        if dc:
            # The mean that was taken for DC held the data's own mean too.
            line, seen = tone(-lock.offset * step / sps, -before, len(around)), heard[::every]
            left = seen - steady_gains(seen * known.conj()) * known
            around -= line * np.complex64(np.vdot(line[before::every][: len(known)], left) / len(known))
        if self._reach:
            heard, lags = self._equalised(around, lock.kind)
        gains, taken = followed_gains(heard[::every] * known.conj())
        taken = min(taken + len(lags) / (frame.data_start + len(known)) / 2, 0.9)
        # Each gain is for a known symbol; those between take a straight line to the next one.
        inverse = (1 / gains).astype(np.complex64)
        rise = np.diff(inverse, append=inverse[-1])[:, None] * (np.arange(every, dtype=np.float32) / every)
        heard *= (inverse[:, None] + rise).ravel()[: len(heard)]
        quality = measure(heard[::every], known, constellation("qpsk"))
        # The gains were fitted to these same symbols, which hides some of their noise and adds it to the
        # data's.
        quality = replace(quality, sinr_db=quality.sinr_db + db((1 - taken) / (1 + taken)))
        variance: float | Array = max(from_db(-quality.sinr_db), 1e-9)
        if (noisiness := power(inverse)).max() > _FADED * noisiness.min():
            variance = frame.data_of(np.repeat(noisiness * np.float32(variance / noisiness.mean()), every))
        ppm = (step / sps - 1) * 1e6
        return Reception(frame.data_of(heard), variance, 0, float(np.abs(gains).mean()), ppm, quality, lags)
