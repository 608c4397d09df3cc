# SPDX-License-Identifier: GPL-3.0-or-later
"""One channel, bandwidth, noise density, uplink power and block time, for any waveform.

Each waveform runs at the symbol rate at which it fills the same band, so the same paths span more of
OFDM's taps than of a single carrier's. docs/versus.md has the reasons.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import MAX_PILOTS
from ..basics.units import db, energy, watts
from ..estimation.csi import Csi
from ..link.channel import Links, first_channel
from ..propagation.paths import Paths
from ..settings.groups import REFERENCE_SNR_DB
from ..settings.scenario import Scenario
from ..waveform.registry import WAVEFORMS

# Of the base scenario's symbol rate: 5G NR occupies 95 MHz of a 100 MHz channel.
OCCUPIED_SHARE = 0.95
# Taps before the first path and after the last, in which their pulses rise and fall.
_ROOM = 6
# Drawn channels for tuning are numbered from here, far from those that are tested.
_FIRST_TUNING_DRAW = 10**5


class Draws(NamedTuple):
    """A channel for each UE, in each of the draws that tune a side and of those that test it."""

    tuning: list[list[Csi]]
    test: list[list[Csi]]


def uplink_snr_db(base: Scenario, links: Links | None) -> float:
    """At each antenna. With a file's own path loss it is that of the mean link."""
    gain = base.path_gain
    if gain is None:
        assert links is not None
        gain = float(np.mean([energy(link.taps) for link in links])) / base.antennas
    return db(gain * base.uplink_power / watts(base.noise_dbm))


def split_draws(base: Scenario, links: Links | None, tuning: int, test: int) -> Draws:
    """At most so many of each. No link of a file is in two draws, so a short file gives fewer.

    A file with links for only one draw is tested on that, and tuned on the random model.
    """

    def drawn(scenario: Scenario, numbers: Sequence[int], source: Links | None) -> list[list[Csi]]:
        return [[first_channel(scenario, n, source, user) for user in range(base.users)] for n in numbers]

    apart = range(_FIRST_TUNING_DRAW, _FIRST_TUNING_DRAW + tuning)
    if links is None:
        return Draws(drawn(base, apart, None), drawn(base, range(test), None))
    if not (count := len(links) // base.users):
        raise ValueError(f"{base.users} UEs need a link each, but {base.channel} has {len(links)}")
    if count == 1:
        snr_db = REFERENCE_SNR_DB if base.snr_db is None else base.snr_db
        return Draws(drawn(base.replace(channel="", snr_db=snr_db), apart, None), drawn(base, [0], links))
    # Neighbours in a file are alike, so both kinds are spread over all of it.
    spread = np.unique(np.linspace(0, count - 1, min(count, tuning + test)).round().astype(int))
    tuning = min(tuning, len(spread) // 2)
    picks = ((np.arange(tuning) + 0.5) * len(spread) / tuning).astype(int)
    return Draws(
        drawn(base, spread[picks].tolist(), links), drawn(base, np.delete(spread, picks).tolist(), links)
    )


def on_equal_terms(
    base: Scenario, truths: Sequence[Csi], pilot_windows: float = 1, block: float = 1, **changes: Any
) -> tuple[Scenario, Links]:
    """`base` with these changes, and each UE's channel in `truths`, at the rate that fills the band.

    The pilot is `pilot_windows` times as long as the window of taps, and the block `block` times as long as
    the base's. A `prefix` is given as a share of the channel's span.
    """
    waveform = WAVEFORMS[changes["waveform"]]
    speedup = OCCUPIED_SHARE / waveform.bandwidth(waveform.rolloff(changes.get("rolloff", base.rolloff)))
    span = math.ceil(base.taps * speedup)
    if "prefix" in changes:
        changes["prefix"] = min(round(changes["prefix"] * span), changes.get("carriers", base.carriers))
    taps = span + 2 * _ROOM
    scenario = base.replace(
        **changes,
        symbol_rate=base.symbol_rate * speedup,
        taps=taps,
        pilots=min(round(taps * pilot_windows), MAX_PILOTS),
        noise_dbm=base.noise_dbm + db(speedup),
        snr_db=None,
        channel="the trial's own",
        delay_spread_ns=None,
        series_step=None,
        lead=None,
        frame_symbols=1,
    )
    links = []
    for truth in truths:
        paths = truth.channel.paths
        dopplers = None if paths.dopplers is None or not base.speed else paths.dopplers / speedup / base.speed
        paths = Paths(paths.gains, paths.delays * speedup + _ROOM, dopplers)
        taps_of = paths.taps(taps, scenario.rolloff)
        links.append(Csi(taps_of, np.arange(taps), model=paths, rolloff=scenario.rolloff))
    least = scenario.block_symbols
    return scenario.filling(max(round(base.block_symbols * speedup * block), least)), links


def downlink_snr_db(base: Scenario, uplink_db: float, power_dbm: float) -> float:
    """With every antenna and path combined, in the occupied band."""
    return uplink_db + power_dbm - base.uplink_dbm + db(base.antennas / OCCUPIED_SHARE)
