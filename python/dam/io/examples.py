# SPDX-License-Identifier: GPL-3.0-or-later
"""The files that the example flowgraphs read and write, from whatever folder they are run in."""

import os
import sys
import tempfile
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def example_file(name: str) -> str:
    """The user's own copy, beside the running flowgraph or in the working folder; else gr-dam's."""
    folders = [
        Path(sys.argv[0]).parent,
        Path(),
        _PACKAGE.parents[1] / "examples",
        *(prefix / "share/gnuradio/examples/dam" for prefix in _PACKAGE.parents),
    ]
    return next((str(folder.resolve() / name) for folder in folders if (folder / name).is_file()), name)


def output_file(name: str) -> str:
    """In the working folder; or in the temporary one if that is read-only, as the installed examples' is."""
    return name if os.access(os.curdir, os.W_OK) else str(Path(tempfile.gettempdir(), name))
