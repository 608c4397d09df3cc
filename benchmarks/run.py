# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the tables of docs/results/performance.md. Every ratio is measured side by side in this one run."""

import argparse
import os
import platform
from pathlib import Path

import kernel_rows
import link_rows
import precoder_rows
import quality_rows
import radio_rows
import release_rows
import scaling_rows
import stream_rows
from gnuradio import dam, gr
from threadpoolctl import threadpool_limits
from timing import heading

PARTS = ("link", "kernel", "precoders", "streams", "radio", "scaling")


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [
            line.split(":")[1].strip()
            for line in info.read_text().splitlines()
            if line.startswith("model name")
        ]
        if info.exists()
        else []
    )
    return names[0] if names else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=(*PARTS, "release", "sweep", "quality", "stages", "soak"),
        default=PARTS,
        help="release, sweep, quality, stages and soak take minutes, and run only if named",
    )
    parser.add_argument(
        "--reference", type=Path, help="a module with bomp() and design(), to stand in for plain_numpy.py"
    )
    parser.add_argument(
        "--channels", nargs="+", type=Path, default=[], help="more channel files for the quality table"
    )
    parser.add_argument(
        "--older", type=Path, help="a built checkout of an older commit, to run beside this one"
    )
    parser.add_argument("--sionna", type=Path, help="a Python that has Sionna 2, to run its OFDM beside ours")
    options = parser.parse_args()
    print(f"{_processor()}, {os.cpu_count()} cores, SIMD level {dam.simd_level()}, GNU Radio {gr.version()}")
    if "release" in options.only:
        release_rows.run(options.older)
    if "link" in options.only:
        link_rows.run(options.older, options.sionna)
    if {"kernel", "precoders", "streams"} & set(options.only):
        heading("work", "measured", "beside", "measured", "ratio")
    if "kernel" in options.only:
        with threadpool_limits(1):
            kernel_rows.run(options.reference)
    if "precoders" in options.only:
        with threadpool_limits(1):
            precoder_rows.run()
    if "streams" in options.only:
        stream_rows.run()
    if "radio" in options.only:
        heading("what", "measured")
        radio_rows.run()
    if "scaling" in options.only:
        scaling_rows.run()
    if "sweep" in options.only:
        scaling_rows.paper_sweep()
    if "soak" in options.only:
        radio_rows.soak()
    if "quality" in options.only:
        with threadpool_limits(1):
            quality_rows.run(options.channels)
    if "stages" in options.only:
        with threadpool_limits(1):
            quality_rows.stages()


if __name__ == "__main__":
    main()
