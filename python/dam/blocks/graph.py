# SPDX-License-Identifier: GPL-3.0-or-later
"""Running a flowgraph from a program."""

import contextlib
import threading
from collections.abc import Callable

from gnuradio import gr
from threadpoolctl import threadpool_limits

from .internals import blocks_in


class GraphFailed(Exception):
    """A block failed, and has logged why."""


def run_graphs(
    *graphs: gr.top_block, until: Callable[[], bool] = lambda: False, chunk: int = 10_000_000
) -> None:
    """Runs until one of `graphs` ends, a block fails or `until`, polled every 20 ms, is true.

    However this ends, by Ctrl-C too, every graph has stopped when it does.
    """
    ended = threading.Event()

    def errors() -> list[Exception]:
        return [error for graph in graphs for block in blocks_in(graph) if (error := block.error)]

    def wait(graph: gr.top_block) -> None:
        graph.wait()
        ended.set()

    waiters = []
    # The scheduler already has a thread for each block, and BLAS threads would only fight them.
    with threadpool_limits(1):
        try:
            for graph in graphs:
                graph.start(chunk)
                waiters.append(threading.Thread(target=wait, args=(graph,)))
                waiters[-1].start()
            while not (ended.wait(0.02) or errors() or until()):
                pass
        finally:
            for graph in graphs:
                graph.stop()
            for waiter in waiters:
                while waiter.is_alive():
                    with contextlib.suppress(KeyboardInterrupt):
                        waiter.join()
            failures = errors()
    if failures:
        raise GraphFailed(str(failures[0])) from failures[0]
