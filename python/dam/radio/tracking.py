# SPDX-License-Identifier: GPL-3.0-or-later
"""The tracker on radios, where each burst has its own timing as well as its own phase."""

from dataclasses import replace

import numpy as np

from ..basics.pulses import raised_cosine_spectrum
from ..basics.units import energy
from ..estimation.csi import Csi
from ..estimation.tracker import Tracker
from ..propagation.paths import Paths
from .radio_link import RadioLink
from .sync.skew import fine_responses
from .sync.training import Burst

# A burst with this coherence with the prediction is the same channel.
_SAME_CHANNEL = 0.5
# After so many frames with no burst, the tracker starts afresh.
_FRAMES_REMEMBERED = 16


class RadioTracker:
    """Reads each burst at the moment that best matches the predicted channel, and tracks what is left."""

    def __init__(self, link: RadioLink) -> None:
        self._link = link
        self._tracker: Tracker | None = None
        self._skews = np.zeros(link.antennas)
        self._time = 0.0

    def update(self, burst: Burst) -> Burst:
        """Returns the burst, timed as the predictions are."""
        link, time = self._link, (burst.first + burst.start) / self._link.sps
        if (
            self._tracker is None
            or np.any(burst.skews != self._skews)
            or not 0 < time - self._time < _FRAMES_REMEMBERED * link.period
        ):
            self._tracker = Tracker(
                link.pilot_symbols, link.taps, rolloff=link.rolloff, relative=True, panel=link.geometry
            )
        elif (model := self._tracker.predict(time).model) is not None and len(model.delays):
            burst = replace(burst, start=burst.start + self._lateness(burst, model) * link.sps)
        self._skews, self._time = burst.skews, time
        self._tracker.update(burst.symbols(link.taps - 1, link.pilots), time)
        return burst

    def predict(self, index: int) -> Csi:
        assert self._tracker is not None
        return self._tracker.predict(index / self._link.sps)

    def _lateness(self, burst: Burst, model: Paths) -> float:
        link, early = self._link, 8
        start = burst.start + (burst.skews - early) * link.sps
        heard = fine_responses(
            burst.samples, link.sps, link.rolloff, start, link.pilot_symbols, link.taps + 2 * early
        )
        size = 2 << heard.shape[1].bit_length()
        frequencies = 2 * np.fft.fftfreq(size, 1)
        predicted = model.gains.T @ np.exp(-2j * np.pi * np.outer(model.delays + early, frequencies))
        cross = np.sum(np.fft.fft(heard, size) * predicted.conj(), axis=0)
        late = 0.0
        for step, side in ((0.25, 4 * early), (0.025, 10), (0.001, 25)):
            trials = late + np.arange(-side, side + 1) * step
            match = np.abs(np.exp(2j * np.pi * np.outer(trials, frequencies)) @ cross)
            late = float(trials[match.argmax()])
        # A new channel matches nowhere, and is best left where the search put it.
        coherence = match.max() ** 2 / (
            size * energy(heard) * energy(predicted * raised_cosine_spectrum(frequencies, link.rolloff))
            + 1e-300
        )
        return late if coherence > _SAME_CHANNEL else 0.0
