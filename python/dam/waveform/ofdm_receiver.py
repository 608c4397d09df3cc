# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM's receiver: a gain for each carrier, a common gain for each symbol, and a filter against phase
noise."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from ..basics.backlog import excerpt
from ..basics.checks import Array
from ..basics.pulses import tone
from ..basics.units import energy, power
from .following import followed_gains
from .ofdm_frame import USED_SHARE, OfdmFrame
from .receiver import Reception, likeness
from .shaping import peak

# Phase noise leaks between carriers. Filters that reach this many carriers to each side are tried against it.
_REACHES = (1, 2, 3)
# Delays at which the channel is sought: the beams fold it to about 0, but their errors lie within +-K.
_SEARCH_MARGIN = 4
_LEARNING_PASSES = 6


class OfdmReceiver:
    def __init__(self, frame: OfdmFrame) -> None:
        self.frame = frame

    def receive(self, samples: Array, synchronous: bool = True) -> Reception:
        """`samples` start with the frame. Unless it is `synchronous`, the sender has a carrier of its own."""
        frame, each = self.frame, self.frame.data_start
        heights, offsets = likeness(
            samples[: each + frame.guard], frame.preamble, 0 if synchronous else 2 / frame.carriers
        )
        lag, back = int(heights.argmax()), frame.prefix // 2
        if not synchronous:
            samples = samples * tone(-self._offset(samples[lag:], offsets[lag]), 0, len(samples))
        rows = excerpt(samples, lag - back, lag - back + (1 + frame.symbols) * each).reshape(-1, each)
        heard = scipy.fft.fft(rows[:, frame.prefix :])[:, frame.used]
        heard *= (
            np.exp(2j * np.pi * back / frame.carriers * frame.used) * len(frame.used) ** 0.5 / frame.carriers
        ).astype(np.complex64)
        scale = peak(np.ascontiguousarray(heard)) or 1.0
        heard /= np.float32(scale)
        gains = self._gains(heard)
        cleaned, noise = self._followed(heard[frame.has_data], gains[:, ~frame.is_data] * frame.known)
        gains, cleaned = gains[:, frame.is_data], cleaned[:, frame.is_data]
        strength = np.maximum(power(gains), 1e-12)
        symbols = (cleaned * (gains.conj() / strength).astype(np.complex64)).ravel()
        variances = np.broadcast_to(
            np.maximum(noise / strength, 1e-9).astype(np.float32), cleaned.shape
        ).ravel()
        return Reception(
            symbols[: frame.data], variances[: frame.data], lag, scale * float(strength.mean()) ** 0.5
        )

    def _offset(self, samples: Array, rough: float) -> float:
        """From the turn between each prefix and its copy."""
        frame = self.frame
        rows = (
            excerpt(samples, 0, (1 + frame.symbols) * frame.data_start)
            .reshape(-1, frame.data_start)
            .astype(complex)
        )
        turn = np.vdot(rows[:, : frame.prefix], rows[:, frame.carriers :]) * np.exp(
            -2j * np.pi * rough * frame.carriers
        )
        return rough + float(np.angle(turn)) / (2 * np.pi * frame.carriers)

    def _carrier_gains(self, seen: Array) -> Array:
        """The known symbol's gains, cleaned by keeping only the delays that stand out."""
        frame, count = self.frame, len(seen)
        reach = min(frame.guard + _SEARCH_MARGIN, count // 4)
        delays = np.arange(-reach, reach + 1)
        match = (
            scipy.fft.ifft(
                np.bincount(frame.used % frame.carriers, seen.real, frame.carriers)
                + 1j * np.bincount(frame.used % frame.carriers, seen.imag, frame.carriers)
            )[delays]
            * frame.carriers
        )
        overlap = (
            scipy.fft.ifft(np.bincount(frame.used % frame.carriers, minlength=frame.carriers))
            * frame.carriers
        )
        gram, total = overlap[(delays[:, None] - delays) % frame.carriers], energy(seen)
        fit = np.linalg.solve(gram + 1e-7 * count * np.eye(len(gram)), match)
        noise = max(
            (total - np.vdot(match, fit).real) / (count - USED_SHARE * len(delays)),
            1e-9 * total / count,
            1e-30,
        )
        # Sparse Bayesian learning, from an even prior.
        variances = np.full(len(delays), total / count / len(delays) + 1e-30)
        for _ in range(_LEARNING_PASSES):
            spread = np.linalg.inv(gram + np.diag(noise / variances))
            fit = spread @ match
            known = np.maximum(1 - noise * spread.diagonal().real / variances, 1e-9)
            variances = np.maximum(power(fit) / known, 1e-6 * noise / count)
        spectrum = np.zeros(frame.carriers, complex)
        spectrum[delays] = fit
        return np.asarray(scipy.fft.fft(spectrum)[frame.used])

    def _followed(self, heard: Array, expected: Array) -> tuple[Array, float]:
        """Takes out each symbol's common gain or, where it does better, a few carriers' leak; and the noise
        left."""
        places, count = np.flatnonzero(~self.frame.is_data), expected.shape[1]
        sizes = power(expected).sum(axis=1) + 1e-30
        seen, size = np.sum(heard[:, places] * expected.conj(), axis=1) / sizes, float(sizes.mean())
        noise = max(energy(heard[:, places] - seen[:, None] * expected) / (len(seen) * (count - 1)), 1e-30)
        gains = followed_gains(seen.astype(np.complex64), noise / size)[0]
        best, least = heard / gains[:, None], noise * (1 + 0.5 / count)
        for reach in (reach for reach in _REACHES if count > 4 * reach + 2):
            near = sliding_window_view(np.pad(heard, ((0, 0), (reach, reach))), 2 * reach + 1, axis=1)
            known = near[:, places].astype(complex)
            adjoint = known.conj().transpose(0, 2, 1)
            filters = np.linalg.solve(
                adjoint @ known + 1e-12 * size * np.eye(2 * reach + 1), adjoint @ expected[..., None]
            )
            left = energy(known @ filters - expected[..., None]) / (len(seen) * (count - 2 * reach - 1))
            # Least squares shrinks what it passes, and a filter fitted to so few carriers adds noise.
            kept = max(1 - left * count / size, 1e-3)
            left, filters = left / kept, filters / kept
            if (error := left * (1 + (2 * reach + 1) / (count - 2 * reach - 1))) < least * (
                1 - 2 / expected.size**0.5
            ):
                best, least = np.einsum("scu,su->sc", near, filters[..., 0].astype(np.complex64)), error
        return best, least

    def _gains(self, heard: Array) -> Array:
        """(symbols or 1, carriers): a spline through the known symbols' gains, less their common phase."""
        frame, times = self.frame, np.flatnonzero(~self.frame.has_data)
        gains = np.array([self._carrier_gains(heard[time] * frame.training.conj()) for time in times])
        if len(times) == 1:
            return gains
        from scipy.interpolate import CubicSpline  # slow to import

        gains[1:] *= np.exp(-1j * np.cumsum(np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=1))))[:, None]
        # A last known symbol that comes close after another would only add its noise to the slope.
        kept = np.append(True, np.diff(times) > frame.retrain // 2) | (len(times) == 2)
        return np.asarray(
            CubicSpline(times[kept], gains[kept], bc_type="natural")(np.flatnonzero(frame.has_data))
        )
