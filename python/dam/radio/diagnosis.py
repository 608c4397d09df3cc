# SPDX-License-Identifier: GPL-3.0-or-later
"""Why a radio link does not work, from what the base station has measured."""

import math
import statistics
from collections import deque
from itertools import pairwise

from ..basics.units import db, energy, ratio
from .radio_link import RadioLink
from .sync.training import Burst

# The uplink SNR for each antenna to aim for, and that under which it is the likely cause of a failure.
GOOD_UPLINK_DB, _WEAK_UPLINK_DB = 15.0, 10.0
_BURSTS_KEPT = 16
# A downlink burst this far under its neighbours was broken, not just noisy.
_DROPOUT_DB = 10.0
_DROPOUTS_TO_TELL, _REPORTS_KEPT = 3, 32


def uplink_snr_db(burst: Burst) -> float:
    """For each antenna."""
    csi = burst.aligned
    return db(ratio(energy(csi.taps) / len(csi.taps), csi.noise_power))


def needed_sinr_db(link: RadioLink) -> float:
    """About the least at which packets arrive. With no code they need a bit error rate of 4e-5."""
    if link.code != "none":
        return db(2 ** (link.bits_a_symbol * link.code_rate) - 1) + 2
    return 9 if link.bits_a_symbol == 1 else db(2**link.bits_a_symbol - 1) + 7


class UplinkHealth:
    """The latest pilots' SNRs, and whether the acknowledgement after each passed its CRC."""

    def __init__(self) -> None:
        self._snrs_db: deque[float] = deque(maxlen=_BURSTS_KEPT)
        self._passed: deque[bool] = deque(maxlen=_BURSTS_KEPT)
        self._clipped = False

    def note(self, burst: Burst, passed: bool) -> None:
        self._snrs_db.append(uplink_snr_db(burst))
        self._passed.append(passed)
        self._clipped = burst.clipped

    @property
    def mostly_bad(self) -> bool:
        return self._passed.count(False) >= _BURSTS_KEPT // 2

    @property
    def weak(self) -> bool:
        return bool(self._snrs_db) and statistics.median(self._snrs_db) < _WEAK_UPLINK_DB

    def advice(self) -> str:
        """What was measured and what to change; empty if the uplink is sound."""
        if not self._snrs_db:
            return (
                "no pilot was heard; check that the UE runs with the same settings, then raise its transmit "
                "gain by 10 dB or more, or max_offset_ppm"
            )
        snr_db, crcs = statistics.median(self._snrs_db), ""
        if self.mostly_bad:
            crcs = (
                f"{self._passed.count(False)} of the last {len(self._passed)} pilots were heard but their "
                "CRCs were bad; "
            )
        if self._clipped:
            return f"{crcs}the uplink reaches full scale, so lower the receive gain"
        if self.weak:
            return (
                f"{crcs}the uplink SNR is {snr_db:.1f} dB, so raise the UE's transmit gain by "
                f"{math.ceil(GOOD_UPLINK_DB - snr_db)} dB"
            )
        if crcs:
            return (
                f"{crcs}the uplink SNR of {snr_db:.1f} dB is ample, so check that both ends have the same "
                "release of gr-dam, code, taps and max_skew_ns, and that the UE's bursts are not cut short"
            )
        return ""


class DropoutDetector:
    """Notices single downlink bursts that arrive far worse than those around them."""

    def __init__(self) -> None:
        self._reports_db: deque[float] = deque(maxlen=_REPORTS_KEPT)

    def forget(self) -> None:
        """Something else explains the latest reports."""
        self._reports_db.clear()

    def note(self, reported_db: float) -> str:
        """What to tell the user, if anything."""
        reports = self._reports_db
        reports.append(reported_db)
        usual = statistics.median(reports)
        low = [report < usual - _DROPOUT_DB for report in reports]
        recoveries = sum(1 for was, now in pairwise(low) if was and not now)
        if recoveries < _DROPOUTS_TO_TELL:
            return ""
        text = (
            f"{low.count(True)} of the last {len(low)} bursts reached the UE over {_DROPOUT_DB:g} dB under "
            f"the usual {usual:.0f} dB while the channel held still: a transmit channel slips in some "
            "bursts, or something interferes; check the radio's driver, or try another frequency"
        )
        self.forget()
        return text
