# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing two things side by side, and printing the result."""

import statistics
import time
from collections.abc import Callable


def side_by_side(*jobs: Callable[[], object], rounds: int = 41, seconds: float = 0.01) -> list[float]:
    """Each job's median time. They take turns, so that a busy spell on the host slows all alike."""

    def once(job: Callable[[], object], repeats: int) -> float:
        start = time.perf_counter()
        for _ in range(repeats):
            job()
        return (time.perf_counter() - start) / repeats

    repeats = [max(1, int(seconds / min(once(job, 1), once(job, 1)))) for job in jobs]
    times = [[once(job, count) for job, count in zip(jobs, repeats, strict=True)] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e6:.3g} us"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def row(*cells: str) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(cells) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def faster(
    work: str, beside: str, ours: float, theirs: float, show: Callable[[float], str] = duration
) -> None:
    row(work, show(ours), beside, show(theirs), f"{theirs / ours:.3g}x faster")


def share(work: str, beside: str, ours: float, theirs: float) -> None:
    row(work, duration(ours), beside, duration(theirs), f"{ours / theirs:.2f}x its time")
