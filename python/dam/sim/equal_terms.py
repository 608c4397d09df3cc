# SPDX-License-Identifier: GPL-3.0-or-later
"""One channel, bandwidth, noise density, uplink energy and coherence time, for any waveform.

Each waveform runs at the symbol rate at which it fills the same band, so the same paths span more of
OFDM's taps than of a single carrier's. docs/versus.md has the reasons.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from ..basics.pulses import raised_cosine_spectrum
from ..basics.units import db
from ..estimation.continuous import continuous_paths
from ..estimation.csi import Csi
from ..link.channel import Links
from ..link.waveforms import frame_transmitter
from ..propagation.paths import Paths
from ..settings.scenario import Scenario
from ..waveform.ofdm_frame import USED_SHARE
from ..waveform.transmitter import Transmitter

# Of the base scenario's symbol rate: 5G NR occupies 95 MHz of a 100 MHz channel.
OCCUPIED_SHARE = 0.95
_HELD = 0.99
_LEAD = 3


@cache
def nominal_width(waveform: str, rolloff: float) -> float:
    """The band that holds 99% of the power with ideal hardware, over the symbol rate."""
    if waveform == "ofdm":
        return _HELD * USED_SHARE
    frequencies = (np.arange(4000) + 0.5) / 4000
    held = np.cumsum(raised_cosine_spectrum(frequencies, rolloff))
    return 2 * float(np.interp(_HELD * held[-1], held, frequencies))


def on_equal_terms(base: Scenario, truth: Csi, **changes: Any) -> tuple[Scenario, Links]:
    """`base` with these changes, and its channel `truth`, at the rate that fills the band."""
    speedup = OCCUPIED_SHARE / nominal_width(changes["waveform"], changes.get("rolloff", base.rolloff))
    # The pilot lasts as long for all, and is as long as the window, which OFDM needs.
    taps = math.ceil(base.taps * speedup)
    scenario = base.replace(
        **changes,
        symbol_rate=base.symbol_rate * speedup,
        taps=taps + 2 * _LEAD,
        pilots=taps,
        noise_dbm=base.noise_dbm + db(speedup),
        snr_db=None,
        channel="the trial's own",
        delay_spread_ns=None,
    )
    spent = (scenario.pilots + scenario.taps - 1) / speedup
    scenario = scenario.replace(uplink_dbm=base.uplink_dbm + db((2 * base.taps - 1) / spent))
    paths = continuous_paths(truth)
    dopplers = None if paths.dopplers is None or not base.speed else paths.dopplers / speedup / base.speed
    paths = Paths(paths.gains, paths.delays * speedup + _LEAD, dopplers)
    link = Csi(
        paths.taps(scenario.taps, scenario.rolloff),
        np.arange(scenario.taps),
        model=paths,
        rolloff=scenario.rolloff,
    )
    return scenario.filling(round(base.block_symbols * speedup)), [link]


def exact_transmitter(scenario: Scenario, csi: Csi) -> Transmitter:
    """A single carrier meets the paths themselves, as OFDM does, and not only the taps in its window."""
    return frame_transmitter(
        scenario, csi, sps=max(scenario.hardware.oversampling, 1 + (scenario.waveform != "ofdm"))
    )
