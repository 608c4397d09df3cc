# SPDX-License-Identifier: GPL-3.0-or-later
"""Time and peak memory of whole commands, each in a process of its own."""

import contextlib
import subprocess
import sys
import tempfile
import time

import psutil
from timing import duration, heading, row


def _resident(process: int) -> float:
    """MB, of a process and all below it."""
    try:
        top = psutil.Process(process)
        return float(sum(one.memory_info().rss for one in (top, *top.children(recursive=True))) / 2**20)
    except psutil.Error:
        return 0


def measure(command: str, flags: str, python: str = sys.executable) -> tuple[float, float]:
    """Seconds, and the peak of the memory that all its processes hold, sampled every 50 ms."""
    code = f"import sys; from gnuradio.dam.cli import {command}; sys.exit({command}())"
    start, peak = time.perf_counter(), 0.0
    with subprocess.Popen(
        [python, "-c", code, "--quiet", *flags.split()], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            peak = max(peak, _resident(process.pid))
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.05)
    if process.returncode:
        raise RuntimeError(f"{command} {flags} failed")
    return time.perf_counter() - start, peak


_GROWTH = {
    "--frames 100": ("--antennas 640", "--pilots 300", "--taps 500", "--frames 1000"),
    "--frames 30 --pilots 240 --estimator refined --beamformer robust": ("--users 10",),
    "--frames 30 --estimator tracked --beamformer fractional --speed 1.4": (
        "--antennas 640",
        "--pilots 300",
        "--taps 500",
    ),
    "--frames 30 --waveform ofdm --code ldpc": ("--antennas 640", "--pilots 500", "--taps 500"),
}


def run() -> None:
    for base, changes in _GROWTH.items():
        heading(f"`dam_loop {base}`, and", "time", "ratio", "peak memory", "ratio")
        seconds, memory = measure("dam_loop", base)
        row("nothing more", duration(seconds), "", f"{memory:.0f} MB", "")
        for flags in changes:
            longer, larger = measure("dam_loop", f"{base} {flags}")
            row(
                f"`{flags}`",
                duration(longer),
                f"{longer / seconds:.1f}",
                f"{larger:.0f} MB",
                f"{larger / memory:.2f}",
            )


def paper_sweep() -> None:
    heading("`dam_sweep paper --trials 1000`", "time", "peak memory, all processes")
    for label, flags in (("`--paper-methods`", "--paper-methods"), ("with refined and robust too", "")):
        with tempfile.TemporaryDirectory() as folder:
            seconds, memory = measure("dam_sweep", f"paper --trials 1000 --out {folder} {flags}")
        row(label, duration(seconds), f"{memory:.0f} MB")
