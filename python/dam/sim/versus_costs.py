# SPDX-License-Identifier: GPL-3.0-or-later
"""What a waveform costs at each end: real multiplications for each data symbol, and the UE's delay."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from ..settings.scenario import Scenario
from ..waveform.frame import Frame
from ..waveform.operations import PRODUCT, transform
from ..waveform.receiver import Reception
from ..waveform.transmitter import Transmitter


class Cost(NamedTuple):
    """The pulse's filters, the code and the base station's design, which all sides need, are left out.

    ue_multiplications: on the way from samples to symbols. ue_learning_multiplications: in the other
    transforms that its receiver ran, to find the frame and to learn its gains, phase and equaliser.
    ue_delay_us: from the frame's start until the first data symbol's last sample. ue_wait_us: until the last
    sample that this receiver looks at before it decides on that symbol.
    """

    base_multiplications: float
    ue_multiplications: float
    ue_learning_multiplications: float
    ue_delay_us: float
    ue_wait_us: float


class _Counter:
    """A backend for scipy.fft that counts each transform, and leaves it to the next backend."""

    __ua_domain__ = "numpy.scipy.fft"

    def __init__(self) -> None:
        self.multiplications = 0.0

    def __ua_function__(self, method: Any, args: Sequence[Any], keywords: dict[str, Any]) -> Any:
        values = np.asarray(args[0])
        size = (args[1] if len(args) > 1 else keywords.get("n")) or values.shape[-1]
        share = 1.0 if np.iscomplexobj(values) else 0.5
        self.multiplications += share * math.prod(values.shape[:-1]) * transform(size)
        return NotImplemented


def counted(receive: Callable[[], Reception]) -> tuple[Reception, float]:
    """The reception, and the real multiplications in all the transforms that it took."""
    with scipy.fft.set_backend(counter := _Counter()):
        return receive(), counter.multiplications


def frame_cost(
    whole: Scenario, frame: Frame, sender: Transmitter, reception: Reception, transforms: float
) -> Cost:
    """`frame` is the start of that of `whole`, and `transforms` were counted in its `reception`."""
    periods = frame.body / frame.data
    demodulator = frame.multiplications * periods
    modulator = frame.multiplications if sender.precoder.carriers is None else 0.0
    # A gain that is followed is also interpolated, which takes half a product.
    products = 1 + len(reception.equaliser) + (0.5 if frame.known_every else 0)
    delay = frame.first_decision + max((0, *reception.equaliser))
    learns_from_body = frame.known_every or whole.equaliser > 1
    return Cost(
        (modulator + sender.multiplications) * periods,
        demodulator + PRODUCT * products,
        max(transforms / frame.data - demodulator, 0),
        1e6 * delay / whole.symbol_rate,
        1e6 * (whole.frame.length if learns_from_body else delay) / whole.symbol_rate,
    )
