# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station: hears pilots, and answers each with one timed burst."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, energy, power, ratio
from ..precoding.precoder import Precoder
from ..precoding.taps import csi_response, response_sinr
from ..waveform.shaping import REACH
from ..waveform.spectrum import papr_db
from ..waveform.transmitter import Transmitter
from .calibration.calibrator import Calibrator
from .calibration.responses import add_sounding
from .diagnosis import DropoutDetector
from .downlink import Correction, assembled, frame_samples
from .feedback import Measurements, read_feedback
from .header import BURST_NUMBERS, Format, Header
from .mac.delivery import known_frame, packet_symbols
from .peer import Peer
from .radio_link import RadioLink
from .sounder import Sounder
from .station import log
from .sync.training import Burst

# One or two soundings may be lost by chance.
_UNANSWERED_SOUNDINGS = 3
# With this share of the bursts late, that is the likeliest cause of any failure.
_TOO_MANY_LATE = 0.25
# The equaliser's taps for one beam in a comparison, unless the link has more. A beam's echoes can leave
# deep notches, where 31 taps cost up to 7 dB.
_RIVALS_EQUALISER = 96
# The PAPR is measured on this many samples of the frame, and on at most so many antennas.
_WATCHED_SAMPLES, _WATCHED_ANTENNAS = 4096, 4


def compared(link: RadioLink) -> list[RadioLink]:
    """DAM, OFDM and one beam with an equaliser; and the link's own waveform, if that is another."""
    one_beam = link.changed(waveform="strongest-path", equaliser=max(link.equaliser, _RIVALS_EQUALISER))
    sides = [link.changed(waveform="dam"), link.changed(waveform="ofdm"), one_beam]
    return sides if any(side.waveform == link.waveform for side in sides) else [*sides, link]


