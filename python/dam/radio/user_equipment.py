# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE: sends a pilot and an acknowledgement in every frame, and receives the downlink."""

from collections import deque
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, effective_sinr, from_db, ratio
from ..link.metrics import rate
from ..waveform.detector import Detection, Detector
from ..waveform.frame import PREAMBLE
from ..waveform.quality import measure, measured_effective_sinr
from ..waveform.receiver import Lock, Receiver, Reception
from ..waveform.shaping import BARE, REACH, matched
from ..waveform.transmitter import Transmitter
from ..waveform.waveform import Demodulator
from .calibration.responses import downlink_responses
from .feedback import Measurements, feedback_symbols
from .header import BURST_NUMBERS, Format, Header
from .mac.arq import Message, Reassembler
from .mac.delivery import known_frame, packets_in
from .mac.packets import NO_SINR, PAYLOAD_BYTES, Part, pack_report
from .mac.transfer import IncomingFile
from .radio_link import RadioLink
from .station import Station
from .sync.recovery import Recovery

# The noise and the radio's DC are measured on this many symbols of the silence on each side of a burst.
_SILENT_SYMBOLS = 160
# A burst whose header is lost is read as the others were, if so many in a row were alike.
_FORMATS_KEPT = 8


class UserEquipment(Station):
    """Events: "frame" (a dictionary, the data symbols, their sample index) and "message" (its bytes)."""

    name = "UE"

    def __init__(self, link: RadioLink, receive: str = "") -> None:
        super().__init__(link)
        link.load_own_methods()
        self._header_receiver, self._recovery = Receiver(link.header, link.sps, link.rolloff), Recovery(link)
        self._formats: deque[Format] = deque(maxlen=_FORMATS_KEPT)
        self._receiver_for = lru_cache(_FORMATS_KEPT**2)(self._make_receiver)
        self._pulse = Transmitter(BARE.scaled(link.amplitude), link.sps, link.rolloff)
        before = link.quiet + _SILENT_SYMBOLS
        after = link.downlink_symbols + before
        self._detector = Detector(
            link.header.preamble[:PREAMBLE],
            link.sps,
            link.rolloff,
            link.max_offset,
            before,
            after,
            link.quiet + 64,
        )
        self.receiver = Reassembler()
        self.takes_equaliser_from_header = True
        self.has_file = bool(receive)
        self._measured: Measurements | None = None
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
        elif self._measured is not None:
            bodies.append(self._measured.pack())
        symbols = np.concatenate(
            [link.pilot_symbols, np.zeros(link.quiet, np.complex64), feedback_symbols(link, bodies)]
        )
        self.send(index, self._pulse.burst(symbols)[0])
        self._sinr_db, self._measured = NO_SINR, None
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
        silences = self._silences(detection)
        samples = detection.samples - (np.hstack(silences).mean() if silences else 0)
        lock = self._header_receiver.lock(samples, detection.peak, detection.offset, ("data", "sounding"))
        if lock is None:
            return
        if detection.clipped:
            self.count("clipped", "the downlink reached full scale; lower the receive gain")
        if lock.kind != "sounding":
            self._reports = None
            self._detector.expect(detection.start, link.period * link.sps)
            self._receive_data(lock, detection, self._noise(silences))
        elif not detection.clipped:
            self._reports = downlink_responses(link, lock)
            self._soundings += 1

    def _silences(self, detection: Detection) -> list[Array]:
        """Those before and after the burst that the stream holds."""
        size, end = (_SILENT_SYMBOLS + REACH) * self.link.sps, detection.samples.shape[1]
        return [
            detection.samples[:, start : start + size]
            for start in (0, end - size)
            if detection.valid.start <= start <= detection.valid.stop - size
        ]

    def _noise(self, silences: list[Array]) -> float:
        """After the matched filter; 0 if it cannot be measured."""
        sps, rolloff = self.link.sps, self.link.rolloff
        heard = [matched(one, sps, rolloff, REACH * sps, _SILENT_SYMBOLS - REACH) for one in silences]
        return float(np.mean([np.var(one, ddof=1) for one in heard])) if heard else 0.0

    def _make_receiver(self, format: Format) -> tuple[RadioLink, Demodulator]:
        if not self.takes_equaliser_from_header:
            format = format._replace(equaliser=0)
        sent_as = format.applied_to(self.link)
        return sent_as, sent_as.downlink.demodulator()

    def _receive_data(self, lock: Lock, detection: Detection, noise: float) -> None:
        header = Header.read(self._header_receiver.track(lock, clock=False))
        samples, arrival = self._recovery.synchronised(
            lock, header.symbols() if header else self.link.header.preamble
        )
        self._sinr_db = round(min(max(db(arrival.sinr), -100), 100))
        if header:
            self._formats.append(header.format)
        else:
            self.count("bad_headers")
            if len(set(self._formats)) > 1:
                return
            header = Header(BURST_NUMBERS, False, self._formats[0] if self._formats else Format.of(self.link))
        sent_as, receiver = self._receiver_for(header.format)
        reception = receiver.receive(self._recovery.frame_samples(samples, arrival, sent_as))
        report: dict[str, Any] = {
            "frame": self.counts["frames"],
            "burst": header.number,
            **sent_as.labels,
            "utc": self.utc(detection.start),
            **self._decode(header, sent_as, reception),
            "snr_db": db(ratio(abs(reception.gain) ** 2, noise * sent_as.rate_ratio)),
            "clock_offset_ppm": self._recovery.clock_ppm,
        }
        report["rate"] = rate(from_db(report["sinr_db"]), sent_as.data_share)
        self.count("frames")
        known: dict[str, Any] = report | {
            "received": self.counts["frames"] % 2**32,
            "header_snr_db": db(ratio(abs(arrival.gain) ** 2, noise)),
        }
        self._measured = Measurements(*(known[name] for name in Measurements._fields))
        self.on_event("frame", report, reception.symbols, detection.start)

    def _decode(self, header: Header, sent_as: RadioLink, reception: Reception) -> dict[str, Any]:
        """Passes the packets on, and gives the frame's figures. In test packets the data's own errors are
        counted; otherwise only the known symbols can show the SINR."""
        payload, symbols, variance = sent_as.payload, reception.symbols, reception.variance
        data = payload.decode(symbols, variance)[0][: payload.capacity]
        packets, before = packets_in(data), self.receiver.new_bytes
        good = list(filter(None, packets))
        # Test packets have no session.
        for packet in (one for one in good if one.session):
            for message in self.receiver.receive(packet):
                self._deliver(message)
        delivered = self.receiver.new_bytes - before + PAYLOAD_BYTES * sum(not one.session for one in good)
        if header.is_test:
            wanted, sent = known_frame(payload, header.number)
            quality = measure(symbols, sent, payload.points)
            quality = replace(
                quality,
                sinr_db=max(quality.sinr_db, db(measured_effective_sinr(symbols, sent, variance))),
                bits=8 * len(data),
                bit_errors=int(np.unpackbits(data ^ wanted).sum()),
            )
        else:
            sinr_db = db(effective_sinr(1 / np.asarray(variance)))
            quality = reception.quality or replace(measure(symbols, None, payload.points), sinr_db=sinr_db)
        counts = {"packets": len(packets), "bad_packets": len(packets) - len(good)}
        return vars(quality) | counts | {"delivered_bits": 8 * delivered}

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
