# SPDX-License-Identifier: GPL-3.0-or-later
"""Running tasks on this machine's cores, or on a Dask cluster. Results come in any order.

A task is taken from its iterator only when there is room for it, so it may depend on the results so far.
"""

import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from multiprocessing.connection import wait
from typing import Any, TypeVar, cast

from ..version import __version__

Result = TypeVar("Result")


def _serve(pipe: Any) -> None:
    """Ctrl-C is the parent's to handle, and a worker must not outlive a parent that is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            pipe.poll(None)
            with warnings.catch_warnings(record=True) as said:
                try:
                    result = pipe.recv()()
                except Exception as error:
                    result = error
            pipe.send((result, [(str(one.message), one.category) for one in said]))


def locally(tasks: Iterator[Callable[[], Result]], workers: int) -> Iterator[Result]:
    """Each worker has a pipe of its own, which closes if it dies. The standard library's pools share a queue,
    and can then wait for good."""
    if workers <= 1:
        yield from (task() for task in tasks)
        return
    context, processes, busy = multiprocessing.get_context("spawn"), [], list[Any]()
    try:
        for _ in (first := list(itertools.islice(tasks, workers))):
            ours, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs,))
            process.start()
            theirs.close()
            processes.append(process)
            busy.append(ours)
        with _alive():
            for pipe, task in zip(busy, first, strict=True):
                pipe.send(task)
        while busy:
            pipe = cast(Any, wait(busy)[0])
            busy.remove(pipe)
            with _alive():
                result, said = pipe.recv()
            for message, category in said:
                warnings.warn(message, category, stacklevel=1)
            if isinstance(result, Exception):
                raise result
            yield result
            if following := next(tasks, None):
                with _alive():
                    pipe.send(following)
                busy.append(pipe)
    finally:
        for process in processes:
            process.kill()
            process.join()


@contextlib.contextmanager
def _alive() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError):
        raise OSError(
            "a worker died, perhaps killed for lack of memory; run again to resume, with fewer workers"
        ) from None


def on_dask(tasks: Iterator[Callable[[], Result]], address: str) -> Iterator[Result]:
    try:
        import distributed
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask: apt install python3-distributed, or pip's dask[distributed]"
        ) from None

    with distributed.Client(address, timeout=10) as client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OSError(f"the scheduler at {address} has no workers") from None
        # Built from the standard library alone, so that a worker without gr-dam can still answer.
        versions = client.run(eval, "__import__('gnuradio.dam').dam.__version__", on_error="return")
        if odd := [worker for worker, version in versions.items() if version != __version__]:
            raise OSError(f"worker {odd[0]} needs gr-dam {__version__}, but answers: {versions[odd[0]]}")
        try:
            futures = (client.submit(task, pure=False) for task in tasks)
            running = distributed.as_completed(
                list(itertools.islice(futures, 2 * sum(client.nthreads().values())))
            )
            for done in running:
                yield done.result()
                running.update(list(itertools.islice(futures, 1)))
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the Dask cluster lost the work ({error}); run again to resume") from None
