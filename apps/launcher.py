# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts a command from the checkout, on an interpreter that can run it."""

import os
import sys
from pathlib import Path


def launch(command: str) -> int:
    environment = Path(__file__).resolve().parent.parent / ".venv"
    python = environment / "bin" / "python"
    if (
        python.exists()
        and Path(sys.prefix).resolve() != environment.resolve()
        and "DAM_RELAUNCHED" not in os.environ
    ):
        os.execve(python, [str(python), *sys.argv], os.environ | {"DAM_RELAUNCHED": "1"})
    try:
        from gnuradio.dam import cli
    except ImportError as error:
        print(
            f"{command}: error: {sys.executable} cannot import gr-dam ({error}); run scripts/setup",
            file=sys.stderr,
        )
        return 1
    return int(getattr(cli, command)())
