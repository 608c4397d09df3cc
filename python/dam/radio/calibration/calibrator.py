# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station's calibration: loading it, measuring it, and noticing that it has gone stale."""

import logging
from datetime import datetime, timedelta, timezone

import numpy as np

from ...basics.checks import Array, number
from ...basics.pulses import raised_cosine_spectrum
from ...basics.units import power
from ...io.calibration import Calibration, load_calibration, save_calibration
from ...io.files import check_format, check_writable
from ...waveform.shaping import REACH
from ..diagnosis import GOOD_UPLINK_DB, needed_sinr_db, uplink_snr_db
from ..mac.packets import unpack_report
from ..radio_link import RadioLink
from ..sync.training import Burst
from .band import band_frequencies, correcting_filters, resampled_shapes
from .responses import Chains, compare, fit_chains, noise_floors, uplink_responses
from .staleness import StalenessDetector

log = logging.getLogger("gnuradio.dam")

# Tries at a first calibration, without which there is no link; and at a later one, which holds up the data.
_FIRST_ATTEMPTS, _LATER_ATTEMPTS = 5, 3
_OLD_FILE = timedelta(hours=1)
# An uplink that keeps this coherence with itself has held still enough to calibrate; and to lose no SINR.
_STEADY, _STILL = 0.9, 0.98
# A response with more than this share of noise cannot be compared.
_NOISY = 0.1
# A chain has changed if it differs from before by this share of its power, which is a turn of 8 degrees.
_CHANGED = 0.02


