# SPDX-License-Identifier: GPL-3.0-or-later
"""All that the base station keeps of one UE."""

import statistics
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from ..basics.units import effective_sinr, from_db
from ..estimation.csi import Csi
from ..precoding.design import design
from ..precoding.precoder import Precoder
from ..precoding.taps import csi_response, response_sinr
from ..waveform.transmitter import Transmitter
from .calibration.calibrator import Calibrator
from .downlink import at_frame_rate, wideband_paths
from .feedback import Measurements
from .mac.arq import MAX_MESSAGE_BYTES, Message, Sender
from .mac.packets import NO_SINR, Ack
from .mac.transfer import file_messages
from .radio_link import RadioLink
from .sync.training import Burst
from .tracking import RadioTracker

_MOST_QUEUED_BYTES = 2**26
# The UE's noise is a median over this many round trips, so that a sudden loss is noticed before it is taken
# for noise.
_ROUND_TRIPS_KEPT = 4
_LEVELS_NEEDED = 2


class Design(NamedTuple):
    """A frame's transmitter, and the CSI that it was designed on, with the UE's noise."""

    link: RadioLink
    csi: Csi
    sender: Transmitter

    def predicted_sinr(self, more_noise: float = 0.0, gain: float = 1.0) -> float:
        """gain: of the power that is really sent, over the design's."""
        scenario, noise = self.link.downlink, (self.csi.noise_power + more_noise) / gain
        precoder = self.sender.precoder
        if self.csi.model is None and not (precoder.updates or precoder.dopplers is not None):
            # Still taps and one carrier need only their one response, which is far quicker.
            return response_sinr(csi_response(self.csi, precoder), noise)
        return effective_sinr(scenario.scheme.predict(scenario.frame, [self.sender], self.csi.channel, noise))


class Peer:
    """Its packets, calibration, channel and level. `send` names a file for it."""

    def __init__(self, link: RadioLink, calibrator: Calibrator, send: str) -> None:
        self._link, self.calibrator = link, calibrator
        self._file = file_messages(send) if send else None
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        self.sender = Sender(self._next_message, link.round_trip, link.retries)
        self._tracker = RadioTracker(link) if link.estimator == "tracked" else None
        # The header's expected SNR in each of the latest bursts, and by how much the measured ones were less.
        self._expected_db: dict[int, float] = {}
        self._losses_db: deque[float] = deque(maxlen=_ROUND_TRIPS_KEPT * link.round_trip)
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

    def hear(self, ack: Ack, other: bytes | Measurements | None) -> None:
        self.sender.acknowledge(ack)
        if ack.sinr_db != NO_SINR:
            self._reported_db, self._unreported = ack.sinr_db, 0
        if isinstance(other, bytes):
            corrections, self._unreported = self.calibrator.corrections, 0
            self.calibrator.report(other)
            if self.calibrator.corrections > corrections:
                self._losses_db.clear()
        elif other and other.burst in self._expected_db and abs(other.header_snr_db) < 200:
            self._losses_db.append(self._expected_db[other.burst] - other.header_snr_db)

    def note_sent(self, number: int, snr_db: float) -> None:
        """The SNR that a header would have at the UE, if both directions had the same gains and noise."""
        self._expected_db[number] = snr_db
        if len(self._expected_db) > _ROUND_TRIPS_KEPT * self._link.round_trip:
            del self._expected_db[next(iter(self._expected_db))]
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
        return from_db(statistics.median(self._losses_db)) if len(self._losses_db) >= _LEVELS_NEEDED else 1.0

    def learn(self, burst: Burst, sent_as: RadioLink) -> Burst:
        """Returns the burst with the symbol clock that the downlink is to have."""
        if self._tracker:
            return self._tracker.update(burst)
        if burst.rival is None or self.calibrator.wanted or sent_as.is_at_own_rate:
            return burst

        def predicted_sinr(timed: Burst) -> float:
            planned = self.design(timed, self.channel(timed, 0), sent_as)
            return planned.predicted_sinr(planned.csi.error_power / self._link.antennas)

        return max((burst, replace(burst, start=burst.rival)), key=predicted_sinr)

    def channel(self, burst: Burst, index: int) -> Csi:
        """The downlink at this sample index. The CSI has the UE's power in it."""
        if self._planned and self._planned[0] is burst:
            return self._planned[1]
        return (self._tracker.predict(index) if self._tracker else burst.aligned).scaled(
            self.calibrator.gains
        )

    def aligner(self, burst: Burst) -> Precoder | None:
        """The header's precoder as a filter for the uplink, where it can be made before the UE is heard."""
        self._planned = None
        if self._tracker or self.calibrator.wanted:
            return None
        csi = self.channel(burst, 0)
        self._planned = burst, csi, (precoder := self.header_precoder(csi))
        return Precoder(precoder.delays, precoder.weights * self.calibrator.gains[:, None])

    def header_precoder(self, csi: Csi) -> Precoder:
        """The same whatever the frame has, so that the link's control does not depend on the experiment."""
        if self._planned and self._planned[1] is csi:
            return self._planned[2]
        link = self._link
        return design(
            csi, "robust", link.power_ratio, csi.noise_power * self.noise_ratio, rolloff=link.rolloff
        )

    def design(self, burst: Burst, csi: Csi, sent_as: RadioLink) -> Design:
        """csi: as `channel` gives it, for the frame's start."""
        link, scenario = self._link, sent_as.downlink
        planned = self._planned[2] if self._planned and self._planned[1] is csi else None
        csi = replace(csi, noise_power=csi.noise_power * self.noise_ratio)
        if sent_as.is_at_own_rate:
            if csi.model is None:
                between = replace(burst, start=burst.start + link.sps / 2).aligned.scaled(
                    self.calibrator.gains
                )
                csi = replace(csi, model=wideband_paths(csi.taps, between.taps, link.rolloff))
            csi = at_frame_rate(sent_as, csi)
        if planned and sent_as.is_sent_as_header and sent_as.power_ratio == link.power_ratio:
            precoder = planned
        else:
            (precoder,) = scenario.scheme.design(scenario, [csi], sent_as.power_ratio, None)
        sps = 1 if sent_as.is_at_own_rate else link.sps
        sender = scenario.scheme.transmitter(scenario.frame, precoder, sps, scenario.pulse_rolloff)
        return Design(sent_as, csi, sender)
