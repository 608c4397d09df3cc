# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station: hears pilots, and answers each with one timed DAM burst."""

import math

import numpy as np

from ..basics.checks import Array
from ..basics.methods import is_own, load_method
from ..basics.units import db, power, ratio
from ..precoding.precoder import Precoder
from ..precoding.taps import csi_response, response_sinr
from ..precoding.updates import following
from ..waveform.frame import marked_head
from ..waveform.sequences import sequence
from ..waveform.shaping import REACH, shape
from ..waveform.transmitter import Transmitter
from .calibration.calibrator import Calibrator
from .calibration.responses import add_sounding
from .diagnosis import DropoutDetector
from .feedback import read_feedback
from .mac.delivery import packet_symbols
from .mac.packets import Level
from .peer import Peer
from .radio_link import RadioLink
from .sounder import Sounder
from .station import log
from .sync.training import Burst

# One or two soundings may be lost by chance.
_UNANSWERED_SOUNDINGS = 3
# With this share of the bursts late, that is the likeliest cause of any failure.
_TOO_MANY_LATE = 0.25


class BaseStation(Sounder):
    """Event "sent": a dictionary for each downlink burst. Event "level": the UE's report of one.

    With `compare`, every other burst goes out on one beam, with no delays and no packets.
    """

    name = "base station"
    transmits = True

    def __init__(
        self, link: RadioLink, calibrator: Calibrator, send: str = "", compare: bool = False
    ) -> None:
        super().__init__(link)
        if is_own(link.beamformer):
            load_method(link.beamformer)
        self.peer = Peer(link, calibrator, send)
        self.has_file, self._compare = bool(send), compare
        self._data_bursts = self._known_faults = 0
        self._dropouts = DropoutDetector()
        self._advised = ""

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
            self._answer(self.peer.learn(burst))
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
        if isinstance(other, Level):
            self.on_event("level", other)
        if before != (peer.sender.bytes_acknowledged, peer.calibrator.measurements):
            self.progressed()
        return True

    def _answer(self, burst: Burst) -> None:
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
            self._send_data(burst, index, age)

    def _sounding(self, burst: Burst) -> Array:
        """Uncalibrated beams may cancel, so the head goes out from the strongest antenna alone."""
        link, strength = self.link, power(burst.aligned.taps)
        antenna = int(strength.max(axis=1).argmax())
        alone = Precoder(np.zeros(1, int), np.eye(link.antennas)[:, [antenna]] * 1.5 * link.amplitude)
        head = shape(marked_head("sounding"), alone, link.sps, link.rolloff, offset=burst.offset)
        return add_sounding(link, head, int(strength[antenna].argmax()), burst.offset)

    def _shape(self, symbols: Array, precoder: Precoder, burst: Burst) -> tuple[Array, int]:
        """The samples, and by how many symbols they start early to undo the chains' delays.

        They are on the UE's carrier: the CSI is of the channel there, not at this radio's own.
        """
        link, calibrator = self.link, self.peer.calibrator
        sender = Transmitter(precoder.scaled(link.amplitude), link.sps, link.rolloff)
        return sender.burst(symbols, calibrator.delays + burst.skews, calibrator.filters, burst.offset)

    def _send_data(self, burst: Burst, index: int, age: float) -> None:
        link, peer = self.link, self.peer
        single = self._compare and self._data_bursts % 2 == 1
        self._data_bursts += 1
        csi = peer.channel(burst, index)
        (precoder,) = following([csi], link.downlink_symbols, lambda csis: [peer.precoder(csis[0], single)])
        if single:
            symbols = link.frame.build(sequence(link.frame.data, 5), "single beam")
        else:
            symbols = link.frame.build(packet_symbols(link.payload, peer.sender.frame(link.packets_a_frame)))
        samples, lead = self._shape(symbols[: link.downlink_symbols], precoder, burst)
        scale = self.send(index - lead * link.sps, samples)
        arrivals = csi_response(csi, precoder) * scale
        predicted = db(response_sinr(arrivals, csi.noise_power * peer.noise_ratio))
        if not single:
            peer.note_sent(db(ratio(float(power(arrivals).max()), csi.noise_power)))
            self._check_report(arrivals, csi.noise_power)
        report = {
            "frame": self.counts["pilots"] - 1,
            "carrier_offset_hz": burst.offset * link.symbol_rate,
            "predicted_sinr_db": predicted,
            "taps_used": len(precoder.delays),
            "csi_age": age,
            "sample": index,
            "utc": self.utc(index),
            "single_beam": single,
        }
        self.on_event("sent", report)

    def _check_report(self, arrivals: Array, noise_power: float) -> None:
        """Sets the UE's newest SINR against what this end-to-end response should give."""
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
