# SPDX-License-Identifier: GPL-3.0-or-later
"""Ending soon after Ctrl-C or SIGTERM, though Python sees neither until a long call into C++ has returned."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import NoReturn

INTERRUPTED = 130
# So many seconds after the signal, the main thread is given up.
_PATIENCE = 1.0

_last_words: list[Callable[[], object]] = []


@contextlib.contextmanager
def last_words(save: Callable[[], object]) -> Iterator[None]:
    """Within this, a signal that the main thread is too busy to hear ends the process, once `save` has kept
    the work so far. The innermost is saved first."""
    _last_words.append(save)
    try:
        yield
    finally:
        _last_words.pop()


def _leave() -> NoReturn:
    with contextlib.suppress(OSError, ValueError):
        sys.stdout.flush()
    os._exit(INTERRUPTED)


@contextlib.contextmanager
def interruptible(own_process: bool) -> Iterator[None]:
    """Makes SIGTERM a KeyboardInterrupt. Only a command with its `own_process` may end that from within."""
    heard, turn = threading.Event(), threading.RLock()

    def interrupt(*_: object) -> NoReturn:
        # If the last words have begun, the main thread stays here, and so changes nothing under them.
        with turn:
            heard.set()
        raise KeyboardInterrupt

    def watch(signals: int) -> None:
        while os.read(signals, 1) and not heard.wait(_PATIENCE):
            with turn:
                if _last_words and not heard.is_set():
                    try:
                        for save in reversed(_last_words):
                            save()
                    finally:
                        _leave()

    previous = {signal.SIGTERM: signal.signal(signal.SIGTERM, interrupt)}
    if own_process:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            previous[signal.SIGINT] = signal.signal(signal.SIGINT, interrupt)
        signals, wakeup = os.pipe()
        os.set_blocking(wakeup, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        threading.Thread(target=watch, args=(signals,), daemon=True).start()
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if own_process and heard.is_set() and threading.active_count() > 1:
            # All is written, and Python would now wait for a thread whose work nobody wants.
            timer = threading.Timer(_PATIENCE, _leave)
            timer.daemon = True
            timer.start()
