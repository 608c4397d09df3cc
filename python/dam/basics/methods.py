# SPDX-License-Identifier: GPL-3.0-or-later
"""Users' own methods: naming them, importing them and reporting their faults."""

import contextlib
import importlib.util
import inspect
import re
import sys
import traceback
import weakref
import zlib
from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from .checks import Array, finite, one_of

Method = str | Callable[..., Any]

_REFERENCE = re.compile(r"(?P<module>[^\W\d][\w.]*|.+\.py):(?P<name>[^\W\d][\w.]*)")
# A longer value stands in a label as its checksum.
_LONGEST_VALUE = 24
# A method that keeps count must not change its name.
_labels: "weakref.WeakKeyDictionary[Any, str]" = weakref.WeakKeyDictionary()


def is_reference(text: str) -> bool:
    return bool(_REFERENCE.fullmatch(text))


def checked_method(name: str, value: Any, built_in: Collection[str]) -> Method:
    """A built-in name in any letter case, a function, or `module:name`, which is not imported yet."""
    if callable(value) or (isinstance(value, str) and is_reference(value)):
        return cast(Method, value)
    try:
        return one_of(name, value, built_in)
    except ValueError as error:
        raise ValueError(f"{error}; or your own, as module:name") from None


def is_own(method: Any) -> bool:
    return not isinstance(method, str) or ":" in method


def method_label(method: Any) -> str:
    """`module:name`, and in brackets the values that tell it from its variants: those of a partial, a closure
    or an object."""
    if isinstance(method, str):
        return method
    with contextlib.suppress(TypeError):  # it may have no hash or no weak reference
        if method not in _labels:
            _labels[method] = _label(method)
        return _labels[method]
    return _label(method)


def _label(method: Any, depth: int = 0) -> str:
    function, values = method, dict[int | str, Any]()
    while isinstance(function, partial):
        values = dict(enumerate(function.args)) | function.keywords | values
        function = function.func
    named = function if hasattr(function, "__qualname__") else type(function)
    name = named.__qualname__
    if inspect.isfunction(function) and "<" in name:
        # Such a function is made anew by each run of its line, with the values of that moment.
        defaults = inspect.signature(function).parameters.values()
        values = {one.name: one.default for one in defaults if one.default is not one.empty} | values
        with contextlib.suppress(ValueError):  # a variable that is not yet set
            values = dict(inspect.getclosurevars(function).nonlocals) | values
        if name.endswith("<lambda>"):  # several may share a line
            code = function.__code__
            plain = [one for one in code.co_consts if not inspect.iscode(one)]
            values["code"] = _checksum(code.co_code + repr((plain, code.co_names)).encode())
    elif not isinstance(owner := getattr(function, "__self__", function), type) and not inspect.isroutine(
        owner
    ):
        state = {} if inspect.ismodule(owner) else getattr(owner, "__dict__", {})
        values = {key: value for key, value in state.items() if not key.startswith("_")} | values
    shown = [
        text if isinstance(key, int) else f"{key}={text}"
        for key, value in values.items()
        if (text := _value_label(value, depth))
    ]
    # The values that are too long to show share one checksum.
    hidden = "".join(text for text in shown if "#" in text)
    shown = [text for text in shown if "#" not in text] + [_checksum(hidden.encode())] * bool(hidden)
    return f"{named.__module__}:{name}" + (f"({', '.join(shown)})" if shown else "")


def _checksum(content: bytes) -> str:
    return f"#{zlib.crc32(content):08x}"


def _value_label(value: Any, depth: int) -> str:
    """Empty for what may be a memory, such as a list, and for what has no lasting text."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return _checksum(value.tobytes())
    if callable(value):
        return "" if depth else _label(value, depth + 1).partition(":")[2]
    if isinstance(value, tuple):
        text = f"({', '.join(_value_label(one, depth) for one in value)})"
    elif value is None or isinstance(value, (int, float, complex, str, np.generic)):
        text = str(value)
    else:
        return ""
    return text if len(text) <= _LONGEST_VALUE else _checksum(text.encode())


def load_method(method: Method) -> Callable[..., Any]:
    if not callable(found := load_object(method)):
        raise ValueError(f"cannot use {method_label(method)}: it is not a function")
    return cast(Callable[..., Any], found)


def load_object(method: Any) -> Any:
    """Imports `module:name`, from Python's path or the working folder, or `file.py:name`.

    Pass only what the user typed: a name that came from a file or a message is a label.
    """
    if not isinstance(method, str):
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
    if found is None:
        raise ValueError(f"cannot use {method}: {source} has no function {name}")
    return found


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
        home = getattr(_code(function), "co_filename", None)
        raise ValueError(f"{short_name(function)} raised {_placed(error, home)}") from error


@contextlib.contextmanager
def returned_by(function: Callable[..., Any]) -> Iterator[None]:
    """For the checks of what it returned, whose errors then name it, with its file and line."""
    try:
        yield
    except ValueError as error:
        place = f" ({code.co_filename}, line {code.co_firstlineno})" if (code := _code(function)) else ""
        raise ValueError(f"cannot use what {short_name(function)} returned{place}: {error}") from None


def returned_array(found: Any, shape: tuple[int, ...], words: str) -> Array:
    """As complex64. `words` say what that shape is."""
    if not isinstance(found, (np.ndarray, list, tuple)) and not hasattr(found, "__array__"):
        raise ValueError(f"it is a {type(found).__name__}, not an array")
    if (values := np.asarray(found)).shape != shape or values.dtype.kind not in "iufc":
        raise ValueError(
            f"it is {values.dtype} of shape {values.shape}, but must be numbers of shape {shape}: {words}"
        )
    with np.errstate(over="ignore"):
        return finite("it", values.astype(np.complex64))


def short_name(function: Callable[..., Any]) -> str:
    return method_label(function).partition(":")[2]


def _code(function: Any) -> Any:
    while isinstance(function, partial):
        function = function.func
    if not inspect.isroutine(function):
        function = getattr(function, "__init__" if inspect.isclass(function) else "__call__")
    return getattr(function, "__code__", None)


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
