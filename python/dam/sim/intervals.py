# SPDX-License-Identifier: GPL-3.0-or-later
"""95% confidence intervals whose unit is the link: trials that share one do not count as independent."""

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from ..basics.checks import Array
from ..basics.units import db, from_db
from ..link.channel import Links
from ..settings.scenario import Scenario

# The chance left beyond each end.
_TAIL = 0.025
# A series' neighbouring snapshots are alike, so what the trials saw of it counts as this many stretches.
_STRETCHES = 10


def link_units(scenario: Scenario, links: Links | None, trials: int, spacing: int = 1) -> Array:
    """A number for each trial, which is the same for those on the same links of a file. If that is all of
    them, each has its own, and an interval is about those links alone.

    spacing: frames from one trial to the next, in a series.
    """
    units, ues = np.arange(trials), len(links or ()) // scenario.ue_antennas
    if links and scenario.series_step:
        step, period = scenario.series_step * scenario.symbol_rate, max(2 * ues - 2, 1)
        places = units * spacing * scenario.block_symbols / step % period
        places = np.minimum(places, period - places)
        units = (places * _STRETCHES / (1.001 * places.max() or 1)).astype(int)
    elif links:
        units = units * scenario.users % ues // scenario.users
    return units if units.any() else np.arange(trials)


def _by_unit(sums: Array, weights: Array, units: Array | None) -> tuple[Array, Array]:
    if units is not None:
        sums, weights = np.bincount(units, sums), np.bincount(units, weights)
    return sums[weights > 0], weights[weights > 0]


def _mean_and_reach(sums: Array, weights: Array) -> tuple[float, float]:
    """Student's interval for a ratio of totals, from the spread of two or more units about it."""
    count, mean = len(sums), float(sums.sum() / weights.sum())
    error = np.sqrt(np.sum((sums - mean * weights) ** 2) * count / (count - 1)) / weights.sum()
    return mean, float(stdtrit(count - 1, 1 - _TAIL) * error)


def interval(
    name: str, values: Array, in_db: bool = False, units: Array | None = None, weights: Array | None = None
) -> dict[str, float]:
    """The trials' mean and its interval, as `name`, `name_low` and `name_high`. One unit gives no interval.

    With `in_db` the values are averaged as ratios, and the interval is even about that mean in dB.
    """
    weights = np.ones(len(values)) if weights is None else weights
    sums, weights = _by_unit(np.where(weights > 0, values, 0) * weights, weights, units)
    if len(sums) < 2:
        return {name: (db if in_db else float)(sums[0] / weights[0])} if len(sums) else {}
    mean, reach = _mean_and_reach(sums, weights)
    if in_db:
        mean, reach = db(mean), 10 / np.log(10) * reach / max(mean, from_db(-300))
    return {name: mean, f"{name}_low": float(mean - reach), f"{name}_high": float(mean + reach)}


def error_interval(
    name: str, errors: Array, counts: Array, units: Array | None = None, worst: float = 1.0
) -> dict[str, float]:
    """The share of `counts` that were `errors`, as `interval` gives a mean. `worst`: a failed link's share.

    It is Clopper and Pearson's interval, for as many independent draws as would spread as the units do (Korn
    and Graubard). Errors lie mostly on rare links, so the upper end allows for one that was not met. With no
    errors at all, it bounds the share of the links that could fail outright.
    """
    errors, counts = _by_unit(errors, counts, units)
    share = float(errors.sum() / max(counts.sum(), 1))
    if not share:
        low, high = 0.0, worst * (1 - _TAIL ** (1 / max(len(counts), 1)))
    elif len(counts) < 2:
        return {name: share}
    elif share == 1:
        low, high = _TAIL ** (1 / len(counts)), 1.0
    else:
        wrong, right = _independent(errors, counts)
        low, high = betaincinv(wrong, right + 1, _TAIL), betaincinv(wrong + 1, right, 1 - _TAIL)
        # The link that was not met lies between the worst that was and a failed one: nearer to the first, the
        # more links the errors are spread over.
        spread_over, seen = errors.sum() ** 2 / np.sum(errors**2), np.max(errors / counts)
        unmet = seen * max(worst / seen, 1) ** (1 / (1 + spread_over))
        wrong, right = _independent(
            np.append(errors, unmet * counts.mean()), np.append(counts, counts.mean())
        )
        high = max(high, betaincinv(wrong, right + 1, 1 - _TAIL))
    return {name: share, f"{name}_low": float(low), f"{name}_high": float(high)}


def _independent(errors: Array, counts: Array) -> tuple[float, float]:
    """The wrong and the right ones among independent draws that would give so wide an interval."""
    share, reach = _mean_and_reach(errors, counts)
    draws = min(share * (1 - share) * (ndtri(_TAIL) / max(reach, 1e-100)) ** 2, counts.sum())
    return share * draws, (1 - share) * draws
