# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM, with a beam for each carrier."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...basics.checks import Array
from ...basics.units import total_power
from ...estimation.csi import Csi
from ...precoding.carriers import CarrierBeams
from ...precoding.precoder import Precoder, Updates
from ...propagation.channel import Channel
from ..frame import Frame
from ..modulation import Constellation
from ..ofdm_frame import OFDM_ROLLOFF, USED_SHARE, OfdmFrame, ofdm_pilots
from ..ofdm_receiver import OfdmReceiver
from ..ofdm_transmitter import CarrierTransmitter, most_beams
from ..prediction import ofdm_sinrs
from ..spectrum import OCCUPIED
from ..transmitter import PIECE, Transmitter
from ..waveform import Demodulator, Waveform

if TYPE_CHECKING:
    from ...settings.scenario import Scenario

# The filters are updated before the fastest path has turned this far, in radians, which errs by under -50 dB;
# or else for each symbol.
_TURN = 0.01
# The prefix of 5G NR at 120 kHz is 72 samples, which is this much over the paper's 50 taps.
PREFIX_MARGIN = 22


class Ofdm(Waveform):
    label = "OFDM"
    uses = frozenset({"carriers"})
    modulator: ClassVar[type[OfdmFrame]] = OfdmFrame
    demodulator: ClassVar[type[OfdmReceiver]] = OfdmReceiver

    def usual_prefix(self, num_taps: int) -> int:
        return num_taps + PREFIX_MARGIN

    def guard(self, num_taps: int) -> int:
        return num_taps

    def frame(self, scenario: "Scenario", data: int | None, room: int) -> Frame:
        usual = min(self.usual_prefix(scenario.taps), scenario.carriers)
        prefix, guard = usual if scenario.prefix is None else scenario.prefix, self.guard(scenario.taps)
        frame = self.modulator.holding(
            data, room, guard, scenario.known_every, scenario.carriers, prefix, scenario.retrain_every
        )
        if not scenario.delay_beamformer:
            # This refuses too small a budget before any run.
            most_beams(frame, scenario.chains or scenario.antennas, scenario.budget)
        return frame

    def design(
        self, scenario: "Scenario", csis: Sequence[Csi], tx_power: float, analog: Array | None
    ) -> list[Precoder]:
        frame = scenario.frame
        assert isinstance(frame, OfdmFrame)
        beams = CarrierBeams(
            csis,
            frame.used,
            frame.carriers,
            tx_power,
            frame.is_spread,
            scenario.powers,
            analog,
            most_beams(frame, scenario.chains or len(csis[0].taps), scenario.budget),
            min(frame.retrain or frame.symbols, frame.symbols) * frame.symbol_length,
        )
        turn = 2 * np.pi * beams.top_doppler * frame.symbol_length
        held = max(int(_TURN / turn), 1) if turn * frame.symbols > _TURN else frame.symbols + 1
        span = held * frame.symbol_length
        # The UEs' transmitters ask for the same designs, a piece of the frame at a time.
        designed = lru_cache(PIECE // frame.symbol_length + 3)(beams.at)

        def precoder(user: int, delays: Array, update: int) -> Precoder:
            middle = max(frame.data_start + (update + 0.5) * span - frame.symbol_length, 0)
            filters, carriers = designed(middle)[user], frame.used / frame.carriers
            return Precoder(
                delays,
                None,
                (),
                OFDM_ROLLOFF,
                analog,
                beams=beams.beams[user],
                filters=filters,
                carriers=carriers,
            )

        def updated(user: int) -> Precoder:
            delays = np.full(len(frame.used), _best_delay(csis[user], frame.prefix))
            updates = Updates(frame.symbols // held, lambda index: precoder(user, delays, index + 1))
            first = precoder(user, delays, 0)
            return first.replace(span=span, updates=updates) if updates else first

        return [*map(updated, range(len(csis)))]

    def transmitter(self, frame: Frame, precoder: Precoder, sps: int, rolloff: float) -> Transmitter:
        assert isinstance(frame, OfdmFrame)
        carriers, delays = frame.used / frame.carriers, precoder.delays
        if precoder.carriers is None or not np.array_equal(precoder.carriers, carriers):
            raise ValueError(
                f"{self.label} has a beam for each carrier, so a precoder needs its {len(carriers)} carriers"
            )
        if precoder.fractional or precoder.dopplers is not None or np.ptp(delays):
            raise ValueError("a precoder by carrier has one whole delay for all, and no dopplers")
        return CarrierTransmitter(frame, precoder, sps)

    def receiver(self, scenario: "Scenario", frame: Frame, points: Constellation) -> Demodulator:
        assert isinstance(frame, OfdmFrame)
        return self.demodulator(frame, points, adaptive=scenario.receiver != "plain")

    def predict(self, frame: Any, senders: Sequence[Any], channel: Channel, noise_power: float) -> Array:
        return ofdm_sinrs(frame, senders, channel, noise_power)

    def rolloff(self, asked: float) -> float:
        """The filter has only the guard carriers to fall in."""
        return OFDM_ROLLOFF

    def bandwidth(self, rolloff: float) -> float:
        return OCCUPIED * USED_SHARE

    def window(self, pilots: int, num_taps: int) -> int:
        """The burst is one short symbol, of at least K carriers."""
        return max(pilots, num_taps)

    def pilots(self, users: int, pilots: int, num_taps: int, kind: str, rng: np.random.Generator) -> Array:
        """It may be longer than the single carrier's, but has no more energy."""
        symbols = ofdm_pilots(users, self.window(pilots, num_taps), num_taps)
        return np.asarray(symbols * ((pilots + num_taps - 1) / symbols.shape[1]) ** 0.5)


def _best_delay(csi: Csi, prefix: int) -> int:
    """The beams make the channel one delay. Put where the prefix best covers the paths, it is all that the UE
    needs to place its FFT."""
    profile = np.pad(total_power(csi.taps.astype(complex)), prefix)
    cover = np.convolve(profile, np.hanning(prefix + 3)[1:-1] ** 0.25, "same")
    return min(max(int(cover.argmax()) - prefix, 0), csi.taps.shape[1] - 1)
