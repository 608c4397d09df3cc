# SPDX-License-Identifier: GPL-3.0-or-later
"""dam_loop --doctor: what is installed, and what to do about anything wrong."""

import importlib.metadata
import importlib.util
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from .. import _kernel
from ..environment import gnuradio_python, in_conda, install_command, require_gnuradio
from ..version import __version__

_PACKAGE = Path(__file__).resolve().parent.parent
_BLOCKS, _MARKER = "share/gnuradio/grc/blocks", "dam_scenario.block.yml"
_OPTIONAL = {
    "matplotlib": "plots",
    "h5py": "MATLAB v7.3 files",
    "distributed": "--scheduler",
}


def _line(name: str, value: object, fix: str = "") -> None:
    print(f"{name:<16}{value}")
    if fix:
        print(f"{'':<16}fix: {fix}")


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:  # Debian's h5py goes by another name
        return "present" if importlib.util.find_spec(package) else None


def _our_blocks() -> Path | None:
    """In the checkout, or under the prefix that this package is installed in."""
    places = [
        _PACKAGE.parents[1] / "grc",
        *(folder / _BLOCKS for folder in _PACKAGE.parents),
    ]
    return next((place for place in places if (place / _MARKER).exists()), None)


def _imports_us(python: str) -> bool:
    probe = [python, "-B", "-c", "from gnuradio import dam; print(dam.__file__)"]
    found = subprocess.run(probe, capture_output=True, text=True, cwd="/").stdout.strip()
    return bool(found) and Path(found).resolve().parent == _PACKAGE


def _editor() -> None:
    """GRC runs on GNU Radio's own interpreter, which must find both the blocks and this package."""
    from gnuradio import gr

    settings = [
        os.environ.get("GRC_BLOCKS_PATH", ""),
        *(gr.prefs().get_string("grc", f"{kind}_blocks_path", "") for kind in ("local", "global")),
    ]
    if not settings[-1]:  # later releases of 3.10 look under their prefix instead
        prefixes = [gr.prefix(), "/usr/local"] if Path(gr.prefix()) == Path("/usr") else [gr.prefix()]
        settings += [str(Path(prefix, _BLOCKS)) for prefix in prefixes]
    folders = [
        Path(folder).expanduser() for setting in settings for folder in setting.split(os.pathsep) if folder
    ]
    _line("GRC block path", os.pathsep.join(map(str, folders)))
    ours, exports = _our_blocks(), []
    if ours is None:
        _line("GRC", "gr-dam's block files are missing", "install gr-dam again")
        return
    if not any((folder / _MARKER).exists() and folder.resolve() == ours.resolve() for folder in folders):
        exports.append(f"GRC_BLOCKS_PATH={shlex.quote(str(ours))}${{GRC_BLOCKS_PATH:+:$GRC_BLOCKS_PATH}}")
    if not _imports_us(
        gnuradio_python([f"{gr.prefix()}/bin/python3", "/usr/bin/python3", "python3"]) or sys.executable
    ):
        site = Path(__file__).absolute().parents[3]
        exports.append(f"PYTHONPATH={shlex.quote(str(site))}${{PYTHONPATH:+:$PYTHONPATH}}")
    _line(
        "GRC",
        "does not find gr-dam" if exports else "finds gr-dam",
        f"export {' '.join(exports)}" if exports else "",
    )


def _qwt() -> None:
    """Conda's solver may pair GNU Radio's Qt 5 sinks with a qwt for Qt 6."""
    for record in Path(sys.base_prefix, "conda-meta").glob("qwt-[0-9]*.json"):
        if any(needed.startswith("qt6") for needed in json.loads(record.read_text()).get("depends", [])):
            _line("qwt", "built for Qt 6, so QT flowgraphs abort", install_command("'qwt=6.3.0=*_0'"))


def examine() -> int:
    """The status is 1 only if dam_loop itself cannot run."""
    _line("gr-dam", f"{__version__} in {_PACKAGE}")
    _line("interpreter", f"{sys.executable} (Python {sys.version.split()[0]})")
    _line("SIMD level", f"{_kernel.simd_level()} (this CPU runs: {', '.join(_kernel.simd_levels())})")
    _line("NumPy, SciPy", f"{np.__version__}, {_version('scipy')}")
    blas = ", ".join(
        dict.fromkeys(
            f"{pool['internal_api']} {pool['version']}"
            for pool in threadpool_info()
            if pool["user_api"] == "blas"
        )
    )
    fix = "" if blas else install_command("libopenblas", "libopenblas0-pthread")
    _line("BLAS", blas or "the reference one, which is slow", fix)
    for package, use in _OPTIONAL.items():
        _line(package, _version(package) or f"missing; only needed for {use} ({install_command(package)})")
    try:
        require_gnuradio()
    except ImportError as error:
        _line("GNU Radio", "missing", str(error))
        return 1
    from gnuradio import gr

    supported = gr.version().lstrip("v").startswith("3.10.")
    _line("GNU Radio", gr.version(), "" if supported else "install GNU Radio 3.10")
    _editor()
    if in_conda():
        _qwt()
    return int(not supported)