class BaseStation(Sounder):
    """Event "sent": a dictionary for each downlink burst. Event "report": the same, with the UE's
    measurements of it.

    The bursts take turns between the links in `turns`, which differ in what can change. With `compare` those
    are the `compared` ones, and all are held to the power at which none clips.
    """

    name = "base station"
    transmits = True

    def __init__(
        self, link: RadioLink, calibrator: Calibrator, send: str = "", compare: bool = False
    ) -> None:
        super().__init__(link)
        self.peer = Peer(link, calibrator, send)
        self.has_file, self._compare = bool(send), compare
        self.send_as(link)
        self._data_bursts = self._known_faults = 0
        self._unreported: OrderedDict[int, dict[str, Any]] = OrderedDict()
        self._dropouts = DropoutDetector()
        self._advised = ""

    def send_as(self, link: RadioLink) -> None:
        self.take_turns(compared(link) if self._compare else [link])
        self._backoff = 1.0

    def take_turns(self, links: Sequence[RadioLink]) -> None:
        """From the next burst on. Each is taken as the UE will read it from the header."""
        for link in links:
            link.load_own_methods()
        self.turns = [Format.of(link).applied_to(link) for link in links]

    def feed(self, samples: Array, index: int) -> None:
        super().feed(samples, index)
        if self.has_file and not self.finished:
            calibrating = self.peer.calibrator.wanted and self.counts["pilots"]
            self.check_timeout(
                f"{'a calibration report' if calibrating else 'an acknowledgement'} from the UE"
            )

    def counters(self) -> dict[str, int]:
        sender = self.peer.sender
        return super().counters() | {
            "packets_resent": sender.resent,
            "packets_given_up": sender.given_up,
            "bytes_acknowledged": sender.bytes_acknowledged,
            "calibrations": self.peer.calibrator.measurements,
        }

    def advice(self) -> str:
        uplink, unanswered = super().advice(), self.peer.calibrator.unanswered
        late, sent = self.counts["late_bursts"], self.counts["bursts_sent"]
        if late > max(_TOO_MANY_LATE * sent, 1):
            return f"{late} of {sent} bursts reached the radio late; raise lead_time at both ends"
        if self._health.mostly_bad:
            return uplink
        if unanswered >= _UNANSWERED_SOUNDINGS:
            downlink = f"the UE has not reported the last {unanswered} calibration soundings"
        elif self.peer.deaf:
            downlink = "the UE is heard, but hears no bursts"
        else:
            return uplink
        cure = "raise the base station's transmit gain by 10 dB, and check the UE's receive port and gain"
        return (
            f"{downlink}; {uplink}, and the base station's as well"
            if self._health.weak
            else f"{downlink}; {cure}"
        )

    def _advise(self) -> None:
        """Warns once of each kind of trouble that stops the link, without waiting for the timeout."""
        trouble = ""
        if self._health.mostly_bad:
            trouble = "uplink"
        elif self.peer.calibrator.unanswered >= _UNANSWERED_SOUNDINGS:
            trouble = "downlink"
        if trouble and trouble != self._advised:
            self._advised = trouble
            log.warning("%s: %s", self.name, self.advice())

    def _use(self, burst: Burst) -> None:
        if self.finished:
            return
        if not self._slips.steady:
            self._dropouts.forget()
        heard = burst.complete and self._hear(burst)
        if burst.complete:
            self._health.note(burst, heard)
            self._advise()
        if not heard:
            # Without a valid acknowledgement the burst may be broken, and so may its CSI.
            self.count("bad_uplinks")
        elif self.has_file and self.peer.has_everything:
            self.finished = True
        else:
            turns = self.turns  # another thread may replace them
            turn = self._data_bursts % len(turns)
            self._answer(self.peer.learn(burst, turns[turn]), turn, turns[turn])
        if self.peer.sender.file_lost:
            raise ValueError(
                self.explained(
                    "the file did not get through, as a packet was lost "
                    f"{self.link.retries + 1} times or the UE could not keep it"
                )
            )

    def _hear(self, burst: Burst) -> bool:
        peer = self.peer
        ack, other = read_feedback(self.link, burst, peer.calibrator.wanted, peer.aligner(burst))
        if ack is None:
            return False
        before = peer.sender.bytes_acknowledged, peer.calibrator.measurements
        peer.calibrator.tick(burst)
        peer.hear(ack, other)
        if isinstance(other, Measurements):
            # A burst whose header was lost has no number, and the UE measures it only if all are alike.
            sent = self._unreported.pop(other.burst, {"turn": 0} if len(self.turns) == 1 else None)
            if sent is not None:
                self.on_event("report", sent | other._asdict())
        if before != (peer.sender.bytes_acknowledged, peer.calibrator.measurements):
            self.progressed()
        return True

    def _answer(self, burst: Burst, turn: int, sent_as: RadioLink) -> None:
        link, sps, calibrator = self.link, self.link.sps, self.peer.calibrator
        heard, lead = burst.first + round(burst.start), link.lead_time * link.sample_rate
        waits = math.ceil((lead - (link.downlink_start - link.uplink_symbols) * sps) / (link.period * sps))
        index = heard + (link.downlink_start - REACH + max(waits, 0) * link.period) * sps
        age = (index - heard) / link.sample_rate
        if age > link.max_csi_age:
            self.count(
                "stale_csi", "the CSI would be %.0f ms old, over max_csi_age, so nothing is sent", age * 1e3
            )
        elif index < max(self.now + lead / 4, self.radio_time) + (link.settle + 3 * link.skew) * sps:
            self.count(
                "stale_csi", "the pilot was read too late for its slot, so nothing is sent; raise lead_time"
            )
        elif calibrator.sounding_due and burst.clipped:
            calibrator.reject("the pilot reaches full scale; lower the receive gain")
        elif calibrator.sounding_due:
            calibrator.sounded(burst, index)
            self.send(index, self._sounding(burst))
        elif not calibrator.wanted:
            self._send_data(burst, index, sent_as, {"turn": turn, "csi_age": age})

    def _sounding(self, burst: Burst) -> Array:
        """Uncalibrated beams may cancel, so the head goes out from the strongest antenna alone."""
        link, strength = self.link, power(burst.aligned.taps)
        antenna = int(strength.max(axis=1).argmax())
        alone = Precoder(np.zeros(1, int), np.eye(link.antennas)[:, [antenna]] * 1.5 * link.amplitude)
        preamble = Transmitter(alone, link.sps, link.rolloff).burst(
            link.header.head("sounding"), offset=burst.offset
        )
        return add_sounding(link, preamble[0], int(strength[antenna].argmax()), burst.offset)

    def _send_data(self, burst: Burst, index: int, sent_as: RadioLink, notes: dict[str, Any]) -> None:
        link, peer, payload = self.link, self.peer, sent_as.payload
        header = Header(self._data_bursts % BURST_NUMBERS, peer.sender.unused, Format.of(sent_as))
        self._data_bursts += 1
        if header.is_test:
            symbols = known_frame(payload, header.number).symbols
        else:
            symbols = packet_symbols(payload, peer.sender.frame(sent_as.packets_a_frame))
        csi = peer.channel(burst, index + link.header.length * link.sps)
        design, header_precoder = peer.design(burst, csi, sent_as), peer.header_precoder(csi)

        correction = Correction(peer.calibrator.delays + burst.skews, peer.calibrator.filters, burst.offset)
        built = sent_as.frame.build(symbols) * np.float32(link.amplitude)
        frame = frame_samples(sent_as, design.sender, built, correction)
        samples, start = assembled(link, header.symbols(), header_precoder, frame, correction)
        scale = self.send(index + REACH * link.sps - start, samples, self._backoff)
        if self._compare:
            self._backoff = scale

        arrivals = csi_response(csi, header_precoder) * scale
        peer.note_sent(header.number, db(ratio(float(power(arrivals).max()), csi.noise_power)))
        self._check_report(arrivals, csi.noise_power)
        body = frame.samples[frame.start + link.quiet * link.sps : -2 * link.quiet * link.sps]
        precoder = design.sender.precoder
        report = {
            "frame": self.counts["pilots"] - 1,
            "burst": header.number,
            **sent_as.labels,
            "carrier_offset_hz": burst.offset * link.symbol_rate,
            "predicted_sinr_db": db(design.predicted_sinr(gain=scale**2)),
            "taps_used": len(precoder.delays) if precoder.carriers is None else 0,
            "power_dbfs": db(energy(body) / len(body) * scale**2),
            "papr_db": papr_db(body[-_WATCHED_SAMPLES:, :_WATCHED_ANTENNAS]),
            "sample": index,
            "utc": self.utc(index),
            **notes,
        }
        self._unreported[header.number] = report
        if len(self._unreported) > 2 * link.round_trip:
            self._unreported.popitem(last=False)
        self.on_event("sent", report)

    def _check_report(self, arrivals: Array, noise_power: float) -> None:
        """Sets the UE's newest SINR of a header against what this end-to-end response should give."""
        peer, reported_db = self.peer, self.peer.take_report()
        if reported_db is None and not peer.deaf:
            return
        # Beams that miss look like a noisy UE, so a calibration from a file is not given that excuse.
        from_file = peer.calibrator.calibrated and not peer.calibrator.measurements
        noise_ratio = min(peer.noise_ratio, 1) if from_file else peer.noise_ratio
        if peer.calibrator.watch(reported_db, db(response_sinr(arrivals, noise_power * noise_ratio))):
            self.count("stale_calibration")
        # Each of these spoils bursts too, and has its own warning.
        known_faults = sum(self.counts[name] for name in ("underflows", "slips", "stale_calibration"))
        if self._known_faults != known_faults:
            self._known_faults = known_faults
            self._dropouts.forget()
        if reported_db is not None and (dropouts := self._dropouts.note(reported_db)):
            self.count("dropouts", "%s", dropouts)
