# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM's transmitter: a matched beam and a water-filled power on each carrier, renewed for each symbol."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import pulse_reach
from ..basics.units import power, total_power
from ..estimation.csi import Csi
from ..precoding.design import design
from ..propagation.paths import Paths
from .ofdm_frame import OFDM_ROLLOFF, USED_SHARE, OfdmFrame
from .shaping import pulse
from .transmitter import Transmitter

# Water-filling leaves a carrier at least this share of the mean power, because each one holds data.
_LEAST_POWER = 0.25
# The symbols at which the formula is worked out, in a moving channel.
_SIGHTS = 9


def water_filling(gains: Array, mean_power: float) -> Array:
    """The powers, of that mean, that maximise sum log(1 + power * gain)."""
    usable = gains > 1e-13 * gains.max()
    if not usable.any():
        return np.zeros(len(gains))
    depth = np.where(usable, 1 / np.where(usable, gains, 1), np.inf)
    depth -= depth.min()
    floors = np.sort(depth[usable])
    levels = (mean_power * len(gains) + np.cumsum(floors)) / np.arange(1, len(floors) + 1)
    return np.asarray(np.maximum(levels[levels > floors][-1] - depth, 0))


class OfdmTransmitter(Transmitter):
    """`csi` is for the frame's start. Its model's Doppler shifts, if it has any, turn the beams."""

    frame: OfdmFrame

    def __init__(self, frame: OfdmFrame, csi: Csi, tx_power: float, sps: int) -> None:
        self.frame, self.sps, self.rolloff, self._power = frame, sps, OFDM_ROLLOFF, tx_power
        self._channel = csi.channel
        self._noise, self._moves = csi.noise_power, bool(self._channel.paths.top_doppler)
        self._slopes = self._slopes_of(self._channel.still_paths())
        self._made: dict[int, Array] = {}
        # The beams make the channel one delay. Put where the prefix best covers the paths, it is all that
        # the UE needs to place its FFT.
        profile = np.pad(total_power(csi.taps.astype(complex)), (frame.prefix, 0))
        cover = np.convolve(profile, np.hanning(frame.prefix + 3)[1:-1] ** 0.25, "same")
        self.delay = max(int(cover.argmax()) - frame.prefix, 0)
        self.precoder = design(csi, "mrt", tx_power, threshold=1e-4)

    def _slopes_of(self, paths: Paths) -> Array:
        return np.asarray(
            np.exp(-2j * np.pi / self.frame.carriers * np.outer(paths.delays, self.frame.used)), np.complex64
        )

    def _middle(self, symbol: int) -> float:
        return (symbol + 0.5) * self.frame.data_start

    def beams(self, symbol: int) -> Array:
        """(antennas, used carriers) for this OFDM symbol; the mean carrier has the transmit power."""
        key = symbol * self._moves
        if key not in self._made:
            spectrum = (
                self._channel.still_paths(self._middle(key)).gains.T.astype(np.complex64) @ self._slopes
            )
            strength = total_power(spectrum.astype(complex))
            # In a sample's terms a carrier hears the noise of only the used share of the band.
            powers = water_filling(strength / max(self._noise * USED_SHARE, 1e-100), self._power)
            powers = np.maximum(powers, _LEAST_POWER * powers.mean())
            sizes = np.sqrt(powers * self._power / (powers.mean() or 1) / np.maximum(strength, 1e-300))
            turns = np.exp(-2j * np.pi * self.delay / self.frame.carriers * self.frame.used)
            self._made = {key: (spectrum.conj() * (sizes * turns * (strength > 0))).astype(np.complex64)}
        return self._made[key]

    def span(self, built: Array, first: int, end: int, project: Array | None = None) -> Array:
        reach, each = (pulse_reach(self.rolloff) if self.sps > 1 else 0), self.frame.data_start
        symbols = range(max((first - reach) // each, 0), min(-(-(end + reach) // each), len(built)))
        streams = len(self.precoder.weights) if project is None else project.shape[1]
        samples = np.empty((len(symbols), each, streams), np.complex64)
        for row, symbol in zip(samples, symbols, strict=True):
            if symbol == symbols.start or self._moves:
                beams = self.beams(symbol) if project is None else project.T @ self.beams(symbol)
            row[:] = self.frame.in_time(beams * built[symbol]).T
        held = excerpt(
            samples.reshape(-1, streams),
            first - reach - symbols.start * each,
            end + reach - symbols.start * each,
        )
        if self.sps == 1:
            return np.ascontiguousarray(held)
        size = scipy.fft.next_fast_len(len(held))
        shape = pulse(np.arange(2 * reach * self.sps + 1) / self.sps - reach, self.rolloff, reach)
        passed = scipy.fft.fft(shape.astype(np.complex64), size * self.sps).reshape(self.sps, size, 1)
        spectrum = (scipy.fft.fft(held, size, axis=0) * passed).reshape(-1, streams)
        return np.asarray(
            scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)[2 * reach * self.sps : len(held) * self.sps]
        )

    def carrier_sinrs(self, truth: Csi, noise_power: float, symbol: int = 0) -> Array:
        """For a UE that knows each carrier's gain, with every path inside the prefix.

        A Doppler shift of v carriers leaks (pi v)^2 / 3 of its path's power into the others.
        """
        paths, beams = truth.channel.still_paths(self._middle(symbol)), self.beams(symbol)
        heard, leaked = (paths.gains @ beams) * self._slopes_of(paths), 0.0
        if (dopplers := truth.channel.paths.dopplers) is not None:
            leaked = power(np.pi * self.frame.carriers * dopplers @ heard[: len(dopplers)]).mean() / 3
        share = len(self.frame.used) / self.frame.carriers
        return np.asarray(power(heard.sum(axis=0)) / max(noise_power * share + leaked, 1e-300))

    def sinr(self, truth: Csi, noise_power: float, others: Sequence[Transmitter] = ()) -> float:
        """Of the equalised symbols together, which is the harmonic mean over the carriers."""
        moves = truth.model is not None and truth.model.top_doppler
        symbols = np.unique(np.linspace(1, self.frame.symbols, _SIGHTS if moves else 1).astype(int))
        sinrs = np.array([self.carrier_sinrs(truth, noise_power, symbol) for symbol in symbols])
        return float(1 / np.mean(1 / np.maximum(sinrs[:, self.frame.is_data], 1e-30)))
