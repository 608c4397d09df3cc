# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's calibration: loading it, measuring it, and noticing that it has gone stale."""

import logging
from datetime import datetime, timedelta, timezone

import numpy as np

from ...basics.checks import Array, number
from ...basics.units import power
from ...io.calibration import Calibration, load_calibration, save_calibration
from ...io.files import check_writable
from ...waveform.shaping import REACH
from ..mac.packets import unpack_report
from ..radio_link import RadioLink
from ..sync.training import Burst
from .responses import MIN_COHERENCE, compare, uplink_responses

log = logging.getLogger("gnuradio.dam")

_ATTEMPTS = 5
_STALE_AFTER = timedelta(hours=1)
_STALE_LOSS_DB = 6
_STEADY = 0.9


class Calibrator:
    """source: "auto" measures at the start, "none" goes without, anything else is a file.

    save: where to write each measurement. interval: seconds between measurements; 0 for only one.
    """

    def __init__(self, link: RadioLink, source: str, save: str, interval: float) -> None:
        self._link, self._save = link, save
        self._interval = number("calibration_interval", interval) * link.symbol_rate / link.period
        self.gains: Array = np.ones(link.antennas, complex)
        self.delays: Array = np.zeros(link.antennas)
        self.wanted = source == "auto"
        self.measurements = 0
        self._uplink: Array | None = None
        self._sounded_at = 0
        self._latest: Burst | None = None
        self._reach = max(REACH / 2, 2 * link.skew + 1)
        self._reports: dict[int, Array] = {}
        self._sounding: int | None = None
        self._age = self._waited = self._attempts = 0
        self._margins: list[float] = []
        self._best_margin = -np.inf
        if save:
            if source != "auto" and not interval:
                raise ValueError(
                    "there is no calibration to save unless it is measured: set calibration to auto"
                )
            check_writable(save)
        if source not in ("auto", "none"):
            self._load(source)

    def _load(self, path: str) -> None:
        stored, link = load_calibration(path), self._link
        if len(stored.gains) != link.antennas:
            raise ValueError(
                f"{path} calibrates {len(stored.gains)} antennas, but the link has {link.antennas}"
            )
        if abs(stored.frequency - link.frequency) > link.symbol_rate:
            raise ValueError(
                f"{path} was measured at {stored.frequency:g} Hz, "
                f"but the link is at {link.frequency:g} Hz; calibrate again"
            )
        if np.abs(stored.delays).max() * link.symbol_rate > self._reach:
            raise ValueError(
                f"{path} has chain delays of over {self._reach:g} symbols at this symbol rate; raise "
                "max_skew_ns"
            )
        if (age := datetime.now(timezone.utc) - stored.measured) > _STALE_AFTER:
            log.warning(
                "%s is %.1f hours old and may be stale: phases drift, and change when a radio restarts",
                path,
                age / timedelta(hours=1),
            )
        self.gains, self.delays = stored.gains, stored.delays * link.symbol_rate

    def tick(self, burst: Burst) -> None:
        """For each pilot heard. The last one before a sounding goes out is what it is compared with."""
        self._age += 1
        self._waited += 1
        if self._interval and self._age > self._interval:
            self.wanted = True
        if (
            self._uplink is not None
            and burst.first < self._sounded_at
            and burst.complete
            and not burst.clipped
        ):
            self._uplink = uplink_responses(self._link, burst)
        self._latest = burst

    @property
    def sounding_due(self) -> bool:
        patience = self._link.round_trip + 3 * self._link.antennas * bool(self._reports)
        return self.wanted and (self._uplink is None or self._waited > patience)

    def sounded(self, burst: Burst, index: int) -> None:
        """A sounding goes out at this sample index, in answer to `burst`."""
        self._uplink, self._reports, self._waited = uplink_responses(self._link, burst), {}, 0
        self._sounded_at = index

    def report(self, body: bytes) -> None:
        sounding, antenna, response = unpack_report(body)
        # Until the UE can have heard the sounding, it is still reporting an older one.
        fresh = sounding != self._sounding or bool(self._reports)
        if self._uplink is None or not fresh or antenna >= self._link.antennas:
            self._sounding = sounding
            return
        if sounding != self._sounding:
            self._sounding, self._reports = sounding, {}
        self._reports[antenna] = response
        if len(self._reports) == self._link.antennas:
            self._finish(self._uplink, np.array([self._reports[m] for m in range(self._link.antennas)]))

    def _finish(self, uplink: Array, downlink: Array) -> None:
        link = self._link
        gains, delays, coherence = compare(uplink, downlink, self._reach)
        self._uplink, self._reports = None, {}
        if not coherence.min() >= MIN_COHERENCE:
            self.reject(self._blame(uplink, coherence))
            return
        self.gains, self.delays, self.wanted = gains, delays, False
        self.measurements += 1
        self._age, self._attempts, self._margins, self._best_margin = 0, 0, [], -np.inf
        if self._save:
            save_calibration(
                self._save,
                Calibration(gains, delays / link.symbol_rate, link.frequency, datetime.now(timezone.utc)),
            )

    def reject(self, reason: str) -> None:
        self._attempts += 1
        if self._attempts == _ATTEMPTS:
            raise ValueError(f"calibration failed {_ATTEMPTS} times: {reason}")

    def watch(self, reported_db: float, predicted_db: float) -> bool:
        """Whether the UE's SINR has just fallen well behind what the CSI predicts, as drift makes it."""
        self._margins.append(reported_db - predicted_db)
        if len(self._margins) < 16:
            return False
        margin, self._margins = float(np.median(self._margins)), []
        stale = margin < self._best_margin - _STALE_LOSS_DB
        self._best_margin = margin if stale else max(margin, self._best_margin)
        return stale

    def _blame(self, uplink: Array, coherence: Array) -> str:
        """A bad cable leaves the uplink as it was; a channel that moves does not."""
        link, latest = self._link, self._latest
        assert latest is not None
        clean = float(
            np.median(1 - np.percentile(power(uplink), 30, axis=1) * 3 / power(uplink).mean(axis=1))
        )
        if clean < 0.9:
            return "the pilot is too weak for it; raise the gains"
        if (steady := compare(uplink, uplink_responses(link, latest))[2].mean()) < _STEADY:
            return (
                f"the channel moved meanwhile (the uplink kept a coherence of {steady:.2f} with itself); "
                "keep the "
                "UE and the room still, or load a saved calibration"
            )
        return (
            f"antenna {coherence.argmin()}'s downlink is unlike its uplink (coherence "
            f"{coherence.min():.2f}); check its cable, the gains and max_skew_ns"
        )
