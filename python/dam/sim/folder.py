# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep's folder: what identifies its inputs, and holding it while the sweep runs."""

import contextlib
import fcntl
import hashlib
import inspect
import shutil
import sys
import sysconfig
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ..basics.methods import Method, load_object, method_label
from ..io.channels import scenario_links
from ..io.files import check_version, read_json, write_json
from ..settings.declare import settings_of
from ..settings.scenario import Scenario
from ..version import __version__
from .records import settings_document

# Version 1's trials were partly formulas, and its channels and hardware depended on the method.
# Version 2's had no counts, no figures for each UE, and skipped a file's dead links.
SWEEP_VERSION = 3
_CONTENT = "content of the channel and pilot files"
_PACKAGE = Path(__file__).resolve().parent.parent


def own_methods(scenarios: Sequence[Scenario]) -> set[Method]:
    return {name for one in scenarios for name in one.own_methods.values()}


def identity_of(scenarios: Sequence[Scenario]) -> dict[str, Any]:
    """The first case's settings, and digests of all that is read. A file's content counts, not its name."""
    digest = hashlib.sha256()
    for scenario in scenarios:
        links = scenario_links(scenario)
        digest.update(
            repr((scenario.pilot, links.digest if links else method_label(scenario.channel))).encode()
        )
    identity = settings_document(scenarios[0]) | {_CONTENT: digest.hexdigest()[:16]}
    del identity["channel"]
    for method in own_methods(scenarios):
        sources = sorted(path.read_bytes() for path in _sources(method))
        identity[f"code of {method_label(method)}"] = hashlib.sha256(b"".join(sources)).hexdigest()[:16]
    return identity


def _source(module: ModuleType | None) -> Path | None:
    name = getattr(module, "__file__", None)
    return Path(name).resolve() if name and Path(name).is_file() else None


def _is_library(path: Path) -> bool:
    homes = (_PACKAGE, Path(sysconfig.get_path("stdlib")).resolve())
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(map(path.is_relative_to, homes))


def _sources(method: Method) -> set[Path]:
    """The method's own file, and those of the user's modules that it uses, directly or not."""
    function = load_object(method)
    while isinstance(function, partial):
        function = function.func
    home = sys.modules.get(getattr(function, "__module__", None) or "")
    found, waiting = {path} if (path := _source(home)) else set(), [home] if home else []
    while waiting:
        for value in list(vars(waiting.pop()).values()):
            module = inspect.getmodule(value) if inspect.ismodule(value) or callable(value) else None
            if module and (path := _source(module)) and path not in found and not _is_library(path):
                found.add(path)
                waiting.append(module)
    return found


class Older(NamedTuple):
    """Where an older version's trials and tables were set aside, and whether they may be upgraded."""

    path: Path
    usable: bool


@contextlib.contextmanager
def claimed(folder: Path, settings: Mapping[str, Any]) -> Iterator[Older | None]:
    """Holds `folder` for this sweep. It must be new, or have been started with the same settings."""
    trials, record = folder / "trials", folder / "settings.json"
    trials.mkdir(parents=True, exist_ok=True)
    with open(trials / "lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(f"another sweep is running in {folder}") from None
        older = None
        if record.exists():
            stored = read_json(record, "a sweep's settings")
            if not (outdated := stored.get("version") in range(1, SWEEP_VERSION)):
                check_version(record, stored.get("version"), SWEEP_VERSION)
            same = _check_same(folder, stored, settings, outdated)
            if outdated:
                older = Older(trials / f"version-{stored['version']}", same and stored["version"] == 2)
                older.path.mkdir(exist_ok=True)
                for batch in trials.glob("*.npy"):
                    batch.replace(older.path / batch.name)
                for table in folder.glob("*.csv"):
                    shutil.copyfile(table, older.path / table.name)
                write_json(older.path / record.name, stored)
        elif any(trials.glob("*.npy")):
            raise ValueError(f"{folder} holds trials but no settings.json; choose another --out")
        if older or not record.exists():
            write_json(record, {"version": SWEEP_VERSION, "software": f"gr-dam {__version__}", **settings})
        for scrap in folder.glob("**/.*.partial"):
            scrap.unlink()
        yield older


def _check_same(folder: Path, stored: Mapping[str, Any], wanted: Mapping[str, Any], outdated: bool) -> bool:
    """Refuses other settings. Returns whether what follows from them is the same too, which in an `outdated`
    folder it need not be."""
    # A setting that came after the sweep was started had its default there.
    known = {name: one.default for name, one in settings_of(Scenario).items()} | dict(stored)
    changed = [name for name, value in wanted.items() if known.get(name) != value]
    for name in changed:
        derived = name in (_CONTENT, "frame_symbols") or name.startswith("code of ") or name not in known
        if not (outdated and derived):
            raise ValueError(
                f"{folder} holds a sweep whose {name} is {known.get(name)!r}, not {wanted[name]!r}; "
                "choose another --out"
            )
    return not changed
