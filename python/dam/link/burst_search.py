# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the simulated link's pilot bursts, and their frames' numbers, from the samples alone.

A burst starts from silence, so its N + K - 1 samples are each UE's pilot through K taps. For one UE that
leaves N - 1 to spare, and each further UE takes K of them. What a least-squares fit leaves in those tests a
guess of its place and number, and measures the noise.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..basics.backlog import Backlog
from ..basics.checks import Array, finite
from ..basics.units import energy, power, total_power
from ..estimation.pilots import pilot_matrix
from ..settings.scenario import Scenario
from ..waveform.correlator import Correlator
from .ends import base_front_end
from .pilots import frame_pilots, pilot_varies

MAX_CHECKED_VALUES = 2**20
# Random pilots are sought among this many frames from the first, and from the next one that is due.
_FRAMES_AHEAD = 128
_CANDIDATES = 4
# A search tries thousands of places and pilots, so a fit must beat chance by this many deviations.
_DEVIATIONS = 8
# A search listens along this many of the strongest directions.
_DIRECTIONS = 4
# With fewer samples to spare, anything fits.
_LEAST_SPARE = 3
# A start one sample later is preferred unless its fit leaves more by these shares of a sample's power, or
# of its noise.
_LATER_SIGNAL, _LATER_NOISE = 0.03, 0.25
# Silence fits better than a distorted sample does. Then the preference is this share of what a start that
# is too late would leave of its last sample.
_LATER_DISTORTED = 0.15


class Fit(NamedTuple):
    """noise: the power a sample that the fit leaves. share: that over the samples' own power."""

    start: int
    frame: int
    noise: float
    share: float
    significant: bool


def fits_exactly(scenario: Scenario) -> bool:
    """Whether a burst is the pilots through K still taps, and noise, and at most an interferer's tone.

    Otherwise a fit also leaves the hardware's distortion, the pulses outside the window, or the motion.
    """
    ends_are_clean = scenario.ue_hardware.linear and scenario.hardware.linear and scenario.hardware.steady
    return ends_are_clean and scenario.confined and not scenario.speed


