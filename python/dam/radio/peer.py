# SPDX-License-Identifier: GPL-3.0-or-later
"""All that the base station keeps of one UE."""

import statistics
from collections import deque
from dataclasses import replace

from ..basics.units import from_db
from ..estimation.csi import Csi
from ..link.metrics import sinr
from ..precoding.design import design
from ..precoding.precoder import Precoder
from .calibration.calibrator import Calibrator
from .mac.arq import MAX_MESSAGE_BYTES, Message, Sender
from .mac.packets import NO_SINR, Ack, Level
from .mac.transfer import file_messages
from .radio_link import RadioLink
from .sync.training import Burst
from .tracking import RadioTracker

_MOST_QUEUED_BYTES = 2**26
# The UE's noise is a median over this many round trips, so that a sudden loss is noticed before it is taken
# for noise.
_ROUND_TRIPS_KEPT = 4
_LEVELS_NEEDED = 2


class Peer:
    """Its packets, calibration, channel and level. `send` names a file for it."""

    def __init__(self, link: RadioLink, calibrator: Calibrator, send: str) -> None:
        self._link, self.calibrator = link, calibrator
        self._file = file_messages(send) if send else None
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        self.sender = Sender(self._next_message, link.round_trip, link.retries)
        self._tracker = RadioTracker(link) if link.estimator == "tracked" else None
        self._expected_db: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT * link.round_trip)
        self._measured_db: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT * link.round_trip)
        self._reported_db = NO_SINR
        self._unreported = 0
        self._planned: tuple[Burst, Csi, Precoder] | None = None

    def enqueue(self, data: bytes) -> None:
        if len(data) > MAX_MESSAGE_BYTES:
            raise ValueError(f"it has {len(data)} bytes, but the limit is {MAX_MESSAGE_BYTES}")
        if self._queued_bytes + len(data) > _MOST_QUEUED_BYTES:
            raise ValueError(f"{_MOST_QUEUED_BYTES >> 20} MB are already waiting to be sent")
        self._queue.append(data)
        self._queued_bytes += len(data)

    def _next_message(self) -> Message | None:
        if self._queue:
            self._queued_bytes -= len(self._queue[0])
            return 0, self._queue.popleft()
        message = next(self._file, None) if self._file else None
        if message is None:
            self._file = None
        return message

    @property
    def has_everything(self) -> bool:
        return self._file is None and self.sender.idle

    def hear(self, ack: Ack, other: bytes | Level | None) -> None:
        self.sender.acknowledge(ack)
        if ack.sinr_db != NO_SINR:
            self._reported_db, self._unreported = ack.sinr_db, 0
        if isinstance(other, bytes):
            corrections, self._unreported = self.calibrator.corrections, 0
            self.calibrator.report(other)
            if self.calibrator.corrections > corrections:
                self._measured_db.clear()
        elif other and not other.single_beam and abs(other.snr_db) < 200:
            self._measured_db.append(other.snr_db)

    def note_sent(self, snr_db: float) -> None:
        """The SNR that a burst would have at the UE, if both directions had the same gains and noise."""
        self._expected_db.append(snr_db)
        self._unreported += 1

    @property
    def deaf(self) -> bool:
        """Whether the UE has stopped reporting the bursts that are sent to it."""
        return self._unreported > 2 * self._link.round_trip

    def take_report(self) -> float | None:
        """The SINR that the UE has reported since the last call, if any."""
        reported, self._reported_db = self._reported_db, NO_SINR
        return None if reported == NO_SINR else reported

    @property
    def noise_ratio(self) -> float:
        """The UE's noise over the base station's, each against the same channel."""
        if len(self._measured_db) < _LEVELS_NEEDED or not self._expected_db:
            return 1.0
        return from_db(statistics.median(self._expected_db) - statistics.median(self._measured_db))

    def learn(self, burst: Burst) -> Burst:
        """Returns the burst with the symbol clock that the downlink is to have."""
        if self._tracker:
            return self._tracker.update(burst)
        if burst.rival is None or self.calibrator.wanted:
            return burst
        return max((burst, replace(burst, start=burst.rival)), key=self._predicted_sinr)

    def _predicted_sinr(self, burst: Burst) -> float:
        csi = self.channel(burst, 0)
        return sinr(
            csi,
            self.precoder(csi),
            csi.noise_power * self.noise_ratio + csi.error_power / self._link.antennas,
        )

    def channel(self, burst: Burst, index: int) -> Csi:
        """The downlink at this sample index. The CSI has the UE's power in it."""
        if self._planned and self._planned[0] is burst:
            return self._planned[1]
        return (self._tracker.predict(index) if self._tracker else burst.aligned).scaled(
            self.calibrator.gains
        )

    def aligner(self, burst: Burst) -> Precoder | None:
        """The downlink's precoder as a filter for the uplink, where it can be made before the UE is heard."""
        self._planned = None
        if self._tracker or self.calibrator.wanted or self._link.beamformer not in ("mmse", "robust"):
            return None
        csi = self.channel(burst, 0)
        self._planned = burst, csi, (precoder := self.precoder(csi))
        return Precoder(precoder.delays, precoder.weights * self.calibrator.gains[:, None])

    def precoder(self, csi: Csi, single_beam: bool = False) -> Precoder:
        link = self._link
        if self._planned and self._planned[1] is csi and not single_beam:
            return self._planned[2]
        scheme = "strongest" if single_beam else link.beamformer
        noise = csi.noise_power * self.noise_ratio
        return design(
            csi, scheme, link.power_ratio, noise, link.threshold, max_taps=link.max_taps, rolloff=link.rolloff
        )
