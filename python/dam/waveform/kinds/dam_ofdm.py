# SPDX-License-Identifier: GPL-3.0-or-later
"""OFDM symbols through DAM's delays and weights, which leave little for a prefix to cover
(arXiv:2206.02109)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...basics.checks import Array
from ...precoding.precoder import Precoder
from ...propagation.channel import Channel
from ..frame import Frame
from ..ofdm_frame import USED_SHARE
from ..prediction import aligned_ofdm_sinrs
from ..transmitter import Transmitter
from ..waveform import Waveform
from .ofdm import Ofdm

# Enough for what is left of a pulse between two samples.
PREFIX = 4


def _for_used_band(precoder: Precoder) -> Precoder:
    """Scaled to send its power with a signal that fills only the used carriers."""
    sent = precoder.power_through(np.sinc(USED_SHARE * np.subtract.outer(precoder.delays, precoder.delays)))
    scaled = precoder.scaled((precoder.power / sent) ** 0.5) if sent > 0 else precoder
    return scaled.replace(updates=tuple(map(_for_used_band, precoder.updates)))


class DamOfdm(Ofdm):
    label = "DAM-OFDM"
    uses = Ofdm.uses | {"beamformer"}
    design = Waveform.design

    def usual_prefix(self, num_taps: int) -> int:
        return PREFIX

    def guard(self, num_taps: int) -> int:
        return 2 * num_taps

    def transmitter(self, frame: Frame, precoder: Precoder, sps: int, rolloff: float) -> Transmitter:
        return Waveform.transmitter(self, frame, _for_used_band(precoder), sps, rolloff)

    def predict(self, frame: Any, senders: Sequence[Any], channel: Channel, noise_power: float) -> Array:
        return aligned_ofdm_sinrs(frame, senders, channel, noise_power)