class BurstSearch:
    """`spare`: a burst's samples less the unknowns of a fit. `obstacle`: why none can be made, if so."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._length = scenario, scenario.training_symbols
        self.samples = Backlog(scenario.antennas)
        # The interferer's tone, at unit energy. It is taken out of all that is fitted.
        self._tone: Array | None = None
        self._unknowns = scenario.all_ue_antennas * scenario.taps
        if scenario.interferer_db is not None:
            tone = base_front_end(scenario, 1).interfere(np.zeros((self._length, 1), np.complex64), 0, 1.0, 1)
            self._tone = tone[:, 0].astype(complex) / energy(tone.astype(complex)) ** 0.5
        self.spare = self._length - self._unknowns - (0 if self._tone is None else 1)
        self.obstacle = None
        if self._length * self._unknowns > MAX_CHECKED_VALUES:
            self.obstacle = "they are too long"
        elif self.spare < _LEAST_SPARE:
            self.obstacle = f"that needs at least {scenario.window + _LEAST_SPARE - self.spare} pilots"
        self.possible = self.obstacle is None
        self._sought = lru_cache(2 * _FRAMES_AHEAD)(
            lambda frame: self._notched(frame_pilots(scenario, frame).T).T
        )
        self._held_basis: tuple[int, Array] | None = None

    def _basis(self, frame: int) -> Array:
        """(unknowns, length): orthonormal rows that span all that the frame's pilots can become."""
        frame = frame if pilot_varies(self._scenario) else 0
        if self._held_basis is None or self._held_basis[0] != frame:
            taps = self._scenario.taps
            pilots = np.pad(frame_pilots(self._scenario, frame).astype(complex), ((0, 0), (taps - 1, 0)))
            rows = self._without_tone(np.concatenate([pilot_matrix(pilot, taps) for pilot in pilots]))
            self._held_basis = frame, np.linalg.qr(rows.T)[0].conj().T
        return self._held_basis[1]

    def _without_tone(self, rows: Array) -> Array:
        """rows: (..., length)."""
        if self._tone is None:
            return rows
        return np.asarray(rows - (rows @ self._tone.conj())[..., None] * self._tone)

    def _notched(self, samples: Array) -> Array:
        """(n, streams) less the tone, whose phase may jump from one burst to the next."""
        if self._tone is None:
            return samples
        return np.concatenate([samples[:1] * 0, samples[1:] - self._tone[1] / self._tone[0] * samples[:-1]])

    def fit(self, start: int, frame: int) -> Fit:
        heard = finite("received", self.samples.between(start, start + self._length)).astype(complex)
        heard = self._without_tone(heard.T).T
        if not (total := energy(heard)):
            return Fit(start, frame, 0.0, 1.0, False)
        left = max(total - energy(self._basis(frame) @ heard), 0) / self.spare
        share = left / (total / self._length)
        # Another signal from few directions matches by chance more easily than noise does.
        directions = total**2 / energy(
            heard.conj().T @ heard if len(heard) > heard.shape[1] else heard @ heard.conj().T
        )
        levels = total_power(heard.T)
        filled = total**2 / (levels @ levels) / self._length
        chance = (self._unknowns / self._length / (self.spare * filled) / directions) ** 0.5
        clear = share < math.exp(-_DEVIATIONS * chance - 0.2)
        return Fit(start, frame, left / heard.shape[1], share, clear)

    def search(self, first: int, due_frame: int, hinted: bool) -> Fit | None:
        """The earliest whole burst whose strongest arrival lies within one burst's length from `first`."""
        scenario, length = self._scenario, self._length
        heard = finite("received", self.samples.between(first, first + 2 * length)).astype(complex)
        if not (heard := self._notched(heard)).any():
            return None
        beams = np.linalg.svd(heard, full_matrices=False)[2][:_DIRECTIONS].conj().T
        frames = [due_frame]
        if pilot_varies(scenario) and not hinted:
            frames = sorted({*range(_FRAMES_AHEAD), *range(due_frame, due_frame + _FRAMES_AHEAD)})
        correlator = Correlator(np.concatenate([self._sought(frame) for frame in frames]))
        heights = correlator((heard @ beams).T).heights[:, :length]
        best = np.argsort(-heights.max(axis=1))[:_CANDIDATES]
        fits = [
            self._edge(first + int(heights[row].argmax()), frames[row // scenario.all_ue_antennas], beams)
            for row in best
        ]
        clear = [fit for fit in fits if fit and fit.significant]
        return min(
            (fit for fit in clear if fit.share < 5 * min(one.share for one in clear) + 1e-3), default=None
        )

    def _edge(self, arrival: int, frame: int, beams: Array) -> Fit | None:
        """A start that is too late takes in the next burst. One that is too early may take in only
        silence, so the latest that fits is the right one."""
        length = self._length
        first = max(arrival - self._scenario.taps + 1, self.samples.first)
        if (last := min(arrival, self.samples.end - length)) < first:
            return None
        windows = sliding_window_view(self.samples.between(first, last + length) @ beams, length, axis=0)
        windows = self._without_tone(windows)
        totals = power(windows).sum(axis=(1, 2))
        left = totals - power(windows @ self._basis(frame).T).sum(axis=(1, 2))
        level, noise = totals.max() / length, left.min() / self.spare
        reward = max(_LATER_SIGNAL * level, _LATER_NOISE * noise)
        if not fits_exactly(self._scenario):
            unexplained = 1 - energy(self._basis(frame)[:, -1])
            reward = max(reward, _LATER_DISTORTED * level * unexplained)
        return self.fit(first + int(np.argmin(left - reward * np.arange(len(left)))), frame)
