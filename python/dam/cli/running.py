# SPDX-License-Identifier: GPL-3.0-or-later
"""What every command does alike: one-line errors and warnings, progress, tables and exit status."""

import argparse
import contextlib
import difflib
import importlib
import logging
import os
import re
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any, NoReturn

from ..version import __version__
from .interrupts import INTERRUPTED as INTERRUPTED
from .interrupts import interruptible

log = logging.getLogger("gnuradio.dam")


class Parser(argparse.ArgumentParser):
    def __init__(self, prog: str, description: str | None) -> None:
        super().__init__(
            prog,
            description=description,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        # So that -1e3 and -10,0,10 are values, not flags.
        self._negative_number_matcher = re.compile(r"^-\.?\d")
        self.add_argument("--version", action="version", version=f"gr-dam {__version__}")

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments"):
            for typed in re.findall(r"(?<!\S)--?[A-Za-z][\w-]*", message):
                if nearest := self._nearest(typed):
                    raise ValueError(f"there is no flag {typed}; did you mean {nearest}?")
        raise ValueError(f"{message}; see --help")

    def _nearest(self, typed: str) -> str | None:
        """By a flag's own spelling or by its keyword's, as --frequency is for --freq."""
        flags = {
            spelling: action.option_strings[-1] if spelling == action.dest else f"--{spelling}"
            for action in self._actions
            if action.option_strings
            for spelling in (action.dest, *(one[2:] for one in action.option_strings if one[1] == "-"))
        }
        word = typed.lstrip("-").lower()
        begun = [spelling for spelling in flags if len(word) > 2 and spelling.startswith(word)]
        close = sorted(begun, key=len) or difflib.get_close_matches(word, flags, 1)
        return flags[close[0]] if close else None


class _AboveProgress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        tqdm.write(self.format(record), sys.stderr)


def run_command(module: str, arguments: Sequence[str] | None) -> int:
    handler = _AboveProgress()
    handler.setFormatter(logging.Formatter(f"dam_{module}: %(message)s"))
    log.addHandler(handler)
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            log.warning("warning: %s", message)

    try:
        with interruptible(own_process=arguments is None), warnings.catch_warnings():
            warnings.showwarning = show
            status: int = importlib.import_module(f".{module}", __package__).main(arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        log.error("interrupted")
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError, MemoryError) as error:
        log.error("error: %s", " ".join(str(error).split()) or "out of memory")
        return 2 if isinstance(error, ValueError) else 1
    finally:
        log.removeHandler(handler)


class _ProgressLines(contextlib.AbstractContextManager["_ProgressLines"]):
    """A line every few seconds, for a file or a pipe."""

    def __init__(self, total: int | None, unit: str, initial: int) -> None:
        self.n, self._goal = initial, f"{f' of {total}' if total else ''} {unit}s"
        self._shown = time.monotonic()

    def update(self, count: int) -> None:
        self.n += count
        if time.monotonic() > self._shown + 5:
            self._shown = time.monotonic()
            print(f"{self.n}{self._goal}", file=sys.stderr, flush=True)

    def __exit__(self, *_: object) -> None:
        pass


def progress_bar(total: int | None, unit: str, quiet: bool, initial: int = 0) -> Any:
    """On standard error."""
    from tqdm import tqdm

    if not quiet and not sys.stderr.isatty():
        return _ProgressLines(total, unit, initial)
    return tqdm(
        total=total,
        initial=initial,
        unit=f" {unit}s",
        unit_scale=(total or 0) > 1e5,
        disable=quiet,
        leave=False,
    )


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first column is aligned left, and the others right."""
    widths = [max(len(row[column]) for row in rows) for column in range(len(rows[0]))]
    for first, *rest in rows:
        print("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip())


@contextlib.contextmanager
def stdout_kept() -> Iterator[IO[str]]:
    """Yields standard output, and sends all else that is printed, GNU Radio's log too, to standard error."""
    kept = sys.stdout
    with contextlib.ExitStack() as stack:
        kept.flush()
        if kept is sys.__stdout__:
            kept = stack.enter_context(os.fdopen(os.dup(1), "w"))
            stack.callback(os.dup2, kept.fileno(), 1)
            os.dup2(2, 1)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield kept
