# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station: hears pilots, and answers each with one timed DAM burst."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, power
from ..estimation.csi import Csi
from ..link.metrics import aligned_response, sinr
from ..precoding.design import design
from ..precoding.precoder import Precoder
from ..propagation.filters import combiner
from ..waveform.modulation import constellation
from ..waveform.shaping import REACH, matched, shape
from .calibration.calibrator import Calibrator
from .calibration.responses import add_sounding, uplink_responses
from .downlink import Downlink
from .mac.arq import MAX_MESSAGE_BYTES, Message, Sender
from .mac.packets import ACK_BYTES, NO_SINR, Ack, report_bytes, seal, unseal
from .mac.transfer import file_messages
from .radio_link import RadioLink
from .station import Station
from .sync.listener import PilotListener
from .sync.skew import chain_skews
from .sync.training import Burst, Training

_MOST_QUEUED_BYTES = 2**26
# Chain skews hold still, but a later channel may show them better.
_BURSTS_A_SKEW_FIT = 256


def link_training(link: RadioLink) -> Training:
    return Training(
        link.pilot_symbols, link.taps, link.sps, link.rolloff, link.estimator, link.max_offset, 64, link.steps
    )


class Sounder(Station):
    """Pilots in, CSI out. Event "csi": the `Burst` and its number."""

    name = "sounder"

    def __init__(self, link: RadioLink) -> None:
        super().__init__(link)
        self._training = link_training(link)
        self._listener = PilotListener(self._training, link.heard_symbols, link.period)
        self._silent_since = 0

    def feed(self, samples: Array, index: int) -> None:
        self.now = index + len(samples)
        for burst in self._listener.feed(samples, index):
            self._note(burst)
        # The first warning allows for the time that a UE takes to start.
        if (silence := self.now - self._silent_since) > max(
            self.link.sample_rate / 2, 8 * self.link.period * self.link.sps
        ):
            self._silent_since = self.now
            self.count(
                "silences",
                "no pilot for %.1f s: the UE is silent, so nothing is sent",
                silence / self.link.sample_rate,
            )

    def close(self, failed: bool) -> None:
        self.finished = True
        for burst in () if failed else self._listener.flush():
            self._note(burst)

    def _note(self, burst: Burst) -> None:
        self._silent_since = self.now
        if burst.clipped:
            self.count("clipped", "a pilot reached full scale; lower the receive gain")
        self.on_event("csi", burst, self.counts["pilots"])
        self.count("pilots")


