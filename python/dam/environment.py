# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding GNU Radio, and saying what to do when this interpreter has none."""

import importlib.util
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path


def has_gnuradio() -> bool:
    return importlib.util.find_spec("gnuradio.gr") is not None


def in_conda() -> bool:
    return Path(sys.base_prefix, "conda-meta").is_dir()


def install_command(package: str, debian: str = "") -> str:
    """How to install a package for this interpreter. `debian` names one that pip does not have."""
    if in_conda():
        return f"conda install -c conda-forge {package}"
    # Outside a virtual environment, Debian's Python refuses pip.
    if debian or sys.prefix == sys.base_prefix:
        return f"apt install {debian or f'python3-{package}'}"
    return f"pip install {package}"


def gnuradio_python(names: Sequence[str] = ("python3", "/usr/bin/python3")) -> str | None:
    """The first of these interpreters that can import GNU Radio."""
    for name in names:
        path = shutil.which(name)
        if (
            path
            and not subprocess.run([path, "-c", "from gnuradio import gr"], capture_output=True).returncode
        ):
            return path
    return None


def _advice() -> str:
    if in_conda():
        return "install gr-dam in a conda environment made from its environment.yml"
    other = gnuradio_python()
    start = "it is there for another Python, so" if other else "install it (apt install gnuradio), then"
    venv = f"{other or '/usr/bin/python3'} -m venv --system-site-packages"
    return f"{start} install gr-dam in an environment made by `{venv} DIR`"


def require_gnuradio() -> None:
    if not has_gnuradio():
        raise ImportError(f"this needs GNU Radio 3.10, which {sys.executable} cannot import: {_advice()}")
    import numpy

    try:
        importlib.import_module("gnuradio.gr")
    except ImportError as error:
        raise ImportError(
            f"GNU Radio does not load beside NumPy {numpy.__version__} "
            f"({str(error).strip().splitlines()[0]}); "
            "if pip replaced the system's NumPy, undo that with `pip uninstall numpy`"
        ) from error


def require_sound_kernel(built_with: tuple[int, int], numpy_version: str) -> None:
    """Before 2.12, pybind11 misreads NumPy 2's arrays with no error."""
    if built_with < (2, 12) and int(numpy_version.split(".")[0]) >= 2:
        raise ImportError(
            f"gr-dam's kernel was built with pybind11 {built_with[0]}.{built_with[1]}, which gives "
            "wrong numbers "
            f"with NumPy {numpy_version}; run `pip install 'pybind11>=2.12'` and build gr-dam again"
        )
