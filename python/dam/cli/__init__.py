# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands. Each takes its arguments, or the process's, and returns an exit status."""

from collections.abc import Sequence

from .running import run_command


def dam_loop(arguments: Sequence[str] | None = None) -> int:
    return run_command("loop", arguments)


def dam_sweep(arguments: Sequence[str] | None = None) -> int:
    return run_command("sweep", arguments)


def dam_estimate(arguments: Sequence[str] | None = None) -> int:
    return run_command("estimate", arguments)