class BaseStation(Sounder):
    """Event "sent": a dictionary for each downlink burst."""

    name = "base station"

    def __init__(self, link: RadioLink, calibrator: Calibrator, send: str = "") -> None:
        super().__init__(link)
        self.calibrator = calibrator
        self._downlink = Downlink(link)
        self._file = file_messages(send) if send else None
        self._sending_file = bool(send)
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        self.sender = Sender(self._next_message, link.round_trip, link.retries)
        self._reported_db = NO_SINR
        self._skews: Array = np.zeros(link.antennas)
        self._data_bursts = 0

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

    def feed(self, samples: Array, index: int) -> None:
        super().feed(samples, index)
        if self._sending_file and not self.finished:
            self.check_timeout(
                "a calibration report from the UE"
                if self.calibrator.wanted and self.counts["pilots"]
                else "an acknowledgement from the UE"
            )

    def _note(self, burst: Burst) -> None:
        super()._note(burst)
        if self.finished:
            return
        self.calibrator.tick()
        if not burst.complete or not self._hear(burst):
            # Without a valid acknowledgement the burst may be broken, and so may its CSI.
            self.count("bad_uplinks")
        elif self._sending_file and self._file is None and self.sender.idle:
            self.finished = True
        else:
            self._answer(burst)
        if self.sender.file_lost:
            raise ValueError(
                "the file did not get through: "
                f"a packet was lost {self.link.retries + 1} times, or the UE could not keep it"
            )

    def _hear(self, burst: Burst) -> bool:
        """By reciprocity, the DAM precoder is also the filter that aligns the uplink's paths."""
        link, csi = self.link, burst.csi
        aligner = design(csi, "robust")
        response = aligned_response(csi.taps, aligner)
        lag, count = int(np.abs(response).argmax()), link.uplink_symbols - link.message_start
        heard = matched(
            burst.samples, link.sps, link.rolloff, burst.start + link.message_start * link.sps, count + lag
        )
        filters = np.zeros((link.antennas, aligner.delays.max() + 1), complex)
        filters[:, aligner.delays] = aligner.weights / (response[lag] or 1)
        aligned = np.empty(count + lag, np.complex64)
        combiner(filters).run(heard.T, aligned)
        # Squaring removes BPSK, and leaves twice the phase that the carrier has drifted.
        blocks = np.pad(aligned[lag:], (0, -count % 64)).reshape(-1, 64)
        drift = np.unwrap(np.angle(np.sum(blocks**2, axis=1))) / 2
        data = constellation("bpsk").demodulate((blocks * np.exp(-1j * drift)[:, None]).ravel())
        body, report = unseal(data, ACK_BYTES, report_bytes(link.window))
        if body is None:
            return False
        ack, before = Ack.unpack(body), (self.sender.bytes_acknowledged, self.calibrator.measurements)
        self.sender.acknowledge(ack)
        self._reported_db = ack.sinr_db
        if report is not None:
            self.calibrator.report(report)
        if before != (self.sender.bytes_acknowledged, self.calibrator.measurements):
            self.progressed()
        return True

    def _answer(self, burst: Burst) -> None:
        link, sps = self.link, self.link.sps
        heard, lead = burst.first + round(burst.start), link.lead_time * link.sample_rate
        waits = math.ceil((lead - (link.downlink_start - link.uplink_symbols) * sps) / (link.period * sps))
        index = heard + (link.downlink_start - REACH + max(waits, 0) * link.period) * sps
        age = (index - heard) / link.sample_rate
        if age > link.max_csi_age:
            self.count(
                "stale_csi", "the CSI would be %.0f ms old, over max_csi_age, so nothing is sent", age * 1e3
            )
        elif index - self.now < lead / 4:
            self.count(
                "stale_csi", "the pilot was read too late for its slot, so nothing is sent; raise lead_time"
            )
        elif self.calibrator.sounding_due and burst.clipped:
            self.calibrator.reject("the pilot reaches full scale; lower the receive gain")
        elif self.calibrator.sounding_due:
            self.send(index, self._sounding(burst))
        elif not self.calibrator.wanted:
            self._send_data(burst, index, age)

    def _design(self, csi: Csi, scheme: str) -> tuple[Csi, Precoder]:
        """The UE's noise is taken to be the base station's. The CSI has the UE's power in it."""
        link, gains = self.link, self.calibrator.gains
        downlink = replace(
            csi, taps=csi.taps * gains[:, None], error_power=csi.error_power * float(power(gains).mean())
        )
        return downlink, design(
            downlink, scheme, link.power_ratio, None, link.threshold, max_taps=link.max_taps
        )

    def _shape(self, symbols: Array, precoder: Precoder, burst: Burst, skews: Array | float = 0.0) -> Array:
        """Sent on the UE's carrier: the CSI is of the channel there, not at this radio's own."""
        link = self.link
        return shape(
            symbols * np.float32(link.amplitude),
            precoder,
            link.sps,
            link.rolloff,
            self.calibrator.delays + skews,
            burst.offset,
        )

    def _sounding(self, burst: Burst) -> Array:
        """Uncalibrated beams may cancel, so the head goes out from the strongest antenna alone."""
        strength = power(burst.csi.taps)
        antenna = int(strength.max(axis=1).argmax())
        alone = Precoder(np.zeros(1, int), np.eye(self.link.antennas)[:, [antenna]] * 1.5)
        self.calibrator.sounded(uplink_responses(self.link, burst))
        head = self._shape(self._downlink.sounding_head, alone, burst)
        return add_sounding(self.link, head, int(strength[antenna].argmax()), burst.offset)

    def _deskewed(self, burst: Burst) -> tuple[Csi, Array]:
        """The CSI with each antenna read as late as its chain is, and those delays in symbols."""
        link = self.link
        if self._data_bursts % _BURSTS_A_SKEW_FIT == 0:
            self._skews = chain_skews(uplink_responses(link, burst), link.rolloff)
        self._data_bursts += 1
        if np.ptp(self._skews) < 0.01 or not len(burst.csi.support):
            return burst.csi, np.zeros(link.antennas)
        # The symbol clock was set by the strongest arrival, so by the antennas that hear it best.
        strength = power(burst.csi.taps.astype(complex))
        skews = self._skews - np.average(self._skews, weights=strength[:, strength.sum(axis=0).argmax()])
        return self._training.estimate(burst.samples, burst.start + skews * link.sps, burst.whole), skews

    def _send_data(self, burst: Burst, index: int, age: float) -> None:
        link = self.link
        uplink, skews = self._deskewed(burst)
        csi, precoder = self._design(uplink, link.beamformer)
        data = seal(*(packet.pack() for packet in self.sender.frame(link.packets_a_frame)))
        self.send(
            index,
            self._shape(
                self._downlink.build(constellation(link.modulation).modulate(data)), precoder, burst, skews
            ),
        )
        predicted = db(sinr(csi.taps, precoder, csi.noise_power))
        if self._reported_db != NO_SINR and self.calibrator.watch(self._reported_db, predicted):
            self.count(
                "stale_calibration",
                "the UE's SINR has fallen behind the prediction: the calibration may be stale",
            )
        report = {
            "predicted_sinr_db": predicted,
            "taps_used": len(precoder.delays),
            "csi_age": age,
            "sample": index,
        }
        self.on_event(
            "sent",
            {"frame": self.counts["pilots"] - 1, "carrier_offset_hz": burst.offset * link.symbol_rate}
            | report,
        )