class Calibrator:
    """source: "auto" measures at the start, "none" goes without, anything else is a file.

    save: where to write each measurement. interval: seconds between measurements; 0 measures again only
    when the UE's reports call for it. `filters` are for the transmitter, and None if the band is flat.
    """

    def __init__(self, link: RadioLink, source: str, save: str, interval: float) -> None:
        self._link, self._save = link, save
        self._interval = number("calibration_interval", interval) * link.symbol_rate / link.period
        self._use(Chains(np.ones(link.antennas, complex), np.zeros(link.antennas)))
        self.wanted = source == "auto"
        self.calibrated = source not in ("auto", "none")
        self.measurements = self.corrections = self.unanswered = 0
        self._uplink: Array | None = None
        self._sounded_at = 0
        self._latest: Burst | None = None
        self._reach = max(REACH / 2, 2 * link.skew + 1)
        self._reports: dict[int, Array] = {}
        self._sounding: int | None = None
        self._age = self._waited = self._attempts = 0
        self._staleness = StalenessDetector(link.round_trip, needed_sinr_db(link))
        # What the UE's reports showed, while they are the reason for a measurement.
        self._symptom = ""
        self._unexplained = self._said_uncalibrated = self._said_another_cause = False
        if save:
            if source != "auto" and not interval:
                raise ValueError(
                    "there is no calibration to save unless it is measured: set calibration to auto"
                )
            check_format(save, ".json")
            check_writable(save)
        if self.calibrated:
            self._load(source)

    def _use(self, chains: Chains) -> None:
        link, self._chains = self._link, chains
        self.gains, self.delays = chains.gains, chains.delays
        self.filters = (
            None if chains.shapes is None else correcting_filters(chains.shapes, link.sps, link.rolloff)
        )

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
        if (age := datetime.now(timezone.utc) - stored.measured) > _OLD_FILE:
            log.warning(
                "%s is %.1f hours old and may be stale: phases drift, and change when a radio restarts",
                path,
                age / timedelta(hours=1),
            )
        shapes, band = None, band_frequencies(link.rolloff) * link.symbol_rate
        if stored.shapes is not None and stored.offsets is not None:
            shapes = resampled_shapes(stored.shapes, stored.offsets, band)
            if not np.isclose(np.ptp(stored.offsets), np.ptp(band), rtol=0.1):
                log.warning(
                    "%s was measured over %g Hz, but the link's band is %g Hz, and a radio's filters follow "
                    "its rate; calibrate again",
                    path,
                    np.ptp(stored.offsets),
                    np.ptp(band),
                )
        self._use(Chains(stored.gains, stored.delays * link.symbol_rate, shapes))

    def _store(self) -> None:
        link, (gains, delays, shapes) = self._link, self._chains
        offsets = None if shapes is None else band_frequencies(link.rolloff) * link.symbol_rate
        now = datetime.now(timezone.utc)
        save_calibration(
            self._save, Calibration(gains, delays / link.symbol_rate, link.frequency, now, offsets, shapes)
        )

    def tick(self, burst: Burst) -> None:
        """For each pilot heard. The last one before a sounding goes out is what it is compared with."""
        self._age += 1
        self._waited += 1
        if self._interval and self._age > self._interval:
            self.wanted = True
        if self._uplink is None:
            return
        self._latest = burst
        if burst.first < self._sounded_at and burst.complete and not burst.clipped:
            self._uplink = uplink_responses(self._link, burst)
        # The UE reports one antenna a frame, in turn, so a lost report comes round again.
        patience = self._link.round_trip + (3 * self._link.antennas if self._reports else 0)
        if self._waited > patience:
            self._uplink, self._reports = None, {}
            self.unanswered += 1
            if self.calibrated:
                self.reject("the UE did not report the sounding")

    @property
    def sounding_due(self) -> bool:
        return self.wanted and self._uplink is None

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
        if antenna not in self._reports:
            self._waited = 0
        self._reports[antenna] = response
        if len(self._reports) == self._link.antennas:
            self._finish(self._uplink, np.array([self._reports[m] for m in range(self._link.antennas)]))

    def _finish(self, uplink: Array, downlink: Array) -> None:
        chains, coherence = fit_chains(uplink, downlink, self._reach, self._link.rolloff)
        self._uplink, self._reports, self.unanswered = None, {}, 0
        if chains is None:
            self.reject(self._cause(uplink, downlink, coherence))
            return
        change = self._change_to(chains, coherence) if self._symptom else ""
        if change:
            self.corrections += 1
            log.warning("base station: %s, so the calibration was measured again: %s", self._symptom, change)
        elif self._unexplained or (self._symptom and self._steadiness(uplink) < _STILL):
            self._warn_of_another_cause(uplink)
        self._use(chains)
        self.calibrated = True
        self.measurements += 1
        self._resume(mended=bool(change))
        if self._save:
            self._store()

    def _warn_of_another_cause(self, uplink: Array) -> None:
        if self._said_another_cause:
            return
        self._said_another_cause = True
        if self._steadiness(uplink) < _STILL:
            cure = "" if self._link.estimator == "tracked" else "use the tracked estimator, or "
            cause = f"the channel moves; {cure}lower lead_time and burst_interval"
        else:
            cause = "look for interference at the UE, or lower the transmit gain if the amplifier distorts"
        log.warning("base station: %s, but the calibration is right: %s", self._symptom, cause)

    def _steadiness(self, uplink: Array) -> float:
        """The coherence of these responses with the latest pilot's."""
        assert self._latest is not None
        return float(compare(uplink, uplink_responses(self._link, self._latest))[2].mean())

    def _resume(self, mended: bool) -> None:
        if self._symptom:
            self._staleness.restart(mended)
        self.wanted, self._symptom, self._unexplained = False, "", False
        self._age = self._attempts = 0

    def _change_to(self, chains: Chains, coherence: Array) -> str:
        """In words, how the antenna that has changed most differs; empty if that is within the noise."""
        old, frequencies = self._chains, band_frequencies(self._link.rolloff)
        gains, delays = chains.gains / old.gains, chains.delays - old.delays
        # Only differences between antennas matter. The reference is the one that most others agree with.
        apart = np.abs(np.log(gains / gains[:, None])) + np.abs(delays - delays[:, None])
        reference = int(apart.sum(axis=1).round(6).argmin())
        gains, delays = gains / gains[reference], delays - delays[reference]
        ratios = gains[:, None] * np.exp(-2j * np.pi * np.outer(delays, frequencies))
        if chains.shapes is not None:
            ratios *= chains.shapes
        if old.shapes is not None:
            ratios /= old.shapes
        spectrum = raised_cosine_spectrum(frequencies, self._link.rolloff)
        errors = np.average(power(ratios - 1), axis=1, weights=spectrum)
        worst = int(errors.argmax())
        if errors[worst] < max(_CHANGED, 2 * (1 - coherence.min())):
            return ""
        return (
            f"antenna {worst} was off by {np.angle(gains[worst], deg=True):.0f} degrees, "
            f"{20 * np.log10(abs(gains[worst])):.1f} dB and "
            f"{delays[worst] / self._link.symbol_rate * 1e9:.0f} ns against antenna {reference}"
        )

    def reject(self, reason: str) -> None:
        """An attempt has failed. After several, the link ends, or goes on with the calibration it has."""
        self._attempts += 1
        if not self.calibrated and self._attempts == _FIRST_ATTEMPTS:
            raise ValueError(f"calibration failed {_FIRST_ATTEMPTS} times: {reason}")
        if self.calibrated and self._attempts == _LATER_ATTEMPTS:
            log.warning(
                "base station: %sthe calibration may be stale, and could not be measured again: %s",
                f"{self._symptom}, so " if self._symptom else "",
                reason,
            )
            self._resume(mended=False)

    def watch(self, reported_db: float | None, predicted_db: float) -> bool:
        """Whether the UE's reports have just called for a new measurement. None: it hears nothing."""
        if not self._staleness.is_stale(-100 if reported_db is None else reported_db, predicted_db):
            return False
        heard = "hears no bursts" if reported_db is None else f"reports a SINR of {reported_db:.0f} dB"
        symptom = f"the UE {heard} where {predicted_db:.0f} dB is predicted"
        if self.calibrated:
            self.wanted, self._symptom = True, symptom
            # Bursts that never arrive have other causes, and with a calibration from a file the prediction
            # does not allow for unequal gains.
            self._unexplained = (
                reported_db is not None and self.measurements > 0 and self._staleness.beyond_hardware
            )
            return True
        self._staleness.restart(mended=False)
        if not self._said_uncalibrated:
            self._said_uncalibrated = True
            log.warning("base station: %s; if the chains differ, set calibration to auto", symptom)
        return False

    def _cause(self, uplink: Array, downlink: Array, coherence: Array) -> str:
        """A bad cable leaves the uplink as it was; a channel that moves does not."""
        latest = self._latest
        assert latest is not None
        noise_up, noise_down = (
            float(np.median(noise_floors(one) / (power(one).mean(axis=1) + 1e-300)))
            for one in (uplink, downlink)
        )
        if noise_up > _NOISY:
            snr_db = uplink_snr_db(latest)
            return (
                f"the uplink SNR is {snr_db:.1f} dB, so raise the UE's transmit gain by "
                f"{max(GOOD_UPLINK_DB - snr_db, 3):.0f} dB"
            )
        if (steady := self._steadiness(uplink)) < _STEADY:
            return (
                f"the channel moved meanwhile (the uplink kept a coherence of {steady:.2f} with itself); "
                "keep the UE and the room still, or load a saved calibration"
            )
        if noise_down > _NOISY:
            return (
                f"{min(noise_down, 1):.0%} of what the UE heard of the sounding was noise, so raise the base "
                "station's transmit gain by 10 dB or more"
            )
        return (
            f"antenna {coherence.argmin()}'s downlink is unlike its uplink (coherence "
            f"{coherence.min():.2f}); check that both radios receive on the port that transmits "
            "(TX/RX, not RX2), then its cable and max_skew_ns"
        )
