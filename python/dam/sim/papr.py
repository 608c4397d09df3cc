# SPDX-License-Identifier: GPL-3.0-or-later
"""The distribution of the peak-to-average power ratio (PAPR), measured on what the antennas send."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..basics.checks import Array, whole
from ..basics.units import power
from ..io.files import PathLike, write_csv
from ..link.chain import WARM_UP, trial_frame
from ..link.channel import Links
from ..link.transmit import WATCHED_SPS, WATCHED_SYMBOLS, watched_samples
from ..settings.scenario import Scenario
from .curves import Row
from .intervals import error_interval, link_units
from .plot import plot
from .runner import Key, Results
from .setting_sweep import SettingSweep, checked_plan, checked_sweep
from .studies import Plan, finished, make_study

# The symbols over which a peak is taken: as many as the paper's OFDM symbol has carriers.
BLOCK = 512
_LEVELS_DB = np.arange(0, 20.1, 0.25)


def papr_trial(scenario: Scenario, trial: int, links: Links | None, block: int = BLOCK) -> dict[Key, float]:
    """The number of blocks, and for each level how many of them peak above it. An antenna's peaks count
    against its own mean."""
    exchange = trial_frame(scenario, trial, links)
    levels = power(watched_samples(scenario, exchange.precoders, exchange.built))
    levels, size = levels[:, levels.any(axis=0)], block * WATCHED_SPS
    if len(levels) < size:
        raise ValueError(
            f"a block has {block} symbols, but a frame only {scenario.frame.body}; raise frame_symbols"
        )
    blocks = levels[: len(levels) // size * size].reshape(len(levels) // size, size, -1)
    peaks = (blocks.max(axis=1) / levels.mean(axis=0)).ravel()
    above = {("above", float(level)): float(np.sum(peaks > 10 ** (level / 10))) for level in _LEVELS_DB}
    return {("blocks",): len(peaks), **above}


def ccdf_rows(results: Results, units: Array) -> list[Row]:
    """Of one case, from `papr_trial`'s figures."""
    return [
        {"papr_db": key[1]} | error_interval("ccdf", above, results["blocks",], units)
        for key, above in results.items()
        if key[0] == "above"
    ]


def run_papr(sweep: SettingSweep, plan: Plan, block: int = BLOCK) -> list[Row]:
    """With a folder, it also writes papr.csv and papr.png."""
    study = make_study(partial(papr_trial, block=block), sweep.cases)
    with finished(
        study, sweep.about | {"sweep": "papr", "by": [*sweep.settings], "block": block}, plan
    ) as results:
        rows = []
        for labels, case, figures in zip(sweep.labels, study.cases, sweep.by_case(results), strict=True):
            rows += [labels | row for row in ccdf_rows(figures, link_units(*case, plan.trials, WARM_UP + 1))]
        if plan.folder:
            write_csv(plan.folder / "papr.csv", rows)
            plot(rows, "papr_db", "ccdf", out=plan.folder / "papr.png")
    return rows


def papr_ccdf(
    scenario: Scenario | None,
    values: Mapping[str, Iterable[Any]] | None = None,
    trials: int = 100,
    *,
    block: int = BLOCK,
    out: PathLike | None = None,
    workers: int = 1,
) -> list[Row]:
    """For each combination of `values`, rows with `papr_db` and `ccdf`: the chance that an antenna's peak
    over `block` symbols passes its mean power by that much. The other arguments are `sweep`'s.

    It is measured behind any amplifier, at 4 samples a symbol, on 8 antennas and up to 8,192 symbols a frame.
    """
    block = whole("block", block, 1, WATCHED_SYMBOLS)
    return run_papr(checked_sweep(scenario, values or {}), checked_plan(trials, out, workers), block)
