# SPDX-License-Identifier: GPL-3.0-or-later
"""DFT-spread OFDM, 5G NR's waveform with low peaks."""

import numpy as np
import scipy.fft

from ...basics.checks import Array
from ...basics.units import energy, power
from ..following import followed_gains
from ..ofdm_frame import OfdmFrame
from ..ofdm_gains import fitted_gains
from ..ofdm_receiver import Followed, OfdmReceiver
from .ofdm import Ofdm


class SpreadFrame(OfdmFrame):
    """Each symbol's values pass through a DFT, so they follow one another in time."""

    is_spread = True

    def spread(self, values: Array) -> Array:
        return np.asarray(scipy.fft.fftshift(scipy.fft.fft(values, norm="ortho"), axes=-1))

    def despread(self, carriers: Array) -> Array:
        return np.asarray(scipy.fft.ifft(scipy.fft.ifftshift(carriers, axes=-1), norm="ortho"))


class SpreadReceiver(OfdmReceiver):
    """An MMSE equaliser on the carriers, and the single carrier's tracker after it."""

    def _followed(self, head: Array, windows: Array, jumps: bool = False) -> Followed:
        frame = self.frame
        gains, delays = fitted_gains(frame, frame.head_places, head)
        noise = max(energy(head - gains[frame.head_places]) / (len(head) - delays), 1e-14)
        symbols, variances = self._equalised(self._carriers(windows), gains, noise)
        # The early transform reads a symbol's last values from its prefix, so they come first.
        times = (frame.known_places * frame.carriers / len(frame.used) + self._early) % frame.carriers
        times = (times + np.arange(frame.symbols)[:, None] * frame.carriers).ravel()
        order = np.argsort(times)
        common, taken = followed_gains((self.frame.known_of(symbols) * frame.known.conj()).ravel()[order])
        common, taken = self._unless_steady(common, taken, float(variances.mean()))
        heard = self._carriers(self._levelled(windows, common, times[order], float(variances.mean())))
        heard, gains = self._faded(heard, gains, np.abs(common).reshape(frame.symbols, -1).mean(axis=1))
        errors = self._known_errors(heard, gains, noise)
        return Followed(heard, gains, self._noise(errors, taken, head, gains), False, (common != 1).any())

    def _equalised(self, heard: Array, gains: Array, noise: float) -> tuple[Array, Array]:
        totals = power(gains) + np.float32(noise)
        error = np.mean(np.float32(noise) / totals, axis=-1, keepdims=True)
        bias = np.maximum(1 - error, np.float32(1e-6))
        return self.frame.despread(heard * (gains.conj() / (totals * bias))), error / bias

    def _known_errors(self, heard: Array, gains: Array, noise: float) -> Array:
        """Scaled so that their power is the carriers' noise."""
        symbols, variances = self._equalised(heard, gains, noise)
        return np.asarray((self.frame.known_of(symbols) - self.frame.known) * np.sqrt(noise / variances))

    def _misfit(self, heard: Array, gains: Array, noise: float) -> float:
        return energy(self._known_errors(heard, gains, noise))

    def _carrier_variances(self, variances: Array) -> Array:
        return np.asarray(variances.mean(axis=1, keepdims=True))

    def _known_gradient(self, heard: Array, gains: Array) -> Array:
        """Only whole known symbols show a carrier's gain."""
        sent = self.frame.spread(self.frame.known_grid) * ~self.frame.has_data[:, None]
        return np.asarray((heard - gains * sent) * sent.conj())


class DftSpreadOfdm(Ofdm):
    label = "DFT-s-OFDM"
    modulator = SpreadFrame
    demodulator = SpreadReceiver
