# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' own estimators and beamformers: naming them, importing them and reporting their faults."""

import importlib.util
import re
import sys
import traceback
import zlib
from collections.abc import Callable, Collection
from functools import cache
from pathlib import Path
from typing import Any, cast

from .checks import one_of

Method = str | Callable[..., Any]

_REFERENCE = re.compile(r"(?P<module>[^\W\d][\w.]*|.+\.py):(?P<name>[^\W\d][\w.]*)")


def checked_method(name: str, value: Any, built_in: Collection[str]) -> Method:
    """A built-in name in any letter case, a function, or `module:name`, which is not imported yet."""
    if callable(value):
        return cast(Method, value)
    if isinstance(value, str) and _REFERENCE.fullmatch(value):
        return value
    try:
        return one_of(name, value, built_in)
    except ValueError as error:
        raise ValueError(f"{error}; or your own, as module:name") from None


def method_label(method: Method) -> str:
    if isinstance(method, str):
        return method
    return f"{getattr(method, '__module__', '')}:{getattr(method, '__qualname__', type(method).__name__)}"


def is_own(method: Method) -> bool:
    return callable(method) or ":" in method


def load_method(method: Method) -> Callable[..., Any]:
    """Imports `module:name`, from Python's path or the working folder, or `file.py:name`.

    Pass only what the user typed: a name that came from a file or a message is a label.
    """
    if callable(method):
        return method
    source, _, name = method.rpartition(":")
    local = Path(source if source.endswith(".py") else f"{source}.py")
    if not local.is_file() and (package := Path(source, "__init__.py")).is_file():
        local = package
    try:
        if source.endswith(".py") or ("." not in source and local.is_file() and not _installed(source)):
            found = _module_at(local.resolve(), local.stat().st_mtime_ns)
        else:
            found = importlib.import_module(source)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot import {method}: {_placed(error)}") from error
    for part in name.split("."):
        found = getattr(found, part, None)
    if not callable(found):
        raise ValueError(f"cannot use {method}: {source} has no function {name}")
    return cast(Callable[..., Any], found)


# Folders that are on Python's path only because a user's file lies there.
_added_folders: set[Path] = set()


def _installed(module: str) -> bool:
    spec = importlib.util.find_spec(module)
    return spec is not None and Path(spec.origin or "").parent not in _added_folders


@cache
def _module_at(path: Path, _changed: int) -> Any:
    name = f"dam_user_{zlib.crc32(bytes(path)):08x}_{path.stem}"
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # So that it can import its neighbours, as a script can.
    if not spec.submodule_search_locations and str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
        _added_folders.add(path.parent)
    spec.loader.exec_module(module)
    return module


def call_own(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (Exception, SystemExit) as error:
        home = getattr(getattr(function, "__code__", None), "co_filename", None)
        raise ValueError(f"{short_name(function)} raised {_placed(error, home)}") from error


def short_name(function: Callable[..., Any]) -> str:
    return method_label(function).partition(":")[2]


def _placed(error: BaseException, home: str | None = None) -> str:
    """The error, with the last line that it passed in the user's own file."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__ and not re.search(r"^<frozen|importlib|pathlib", frame.filename)
    ]
    frames = [frame for frame in frames if frame.filename == home] or frames[:1]
    place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"
