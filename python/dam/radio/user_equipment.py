# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE: sends a pilot and an acknowledgement in every frame, and receives the downlink."""

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, from_db, ratio
from ..link.metrics import rate
from ..precoding.precoder import Precoder
from ..waveform.detector import Detection, Detector
from ..waveform.frame import PREAMBLE
from ..waveform.receiver import Lock, Receiver
from ..waveform.shaping import REACH, matched, shape
from .calibration.responses import downlink_responses
from .feedback import feedback_symbols
from .mac.arq import Message, Reassembler
from .mac.delivery import received_packets
from .mac.packets import NO_SINR, Level, Part, pack_report
from .mac.transfer import IncomingFile
from .radio_link import RadioLink
from .station import Station

# The noise is measured on this many symbols of the silence before a burst.
_NOISE_SYMBOLS = 96


class UserEquipment(Station):
    """Events: "frame" (a dictionary, the data symbols, their sample index) and "message" (its bytes)."""

    name = "UE"

    def __init__(self, link: RadioLink, receive: str = "") -> None:
        super().__init__(link)
        self._demodulator = Receiver(link.frame, link.sps, link.rolloff, link.equaliser, link.payload.points)
        before, after = link.quiet + _NOISE_SYMBOLS, link.downlink_symbols + link.quiet
        self._detector = Detector(
            link.frame.preamble[:PREAMBLE],
            link.sps,
            link.rolloff,
            link.max_offset,
            before,
            after,
            link.quiet + 64,
        )
        self.receiver = Reassembler()
        self.has_file = bool(receive)
        self._level: Level | None = None
        self.file = IncomingFile(receive) if receive else None
        self._failure: Exception | None = None
        self.next_pilot: int | None = None
        self._sinr_db = NO_SINR
        self._reports: Array | None = None
        self._soundings = 0
        self._frames_left: int | None = None

    @property
    def channels(self) -> int:
        return 1

    def counters(self) -> dict[str, int]:
        file = self.file
        return super().counters() | ({"file_bytes": file.size, "files": int(file.complete)} if file else {})

    def _downlink_due(self, earliest: int) -> int:
        """The base station answers a fixed time after a pilot, so the UE never has to search."""
        link = self.link
        if self.next_pilot is None:
            self.next_pilot = earliest + round(link.lead_time * link.sample_rate)
        due = self.next_pilot + (link.downlink_start + REACH + link.taps // 2) * link.sps
        return earliest + (due - earliest) % (link.period * link.sps)

    def next_window(self, earliest: int) -> range:
        margin, length = self.link.margin * self.link.sps, self.link.downlink_symbols * self.link.sps
        due = self._downlink_due(earliest + margin)
        return range(due - margin, due + length + margin)

    def pause(self) -> None:
        link = self.link
        for detection in self._detector.flush():
            self._receive(detection)
        if link.burst_interval and self.next_pilot is not None:
            lead, period = round(link.lead_time * link.sample_rate), link.period * link.sps
            self.next_pilot += max(-(-(self.now + lead // 2 - self.next_pilot) // period), 0) * period
            while self.next_pilot < self.now + lead + period and not self.finished:
                self._send_pilot(self.next_pilot)
                self.next_pilot += period

    def feed(self, samples: Array, index: int) -> None:
        link = self.link
        if link.burst_interval:
            if index != self.now:
                period = link.period * link.sps
                self._detector.expect(self._downlink_due(index) - period, period, link.margin - link.quiet)
            self.now = index + len(samples)
            for detection in self._detector.feed(samples, index):
                self._receive(detection)
        else:
            self._stream(samples, index)
        if self.file and self._frames_left is None:
            self.check_timeout("any of the file")

    def _stream(self, samples: Array, index: int) -> None:
        link = self.link
        lead, period = round(link.lead_time * link.sample_rate), link.period * link.sps
        if self.next_pilot is None or index < self.now:
            self.next_pilot = index + lead
        # Stopping at each pilot's deadline makes its acknowledgement independent of chunk sizes.
        while len(samples) and not self.finished:
            if index >= self.next_pilot - lead:
                if self.next_pilot - index > lead / 2:
                    self._send_pilot(self.next_pilot)
                    self.next_pilot += period
                else:
                    self.next_pilot += -(-(index + lead // 2 + 1 - self.next_pilot) // period) * period
                continue
            piece, samples = np.split(samples, [self.next_pilot - lead - index])
            self.now = index + len(piece)
            for detection in self._detector.feed(piece, index):
                self._receive(detection)
            index = self.now

    def advice(self) -> str:
        if self.counts["frames"]:
            return ""
        if self._soundings:
            return (
                f"the base station sent {self._soundings} calibration soundings but no data; its own "
                "messages say why"
            )
        return (
            "nothing was heard of the base station, which answers only pilots that it hears; check that it "
            "runs with the same settings, then raise the transmit gains by 10 dB or more"
        )

    def close(self, failed: bool) -> None:
        if self.file:
            self.file.abandon()

    def _send_pilot(self, index: int) -> None:
        link = self.link
        bodies = [self.receiver.ack(self._failure is not None, self._sinr_db).pack()]
        if self._reports is not None:
            antenna = self.counts["bursts_sent"] % link.antennas
            bodies.append(pack_report(self._soundings, antenna, self._reports[antenna]))
        elif self._level is not None:
            bodies.append(self._level.pack())
        symbols = np.concatenate(
            [link.pilot_symbols, np.zeros(link.quiet, np.complex64), feedback_symbols(link, bodies)]
        )
        alone = Precoder(np.zeros(1, int), np.full((1, 1), link.amplitude))
        self.send(index, shape(symbols, alone, link.sps, link.rolloff))
        self._sinr_db, self._level = NO_SINR, None
        # After a file, stay on the air long enough for the base station to learn how it ended.
        if self._frames_left is not None:
            self._frames_left -= 1
            self.finished = self._frames_left == 0
            if self.finished and self._failure:
                raise self._failure

    def _receive(self, detection: Detection) -> None:
        link, valid = self.link, detection.valid
        if valid.start > detection.peak or valid.stop < detection.peak + link.downlink_symbols * link.sps:
            return
        if (lock := self._demodulator.lock(detection.samples, detection.peak, detection.offset)) is None:
            return
        if detection.clipped:
            self.count("clipped", "the downlink reached full scale; lower the receive gain")
        if lock.kind != "sounding":
            self._reports = None
            self._detector.expect(detection.start, link.period * link.sps)
            self._receive_data(lock, detection)
        elif not detection.clipped:
            self._reports = downlink_responses(link, lock)
            self._soundings += 1

    def _receive_data(self, lock: Lock, detection: Detection) -> None:
        link, reception, single = (
            self.link,
            self._demodulator.track(lock, dc=True),
            lock.kind == "single beam",
        )
        packets = [] if single else received_packets(link.payload, reception)
        for packet in filter(None, packets):
            for message in self.receiver.receive(packet):
                self._deliver(message)
        quality = reception.quality
        assert quality is not None
        silence = matched(detection.samples, link.sps, link.rolloff, REACH * link.sps, _NOISE_SYMBOLS)
        snr = ratio(
            abs(reception.gain) ** 2, float(np.var(silence, ddof=1)) if detection.valid.start == 0 else 0
        )
        self._level = Level(db(snr), quality.sinr_db, single)
        if not single:
            self._sinr_db = round(min(max(quality.sinr_db, -100), 100))
        report = {
            "frame": self.counts["frames"],
            "utc": self.utc(detection.start),
            **vars(quality),
            "snr_db": self._level.snr_db,
            "rate": rate(from_db(quality.sinr_db), link.data_share),
            "packets": len(packets),
            "bad_packets": packets.count(None),
            "clock_offset_ppm": reception.clock_ppm,
            "single_beam": single,
        }
        self.count("frames")
        self.on_event("frame", report, reception.symbols, detection.start)

    def _deliver(self, message: Message | None) -> None:
        if message is not None and not message[0] & Part.FILE:
            self.on_event("message", message[1])
        elif self.file and self._frames_left is None:
            self.progressed()
            try:
                self.file.take(message)
            except (ValueError, OSError) as error:
                self._failure = error
            if self._failure or self.file.complete:
                self._frames_left = 3 * self.link.round_trip
        elif message is not None and not self.file:
            self.count("file_pieces_ignored", "a file is arriving, but no file name was given to receive it")
