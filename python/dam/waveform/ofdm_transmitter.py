# SPDX-License-Identifier: GPL-3.0-or-later
"""Sending OFDM symbols with a beam for each carrier."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import pulse_reach, tone
from ..basics.units import energy, power, total_power
from ..estimation.csi import Csi
from ..precoding.carriers import CarrierBeams, delay_responses
from ..precoding.design import design
from ..precoding.precoder import Precoder
from ..propagation.channel import Channel
from .frame import Frame
from .ofdm_frame import OFDM_ROLLOFF, OfdmFrame
from .ofdm_sinr import carrier_levels, formula_times, symbol_sinrs
from .operations import PRODUCT, transform
from .shaping import pulse
from .transmitter import PIECE, Transmitter

# Beams are renewed before the fastest path has turned this far, in radians, which errs by under -50 dB; or
# else for each symbol.
_TURN = 0.01
# Past this many taps times carriers, the shortcut would take more memory than each antenna's samples.
_LARGEST_SHORTCUT = 2**21
# Taps with this share of the strongest one's power are reported as being in use.
_REPORTED = 1e-4


class BeamSchedule:
    """All UEs' beams through one frame. Its blocks are the head, as block 0, and then each symbol."""

    def __init__(self, frame: OfdmFrame, beams: CarrierBeams) -> None:
        self._frame, self._beams, self.basis = frame, beams, beams.basis
        turn = 2 * np.pi * beams.top_doppler * frame.symbol_length
        self._held = max(int(_TURN / turn), 1) if turn * frame.symbols > _TURN else frame.symbols + 1
        self.moves = self._held <= frame.symbols
        self._made = lru_cache(PIECE // frame.symbol_length + 3)(self._design)

    def _design(self, renewal: int) -> Array:
        frame = self._frame
        middle = frame.data_start + ((renewal + 0.5) * self._held - 1) * frame.symbol_length
        return self._beams.at(max(middle, 0))

    def __getitem__(self, block: int) -> Array:
        """(UEs, rank, used carriers)."""
        return self._made(block // self._held)


def carrier_transmitters(
    frame: Frame,
    csis: Sequence[Csi],
    tx_power: float,
    sps: int,
    powers: str = "equal",
    analog: Array | None = None,
) -> list[Transmitter]:
    """One for each UE. `csis` are for the frame's start."""
    assert isinstance(frame, OfdmFrame)
    beams = CarrierBeams(csis, frame.used, frame.carriers, tx_power, frame.is_spread, powers, analog)
    schedule = BeamSchedule(frame, beams)
    return [OfdmTransmitter(frame, schedule, user, csi, sps, analog) for user, csi in enumerate(csis)]


class OfdmTransmitter(Transmitter):
    """Takes each OFDM symbol back to its carriers, and sends each carrier on its own beam."""

    frame: OfdmFrame

    def __init__(
        self, frame: OfdmFrame, schedule: BeamSchedule, user: int, csi: Csi, sps: int, analog: Array | None
    ) -> None:
        self.frame, self.sps, self.rolloff = frame, sps, OFDM_ROLLOFF
        self._schedule, self._user = schedule, user
        # The beams make the channel one delay. Put where the prefix best covers the paths, it is all that
        # the UE needs to place its FFT.
        profile = np.pad(total_power(csi.taps.astype(complex)), frame.prefix)
        cover = np.convolve(profile, np.hanning(frame.prefix + 3)[1:-1] ** 0.25, "same")
        self.delay = min(max(int(cover.argmax()) - frame.prefix, 0), csi.taps.shape[1] - 1)
        self._turns = tone(-self.delay / frame.carriers, frame.used[0], len(frame.used))
        sent = energy(schedule[0][user]) / len(frame.used)
        self.precoder = replace(_like(csi, sent), analog=analog)
        self._rendered: tuple[Array | None, Array | None, dict[int, Array]] = None, None, {}

    def oversampled(self, sps: int) -> Transmitter:
        other = copy.copy(self)
        other.sps = sps
        return other

    @property
    def multiplications(self) -> float:
        """A transform for each antenna or, if that is fewer, for each of a few beams which are then mixed.
        The modulator's own transform, which this one undoes, is not counted."""
        frame, (antennas, rank) = self.frame, self._schedule.basis.shape
        each = (PRODUCT * len(frame.used) + transform(frame.carriers)) / frame.symbol_length
        return frame.spreading_multiplications + min(antennas * each, rank * (each + PRODUCT * antennas))

    def beams(self, block: int) -> Array:
        """(rank, used carriers), on the schedule's basis."""
        return np.asarray(self._schedule[block][self._user] * self._turns)

    def _carriers(self, built: Array, blocks: range) -> Array:
        """(blocks, used carriers): what the modulator put on them."""
        frame, first = self.frame, max(blocks.start - 1, 0)
        rows = built[frame.data_start :][
            first * frame.symbol_length : (blocks.stop - 1) * frame.symbol_length
        ]
        windows = rows.reshape(-1, frame.symbol_length)[:, frame.prefix :]
        if not blocks.start:
            head = np.tile(built[frame.prefix :][: frame.head_size], frame.carriers // frame.head_size)
            windows = np.concatenate([head[None], windows])
        return frame.in_frequency(windows)

    def _start(self, block: int) -> int:
        return self.frame.data_start + (block - 1) * self.frame.symbol_length if block else 0

    def _block_at(self, time: float) -> int:
        return max(math.floor((time - self.frame.data_start) / self.frame.symbol_length) + 1, 0)

    def _streams(self, built: Array, first: int, end: int, project: Array | None, mix: Array | None) -> Array:
        """(streams, end - first) at one sample a symbol: the basis's streams, or `mix` times them."""
        blocks = range(self._block_at(first), min(self._block_at(end - 1), self.frame.symbols) + 1)
        # A long symbol lies in several pieces, so the last ones are kept.
        last_built, last_project, held = self._rendered
        held = held if last_built is built and last_project is project else {}
        held = {block: held[block] for block in blocks if block in held}
        out = np.zeros(
            (self._schedule.basis.shape[1] if mix is None else len(mix), end - first), np.complex64
        )
        for block, values in zip(blocks, self._carriers(built, blocks) if blocks else (), strict=True):
            if block not in held:
                beams = self.beams(block)
                held[block] = self.frame.in_time((beams if mix is None else mix @ beams) * values)
            start = self._start(block)
            low, high = max(start, first), min(self._start(block + 1), end)
            out[:, low - first : high - first] = held[block][:, low - start : high - start]
        self._rendered = built, project, held
        return out

    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        basis, reach = self._schedule.basis, pulse_reach(self.rolloff) if self.sps > 1 else 0
        mix = (basis if project is None else project.T @ basis).astype(np.complex64)
        # The transforms are made on whichever side of the mixing has fewer streams.
        mixed_first = len(mix) <= mix.shape[1]
        streams = self._streams(built, first - reach, end + reach, project, mix if mixed_first else None)
        if self.sps > 1:
            streams = self._shaped(streams, reach)
        return np.ascontiguousarray(streams.T) if mixed_first else np.asarray(streams.T @ mix.T)

    def _shaped(self, streams: Array, reach: int) -> Array:
        """Through the pulse, less `reach` symbols at each end."""
        size = scipy.fft.next_fast_len(streams.shape[1])
        shape = pulse(np.arange(2 * reach * self.sps + 1) / self.sps - reach, self.rolloff, reach)
        passed = scipy.fft.fft(shape.astype(np.complex64), size * self.sps).reshape(self.sps, size)
        spectra = (scipy.fft.fft(streams, size)[:, None] * passed).reshape(len(streams), -1)
        shaped = scipy.fft.ifft(spectra, overwrite_x=True)
        return np.asarray(shaped[:, 2 * reach * self.sps : streams.shape[1] * self.sps])

    def heard(self, built: Array, channel: Channel) -> Array | None:
        """Each carrier is a tone that is switched at the symbols' edges. So the UE hears one OFDM signal with
        the carriers' gains, and near each edge the part of each tone's response that has not yet come."""
        if self._schedule.moves or channel.paths.top_doppler:
            return None
        frame, passage = self.frame, channel.behind(self._schedule.basis).uplink(1)
        if passage.length * len(frame.used) > _LARGEST_SHORTCUT:
            return None
        lags = np.arange(passage.length) - passage.latency
        slopes = delay_responses(lags, frame.used, frame.carriers)
        arrived: Array = np.cumsum(
            passage.whole(np.ones((1, 1), np.complex64)) @ self.beams(0) * slopes, axis=0
        )
        gains, values = arrived[-1].copy(), self._carriers(built, range(frame.symbols + 1))

        steady = frame.in_time(values * (gains * self._turns.conj()))
        out = np.zeros(frame.length + 2 * len(lags) + self.delay, np.complex64)
        body = out[passage.latency + self.delay :]
        body[: frame.data_start] = steady[0, : frame.data_start]
        body[frame.data_start :][: frame.body] = steady[1:].ravel()

        switched = np.zeros((len(values) + 1, len(gains)), np.complex64)
        switched[:-1] = values * tone(-frame.prefix / frame.carriers, frame.used[0], len(gains))
        values[0] *= tone(frame.head_margin / frame.carriers, frame.used[0], len(gains))
        switched[1:] -= values
        # The steady signal may come outside the channel's own span, if the estimate is poor.
        if not lags[0] <= self.delay <= lags[-1]:
            return None
        arrived[lags >= self.delay] -= gains
        edges = switched @ (arrived * slopes.conj()).T * np.float32(len(gains) ** -0.5)
        for block, edge in enumerate(edges):
            out[self._start(block) :][: len(edge)] += edge
        return excerpt(out, passage.latency, passage.latency + frame.length)

    def sinrs(self, truth: Csi, noise_power: float, others: Sequence[Transmitter] = ()) -> Array:
        """A Doppler shift of v carriers leaks (pi v)^2 / 3 of its path's power into the others."""
        frame, channel = self.frame, truth.channel.behind(self._schedule.basis)
        delays, dopplers = channel.still_paths().delays, channel.paths.dopplers
        slopes = delay_responses(delays, frame.used, frame.carriers)
        times = formula_times(frame, self._schedule.moves or bool(channel.paths.top_doppler))
        wanted, unwanted = np.zeros((2, len(times), len(frame.used)))
        for row, time in enumerate(times):
            gains = channel.still_paths(time).gains.astype(np.complex64)
            for sender in (self, *others):
                assert isinstance(sender, OfdmTransmitter)
                arrivals = gains @ sender.beams(self._block_at(time)) * slopes
                heard, leaked = carrier_levels(frame, arrivals, delays - self.delay)
                (wanted if sender is self else unwanted)[row] += heard
                unwanted[row] += leaked.mean()
                if dopplers is not None:
                    unwanted[row] += (
                        power(np.pi * frame.carriers * dopplers @ arrivals[: len(dopplers)]).mean() / 3
                    )
        return symbol_sinrs(frame, wanted, unwanted, noise_power)


def _like(csi: Csi, sent: float) -> Precoder:
    """For reports: the delays and weights that come nearest to the matched beams."""
    if not sent:
        return Precoder(np.zeros(1, np.int64), np.zeros((len(csi.taps), 1), complex))
    return design(replace(csi, model=None), "mrt", sent, threshold=_REPORTED)
