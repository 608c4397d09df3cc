# SPDX-License-Identifier: GPL-3.0-or-later
"""This checkout beside the last release, by turns, and what has slowed."""

import statistics
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import release_jobs
from timing import duration, heading, row

RELEASE = "1e2512d"
_ROOT = Path(__file__).resolve().parent.parent
_ROUNDS = 5
# A job that takes this many times as long has slowed.
_SLOWED = 1.1


def built_release() -> Path:
    """Made under build/ the first time, which takes a few minutes."""
    if not (folder := _ROOT / "build" / f"release-{RELEASE}").exists():
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", _ROOT, folder], check=True)
    subprocess.run(["git", "-C", folder, "checkout", "--quiet", RELEASE], check=True)
    subprocess.run([folder / "scripts/setup"], check=True)
    return folder


def _ask(worker: Any, job: str) -> list[float]:
    print(job, file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise RuntimeError(f"{worker.args[0]} failed in: {job}")
    return [*map(float, answer.split())]


def run(older: Path | None, only: str = "") -> None:
    pythons, slowed = [sys.executable, str((older or built_release()) / ".venv/bin/python")], []
    heading("work", "now", "the release", "faster by", "the result now", "the release's")
    with ExitStack() as stack:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        workers = [
            stack.enter_context(subprocess.Popen([one, release_jobs.__file__], **pipes)) for one in pythons
        ]
        for job in (name for name in release_jobs.JOBS if only in name):
            rounds = [[_ask(worker, job) for worker in workers] for _ in range(_ROUNDS)]
            times = (duration(statistics.median(one[side][0] for one in rounds)) for side in range(2))
            ratio = statistics.median(theirs[0] / ours[0] for ours, theirs in rounds)
            row(job, *times, f"{ratio:.2f}", *(f"{result:.2f}" for _, result in rounds[0]))
            slowed += [job] * (ratio < 1 / _SLOWED)
    print("\nSlower by over a tenth:", "; ".join(slowed) or "nothing")
