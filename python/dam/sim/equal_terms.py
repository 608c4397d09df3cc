# SPDX-License-Identifier: GPL-3.0-or-later
"""One channel, bandwidth, noise density, uplink power and block time, for any waveform.

The setting `bandwidth` gives the first three. docs/results/versus.md has the reasons.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..basics.checks import MAX_PILOTS
from ..basics.units import db, watts
from ..estimation.common_pilot import each_antenna
from ..estimation.csi import Csi
from ..link.channel import Links, first_channel, mean_energy
from ..settings.groups import REFERENCE_SNR_DB
from ..settings.scenario import ROOM, Scenario

# Of the base scenario's symbol rate, unless it has a bandwidth: 5G NR occupies 95 MHz of a 100 MHz channel.
_OCCUPIED_SHARE = 0.95
# Drawn channels for tuning are numbered from here, far from those that are tested.
_FIRST_TUNING_DRAW = 10**5


class Draws(NamedTuple):
    """A channel for each UE, in each of the draws that tune a side and of those that test it."""

    tuning: list[list[Csi]]
    test: list[list[Csi]]


def uplink_snr_db(base: Scenario, links: Links | None) -> float:
    """At each antenna. With a file's own path loss it is that of the mean link."""
    base = base.reference
    gain = (
        mean_energy(base, links) / base.antennas / base.ue_antennas
        if base.path_gain is None
        else base.path_gain
    )
    return db(gain * base.uplink_power / watts(base.noise_dbm))


def split_draws(base: Scenario, links: Links | None, tuning: int, test: int) -> Draws:
    """At most so many of each. No link of a file is in two draws, so a short file gives fewer.

    A file with links for only one draw is tested on that, and tuned on the random model.
    """
    base = base.reference

    def drawn(scenario: Scenario, numbers: Sequence[int], source: Links | None) -> list[list[Csi]]:
        return [[first_channel(scenario, n, source, user) for user in range(base.users)] for n in numbers]

    apart = range(_FIRST_TUNING_DRAW, _FIRST_TUNING_DRAW + tuning)
    if links is None:
        return Draws(drawn(base, apart, None), drawn(base, range(test), None))
    if not (count := len(links) // base.all_ue_antennas):
        raise ValueError(
            f"{base.users} UEs need a link each, but {base.channel} has {len(links) // base.ue_antennas}"
        )
    if count == 1:
        snr_db = REFERENCE_SNR_DB if base.snr_db is None else base.snr_db
        return Draws(
            drawn(base.replace(channel="", antennas=int(base.antennas), snr_db=snr_db), apart, None),
            drawn(base, [0], links),
        )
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
    bandwidth, base = _bandwidth(base), base.reference
    prefix = changes.pop("prefix", None)
    scenario = base.replace(
        **changes,
        bandwidth=bandwidth,
        snr_db=None,
        snr_spread_db=0.0,
        channel="the trial's own",
        antennas=int(base.antennas),
        delay_spread_ns=None,
        series_step=None,
        frame_symbols=1,
    )
    sizes = {"pilots": min(round(scenario.taps * pilot_windows), MAX_PILOTS)}
    if prefix is not None:
        sizes["prefix"] = min(round(prefix * (scenario.taps - 2 * ROOM)), scenario.carriers)
    scenario, links = scenario.replace(**sizes), []
    for truth in truths:
        # A link's Doppler shifts are for 1 m/s.
        paths = truth.channel.paths
        dopplers = None if paths.dopplers is None or not base.speed else paths.dopplers / base.speed
        links += each_antenna(
            replace(truth, model=replace(paths, dopplers=dopplers), confined=False), base.ue_antennas
        )
    return scenario.filling(
        max(round(base.block_symbols * scenario.speedup * block), scenario.block_symbols)
    ), links


def _bandwidth(base: Scenario) -> float:
    return base.bandwidth or _OCCUPIED_SHARE * base.symbol_rate


def downlink_snr_db(base: Scenario, uplink_db: float, power_dbm: float) -> float:
    """With every antenna and path combined, in the occupied band."""
    share = _bandwidth(base) / base.reference.symbol_rate
    return uplink_db + power_dbm - base.uplink_dbm + db(base.antennas / share)
