# SPDX-License-Identifier: GPL-3.0-or-later
"""What one frame of `dam_loop` takes, with its start-up taken off."""

import statistics
import subprocess
import sys
import time
import warnings
from pathlib import Path

from gnuradio import dam
from scaling_rows import measure
from timing import duration, heading, row

_CODED = "--channel munich --code ldpc --modulation 16qam --estimator refined"
_JOINT = "--estimator refined --beamformer fractional --pilots 120"
_CDL = {"channel": "cdl-a", "waveform": "ofdm", "code": "ldpc", "modulation": "16qam", "estimator": "refined"}
# The flags, and so many frames as take a few seconds.
_LINKS = {
    "": 200,
    f"{_CODED} --beamformer fractional --rolloff 0.05 --amplifier rapp": 10,
    "--estimator tracked --beamformer fractional --speed 1.4 --known-every 16": 40,
    f"{_CODED} --waveform ofdm": 40,
}
# A run's first frames also measure the signal's bandwidth and settle the tracker, so they count as start-up.
_FIRST_FRAMES = 8
_ROUNDS = 3


def _frame_times(jobs: list[tuple[str, int, str]]) -> list[float]:
    """Each (flags, frames, interpreter)'s median seconds a frame. They take turns."""

    def once(flags: str, frames: int, python: str) -> float:
        short, long = (
            measure("dam_loop", f"{flags} --frames {count}", python)[0]
            for count in (_FIRST_FRAMES, _FIRST_FRAMES + frames)
        )
        return (long - short) / frames

    rounds = [[once(*job) for job in jobs] for _ in range(_ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def run(older: Path | None, sionna: Path | None) -> None:
    pythons = [sys.executable, *([str(older / ".venv/bin/python")] if older else [])]
    heading("`dam_loop`, and", "a frame", *(["the older commit's", "ratio"] if older else []))
    for flags, frames in _LINKS.items():
        ours, *theirs = _frame_times([(flags, frames, python) for python in pythons])
        beside = [duration(theirs[0]), f"{theirs[0] / ours:.2f}x faster"] if theirs else []
        row(f"`{flags}`" if flags else "nothing more", duration(ours), *beside)

    heading(f"`dam_loop {_JOINT}`, and", "a frame", "ratio", "peak memory")
    one, eight = _frame_times([(_JOINT, 400, sys.executable), (f"{_JOINT} --users 8", 50, sys.executable)])
    for users, seconds in ((1, one), (8, eight)):
        memory = measure("dam_loop", f"{_JOINT} --users {users} --frames 3")[1]
        row(f"`--users {users}`", duration(seconds), f"{seconds / one:.1f}", f"{memory:.0f} MB")
    _with_streams()
    if sionna:
        _beside_sionna(sionna)


def _with_streams() -> None:
    """In CPU time, since a run of several streams has two threads."""

    def seconds(scenario: dam.Scenario) -> float:
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            dam.simulate(scenario)
        return time.process_time() - start

    heading("a run of 20 frames, 120 pilots", "one UE antenna", "4 antennas, 4 streams", "ratio")
    for estimator, beamformer in (("bomp", "mmse"), ("refined", "fractional")):
        alone = dam.Scenario(pilots=120, estimator=estimator, beamformer=beamformer)
        rounds = [(seconds(alone), seconds(alone.replace(ue_antennas=4, streams=4))) for _ in range(_ROUNDS)]
        one, four = map(statistics.median, zip(*rounds, strict=True))
        row(f"{estimator} + {beamformer}", duration(one), duration(four), f"{four / one:.1f}")


def _beside_sionna(python: Path) -> None:
    flags = " ".join(f"--{name} {value}" for name, value in _CDL.items())
    delivered = dam.simulate(dam.Scenario(**_CDL), _FIRST_FRAMES)["summary"]["delivered_bits"] / _FIRST_FRAMES
    ours = delivered / _frame_times([(flags, 40, sys.executable)])[0]
    script = Path(__file__).with_name("sionna_ofdm.py")
    theirs = float(
        subprocess.run([python, script], capture_output=True, text=True, check=True).stdout.split()[-1]
    )
    heading("information bits a second", "gr-dam", "Sionna", "ratio")
    row(
        "coded OFDM on CDL-A",
        f"{ours / 1e6:.3g} Mb/s",
        f"{theirs / 1e6:.3g} Mb/s",
        f"{ours / theirs:.3g}x faster",
    )
