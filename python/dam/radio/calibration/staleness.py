# SPDX-License-Identifier: GPL-3.0-or-later
"""Telling from the UE's reports that the calibration should be measured again."""

import statistics
from collections import deque

# A SINR this far under its usual distance from the prediction has a cause worth looking for.
_LOSS_DB = 6.0
# The prediction leaves out phase noise and distortion, which hold good radios to about this SINR.
_HARDWARE_LIMIT_DB = 25.0
# What is usual is learnt from this many reports, doubled after each measurement that was not needed.
_FEWEST_REPORTS, _MOST_REPORTS = 16, 512
# After so many measurements with no good spell between them, a further one would not help either.
_MOST_IN_A_ROW = 3


class StalenessDetector:
    """Raises an alarm when `run` reports in a row are far under the prediction, or under `needed_db`.

    Motion, interference and distortion look the same as a wrong calibration. So when a new measurement
    changes nothing, the present shortfall is accepted until the link has been better for a while.
    """

    def __init__(self, run: int, needed_db: float) -> None:
        self._needed_db = needed_db
        # Each report is (SINR, shortfall from the prediction), in dB.
        self._latest: deque[tuple[float, float]] = deque(maxlen=run)
        self._spell: list[tuple[float, float]] = []
        self._spell_length = _FEWEST_REPORTS
        self._usual_shortfall_db = 0.0
        self._least_db = needed_db
        self._in_a_row = 0

    def is_stale(self, reported_db: float, predicted_db: float) -> bool:
        report = reported_db, predicted_db - reported_db
        self._latest.append(report)
        self._spell.append(report)
        usual = self._usual_shortfall_db
        if len(self._latest) == self._latest.maxlen and all(
            sinr < self._least_db or shortfall > usual + _LOSS_DB for sinr, shortfall in self._latest
        ):
            return True
        if len(self._spell) >= max(self._spell_length, 2 * len(self._latest)):
            sinr, shortfall = map(statistics.median, zip(*self._spell, strict=True))
            self._usual_shortfall_db = min(usual, max(shortfall, 0))
            self._least_db = min(self._needed_db, max(self._least_db, sinr - _LOSS_DB))
            self._spell, self._in_a_row = [], 0
            # A link that stays dead may have lost its calibration since its shortfall was accepted.
            return bool(sinr < self._needed_db and shortfall > _LOSS_DB)
        return False

    @property
    def beyond_hardware(self) -> bool:
        """Whether the latest reports fall further short than good radios' own faults would explain."""
        sinr, shortfall = map(statistics.median, zip(*self._latest, strict=True))
        return bool(shortfall > _LOSS_DB and sinr < _HARDWARE_LIMIT_DB - _LOSS_DB)

    def restart(self, mended: bool) -> None:
        """After an alarm has been looked into. `mended`: the calibration was found wrong, and replaced."""
        self._in_a_row += 1
        if mended and self._in_a_row <= _MOST_IN_A_ROW:
            self._usual_shortfall_db, self._least_db = 0.0, self._needed_db
        elif self._latest:
            sinr, shortfall = map(statistics.median, zip(*self._latest, strict=True))
            self._usual_shortfall_db = max(shortfall, 0)
            self._least_db = min(self._needed_db, sinr - _LOSS_DB)
            self._spell_length = min(2 * self._spell_length, _MOST_REPORTS)
        self._latest.clear()
        self._spell = []
