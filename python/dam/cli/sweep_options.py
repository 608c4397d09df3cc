# SPDX-License-Identifier: GPL-3.0-or-later
"""What all of dam_sweep's sweeps read from its command line."""

import argparse
import math
from collections.abc import Sequence
from typing import Any

from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..sim.setting_sweep import MAX_POINTS
from ..sim.studies import Plan
from .flags import flag
from .running import progress_bar


def plan_of(options: argparse.Namespace) -> Plan:
    def progress(total: int, unit: str, done: int) -> Any:
        return progress_bar(total, unit, options.quiet, done)

    return Plan(options.trials, options.out, options.workers, options.scheduler, progress, options.min_errors)


def swept_values(name: str, words: Sequence[str]) -> list[Any]:
    declared = settings_of(Scenario)[name]
    parse = declared.parse
    texts = (
        list(words)
        if name in ("channel", "pilot", "axes", "variable")
        else [part for word in words for part in word.split(",")]
    )
    values: list[Any] = []
    for text in texts:
        try:
            if ":" in text and declared.kind in ("int", "float"):
                first, last, step = map(parse, text.split(":"))
                count = math.floor((last - first) / step + 1e-9) + 1
                values += [round(first + index * step, 12) for index in range(min(count, MAX_POINTS + 1))]
            else:
                values.append(parse(text))
        except (ValueError, TypeError, ArithmeticError):
            raise ValueError(
                f"{text!r} is neither a value of {flag(name)} nor a range FIRST:LAST:STEP"
            ) from None
    if not values:
        raise ValueError(f"give the values of {name} to sweep, as in: dam_sweep pilots 10:50:5")
    return list(dict.fromkeys(values))
