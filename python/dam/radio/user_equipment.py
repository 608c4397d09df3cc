# SPDX-License-Identifier: GPL-3.0-or-later
"""The UE: sends a pilot and an acknowledgement in every frame, and receives the downlink."""

from dataclasses import asdict

import numpy as np

from ..basics.checks import Array
from ..basics.units import from_db
from ..link.metrics import rate
from ..precoding.precoder import Precoder
from ..waveform.modulation import constellation
from ..waveform.shaping import shape
from .calibration.responses import downlink_responses
from .downlink import Downlink, Lock
from .mac.arq import Message, Receiver
from .mac.packets import NO_SINR, PACKET_BYTES, Packet, Part, pack_report, seal, unseal
from .mac.transfer import IncomingFile
from .radio_link import RadioLink
from .station import Station
from .sync.finder import Finder, Sighting


class UserEquipment(Station):
    """Events: "frame" (a dictionary, the data symbols, their sample index) and "message" (its bytes)."""

    name = "UE"

    def __init__(self, link: RadioLink, receive: str = "") -> None:
        super().__init__(link)
        self._downlink = Downlink(link)
        self._finder = Finder(
            self._downlink.preamble,
            link.sps,
            link.rolloff,
            link.max_offset,
            link.quiet,
            link.downlink_symbols + link.quiet,
            link.quiet + 64,
        )
        self.receiver = Receiver()
        self.file = IncomingFile(receive) if receive else None
        self._failure: Exception | None = None
        self._next_pilot: int | None = None
        self._sinr_db = NO_SINR
        self._reports: Array | None = None
        self._soundings = 0
        self._frames_left: int | None = None

    def feed(self, samples: Array, index: int) -> None:
        link = self.link
        lead, period = round(link.lead_time * link.sample_rate), link.period * link.sps
        if self._next_pilot is None or index < self.now:
            self._next_pilot = index + lead
        # Stopping at each pilot's deadline makes its acknowledgement independent of chunk sizes.
        while len(samples) and not self.finished:
            if index >= self._next_pilot - lead:
                if self._next_pilot - index > lead / 2:
                    self._send_pilot(self._next_pilot)
                    self._next_pilot += period
                else:
                    self._next_pilot += -(-(index + lead // 2 + 1 - self._next_pilot) // period) * period
                continue
            piece, samples = np.split(samples, [self._next_pilot - lead - index])
            self.now = index + len(piece)
            for sighting in self._finder.feed(piece, index):
                self._receive(sighting)
            index = self.now
        if self.file and self._frames_left is None:
            self.check_timeout("any of the file")

    def close(self, failed: bool) -> None:
        if self.file:
            self.file.abandon()

    def _send_pilot(self, index: int) -> None:
        link = self.link
        bodies = [self.receiver.ack(self._failure is not None, self._sinr_db).pack()]
        if self._reports is not None:
            antenna = self.counts["bursts_sent"] % link.antennas
            bodies.append(pack_report(self._soundings, antenna, self._reports[antenna]))
        symbols = np.concatenate(
            [
                link.pilot_symbols,
                np.zeros(link.quiet, np.complex64),
                constellation("bpsk").modulate(seal(*bodies)),
            ]
        )
        self.send(
            index,
            shape(
                symbols, Precoder(np.zeros(1, int), np.full((1, 1), link.amplitude)), link.sps, link.rolloff
            ),
        )
        self._sinr_db = NO_SINR
        # After a file, stay on the air long enough for the base station to learn how it ended.
        if self._frames_left is not None:
            self._frames_left -= 1
            self.finished = self._frames_left == 0
            if self.finished and self._failure:
                raise self._failure

    def _receive(self, sighting: Sighting) -> None:
        lock = self._downlink.lock(sighting)
        if lock is None:
            return
        if sighting.clipped:
            self.count("clipped", "the downlink reached full scale; lower the receive gain")
        if lock.sounding:
            if not sighting.clipped:
                self._reports = downlink_responses(self.link, lock)
                self._soundings += 1
        else:
            self._reports = None
            self._finder.expect(sighting.first + sighting.peak, self.link.period * self.link.sps)
            self._receive_data(lock, sighting.first + sighting.peak)

    def _receive_data(self, lock: Lock, index: int) -> None:
        link, reception = self.link, self._downlink.track(lock)
        count = link.packets_a_frame
        bodies = unseal(constellation(link.modulation).demodulate(reception.symbols), *[PACKET_BYTES] * count)
        for packet in (Packet.unpack(body) for body in bodies if body is not None):
            for message in self.receiver.receive(packet):
                self._deliver(message)
        quality = reception.quality
        self._sinr_db = round(min(max(quality.sinr_db, -100), 100))
        share = count * 8 * PACKET_BYTES / link.bits_a_symbol / link.period
        report = {
            "frame": self.counts["frames"],
            **asdict(quality),
            "rate": rate(from_db(quality.sinr_db), share),
            "packets": count,
            "bad_packets": bodies.count(None),
            "clock_offset_ppm": reception.clock_ppm,
        }
        self.count("frames")
        self.on_event("frame", report, reception.symbols, index)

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
