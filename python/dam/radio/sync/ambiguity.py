# SPDX-License-Identifier: GPL-3.0-or-later
"""The delays and carrier offsets under which a pilot looks like itself.

A chirp, such as a Zadoff-Chu sequence, that comes a few symbols late and off frequency differs from
one on time only at its two ends. A search cannot tell them apart, and the wrong one gives wrong taps.
"""

import numpy as np
import scipy.fft

from ...basics.checks import Array
from ...basics.units import energy

_LONGEST_LAG = 1024
_MOST_COMPARED = 2048


def look_alikes(pilot: Array, max_offset: float) -> list[tuple[int, float]]:
    """Each (lag, offset) for which pilot[n - lag] exp(2 pi j offset n) is nearly a multiple of pilot[n].

    Lags reach two thirds of the pilot, and offsets the difference between any two within `max_offset`.
    """
    pilot, found = pilot / np.abs(pilot).max(), []
    for lag in range(1, min(2 * len(pilot) // 3, _LONGEST_LAG) + 1):
        late, early = pilot[lag:][:_MOST_COMPARED], pilot[:-lag][:_MOST_COMPARED]
        beat, size = late * early.conj(), 4 << len(late).bit_length()
        heights = np.abs(scipy.fft.fft(beat, size))
        if heights.max() ** 2 > 0.8 * energy(late) * energy(early):
            offset = float(np.fft.fftfreq(size, 1)[heights.argmax()])
            still, half = beat * np.exp(-2j * np.pi * offset * np.arange(len(beat))), len(beat) // 2
            offset += np.angle(np.vdot(still[:half], still[half : 2 * half])) / (2 * np.pi * half)
            if abs(offset) <= 2 * max_offset + 0.5 / len(pilot):
                found += [(lag, offset), (-lag, -offset)]
    return found
