# SPDX-License-Identifier: GPL-3.0-or-later
"""Both ends of the sound link: what to play next, and what to make of what is heard."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..basics.checks import Array
from ..basics.units import db, energy, from_db
from ..precoding.design import FRACTIONAL, design
from ..precoding.precoder import Precoder, unaligned
from ..radio.mac.packets import Packet, unseal
from ..waveform.correlator import SIGNIFICANT
from ..waveform.quality import measure
from ..waveform.receiver import Reception
from .carrier import Microphone, data_power, modulated
from .faults import SURVIVABLE, Fault
from .listener import Listener
from .settings import AudioSettings
from .sounding import AUDIBLE_ECHO, RoomSounder, Survey
from .transfer import Transfer, frame_bytes

log = logging.getLogger("gnuradio.dam")

# The first sounding is this far under the amplitude, and each next one a step louder, in dB.
_QUIET_START_DB, _STEP_DB = 20, 10
# Clipping lowers the level by this much, down to the second figure under the amplitude, in dB.
_CLIP_STEP_DB, _QUIETEST_DB = 6, 32
# Seconds from `play` to the microphone, at the most; and how much later than the sounding a frame may come.
_MOST_LATENCY, _LATENCY_SLACK = 2.5, 1.0
# Seconds of sound between two looks at what is heard.
_LOOK_EVERY = 0.1
# The room is sounded again after this many frames in a row that fail, or fall this many dB short.
_BAD_FRAMES, _FALL_DB = 2, 4.0
# A gain that falls by this much for a louder sounding, or changes by this much within one, is controlled.
_COMPRESSION_DB, _GAIN_CHANGE_DB = 3.0, 2.0

DAM, ONE_BEAM, UNALIGNED = "DAM", "one beam", "unaligned"


@dataclass(frozen=True)
class _Burst:
    """heard: how many samples the microphone had given when it was begun. length: in samples."""

    heard: int
    length: int


@dataclass(frozen=True)
class _SentFrame(_Burst):
    """packet: the part of the file that it carries, if any."""

    number: int
    mode: str
    symbols: Array
    packet: Packet | None


class AudioLink:
    """One thread may call `play` while another calls `hear`. Nothing ties the two sample counts together.

    compare: every other frame goes on one beam, at the same power.
    `frame_watchers` are called for each frame that is measured, and `survey_watchers` for each new precoder.
    `hear` raises OSError, with the likely cause, once the timeout has passed with no progress.
    """

    def __init__(
        self, settings: AudioSettings, transfer: Transfer | None = None, compare: bool = False
    ) -> None:
        self.settings, self.transfer, self._compare = settings, transfer, compare
        self.frame_watchers: list[Callable[[dict[str, Any], Reception], None]] = []
        self.survey_watchers: list[Callable[[Survey], None]] = []
        self.align = True
        self.counts = dict.fromkeys(("soundings", "frames_sent", "frames_lost", "frames_failed"), 0)
        self.played = 0
        self._microphone, self._sounder = Microphone(settings), RoomSounder(settings)
        self._listener = Listener(settings, self._microphone)
        self._playing = np.empty((0, settings.antennas), np.float32)
        # In dB under the amplitude: the present level, and the loudest that is allowed.
        self._backoff_db, self._least_backoff_db = _QUIET_START_DB, 0
        # Either a sounding is awaited, or frames are, or neither.
        self._sounding: _Burst | None = None
        self._in_flight: deque[_SentFrame] = deque()
        self._must_sound = True
        self.survey: Survey | None = None
        self.precoders: dict[str, Precoder] = {}
        self._predicted_db: dict[str, float] = {}
        self._surveyed_backoff_db = self._latency = self._bad_frames = 0
        # The best frame since the last sounding, and by how much frames then fell short of the prediction.
        self._best_db, self._shortfall_db = -math.inf, 0.0
        self._faults: Counter[Fault] = Counter()
        self._warned: set[Fault] = set()
        self._last_look = self._last_frame = self._last_progress = 0

    @property
    def heard(self) -> int:
        return self._microphone.end

    @property
    def level(self) -> float:
        """The largest sample that may be played now."""
        return float(self.settings.amplitude * math.sqrt(from_db(-self._backoff_db)))

    def play(self, count: int, recorded: int = 0) -> Array:
        """(count, speakers): the next samples, which are silence while there is nothing to send.

        recorded: how many samples the microphone has given, if `hear` is running behind it.
        """
        heard = max(self.heard, recorded)
        out, filled = np.zeros((count, self.settings.antennas), np.float32), 0
        while filled < count:
            if not len(self._playing):
                if (burst := self._next_burst(heard)) is None:
                    break
                limit = np.nextafter(np.float32(self.level), np.float32(0))
                self._playing = np.clip(burst, -limit, limit)
            part = min(count - filled, len(self._playing))
            out[filled : filled + part], self._playing = self._playing[:part], self._playing[part:]
            filled += part
        self.played += count
        return out

    def _next_burst(self, heard: int) -> Array | None:
        if self._sounding is not None:
            return None
        if not self._must_sound:
            return self._next_frame(heard)
        if self._in_flight:
            return None
        # The silence first shows the noise, with no echo of an earlier burst in it.
        silence = self.settings.period * self.settings.sps
        burst = np.pad(self._sounder.burst(self.level), ((silence, 0), (0, 0)))
        self._sounding = _Burst(heard, len(burst))
        self.counts["soundings"] += 1
        return burst

    def _next_frame(self, heard: int) -> Array | None:
        settings, number = self.settings, self.counts["frames_sent"]
        mode = DAM if self.align else UNALIGNED
        if self._compare and number % 2:
            mode = ONE_BEAM
        packet = None
        if self.transfer is not None and mode != ONE_BEAM and not (packet := self.transfer.next_packet()):
            return None
        rng = np.random.default_rng([settings.seed, number])
        symbols = settings.payload.encode(frame_bytes(packet, settings.payload.capacity, rng))
        burst = modulated(settings, settings.frame.build(symbols), self.precoders[mode])
        self._in_flight.append(_SentFrame(heard, len(burst), number, mode, symbols, packet))
        self.counts["frames_sent"] += 1
        return burst

    def hear(self, samples: Array) -> None:
        """samples: (n,), real, at a full scale of 1."""
        step = round(_LOOK_EVERY * self.settings.audio_rate)
        for first in range(0, len(samples), step):
            self._microphone.add(samples[first : first + step])
            if self.heard >= self._last_look + step:
                self._last_look = self.heard
                self._look()

    def _look(self) -> None:
        if self._sounding is not None:
            self._await_sounding(self._sounding)
        if self._in_flight:
            self._await_frames()
        awaited = [burst.heard for burst in (self._sounding, *self._in_flight.copy()) if burst is not None]
        self._microphone.samples.forget(min(awaited, default=self.heard) - self.settings.audio_rate)
        self._check_time()

    def _is_overdue(self, burst: _Burst, latency: float) -> bool:
        return self.heard > burst.heard + burst.length + latency

    def _await_sounding(self, sounding: _Burst) -> None:
        settings, microphone = self.settings, self._microphone
        survey = self._sounder.survey(microphone, sounding.heard, self.level)
        echoes = 2 * settings.period * settings.sps
        if survey is None and not self._is_overdue(sounding, _MOST_LATENCY * settings.audio_rate + echoes):
            return
        span = (survey.start, survey.start + sounding.length) if survey else (sounding.heard, self.heard)
        if microphone.clips(*span):
            self._back_off()
        else:
            if survey is None:
                self._note_unheard(sounding)
            else:
                self._examine(survey)
                self._last_progress = self.heard
            if self._backoff_db > self._least_backoff_db:
                self._backoff_db = max(self._backoff_db - _STEP_DB, self._least_backoff_db)
            elif survey is not None:
                self._latency = survey.start - sounding.heard
                self._design(survey)
        self._sounding = None

    def _back_off(self) -> None:
        self._faults[Fault.CLIPPING] += 1
        if self._backoff_db + _CLIP_STEP_DB > _QUIETEST_DB:
            raise OSError(Fault.CLIPPING.value)
        self._backoff_db = self._least_backoff_db = self._backoff_db + _CLIP_STEP_DB
        self._must_sound = True

    def _note_unheard(self, sounding: _Burst) -> None:
        fault = self._sounder.why_unheard(self._microphone, sounding.heard)
        # What was heard quietly and is gone now that it is louder has been cancelled.
        if fault is Fault.NOTHING_HEARD and self._surveyed_backoff_db > self._backoff_db:
            fault = Fault.PROCESSING
        self._faults[fault] += 1

    def _examine(self, survey: Survey) -> None:
        """Notes what a sounding shows to be wrong, and forgets what it shows to be right."""
        signs = {
            Fault.LONG_ROOM: survey.late_share > AUDIBLE_ECHO,
            Fault.SILENT_SPEAKER: survey.has_silent_speaker,
            Fault.NOTHING_HEARD: False,
            Fault.UNSTEADY: False,
        }
        for fault, is_seen in signs.items():
            self._faults[fault] = self._faults[fault] + 1 if is_seen else 0
        # What comes after the window is still building up, and so looks like a rising gain.
        is_building_up = signs[Fault.LONG_ROOM] and survey.gain_change > 1
        if abs(db(survey.gain_change)) > _GAIN_CHANGE_DB and not is_building_up:
            self._faults[Fault.PROCESSING] += 1
        is_comparable = self._surveyed_backoff_db > self._backoff_db and survey.late_share < 1
        if self.survey and is_comparable and db(self.survey.gain / survey.gain) > _COMPRESSION_DB:
            self._faults[Fault.PROCESSING] += 2
        self.survey, self._surveyed_backoff_db = survey, self._backoff_db

    def _design(self, survey: Survey) -> None:
        settings, csi, tx_power = self.settings, survey.csi, data_power(self.level)
        if not csi.taps.any():
            self._faults[Fault.NOTHING_HEARD] += 1
            return
        if self._best_db > -math.inf:
            self._shortfall_db = max(self._predicted_db[DAM] - self._best_db, 0)
        # An echo from past the window arrives unaligned, and has also spoilt a tap's estimate.
        noise = csi.noise_power + 2 * survey.late_share * survey.gain * tx_power
        known = survey.continuous if settings.beamformer in FRACTIONAL else csi
        aligned = design(
            known,
            settings.beamformer,
            tx_power,
            noise,
            settings.threshold,
            max_taps=settings.max_taps,
            budget=settings.budget,
        )
        self.precoders = {
            DAM: aligned,
            ONE_BEAM: design(csi, "strongest", tx_power),
            UNALIGNED: unaligned(aligned),
        }
        self._predicted_db = {
            name: db(survey.predicted_sinr(one, noise)) for name, one in self.precoders.items()
        }
        self._best_db, self._bad_frames, self._must_sound = -math.inf, 0, False
        for watcher in self.survey_watchers:
            watcher(survey)

    def _await_frames(self) -> None:
        assert self.survey is not None
        # A short sounding may show the clocks less well than the receiver follows them.
        clock = self.survey.clock if abs(self.survey.clock) > self.survey.clock_error else 0.0
        for start, reception in self._listener.new_frames(self._in_flight[0].heard, clock):
            if not self._in_flight or start < self._in_flight[0].heard:
                continue
            frame = self._identified(reception.symbols)
            while self._in_flight[0] is not frame:
                self._write_off()
            passed = self._report(frame, reception)
            end = start + self.settings.frame.length * self.settings.sps
            if not passed and not self._must_sound and self._microphone.clips(start, end):
                self._back_off()
            self._retire()
        latency = self._latency + _LATENCY_SLACK * self.settings.audio_rate
        while self._in_flight and self._is_overdue(self._in_flight[0], latency):
            self._write_off()

    def _identified(self, symbols: Array) -> _SentFrame:
        """For the scores and the retries: the frame in flight that these are like, or else the oldest."""
        matches = [(np.vdot(frame.symbols, symbols).real, frame) for frame in self._in_flight.copy()]
        match, frame = max(matches, key=lambda pair: pair[0])
        return frame if match > math.sqrt(SIGNIFICANT * energy(symbols)) else self._in_flight[0]

    def _write_off(self) -> None:
        """For the oldest frame in flight, whose preamble was not found."""
        frame = self._in_flight[0]
        assert self.survey is not None
        reception = None
        if frame.mode != DAM:
            built = self.settings.frame.build(frame.symbols)
            reception = self._listener.known_frame(built, frame.heard, self.survey.clock)
        if reception is None:
            self.counts["frames_lost"] += 1
            self._note_outcome(frame, None)
        else:
            self._report(frame, reception, found=False)
        self._retire()

    def _retire(self) -> None:
        frame = self._in_flight.popleft()
        if self.transfer is not None and frame.packet is not None:
            self.transfer.send_again_if_missing(frame.packet)

    def _report(self, frame: _SentFrame, reception: Reception, found: bool = True) -> bool:
        """Decodes and scores a frame, and returns whether it passed its CRC."""
        payload = self.settings.payload
        body = None
        if found:
            (body,) = unseal(payload.decode(reception.symbols, reception.variance)[0], payload.capacity)
        quality = measure(reception.symbols, frame.symbols, payload.points)
        if body is not None and self.transfer is not None:
            self.transfer.take(body)
        if body is None and frame.mode == DAM:
            self.counts["frames_failed"] += 1
        row = {
            "frame": frame.number,
            "scheme": frame.mode,
            "seconds": self.heard / self.settings.audio_rate,
            "sinr_db": quality.sinr_db,
            "predicted_sinr_db": self._predicted_db[frame.mode],
            "evm": quality.evm,
            "found": found,
            "delivered": body is not None,
        }
        self._note_outcome(frame, None if body is None else quality.sinr_db)
        if frame.mode == UNALIGNED:  # the user has asked to see it fail
            self._last_frame = self._last_progress = self.heard
        for watcher in self.frame_watchers:
            watcher(row, reception)
        return body is not None

    def _note_outcome(self, frame: _SentFrame, sinr_db: float | None) -> None:
        """Decides whether to sound the room again. sinr_db is None for a frame that was not delivered."""
        if frame.mode != DAM:
            return
        expected_db = max(self._best_db, self._predicted_db[DAM] - self._shortfall_db)
        is_bad = sinr_db is None or sinr_db < expected_db - _FALL_DB
        self._bad_frames = self._bad_frames + 1 if is_bad else 0
        if self._bad_frames >= _BAD_FRAMES:
            self._must_sound = True
        if sinr_db is None:
            self._faults[Fault.FRAMES_FAIL] += 1
            return
        self._best_db = max(self._best_db, sinr_db)
        self._last_frame = self._last_progress = self.heard
        if (fault := self._standing_fault()) and fault not in self._warned:
            self._warned.add(fault)
            log.warning("warning: %s", fault.value)
        self._faults.clear()

    def _standing_fault(self) -> Fault | None:
        """A cough or a dropped block can give one sign of most faults, so they need two."""
        needed = {fault: 1 if fault is Fault.CLIPPING else 2 for fault in SURVIVABLE}
        return next((fault for fault, least in needed.items() if self._faults[fault] >= least), None)

    def likely_fault(self) -> Fault:
        """Why nothing has been delivered lately."""
        if fault := self._standing_fault():
            return fault
        if seen := +self._faults:
            return max(reversed(seen), key=seen.__getitem__)
        if self.survey is None and (sounding := self._sounding) is not None:
            so_far = self._sounder.why_unheard(self._microphone, sounding.heard)
            return so_far if so_far is Fault.NOTHING_HEARD else Fault.NO_TIME
        return Fault.NO_TIME

    def _check_time(self) -> None:
        """A sounding counts as progress only while nothing seems to be wrong."""
        since = self._last_frame if any(self._faults.values()) else self._last_progress
        timeout, waited = self.settings.timeout, (self.heard - since) / self.settings.audio_rate
        if 0 < timeout < waited + _LOOK_EVERY:
            raise OSError(f"gave up after {timeout:g} s: {self.likely_fault().value}")
