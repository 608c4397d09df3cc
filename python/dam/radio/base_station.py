# SPDX-License-Identifier: GPL-3.0-or-later
"""The base station: hears pilots, and answers each with one timed DAM burst."""

import math
from functools import partial

import numpy as np

from ..basics.checks import Array
from ..basics.methods import is_own, load_method
from ..basics.units import db, power, ratio
from ..precoding.precoder import Precoder
from ..precoding.renewal import Schedule, renewals
from ..precoding.taps import csi_response, response_sinr
from ..waveform.frame import marked_head
from ..waveform.sequences import sequence
from ..waveform.shaping import REACH, shape
from .calibration.calibrator import Calibrator
from .calibration.responses import add_sounding
from .feedback import read_feedback
from .mac.delivery import packet_symbols
from .mac.packets import NO_SINR, Level
from .peer import Peer
from .radio_link import RadioLink
from .sounder import Sounder
from .sync.training import Burst


class BaseStation(Sounder):
    """Event "sent": a dictionary for each downlink burst. Event "level": the UE's report of one.

    With `compare`, every other burst goes out on one beam, with no delays and no packets.
    """

    name = "base station"

    def __init__(
        self, link: RadioLink, calibrator: Calibrator, send: str = "", compare: bool = False
    ) -> None:
        super().__init__(link)
        if is_own(link.beamformer):
            load_method(link.beamformer)
        self.peer = Peer(link, calibrator, send)
        self.has_file, self._compare = bool(send), compare
        self._data_bursts = 0

    def feed(self, samples: Array, index: int) -> None:
        super().feed(samples, index)
        if self.has_file and not self.finished:
            calibrating = self.peer.calibrator.wanted and self.counts["pilots"]
            self.check_timeout(
                f"{'a calibration report' if calibrating else 'an acknowledgement'} from the UE"
            )

    def _note(self, burst: Burst) -> None:
        super()._note(burst)
        if self.finished:
            return
        if not burst.complete or not self._hear(burst):
            # Without a valid acknowledgement the burst may be broken, and so may its CSI.
            self.count("bad_uplinks")
        elif self.has_file and self.peer.has_everything:
            self.finished = True
        else:
            self._answer(self.peer.learn(burst))
        if self.peer.sender.file_lost:
            raise ValueError(
                "the file did not get through: "
                f"a packet was lost {self.link.retries + 1} times, or the UE could not keep it"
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
        elif index - self.now < lead / 4 + (link.settle + 3 * link.skew) * sps:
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

    def _shape(self, symbols: Array, schedule: Schedule, burst: Burst) -> tuple[Array, int]:
        """The samples, and by how many symbols they start early to undo the chains' delays.

        They are on the UE's carrier: the CSI is of the channel there, not at this radio's own.
        """
        link, advance = self.link, self.peer.calibrator.delays + burst.skews
        lead, parts = math.ceil(np.abs(advance).max()), []
        for number, precoder in enumerate(schedule.precoders):
            faded = (
                symbols
                if len(schedule.times) == 1
                else symbols * schedule.shares(number, np.arange(len(symbols)))
            )
            parts.append(
                shape(
                    faded,
                    precoder.scaled(link.amplitude),
                    link.sps,
                    link.rolloff,
                    advance,
                    burst.offset,
                    lead,
                )
            )
        total, *others = sorted(parts, key=len, reverse=True)
        for part in others:
            total[: len(part)] += part
        return total, lead

    def _send_data(self, burst: Burst, index: int, age: float) -> None:
        link, peer = self.link, self.peer
        single = self._compare and self._data_bursts % 2 == 1
        self._data_bursts += 1
        csi = peer.channel(burst, index)
        schedule = renewals(csi, 0, link.downlink_symbols, partial(peer.precoder, single_beam=single))
        if single:
            symbols = link.frame.build(sequence(link.frame.data, 5), "single beam")
        else:
            symbols = link.frame.build(packet_symbols(link.payload, peer.sender.frame(link.packets_a_frame)))
        samples, lead = self._shape(symbols[: link.downlink_symbols], schedule, burst)
        scale, precoder = self.send(index - lead * link.sps, samples), schedule.precoders[0]
        arrivals = csi_response(csi, precoder) * scale
        predicted = db(response_sinr(arrivals, csi.noise_power * peer.noise_ratio))
        if not single:
            peer.note_sent(db(ratio(float(power(arrivals).max()), csi.noise_power)))
            reported, peer.reported_db = peer.reported_db, NO_SINR
            if reported != NO_SINR and peer.calibrator.watch(reported, predicted):
                self.count(
                    "stale_calibration",
                    "the UE's SINR has fallen behind the prediction: the calibration may be stale",
                )
        report = {
            "frame": self.counts["pilots"] - 1,
            "carrier_offset_hz": burst.offset * link.symbol_rate,
            "predicted_sinr_db": predicted,
            "taps_used": len(precoder.delays),
            "csi_age": age,
            "sample": index,
            "single_beam": single,
        }
        self.on_event("sent", report)
