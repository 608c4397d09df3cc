# SPDX-License-Identifier: GPL-3.0-or-later
"""Time and peak memory of whole commands, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
import time

from timing import duration, heading, row


def _measure(command: str, flags: str) -> tuple[float, float]:
    """Seconds, and the peak memory in MB of the largest process."""
    code = f"import sys; from gnuradio.dam.cli import {command}; sys.exit({command}())"
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-c", code, "--quiet", *flags.split()], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = status
    if status:
        raise RuntimeError(f"{command} {flags} failed")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def run() -> None:
    heading("`dam_loop --frames 100`, and", "time", "ratio", "peak memory", "ratio")
    seconds, memory = _measure("dam_loop", "--frames 100")
    row("nothing more", duration(seconds), "", f"{memory:.0f} MB", "")
    for flags in ("--antennas 640", "--pilots 300", "--taps 500", "--frames 1000"):
        longer, larger = _measure("dam_loop", f"--frames 100 {flags}")
        row(
            f"`{flags}`",
            duration(longer),
            f"{longer / seconds:.1f}",
            f"{larger:.0f} MB",
            f"{larger / memory:.2f}",
        )


def paper_sweep() -> None:
    heading("`dam_sweep paper --trials 1000`", "time", "peak memory of a process")
    for label, flags in (("`--paper-methods`", "--paper-methods"), ("with refined and robust too", "")):
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory = _measure("dam_sweep", f"paper --trials 1000 --out {folder} {flags}")
        row(label, duration(seconds), f"{memory:.0f} MB")
