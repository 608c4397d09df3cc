# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM symbols through DAM's delays and weights, which leave little for a prefix to cover
(arXiv:2206.02109)."""

from collections.abc import Sequence

import numpy as np

from ...basics.checks import Array
from ...basics.units import power
from ...estimation.csi import Csi
from ...precoding.carriers import delay_responses
from ...precoding.precoder import Precoder
from ...precoding.renewal import Schedule
from ..frame import Frame
from ..ofdm_frame import USED_SHARE, OfdmFrame
from ..ofdm_sinr import carrier_levels, formula_times, symbol_sinrs
from ..transmitter import SingleCarrier, Transmitter
from .ofdm import Ofdm

# Enough for what is left of a pulse between two samples.
PREFIX = 4


def _for_used_band(precoder: Precoder) -> Precoder:
    """Scaled to send its power with a signal that fills only the used carriers."""
    delays, weights = np.asarray(precoder.delays), np.asarray(precoder.weights)
    sent = float(np.vdot(weights, weights @ np.sinc(USED_SHARE * (delays[:, None] - delays))).real)
    return precoder.scaled((precoder.power / sent) ** 0.5) if sent > 0 else precoder


class AlignedOfdm(SingleCarrier):
    frame: OfdmFrame

    def __init__(self, frame: Frame, schedule: Schedule, sps: int, rolloff: float) -> None:
        scaled = [_for_used_band(precoder) for precoder in schedule.precoders]
        super().__init__(frame, schedule._replace(precoders=scaled), sps, rolloff)
        self.precoder, self._given = schedule.precoders[0], schedule

    def oversampled(self, sps: int) -> Transmitter:
        return AlignedOfdm(self.frame, self._given, sps, self.rolloff)

    def sinrs(self, truth: Csi, noise_power: float, others: Sequence[Transmitter] = ()) -> Array:
        frame, channel, lag = self.frame, truth.channel, None
        times = formula_times(frame, self.steps(channel.paths.top_doppler) > 0)
        wanted, unwanted = np.zeros((2, len(times), len(frame.used)))
        for sender in (self, *others):
            assert isinstance(sender, AlignedOfdm)
            table, first = sender.responses(channel, times)
            lags = first + np.arange(table.shape[1])
            lag = lags[power(table[0]).argmax()] if lag is None else lag
            slopes = delay_responses(lags, frame.used, frame.carriers)
            for row, response in enumerate(table.astype(np.complex64)):
                heard, leaked = carrier_levels(frame, response[:, None] * slopes, lags - lag)
                (wanted if sender is self else unwanted)[row] += heard
                unwanted[row] += leaked.mean()
        return symbol_sinrs(frame, wanted, unwanted, noise_power)


class DamOfdm(Ofdm):
    label = "DAM-OFDM"
    uses = Ofdm.uses | {"beamformer"}
    per_carrier = False

    def usual_prefix(self, num_taps: int) -> int:
        return PREFIX

    def guard(self, num_taps: int) -> int:
        return 2 * num_taps

    def transmitter(self, frame: Frame, schedule: Schedule, sps: int, rolloff: float) -> Transmitter:
        return AlignedOfdm(frame, schedule, sps, rolloff)
